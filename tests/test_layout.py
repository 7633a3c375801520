"""The folders stay small enough to show the design. import-linter holds their layers."""

from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_no_package_has_more_than_eight_loose_modules():
    packages = [marker.parent for top in ("src", "batch") for marker in (ROOT / top).rglob("__init__.py")]
    counts = {str(folder.relative_to(ROOT)): len(list(folder.glob("[!_]*.py"))) for folder in packages}
    assert len(counts) > 20
    assert {name: count for name, count in counts.items() if count > 8} == {}
