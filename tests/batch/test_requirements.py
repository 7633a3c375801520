import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))["project"]


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13"])
def test_the_zarr_and_tifffile_that_fail_together_cannot_both_be_installed(python):
    pair = {"zarr": "3.4.2", "tifffile": "2026.3.3"}
    binding = [
        each
        for each in map(Requirement, PROJECT["dependencies"])
        if each.name in pair and (each.marker is None or each.marker.evaluate({"python_version": python}))
    ]
    assert not all(pair[each.name] in each.specifier for each in binding)
