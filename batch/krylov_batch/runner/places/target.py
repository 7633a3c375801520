"""What a run needs of the place that it writes to, and how it clears that place safely."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from ...io.formats.ome_zarr.places import METADATA_FILES

# What a run needs only until it ends lies in this folder of the output.
WORK = ".krylov"
LOCK = f"{WORK}/lock"

_SCAFFOLDING = f"{WORK}/scaffolding"


class Target(ABC):
    """An output, by the `name` that the caller gave and by its full `location`. Keys are paths within it."""

    name: str
    location: Path | str
    # Whether it is a folder, whose files can be appended to.
    local: bool

    @abstractmethod
    def zarr_store(self) -> Any:
        """A store that may be written to."""

    @abstractmethod
    def read(self, key: str) -> bytes | None: ...

    @abstractmethod
    def write(self, key: str, content: bytes) -> None:
        """Write a file whole or not at all, even through a power cut."""

    @abstractmethod
    def write_beside(self, suffix: str, content: bytes) -> None:
        """Write the file whose name is the output's with a `suffix`."""

    @abstractmethod
    def entries(self, folder: str = "") -> list[str]:
        """The keys directly inside a folder."""

    @abstractmethod
    def remove(self, keys: Iterable[str]) -> None:
        """Delete files, and folders with all that they hold."""

    @abstractmethod
    def locked(self) -> AbstractContextManager[None]:
        """Keep other runs out."""

    @abstractmethod
    def check_apart(self, places: Iterable[Path | str]) -> None:
        """Refuse a target that is, holds or lies inside any of the input's paths and URLs."""

    @abstractmethod
    def flush(self) -> None:
        """Make all that was written outlast a power cut, and delete what killed writers left."""

    @abstractmethod
    def free_bytes(self) -> float: ...

    def holds(self, key: str) -> bool:
        return self.read(key) is not None

    @property
    def occupied(self) -> bool:
        """Whether there is a Zarr store here."""
        return any(map(self.holds, METADATA_FILES)) and not self.holds(_SCAFFOLDING)

    def check_replaceable(self) -> None:
        """Refuse anything but a Zarr store, an empty folder or nothing."""
        if self.occupied or self.holds(_SCAFFOLDING):
            return
        if self.holds("") or set(self.entries()) - {WORK}:
            raise FileExistsError(
                f"{self.name} exists and is not a Zarr store, so not even --overwrite replaces it; "
                "choose another output"
            )

    @contextmanager
    def rebuilding(self) -> Iterator[None]:
        """Empty the store. Until the block ends, what it holds counts as nothing."""
        self.write(_SCAFFOLDING, b"\n")
        # Without its root, a half-deleted store cannot pass for a whole one.
        self.remove((*METADATA_FILES, ".zattrs", ".zmetadata"))
        self.remove(set(self.entries()) - {WORK})
        self.clear_work(keep=_SCAFFOLDING)
        yield
        self.flush()
        self.remove([_SCAFFOLDING])

    def clear_work(self, keep: str = LOCK) -> None:
        self.remove(set(self.entries(WORK)) - {LOCK, keep})

    def _overlap(self, place: object) -> ValueError:
        return ValueError(
            f"the output {self.name} overlaps the input {place}, which is never written to; "
            "choose an output outside it"
        )

    def _taken(self, more: str = "") -> BlockingIOError:
        return BlockingIOError(
            f"another run is writing to {self.name}; wait for it to end{more}, or choose another output"
        )
