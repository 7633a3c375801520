"""DeltaVision's widefield stacks, through the package mrc."""

from contextlib import suppress
from pathlib import Path

import mrc

from ..calibration import lens, light
from ..image import Refusal, Source
from ..metadata import Metadata
from ..pixels import mapped
from ..series import separated
from ..units import known_places, known_sizes

_HEADER_BYTES = 1024


def read(path: Path) -> Source:
    with mrc.DVFile(path) as file:
        header, interval, stage = file.hdr, None, {}
        if file.dtype.kind == "c":
            raise Refusal("it holds complex values, as an OTF does; give an image")
        pixels = mapped(path, file.shape, file.dtype, _HEADER_BYTES + header.ext_hdr_len)
        waves = [getattr(header, f"wave{channel + 1}", 0) for channel in range(header.nc)]
        objective, axes = lens(file.lens), file.axes
        # The extended header is optional, and need not hold times.
        with suppress(AttributeError, IndexError, TypeError, ValueError):
            if file.ext_hdr:
                stage = {axis: getattr(file.ext_hdr.frame(0), f"stage{axis}Coord") for axis in "ZYX"}
            if header.nt > 1 and file.ext_hdr:
                stride = pixels.size // header.width // header.height
                for size in file.shape[: axes.index("T") + 1]:
                    stride //= size
                interval = (
                    file.ext_hdr.frame(stride).timeStampSeconds - file.ext_hdr.frame(0).timeStampSeconds
                )
    scale = known_sizes({"Z": header.dz, "Y": header.dy, "X": header.dx})
    metadata = Metadata(
        "",
        {axis: float(f"{size:.7g}") for axis, size in scale.items()},
        "µm",
        optics=tuple(objective | light(wave) for wave in waves),
        flavour="ome",
        names=tuple(f"{wave} nm" if light(wave) else "" for wave in waves),
        interval=interval if interval and interval > 0 else None,
        position=known_places(stage),
        microscope="widefield",
    )
    return Source(tuple(separated(pixels, axes, metadata)))
