"""What the `local` method remembers between pictures."""

from dataclasses import dataclass, field, fields

import numpy as np

from sqdvision.detector.methods.local.blocks.background import Background
from sqdvision.detector.methods.local.blocks.recent import RecentMeans
from sqdvision.detector.methods.local.patches import PatchMemory
from sqdvision.detector.methods.local.place import Place
from sqdvision.detector.methods.scene import Arrays


@dataclass(frozen=True)
class LocalState:
    recent: RecentMeans
    excess: np.ndarray = field(default_factory=lambda: np.zeros(2))  # of restlessness, on the ground and in the sky
    background: Background | None = None  # that of the last picture, if it was calm
    patches: PatchMemory = field(default_factory=PatchMemory)

    @classmethod
    def start(cls, place: Place) -> "LocalState":
        return cls(RecentMeans.start(place))

    def arrays(self) -> Arrays:
        return {
            **vars(self.recent),
            "excess": self.excess,
            **(self.background.arrays() if self.background else {}),
            **self.patches.arrays(),
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "LocalState":
        return cls(
            recent=RecentMeans(**{each.name: arrays[each.name] for each in fields(RecentMeans)}),
            excess=arrays["excess"],
            background=Background.from_arrays(arrays),
            patches=PatchMemory.from_arrays(arrays),
        )
