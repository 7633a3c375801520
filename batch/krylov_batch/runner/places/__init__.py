"""Where an output lies: a folder, or a bucket of an object store."""

import os

from ...io.formats.ome_zarr.places import ZIPS, is_url, plain_name
from .folder import Folder
from .target import WORK, Target

__all__ = ["WORK", "Folder", "Target", "target_at"]

_READ_ONLY = ("http", "https", "ftp", "zip", "memory")


def target_at(location: str | os.PathLike[str]) -> Target:
    """The output of that name, which need not exist yet."""
    name = plain_name(location)
    if name.lower().endswith(ZIPS) or (is_url(name) and ("::" in name or name.split(":")[0] in _READ_ONLY)):
        raise ValueError(
            "the output must be a folder that every worker sees, or lie in an object store such as "
            f"s3://bucket/sharp.zarr, not {name}; zip or upload it afterwards"
        )
    if not is_url(name):
        return Folder(name)
    from .bucket import Bucket

    return Bucket(name)
