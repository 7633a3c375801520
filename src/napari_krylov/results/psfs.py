"""A PSF as a layer that knows which channel of which image it was made for."""

from dataclasses import replace
from typing import Any

from napari.layers import Image

from krylov_core.host import Psf

from ..inputs.channels import Channel
from ..notes import identity
from .layers import Output, Products


def psf_products(
    psf: Psf,
    voxel_size: tuple[float, ...] | None,
    owner: Channel | None,
    recording: Image | None = None,
    stem: str = "",
    flat: bool = False,
    **notes: Any,
) -> Products:
    """It is named and scaled after its `owner`, or else its `recording`, or else takes the name `stem`."""
    like, ndim = owner.layer if owner else recording, psf.ndim
    # Units unlike the image's would make napari hide its scale bar.
    scale, units = voxel_size or (1.0,) * ndim, ("µm" if voxel_size else "pixel",) * ndim
    if like is not None:
        scale = (*(1.0,) * ndim, *abs(like.scale))[-ndim:]
        units = (*like.units[-1:] * ndim, *like.units)[-ndim:]
        stem = like.name
    index = owner.index if owner else None
    output = Output.psf(psf, scale, units, flat)
    output = replace(output, notes={**output.notes, "voxel_size": voxel_size, **notes})
    source = identity(owner.layer) if owner and owner.layer is not recording else ""
    return Products(
        source, f"{stem} {owner.name}" if owner and index is not None else stem, {"PSF": output}, index
    )
