"""A threshold for any statistic, on whatever scale it has, from held-out quiet evidence."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from sqdvision.detector.statistics.gaussian import Gaussian, Hypotheses
from sqdvision.detector.statistics.statistic import StoppingRule
from sqdvision.errors import SqdvisionError

STRETCH = 50
_TYPICAL_CHANNELS = 10_000
_KEPT_CHANNELS = 32  # By each of three measures.
_OVERSHOOT = 7.0  # CUSUM's quiet run length, over e to its threshold, where the means lie 3 to 5 deviations apart.
_HEAVY_TAILS = 1.7  # Real clutter has heavier tails than its Gaussian, and needs so many times the sum.
_LEAST_RATIO = 0.05
_MOST_STRETCHES = 200


@dataclass(frozen=True)
class HeldOut:
    """Quiet observations that the model was not fitted to, in contiguous stretches so that their runs are kept.

    `observations` is (stretches, STRETCH, channels, dimensions), for the most restless channels of each stretch.
    """

    observations: np.ndarray
    lengths: np.ndarray

    @classmethod
    def gather(cls, series: Iterable[np.ndarray]) -> "HeldOut":
        pictures = iter(series)
        stretches = []
        lengths = []
        while batch := list(islice(pictures, STRETCH)):
            stretch = np.stack(batch)
            if stretch.shape[1] > 3 * _KEPT_CHANNELS:
                strengths = stretch[..., 0]
                lasting = np.minimum(strengths[1:], strengths[:-1]).max(axis=0, initial=0)
                measures = lasting, strengths.mean(axis=0), strengths.max(axis=0)
                stretch = stretch[:, np.concatenate([np.argsort(-each)[:_KEPT_CHANNELS] for each in measures])]
            stretches.append(np.pad(stretch, [(0, STRETCH - len(batch)), (0, 0), (0, 0)]).astype(np.float16))
            lengths.append(len(batch))
        return cls(np.array(stretches, np.float16), np.array(lengths, int))

    def with_dimensions(self, count: int) -> "HeldOut":
        """With zeros for those that it lacks."""
        lacking = count - self.observations.shape[3]
        return replace(self, observations=np.pad(self.observations, [(0, 0)] * 3 + [(0, lacking)]))

    def followed_by(self, later: "HeldOut") -> "HeldOut":
        """Past a limit, stretches from all over are kept."""
        if not later.pictures:
            return self
        lengths = np.concatenate([self.lengths, later.lengths])
        kept = np.unique(np.linspace(0, len(lengths) - 1, _MOST_STRETCHES).round().astype(int))
        return HeldOut(np.concatenate([self.observations, later.observations])[kept], lengths[kept])

    @property
    def pictures(self) -> int:
        return int(self.lengths.sum())

    def strongest(self) -> np.ndarray:
        """Each picture's strongest observation: (pictures, dimensions)."""
        best = self.observations[..., 0].argmax(axis=2)[..., None, None]
        strongest = np.take_along_axis(self.observations, best, axis=2)[:, :, 0]
        return np.asarray(strongest[np.arange(STRETCH) < self.lengths[:, None]], float)


def tuned(
    rule: StoppingRule, held_out: HeldOut, interval: float, *, graded: bool, clip: bool = True, looks: int = 2
) -> StoppingRule:
    """With the threshold that quiet pictures pass once in `interval`, and with bounds if observations are `graded`.

    The threshold is what the Gaussians call for, or what the held-out observations reach if that is more.
    The clip is such that an alarm takes so many `looks`.
    """
    if not graded:
        least = _value_after(rule, [_towards_anomaly(rule.hypotheses, float(np.log(interval)))])[-1]
        return replace(rule, threshold=max(least, _reached(rule, held_out, interval)))
    hypotheses = rule.hypotheses
    needed = needed_ratio(interval)
    # One look fewer gives less than is needed, at all but the keenest settings.
    most_of_one = (0.7 * needed + 1) / (looks - 1)
    like = min(hypotheses.anomalous, key=lambda each: graded_observation(hypotheses, most_of_one, each)[0])
    strongest = graded_observation(hypotheses, most_of_one, like)
    whole_looks = min(int(needed / most_of_one), looks - 1)
    rest = graded_observation(hypotheses, needed - whole_looks * most_of_one, like)
    rule = replace(rule, floor=float(hypotheses.nominal.mean[0]), clip=float(strongest[0]) if clip else None)
    least, most = _range(rule, strongest, [strongest] * whole_looks + [rest])
    return replace(rule, threshold=min(max(least, _reached(rule, held_out, interval)), most))


def needed_ratio(interval: float) -> float:
    """The sum of log-likelihood ratios that real quiet pictures reach once in `interval`."""
    return max(_HEAVY_TAILS * float(np.log(interval / _OVERSHOOT)), _LEAST_RATIO)


def tuned_to(rule: StoppingRule, log_ratio: float) -> StoppingRule:
    """With the threshold that one observation of this log-likelihood ratio just reaches."""
    enough, plenty = (_towards_anomaly(rule.hypotheses, factor * log_ratio) for factor in (1, 3))
    return replace(rule, threshold=_range(rule, plenty, [enough])[0])


def graded_observation(hypotheses: Hypotheses, log_ratio: float, like: Gaussian) -> np.ndarray:
    """The mean of `like`, with the strength that gives this log-likelihood ratio."""
    direction = np.eye(like.dimensions)[0]
    return _along(hypotheses, lambda distance: like.mean + distance * direction, log_ratio, -100.0)


def _towards_anomaly(hypotheses: Hypotheses, log_ratio: float) -> np.ndarray:
    """With a ratio of log(interval), it gives Lorden's bound on CUSUM's threshold."""
    nominal = hypotheses.nominal
    anomalous = hypotheses.anomalous[0]
    shift = anomalous.mean - nominal.mean
    direction = shift + np.copysign(np.sqrt(anomalous.variances) - np.sqrt(nominal.variances), shift)
    return _along(hypotheses, lambda distance: nominal.mean + distance * direction, log_ratio, 0.0)


def _along(hypotheses: Hypotheses, line: Callable[[float], np.ndarray], log_ratio: float, start: float) -> np.ndarray:
    """The observation on a line that has this log-likelihood ratio."""
    from scipy.optimize import brentq

    def excess(distance: float) -> float:
        return float(hypotheses.log_ratio(line(distance)[None])[0] - log_ratio)

    if excess(1e4) < 0:
        raise SqdvisionError("The anomalous pictures look just like the nominal ones. Give examples that differ.")
    return line(start if excess(start) >= 0 else brentq(excess, start, 1e4))


def _range(rule: StoppingRule, strongest: np.ndarray, enough: list[np.ndarray]) -> tuple[float, float]:
    """On the statistic's own scale: what `enough` observations give, and what many of the `strongest` can pass."""
    quiet = [rule.hypotheses.nominal.mean] * 20
    before, *rising = _value_after(rule, quiet + [strongest] * 20)[len(quiet) - 1 :]
    if max(rising) <= before:
        raise SqdvisionError(f"The statistic {rule.name!r} does not rise on an anomaly. Choose another.")
    needed = max(_value_after(rule, quiet + enough)[len(quiet) :])
    # One that caps each picture's share itself, or has no memory, must still pass a clipped picture's value first.
    if len(enough) > 1:
        needed = max(needed, rising[0] + 0.01 * (rising[1] - rising[0]))
    least, most = (before + share * (max(rising) - before) for share in (0.0001, 0.8))
    return min(max(needed, least), most), most


def _value_after(rule: StoppingRule, observations: list[np.ndarray]) -> list[float]:
    """One channel's value after each in turn."""
    state = rule.start(1)
    values = []
    for observation in observations:
        state, value = rule.step(state, observation[None])
        values.append(float(value[0]))
    return values


def _reached(rule: StoppingRule, held_out: HeldOut, interval: float) -> float:
    """The level that the held-out stretches pass as often as was asked, once scaled up to so many pictures."""
    stretches, _, channels, dimensions = held_out.observations.shape
    draws = _TYPICAL_CHANNELS if channels > 1 else dimensions
    # The largest of n Gaussian values grows as the root of log n.
    growth = max(1.0, np.sqrt(np.log(2 * interval * draws) / np.log(held_out.pictures * draws)))
    quiet = rule.hypotheses.nominal.mean
    state = rule.start(stretches * channels)
    peaks = np.full(stretches, -np.inf)
    for at in range(held_out.lengths.max()):
        observations = quiet + growth * (held_out.observations[:, at].reshape(-1, dimensions) - quiet)
        state, values = rule.step(state, rule.bounded(observations))
        peaks = np.where(at < held_out.lengths, np.maximum(peaks, values.reshape(stretches, -1).max(axis=1)), peaks)
    allowed = int(-np.expm1(-held_out.lengths / interval).sum())  # The stretches that may hold an alarm.
    return float(np.sort(peaks)[max(stretches - 1 - allowed, 0)])
