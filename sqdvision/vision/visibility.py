"""Where in a picture an anomaly of the usual size would show."""

from dataclasses import dataclass

import numpy as np

from sqdvision.vision.blocks import brightness
from sqdvision.vision.faults import Fault
from sqdvision.vision.view import Aligned


@dataclass(frozen=True)
class Sight:
    visible: np.ndarray  # bool, of blocks
    coverage: float  # the visible share of the watched blocks
    fault: Fault | None  # set when too much is lost for the picture to be called quiet


@dataclass(frozen=True)
class Visibility:
    watched: np.ndarray
    light: np.ndarray

    @classmethod
    def fit(cls, samples: np.ndarray, watched: np.ndarray) -> "Visibility":
        """`samples` are block features (pictures, rows, columns, 4), NaN where unseen."""
        return cls(watched, np.fmin.reduce(brightness(samples)))

    def arrays(self) -> dict[str, np.ndarray]:
        return dict(vars(self))

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Visibility":
        return cls(**arrays)

    def assess(self, aligned: Aligned, features: np.ndarray) -> Sight:
        visible = brightness(features) >= np.fmin(self.light / 4, 20)
        coverage = float(visible[self.watched].mean())
        return Sight(visible, coverage, Fault.COVERED if coverage < 0.4 else None)
