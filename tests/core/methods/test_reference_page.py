"""The reference page says what the method table says."""

import runpy
from pathlib import Path

import krylov_core as kc

DOCS = Path(__file__).parents[3] / "docs"


def test_the_page_is_current():
    expected = runpy.run_path(str(DOCS / "generate_methods.py"))["render"]()
    page = (DOCS / "methods.md").read_text(encoding="utf-8")
    assert page == expected, "run `python docs/generate_methods.py`"


def test_the_guide_places_every_method():
    guide = (DOCS / "choosing.md").read_text(encoding="utf-8")
    assert [name for name in kc.METHODS if f"`{name}`" not in guide] == []
