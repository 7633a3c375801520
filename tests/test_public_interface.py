"""Everything in public_interface.txt is a promise to users' programs.

Add lines to it as the interface grows, with ``python tests/test_public_interface.py``. A line may
change only in a way that keeps old calls working, such as a new optional argument.
"""

import dataclasses
import inspect
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import click
import pytest

import krylov_batch
import krylov_core as kc
from krylov_batch.cli import main

PINNED = Path(__file__).with_name("public_interface.txt")


def arguments(function):
    signature = inspect.signature(function)
    bare = [item.replace(annotation=item.empty) for item in signature.parameters.values()]
    return str(inspect.Signature(bare))


def describe(item):
    if dataclasses.is_dataclass(item):
        return ": " + " ".join(field.name for field in dataclasses.fields(item) if field.name[0] != "_")
    if inspect.isclass(item) and issubclass(item, Exception):
        return f" is a {item.__base__.__name__}"
    return arguments(item) if callable(item) else ""


def interface():
    for module in (kc, kc.filters, kc.metrics, kc.operators, kc.psf, krylov_batch):
        for name in module.__all__:
            yield f"{module.__name__}.{name}{describe(getattr(module, name))}"
    for name, method in kc.METHODS.items():
        yield f"method {name}: {' '.join(spec.name for spec in method.option_specs)}"
    for name, command in sorted(main.commands.items()):
        options = [
            option for option in command.get_params(click.Context(command)) if "--help" not in option.opts
        ]
        yield f"krylov {name}: {' '.join(flag for option in options for flag in option.opts)}"


def test_the_public_interface_is_the_pinned_one():
    assert list(interface()) == PINNED.read_text("utf-8").splitlines()


@pytest.mark.parametrize("package", ["krylov_core", "krylov_batch", "napari_krylov"])
def test_each_package_declares_its_types(package):
    assert (files(package) / "py.typed").is_file()


def test_the_engine_loads_no_viewer_files_or_dask():
    script = "import sys, krylov_core; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "krylov_core.restore" in loaded.split()
    assert not {"qtpy", "napari", "dask", "zarr", "tifffile", "skimage", "krylov_batch"} & set(loaded.split())


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in interface()), "utf-8")
