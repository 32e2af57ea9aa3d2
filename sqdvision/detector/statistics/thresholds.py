"""A threshold for any statistic, on whatever scale it has, from held-out quiet evidence."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from sqdvision.detector.statistics.gaussian import Hypotheses
from sqdvision.detector.statistics.statistic import Detector
from sqdvision.errors import SqdvisionError

STRETCH = 50
TYPICAL_CHANNELS = 10_000
_KEPT_CHANNELS = 32
_MOST_STRETCHES = 200


@dataclass(frozen=True)
class Evidence:
    """Quiet observations that the model was not fitted to, in contiguous stretches so that their runs are kept.

    `observations` is (stretches, STRETCH, channels, dimensions), for the most restless channels of each stretch.
    """

    observations: np.ndarray
    lengths: np.ndarray

    @classmethod
    def gather(cls, series: Iterable[np.ndarray]) -> "Evidence":
        pictures, stretches, lengths = iter(series), [], []
        while batch := list(islice(pictures, STRETCH)):
            stretch = np.stack(batch)
            if stretch.shape[1] > 2 * _KEPT_CHANNELS:
                strengths = stretch[..., 0]
                lasting = np.minimum(strengths[1:], strengths[:-1]).max(axis=0, initial=0)
                ranks = [np.argsort(-rank)[:_KEPT_CHANNELS] for rank in (lasting, strengths.mean(axis=0))]
                stretch = stretch[:, np.concatenate(ranks)]
            stretches.append(np.pad(stretch, [(0, STRETCH - len(batch)), (0, 0), (0, 0)]).astype(np.float16))
            lengths.append(len(batch))
        kept = np.unique(np.linspace(0, len(lengths) - 1, _MOST_STRETCHES).round().astype(int))
        return cls(np.stack(stretches)[kept], np.array(lengths)[kept])

    @property
    def pictures(self) -> int:
        return int(self.lengths.sum())

    def strongest(self) -> np.ndarray:
        """Each picture's strongest observation: (pictures, dimensions)."""
        best = self.observations[..., 0].argmax(axis=2)[..., None, None]
        strongest = np.take_along_axis(self.observations, best, axis=2)[:, :, 0]
        return np.asarray(strongest[np.arange(STRETCH) < self.lengths[:, None]], float)


def threshold_for(
    detector: Detector, evidence: Evidence, interval: float, clip: float | None, *, lifted: bool = False
) -> float:
    """The level that quiet pictures reach no more than once in `interval`.

    It is what the evidence reaches once stretched to so many pictures, and no less than a floor that
    holds however calm the evidence was. `lifted` says that observations will not be clipped.
    """
    least, most = _likelihood_floor(detector, interval) if clip is None else _clipped_range(detector, evidence, clip)
    return float(min(max(least, _reached(detector, evidence, interval, None if lifted else clip)), most))


def _reached(detector: Detector, evidence: Evidence, interval: float, clip: float | None) -> float:
    stretches, _, channels, dimensions = evidence.observations.shape
    draws = TYPICAL_CHANNELS if channels > 1 else dimensions
    # The largest of n Gaussian values grows as the root of log n.
    growth = max(1.0, np.sqrt(np.log(2 * interval * draws) / np.log(evidence.pictures * draws)))
    quiet = detector.hypotheses.nominal.mean
    state, peaks = detector.start(stretches * channels), np.full(stretches, -np.inf)
    for at in range(evidence.lengths.max()):
        observations = quiet + growth * (evidence.observations[:, at].reshape(-1, dimensions) - quiet)
        if clip is not None:
            observations[:, 0] = np.minimum(observations[:, 0], clip)
        state, values = detector.step(state, observations)
        peaks = np.where(at < evidence.lengths, np.maximum(peaks, values.reshape(stretches, -1).max(axis=1)), peaks)
    # One stretch can hold several alarms, so only a few of those allowed are spent.
    allowed = min(int(evidence.pictures / interval / 4), stretches // 2)
    return float(np.sort(peaks)[-1 - allowed])


def _clipped_range(detector: Detector, evidence: Evidence, clip: float) -> tuple[float, float]:
    """Above what one clipped picture gives, and within reach of many."""
    loud = np.array([each.mean for each in detector.hypotheses.anomalous])
    restless = np.zeros_like(loud)
    restless[:, 0] = min(np.median(evidence.strongest()[:, 0]), 0.45 * loud[:, 0].min())
    loud[:, 0] = clip
    state, values = detector.start(len(loud)), []
    for observations in [restless] * 20 + [loud] * 20:
        state, step_values = detector.step(state, observations)
        values.append(float(step_values.max()))
    before, one, two, many = values[19], values[20], values[21], max(values[20:])
    if many <= before:
        raise SqdvisionError(f"The statistic {detector.name!r} does not rise on an anomaly. Choose another.")
    most = before + 0.8 * (many - before)
    # A statistic with no memory never gets past one picture's value.
    return min(max(one + 0.2 * (two - one), before + 0.01 * (many - before)), most), most


def _likelihood_floor(detector: Detector, interval: float) -> tuple[float, float]:
    """The value after one observation that is `interval` times likelier anomalous: Lorden's bound, for CUSUM."""
    probe = _observation_with_ratio(detector.hypotheses, float(np.log(interval)))
    return float(detector.step(detector.start(1), probe)[1][0]), np.inf


def _observation_with_ratio(hypotheses: Hypotheses, log_ratio: float) -> np.ndarray:
    nominal, anomalous = hypotheses.nominal, hypotheses.anomalous[0]
    shift = anomalous.mean - nominal.mean
    direction = shift + np.copysign(np.sqrt(anomalous.variances) - np.sqrt(nominal.variances), shift)
    low, high = 0.0, 1e4
    if hypotheses.log_ratio(nominal.mean[None] + high * direction)[0] < log_ratio:
        raise SqdvisionError("The anomalous pictures look just like the nominal ones. Give examples that differ.")
    for _ in range(60):
        middle = (low + high) / 2
        below = hypotheses.log_ratio(nominal.mean[None] + middle * direction)[0] < log_ratio
        low, high = (middle, high) if below else (low, middle)
    return np.asarray(nominal.mean[None] + high * direction)
