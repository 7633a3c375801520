"""The manual's examples and commands run, its links lead somewhere, and the docstrings' examples hold."""

import doctest
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import pytest
import stand_ins
from click.testing import CliRunner

import krylov_core
from krylov_batch.cli import main
from krylov_batch.comparison import scenes

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    """The blocks marked ``python``, each with its mark: one that needs a cluster is ``no-run``."""
    return re.findall(r"^```python( no-run)?\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for no_run, example in examples(page):
        code = compile(example, page.name, "exec")
        if not no_run:
            exec(code, names)


def commands(page):
    """The arguments of each ``krylov`` line in a block, whatever the block is marked as."""
    blocks = re.findall(r"^```.*?\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    lines = "".join(blocks).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("krylov ")]


@pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")
@pytest.mark.parametrize("page", list(filter(commands, PAGES)), ids=lambda page: page.name)
def test_a_pages_commands_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(scenes, "SIDE", 48)
    for name, *arguments in commands(page):
        if any("://" in argument for argument in arguments):
            # A bucket or a cluster is not ours to reach, so such a line is only parsed.
            main.commands[name].make_context(name, arguments).close()
            continue
        stand_ins.provide(arguments)
        result = CliRunner().invoke(main, [name, *arguments], catch_exceptions=False)
        assert result.exit_code == 0, f"krylov {name} {shlex.join(arguments)}\n{result.output}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_exist(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_docstrings_examples_hold():
    modules = pkgutil.walk_packages(krylov_core.__path__, "krylov_core.")
    results = [doctest.testmod(importlib.import_module(module.name)) for module in modules]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0
