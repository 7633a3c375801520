"""The runs of a dock, each with its result and a way back to its choices."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer

from krylov_core.host import machine_memory

from ..jobs.judging import Judged
from ..jobs.restoration import Restoration
from ..notes import notes
from ..qt.basics import Choice

_MOST_RUNS = 20
# Older runs are forgotten once their pixels take this share of the memory.
_MEMORY_SHARE = 0.1
_numbers = count(1)


@dataclass(eq=False)
class Entry:
    """`choices` is what the controls said, the amount aside, and `choose` has them say it again."""

    layers: list[Image]
    restoration: Restoration
    choices: Any
    choose: Callable[[], None]
    judged: Judged
    amount: float = 1.0
    number: int = field(default_factory=lambda: next(_numbers))

    @property
    def label(self) -> str:
        settings, restored = self.restoration.settings, self.judged.restored
        own = [
            f"{name} {value}"
            for name, value in settings.items()
            if name not in ("method", "amount", "channels")
        ]
        kind = ["region"] * bool(self.restoration.part) + [settings["method"]] * (
            settings["method"] != "auto"
        )
        return ", ".join([restored.kernels[0].words, *kind, *own]).replace("_", " ")


class History(Choice):
    """It lists the runs of one image at a time, the newest first."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(
            tooltip="Earlier runs of this image. Choose one to bring back its result and settings."
        )
        self.setMinimumContentsLength(4)
        self.entries: list[Entry] = []
        viewer.layers.events.removed.connect(self._layer_removed)

    @property
    def chosen(self) -> Entry:
        return next(entry for entry in self.entries if entry.number == self.value)

    def add(self, entry: Entry) -> None:
        self.entries = [*self.entries[1 - _MOST_RUNS :], entry]
        sizes = [
            each.judged.restored.noisy.nbytes + each.judged.restored.result.image.nbytes
            for each in self.entries
        ]
        while len(sizes) > 1 and sum(sizes) > _MEMORY_SHARE * machine_memory():
            del sizes[0], self.entries[0]

    def of(self, result: Layer | None) -> Entry | None:
        """The run that made a layer, if it is still remembered."""
        number = None if result is None else notes(result).get("entry")
        return next((entry for entry in self.entries if entry.number == number), None)

    def list_beside(self, shown: Entry | None) -> None:
        own = [entry for entry in self.entries if shown and entry.layers == shown.layers]
        self.offer({f"{place}. {entry.label}": entry.number for place, entry in [*enumerate(own, 1)][::-1]})
        if shown:
            self.value = shown.number
        if (view := self.view()) is not None:
            view.setMinimumWidth(min(view.sizeHintForColumn(0) + 24, 640))

    def _layer_removed(self, event: Any) -> None:
        self.entries = [entry for entry in self.entries if event.value not in entry.layers]
