"""The formats that OpenReadout reads. Each one's own module adds what its summary leaves out."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import openreadout

from krylov_core.host import Array, Flag, Shape

from ..cached import Cached
from ..calibration import lens, light, microscope, microscopes
from ..image import Image, Refusal, Source
from ..metadata import Metadata
from ..pixels import Region, by_plane
from ..series import separated
from ..units import frame_interval, known_places, known_sizes, size_or_none

Amendment = Callable[[Metadata, Any], Metadata]

_LOSSES = ("truncated", "bad_offset", "plane_decode")


def read_with(path: Path, kind: str, amend: Amendment | None = None, check: bool = True) -> Source:
    """A file's series. `amend` gets each one's metadata, and the vendor's own tree of it."""
    with _explained(), openreadout.File(path) as file:
        if file.format != kind:
            raise Refusal(f"it is not an image in the {kind.upper()} format; export it as OME-TIFF")
        faults = [each for each in file.check()["findings"] if each["severity"] == "error"] if check else []
        if loss := next((each for each in faults if each["code"] in _LOSSES), None):
            raise ValueError(loss["message"])
        opened, tree = Cached(partial(openreadout.File, path)), file.vendor if amend else None
        images: list[Image] = []
        for index, stated in enumerate(file.images):
            shape, metadata = file.shape(index), _metadata(stated)
            level = file.levels(index)[0]
            chunks = (level.get("tile_height") or shape[3], level.get("tile_width") or shape[4], *shape[5:])
            pixels = by_plane(shape, file.dtype(index), chunks, partial(_window, opened, index))
            images += separated(pixels, file.dims(index), amend(metadata, tree) if amend else metadata)
    notes = (Flag("damaged-metadata", f"{path.name}: {each['message']}.") for each in faults[:1])
    return Source(tuple(images), notes=tuple(notes))


def branch(tree: Any, path: str) -> list[Any]:
    """What lies at a `path` of keys in a vendor's tree, where one item and a list of them are alike."""
    found = [tree]
    for key in path.split("/"):
        below = (node[key] for node in found if isinstance(node, Mapping) and key in node)
        found = [item for node in below for item in (node if isinstance(node, list) else [node])]
    return found


def leaf(tree: Any, path: str) -> Any:
    return next(iter(branch(tree, path)), None)


def with_lens(metadata: Metadata, objective: Mapping[str, float]) -> Metadata:
    """`metadata` with another objective for all channels, if anything is known of that."""
    own = ({name: each[name] for name in each if name not in ("na", "immersion")} for each in metadata.optics)
    return replace(metadata, optics=tuple({**objective, **each} for each in own)) if objective else metadata


def _metadata(stated: Mapping[str, Any]) -> Metadata:
    objective, channels = stated.get("objective", {}), stated["channels"]
    index = stated.get("extra", {}).get("refractive_index")
    own = lens(objective.get("model"), objective.get("lens_na"), objective.get("immersion"), index)
    scale = known_sizes({axis: stated["physical_size"].get(axis.lower()) for axis in "ZYX"})
    emissions = (each.get("emission_nm") or each.get("emission_band_center_nm") for each in channels)
    extra = stated.get("extra", {})
    return Metadata(
        "",
        scale,
        "µm" if scale else None,
        optics=tuple(
            own | light(nm, each.get("excitation_nm")) for nm, each in zip(emissions, channels, strict=True)
        ),
        flavour="ome",
        names=tuple(each.get("name") or each.get("fluorophore") or "" for each in channels),
        colours=tuple((each.get("color") or "").removeprefix("#")[:6] for each in channels),
        interval=size_or_none(stated.get("time_increment_s"))
        or frame_interval(extra.get("time_stamps_s", ())),
        position=_position(stated, scale),
        title=stated.get("name"),
        **microscopes(microscope(each.get("acquisition_mode")) for each in channels),
    )


def _position(stated: Mapping[str, Any], scale: Mapping[str, float]) -> dict[str, float]:
    """ND2 has the stage's reading, IMS the corner, and CZI the centre of scenes that differ in size."""
    centre = known_places(leaf(stated, "extra/scene/center_position_um") or {})
    if {"X", "Y"} <= set(scale) and {"x", "y"} <= set(centre):
        return {at.upper(): centre[at] - stated[f"size_{at}"] * scale[at.upper()] / 2 for at in "yx"}
    corner = dict(zip("XYZ", branch(stated, "extra/extent_um/min"), strict=False))
    return known_places(corner or {at: leaf(stated, f"extra/first_frame/stage_{at.lower()}") for at in "ZYX"})


def _window(opened: Cached, image: int, plane: Shape, window: Region) -> Array:
    (t, c, z), (rows, columns, *samples) = plane, window
    box = (columns.start, rows.start, columns.stop - columns.start, rows.stop - rows.start)
    with _explained():
        return opened().read_plane(image, c, z, t, region=box)[(..., *samples)]


@contextmanager
def _explained() -> Iterator[None]:
    """The library's hints are about its own command."""
    try:
        yield
    except openreadout.OpenReadoutError as error:
        cause = re.sub(r"^\w+: (corrupt file: )?|\s*\(hint: .*", "", str(error), flags=re.DOTALL)
        if isinstance(error, openreadout.UnsupportedFeatureError):
            raise Refusal(f"the reader cannot decode it ({cause}); export it as OME-TIFF") from error
        raise ValueError(cause) from error
