"""The calibration that instruments put in tags of their own."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from krylov_core.host import Shape

from ...calibration import ZEISS_RELAY, engraved_magnification, lens, light, microscopes, pinhole
from ...metadata import Metadata
from ...units import in_unit, known_places, known_sizes, micrometres, size_or_none

# In nanometres. A laser beyond it is a pulsed one.
_DEEPEST_RED = 690
_MICRO_MANAGER = 51123
_METASERIES_STAGE = {"Z": "z-position", "Y": "stage-position-y", "X": "stage-position-x"}


def with_instrument(metadata: Metadata, tiff: tifffile.TiffFile, shape: Shape) -> Metadata:
    """`metadata` with what the instrument that wrote the file says. Tags that make no sense are ignored."""
    count = shape[metadata.axes.index("C")] if "C" in metadata.axes else 1
    page = tiff.pages.first
    with suppress(AttributeError, LookupError, TypeError, ValueError):
        if tiff.is_lsm:
            return _lsm(metadata, tiff.lsm_metadata or {}, count)
        if tiff.is_metaseries:
            return _metaseries(metadata, (tiff.metaseries_metadata or {})["PlaneInfo"])
        if tiff.is_stk:
            return _stk(metadata, tiff.stk_metadata or {})
        if tiff.is_fei:
            scan = (tiff.fei_metadata or {})["Scan"]
            sizes = {"Y": scan.get("PixelHeight") or scan["PixelWidth"], "X": scan["PixelWidth"]}
            return _measured(metadata, known_sizes(sizes, 1e6), microscope="electron")
        if tiff.is_sem:
            _, size, unit = (tiff.sem_metadata or {})["ap_image_pixel_size"]
            return _measured(
                metadata, in_unit("µm", dict.fromkeys("YX", (size, unit))), microscope="electron"
            )
        if tiff.is_svs and (stated := re.search(r"\|MPP = ([\d.]+)", page.description)):
            return _measured(metadata, known_sizes(dict.fromkeys("YX", stated[1])))
        if _MICRO_MANAGER in page.tags:
            summary = (tiff.micromanager_metadata or {}).get("Summary", {})
            if tiff.is_ndtiff:
                names = [name for name in _ndtiff_axis(tiff, "channel") if isinstance(name, str)]
                summary = {**summary, "ChNames": names or summary.get("ChNames")}
            return _micro_manager(metadata, page.tags.valueof(_MICRO_MANAGER), summary, count)
    return metadata


def stage_positions(tiff: tifffile.TiffFile) -> list[dict[str, Any]]:
    """The ``position``, and any ``title``, of each place that an LSM or Micro-Manager visited."""
    with suppress(AttributeError, LookupError, TypeError, ValueError):
        if tiff.is_lsm:
            stated = tiff.lsm_metadata or {}
            visited, tiles = (
                np.reshape(stated.get(key, ()), (-1, 3)) for key in ("Positions", "TilePositions")
            )
            visited, tiles = (each if len(each) else np.zeros((1, 3)) for each in (visited, tiles))
            places = (visited[:, None] + tiles).reshape(-1, 3)
            return [
                {"position": known_places(dict(zip("XYZ", at, strict=True)), 1e6)}
                for at in places
                if places.any()
            ]
        if tiff.is_ndtiff:
            return _ndtiff_positions(tiff)
        summary = (tiff.is_mmstack and (tiff.micromanager_metadata or {}).get("Summary")) or {}
        return [
            *map(_listed_position, summary.get("StagePositions") or summary.get("InitialPositionList") or ())
        ]
    return []


def _listed_position(stated: Mapping[str, Any]) -> dict[str, Any]:
    """Each version of Micro-Manager has its own words. The stage is the device with two axes."""
    devices = [
        *stated.get("DeviceCoordinatesUm", {}).values(),
        *(each.get("Position_um", ()) for each in stated.get("DevicePositions", ())),
        *((each["x"], each["y"]) for each in stated.get("subpositions", ()) if each["y"]),
    ]
    stage = next((each for each in devices if len(each) == 2), ())
    title = str(stated.get("label") or stated.get("Label") or "")
    return {"title": title} | (
        {"position": known_places(dict(zip("XY", stage, strict=True)))} if stage else {}
    )


def _measured(metadata: Metadata, scale: Mapping[str, float], **fields: Any) -> Metadata:
    """`scale` is in micrometres. OME-TIFF is the kind of file that can keep all of this."""
    sized: dict[str, Any] = {"scale": scale, "unit": "µm", "dpi": None} if "X" in scale else {}
    return replace(metadata, flavour="ome", **sized, **fields)


def _lsm(metadata: Metadata, stated: Mapping[str, Any], count: int) -> Metadata:
    scan, painted = stated.get("ScanInformation", {}), stated.get("ChannelColors", {})
    objective, waves, lasers = lens(scan.get("Objective")), [], []
    magnification, kinds = ZEISS_RELAY * engraved_magnification(scan.get("Objective")), []
    for track in (track for track in scan.get("Tracks", ()) if track.get("Acquire")):
        lasers = [
            each["Wavelength"] for each in track.get("IlluminationChannels", ()) if "Wavelength" in each
        ]
        for detector in (each for each in track.get("DetectionChannels", ()) if each.get("Acquire")):
            low, high = detector.get("SpiWavelengthStart", 0), detector.get("SpiWavelengthStop", 0)
            excitation = max((line for line in lasers if line < low), default=min(lasers, default=None))
            # Transmitted light passes no pinhole, and has the laser's own colour. Nor need two photons.
            hole, infrared = detector.get("PinholeDiameter"), (excitation or 0) > _DEEPEST_RED
            kinds.append("two-photon" if infrared else "confocal" if hole else "transmitted")
            own = light((low + high) / 2 if hole or infrared else excitation, excitation)
            waves.append(own | pinhole(hole, magnification, objective | own))
    # A spectral detector is one detection channel, which the file splits into bands.
    if len(waves) != count and len(bands := stated.get("ChannelWavelength", ())) == count:
        lines = [each["excitation"] for each in waves if "excitation" in each] + lasers
        waves = [
            light(round((low + high) / 2, 3), max((line for line in lines if line < low), default=None))
            for low, high in np.multiply(bands, 1e9).tolist()
        ]
    return _measured(
        metadata,
        known_sizes({axis: stated.get(f"VoxelSize{axis}") for axis in "ZYX" if axis in metadata.axes}, 1e6),
        optics=tuple(objective | own for own in (waves if len(waves) == count else [{}] * count)),
        names=tuple(painted.get("ColorNames", ())),
        colours=tuple(bytes(colour[:3]).hex().upper() for colour in painted.get("Colors", ())),
        interval=size_or_none(stated.get("TimeIntervall")),
        **microscopes(kinds if len(kinds) == count else ["confocal"]),
    )


def _metaseries(metadata: Metadata, plane: Mapping[str, Any]) -> Metadata:
    unit = plane.get("spatial-calibration-units") if plane.get("spatial-calibration-state") else None
    sizes = {axis: (plane.get(f"spatial-calibration-{axis.lower()}"), unit) for axis in "YX"}
    objective = lens(plane.get("_MagSetting_"), plane.get("_MagNA_"), index=plane.get("_MagRI_"))
    return _measured(
        metadata,
        in_unit("µm", sizes) if micrometres(unit) else {},
        optics=(objective | light(plane.get("wavelength")),),
        names=(str(plane.get("_IllumSetting_") or ""),),
        position=known_places({axis: plane.get(key) for axis, key in _METASERIES_STAGE.items()}),
    )


def _stk(metadata: Metadata, stated: Mapping[str, Any]) -> Metadata:
    unit = stated.get("CalibrationUnits") if stated.get("SpatialCalibration") else None
    sizes = {axis: (stated.get(f"{axis}Calibration"), unit) for axis in "YX"}
    scale = in_unit("µm", sizes) if micrometres(unit) else {}
    depth = known_sizes({"Z": abs(np.ravel(stated.get("ZDistance", 0))[0])}) if "Z" in metadata.axes else {}
    position = known_places(dict(zip("XY", np.ravel(stated.get("StagePosition", ())), strict=False)))
    optics = (light(np.ravel(stated.get("Wavelengths", 0))[0]),)
    return _measured(metadata, depth | scale, optics=optics, position=position)


def _ndtiff_axis(tiff: tifffile.TiffFile, axis: str) -> dict[Any, tuple[Any, ...]]:
    """The index's first entry at each step of an axis. Numbers go in order, and names as they appear."""
    first: dict[Any, tuple[Any, ...]] = {}
    for entry in tifffile.tifffile.read_ndtiff_index(Path(tiff.filehandle.dirname, "NDTiff.index")):
        first.setdefault(entry[0].get(axis), entry)
    return dict(sorted(first.items())) if all(isinstance(at, int) for at in first) else first


def _ndtiff_positions(tiff: tifffile.TiffFile) -> list[dict[str, Any]]:
    found = []
    for label, (_, name, *_, offset, length, _) in _ndtiff_axis(tiff, "position").items():
        with Path(tiff.filehandle.dirname, name).open("rb") as file:
            file.seek(offset)
            place = _plane_position(json.loads(file.read(length).rstrip(b"\0")))
        found.append({"position": place} | ({"title": label} if isinstance(label, str) else {}))
    return found


def _plane_position(plane: Mapping[str, Any]) -> dict[str, float]:
    """Pycro-Manager records where the stage was sent."""
    keys = ("{}PositionUm", "{}Position_um_Intended")
    found = [known_places({axis: plane.get(key.format(axis)) for axis in "ZYX"}) for key in keys]
    return found[1] | found[0]


def _micro_manager(
    metadata: Metadata, plane: Mapping[str, Any], summary: Mapping[str, Any], count: int
) -> Metadata:
    """Its resolution tag is rounded to whole pixels per centimetre, and is 1 where nothing is known."""
    size = plane.get("PixelSizeUm") or plane.get("PixelSize_um") or summary.get("PixelSize_um")
    step = summary.get("z-step_um") and abs(summary["z-step_um"])
    scale = known_sizes({"Z": step or (metadata.spacing("Z") or [None])[0], "Y": size, "X": size})
    names = summary.get("ChNames") or [plane.get("Channel") or ""]
    names = tuple(map(str, names)) if len(names) == count else metadata.names
    if "X" not in scale and "ome" not in metadata.extras:
        metadata = replace(metadata, scale={}, unit=None)
    return _measured(metadata, scale, names=names, position=metadata.position or _plane_position(plane))
