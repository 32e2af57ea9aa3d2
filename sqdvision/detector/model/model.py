"""All that is known of one quiet place."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from sqdvision.detector.model.file import SETTINGS, read_model, write_model
from sqdvision.detector.model.fit import Fit
from sqdvision.detector.statistics.gaussian import Hypotheses
from sqdvision.detector.statistics.statistic import Choice
from sqdvision.errors import SqdvisionError


@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """A calibrated place. Get one from `calibrate` or `Model.load`; it never changes.

    Attributes
    ----------
    method, statistic
        As given to `calibrate`.
    false_alarm_every
        In pictures.
    rate
        Pictures a second, if that is known.
    pictures
        How many were used.
    left_out
        Each picture that was not, with the reason.
    settle_after
        How long a thing must stand still to become part of the scene.

    Examples
    --------
    >>> import sqdvision
    >>> from skimage import data, util
    >>> quiet = [util.random_noise(data.camera(), var=1e-4, rng=seed) for seed in range(14)]
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sqdvision.calibrate(quiet).save(f"{folder}/gate.sqd")
    ...     sqdvision.Model.load(f"{folder}/gate.sqd").pictures
    14
    """

    _fit: Fit
    method: str
    statistic: str
    false_alarm_every: float
    rate: float | None
    pictures: int
    left_out: tuple[tuple[str, str], ...]
    settle_after: float | str = "auto"

    def __repr__(self) -> str:
        return f"<Model: {self.method}, {self.pictures} pictures, {self.statistic}>"

    @property
    def threshold(self) -> float:
        """That of the model's own statistic."""
        return self._fit.rule(Choice(self.statistic), self.false_alarm_every).threshold

    @property
    def hypotheses(self) -> Hypotheses:
        """The nominal and anomalous Gaussians that were fitted to this place, as a statistic gets them."""
        return self._fit.scene.hypotheses

    @property
    def extrapolated(self) -> bool:
        """Whether `false_alarm_every` goes far past what the calibration pictures can show."""
        return self._fit.extrapolates(self.false_alarm_every)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file, whole or not at all."""
        write_model(self._fit, {name: getattr(self, name) for name in SETTINGS}, Path(path))

    @staticmethod
    def load(path: str | PathLike[str]) -> "Model":
        """Read a file that this or any earlier release wrote."""
        fit, settings = read_model(Path(path))
        return Model(fit, **settings)


ModelOrPath = Model | str | PathLike[str]


def fit_of(model: Model) -> Fit:
    """For sqdvision's other packages. As a method of `Model`, all of `Fit` would be promised to users."""
    return model._fit


def with_fit(model: Model, fit: Fit, **settings: Any) -> Model:
    return replace(model, _fit=fit, **settings)


def as_model(given: ModelOrPath) -> Model:
    if isinstance(given, Model):
        return given
    if not isinstance(given, str | PathLike):
        raise SqdvisionError(f"The model is a {type(given).__name__}. Give a Model, or the path of a model file.")
    return Model.load(given)
