"""The entry of Blur that finds it from the image."""

from qtpy.QtCore import Signal

from ...jobs.blur import Memory, Unknown
from ...qt.basics import Choice, Form
from ..sources import SourcePicker

_FAMILIES = {
    "Any kind of blur": "auto",
    "Camera shake": "free",
    "Straight motion": "motion",
    "Out of focus (disk)": "disk",
    "Gaussian": "gaussian",
    "Seeing (Moffat)": "moffat",
}
_WITH_DEPTH = ("auto", "gaussian")


class FindForm(Form):
    """Where to look for the blur of the image in `source`. It keeps what was last found there."""

    changed = Signal()

    def __init__(self, source: SourcePicker) -> None:
        super().__init__()
        self._source = source
        self.memory = Memory()
        self.family = Choice(_FAMILIES, "If you know what blurred the image, the search keeps to that.")
        self.add("Look for", self.family)
        self.family.currentIndexChanged.connect(self.changed)
        source.replaced.connect(self._forget)

    def read(self) -> Unknown:
        source = self._source
        return Unknown(self.family.value, source.recording, max(len(source.channels), 1), self.memory)

    @property
    def lacks_voxel_size(self) -> bool:
        """Whether the voxel size is unknown, and would help the search."""
        source = self._source
        has_optics = any("na" in channel.optics for channel in source.channels)
        return (has_optics or (source.ndim == 3 and bool(source.channels))) and source.voxel_size is None

    def suit(self) -> None:
        """Offer the families that have the blur's axes."""
        deep = self._source.ndim == 3
        self.family.offer({text: name for text, name in _FAMILIES.items() if not deep or name in _WITH_DEPTH})
        if Unknown("auto", self._source.recording, 1).uses_optics:
            self.family.setItemText(0, "The file's microscope")

    def choose(self, family: str) -> None:
        """Any kind of blur stands in for a family that is not on offer."""
        self.family.setCurrentIndex(max(self.family.findData(family), 0))

    def copy_from(self, other: "FindForm") -> None:
        self.choose(other.family.value)
        self.memory.last = other.memory.last

    def _forget(self) -> None:
        # A new one, so that a search still under way fills one that nobody reads.
        self.memory = Memory()
