"""What a region remembers of patch features between pictures."""

from dataclasses import dataclass, field, fields, replace

import numpy as np

from sqdvision.detector.methods.local.patches import settings
from sqdvision.detector.methods.scene import Arrays
from sqdvision.imaging.features.extractors import NO_FEATURES
from sqdvision.imaging.features.rectangles import Rectangle

_PREFIX = "patches "


@dataclass(frozen=True)
class PatchMemory:
    # float16 (pictures, 2, rows, columns): the distances from the last picture, and from the exemplars
    history: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float16))
    features: np.ndarray = field(default_factory=lambda: NO_FEATURES)  # of the last picture that was described
    thumbnail: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))  # of the same
    unlike: np.ndarray = field(default_factory=lambda: np.zeros((), np.float16))  # its blocks' change, if sparse
    parked: np.ndarray = field(default_factory=lambda: np.zeros((0, 4)))  # rectangles of named things that stand
    flicker: np.ndarray = field(default_factory=lambda: np.zeros((), np.float32))  # the thumbnail's harmless steps
    credit: float = settings.MOST_CREDIT  # seconds of the pictures' time that the networks have not spent
    pending: bool = False  # The last picture spoke for a thing, and the next must confirm it.

    def parking(self, rectangle: Rectangle) -> "PatchMemory":
        return replace(self, parked=np.vstack([self.parked, rectangle])[-settings.MOST_PARKED :])

    def arrays(self) -> Arrays:
        return {_PREFIX + name: np.asarray(value) for name, value in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "PatchMemory":
        if f"{_PREFIX}history" not in arrays:
            return cls()
        stored = {each.name: arrays[_PREFIX + each.name] for each in fields(cls)}
        credit, pending = float(stored.pop("credit")), bool(stored.pop("pending"))
        return cls(**stored, credit=credit, pending=pending)
