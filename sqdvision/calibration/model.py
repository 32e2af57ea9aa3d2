"""All that is known of one quiet place."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from sqdvision.calibration.samples import Samples
from sqdvision.density.scene import Scene
from sqdvision.detection.statistic import Choice, Detector
from sqdvision.detection.thresholds import Evidence, threshold_for
from sqdvision.vision.view import View

_SHOWN_RANGE = 10  # A request more than this many times the held-out pictures is an extrapolation.


@dataclass(frozen=True)
class Fit:
    """What calibration learnt. `change` is what was accepted as the new normal since the samples were taken."""

    view: View
    mask: np.ndarray  # of blocks
    scene: Scene
    evidence: Evidence
    samples: Samples
    change: np.ndarray
    painted: bool

    def shifted(self, change: np.ndarray) -> "Fit":
        return replace(self, scene=self.scene.shifted(change), change=self.change + change)

    def extrapolates(self, interval: float) -> bool:
        return interval > _SHOWN_RANGE * self.evidence.pictures

    def detector(self, choice: Choice, interval: float, *, clip: bool = True) -> Detector:
        detector = Detector.of(choice, self.scene.hypotheses(interval))
        threshold = threshold_for(detector, self.evidence, interval, self.scene.clip(interval), lifted=not clip)
        return replace(detector, threshold=threshold)


@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """A calibrated place. Get one from `calibrate` or `Model.load`; it never changes.

    `false_alarm_every` is in pictures, and `rate` in pictures a second if that is known. `left_out` pairs
    each picture that calibration did not use with the reason.
    """

    _fit: Fit
    method: str
    statistic: str
    false_alarm_every: float
    rate: float | None
    pictures: int
    left_out: tuple[tuple[str, str], ...]

    def __repr__(self) -> str:
        return f"<Model: {self.method}, {self.pictures} pictures, {self.statistic}>"

    @property
    def threshold(self) -> float:
        """That of the model's own statistic."""
        return self._fit.detector(Choice(self.statistic), self.false_alarm_every).threshold

    @property
    def extrapolated(self) -> bool:
        """Whether `false_alarm_every` goes far past what the calibration pictures can show."""
        return self._fit.extrapolates(self.false_alarm_every)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file, whole or not at all."""
        from sqdvision.calibration.model_file import write_model

        write_model(self, Path(path))

    @staticmethod
    def load(path: str | PathLike[str]) -> "Model":
        from sqdvision.calibration.model_file import read_model

        return read_model(Path(path))
