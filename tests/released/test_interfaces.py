"""Today's interface accepts every call that a release's did. Each folder here holds one release's lists."""

import importlib
import inspect
import re
from pathlib import Path

import click
import numpy as np
import pytest
import yaml

import krylov_core as kc
from krylov_batch.cli import main

HERE = Path(__file__).parent
RELEASES = sorted(path.parent.name for path in HERE.glob("*/public_interface.txt"))
LINES = sorted(
    {line for at in RELEASES for line in (HERE / at / "public_interface.txt").read_text().splitlines()}
)
Parameter = inspect.Parameter


def broken_calls(then, now):
    """The arguments of the signature `then` that `now` would refuse or take otherwise."""
    places = [name for name, each in now.parameters.items() if each.kind == Parameter.POSITIONAL_OR_KEYWORD]
    for place, old in enumerate(then.parameters.values()):
        new = now.parameters.get(old.name)
        if old.kind == Parameter.VAR_KEYWORD:
            kept = any(each.kind == old.kind for each in now.parameters.values())
        else:
            kept = new is not None and old.default in (Parameter.empty, new.default)
            kept &= old.kind == Parameter.KEYWORD_ONLY or places[place : place + 1] == [old.name]
        if not kept:
            yield old.name
    for new in now.parameters.values():
        optional = new.default is not Parameter.empty or new.kind in (new.VAR_KEYWORD, new.VAR_POSITIONAL)
        if not optional and new.name not in then.parameters:
            yield new.name


def signature(arguments):
    return inspect.signature(eval(f"lambda {arguments}: None"))


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        ("a, b=1, z=0, *, c=2, d=3", []),
        ("a=0, b=1, c=2", []),
        ("b=1, a=0, *, c=2", ["a", "b"]),
        ("a, *, b=1, c=3", ["b", "c"]),
        ("a, b=1, *, d", ["c", "d"]),
    ],
)
def test_the_comparison_of_signatures(now, broken):
    assert list(broken_calls(signature("a, b=1, *, c=2"), signature(now))) == broken


@pytest.mark.parametrize("line", LINES, ids=lambda line: re.split("[(:]", line)[0])
def test_a_released_line_still_holds(line):
    head, _, words = line.partition(": ")
    if line.startswith("method "):
        assert set(words.split()) <= {spec.name for spec in kc.METHODS[head.split()[1]].option_specs}
    elif line.startswith("krylov "):
        command = main.commands[head.split()[1]]
        accepted = command.get_params(click.Context(command))
        assert set(words.split()) <= {flag for each in accepted for flag in each.opts}
        positions = [word for word in words.split() if word[0] != "-"]
        assert [each.name for each in accepted if isinstance(each, click.Argument)] == positions
    else:
        module, name, rest = re.fullmatch(r"([\w.]+)\.(\w+)(.*)", line).groups()
        package, _, inner = module.partition(".")
        owner = importlib.import_module(package)
        item = getattr(getattr(owner, inner) if inner else owner, name)
        if rest.startswith("("):
            assert not list(broken_calls(signature(rest[1:-1]), inspect.signature(item)))
        elif rest.startswith(" is a "):
            assert rest.split()[-1] in [base.__name__ for base in item.__mro__]
        elif rest:
            assert list(inspect.signature(item).parameters)[: len(words.split())] == words.split()


@pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")
@pytest.mark.parametrize("keywords", [{"rough": True}, {"ground": True}, {"psf_per_channel": True}])
def test_keywords_that_no_signature_shows(keywords):
    image, psf = np.random.default_rng(0).normal(100, 5, (1, 32, 32)), kc.psf.gaussian(1)
    psf = [psf] if "psf_per_channel" in keywords else psf
    result = kc.restore(image, psf, channel_axis=0, mu=1, max_iterations=2, **keywords)
    assert result.image.std() < image.std()


@pytest.mark.parametrize("release", RELEASES)
def test_the_plugin_keeps_its_ids(release):
    then, now = (
        yaml.safe_load((folder / "napari.yaml").read_text("utf-8"))
        for folder in (HERE / release, HERE.parents[1])
    )
    assert now["name"] == then["name"]
    then, now = then["contributions"], now["contributions"]
    assert {each["id"] for each in then["commands"]} <= {each["id"] for each in now["commands"]}
    for kind in ("widgets", "sample_data"):
        assert [each for each in then[kind] if each not in now[kind]] == []
    read, readable = (
        {pattern for reader in each.get("readers", []) for pattern in reader["filename_patterns"]}
        for each in (then, now)
    )
    # Claiming these made napari ask about every picture. The reader's function still opens them.
    pictures = {"*.png", "*.jpg", "*.jpeg", "*.npy", "*.webp", "*.bmp", "*.pgm", "*.ppm", "*.pnm"}
    assert read - pictures <= readable
