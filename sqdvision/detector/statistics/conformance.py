"""A check that a statistic keeps the contract."""

from collections.abc import Callable

import numpy as np

from sqdvision.detector.statistics.gaussian import Gaussian, Hypotheses
from sqdvision.detector.statistics.statistic import Statistic

_CHANNELS, _STEPS = 40, 25


def check_statistic(factory: Callable[..., Statistic], **options: object) -> None:
    """Test a statistic against the contract. It returns nothing, or raises AssertionError and names the broken rule.

    Parameters
    ----------
    factory : callable
        Makes the statistic, as `factory(hypotheses, **options)`.
    **options
        Passed on to it.

    Examples
    --------
    >>> import sqdvision
    >>> from sqdvision_plugins.glr import glr
    >>> sqdvision.check_statistic(glr, window=10)
    """
    spread = np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 2]])
    for hypotheses in (
        Hypotheses(Gaussian([0], [1]), [Gaussian([2], [1])]),
        Hypotheses(Gaussian([0], [1]), [Gaussian([8], [1])]),
        Hypotheses(Gaussian([1, 0, 0], spread), [Gaussian([4, 1, 0], spread), Gaussian([3, 3, 0], [2, 2, 2])]),
    ):
        _check(factory(hypotheses, **options), hypotheses)


def _check(statistic: Statistic, hypotheses: Hypotheses) -> None:
    random = np.random.default_rng(0)
    quiet, anomalous = (
        np.stack([source.sample(_CHANNELS, random) for _ in range(_STEPS)])
        for source in (hypotheses.nominal, hypotheses.anomalous[0])
    )
    quiet_values, values = _run(statistic, quiet), _run(statistic, anomalous)
    _require(np.array_equal(values, _run(statistic, anomalous)), "keep all memory in the state, and use no randomness")
    for channels in ([0], [7, 2, 3]):
        alone = _run(statistic, anomalous[:, channels])
        _require(np.allclose(alone, values[channels], atol=1e-5), "treat each channel apart from the others")
    _require(np.median(values) > np.median(quiet_values), "be higher on anomalous observations than on quiet ones")
    _run(statistic, anomalous * 1e3)


def _run(statistic: Statistic, series: np.ndarray) -> np.ndarray:
    channels = series.shape[1]
    state = statistic.start(channels)
    numeric = isinstance(state, np.ndarray) and state.dtype.kind in "biuf"
    _require(numeric and state.shape[:1] == (channels,), "start with one numeric array whose first axis is channels")
    for observations in series:
        given = state.copy(), observations.copy()
        result = statistic.update(*given)
        _require(isinstance(result, tuple) and len(result) == 2, "return (state, values) from update")
        unchanged = np.array_equal(given[0], state, equal_nan=True) and np.array_equal(given[1], observations)
        _require(unchanged, "leave its arguments unchanged")
        _require(np.shape(result[0]) == state.shape, "keep the state's shape")
        _require(np.shape(result[1]) == (channels,), "give one value for each channel")
        _require(bool(np.isfinite(result[1]).all()), "give finite values, far out in the tails too")
        state = result[0]
    for name, values in getattr(statistic, "details", lambda _: {})(state).items():
        _require(np.shape(values)[:1] == (channels,), f"give the detail {name!r} for each channel")
    return np.asarray(result[1])


def _require(holds: bool | np.bool_, rule: str) -> None:
    if not holds:
        raise AssertionError(f"A statistic must {rule}.")
