"""The types of the records that `plan`, `simulate` and `evaluate` return. They are plain dicts."""

from typing import Literal, NotRequired, TypedDict

ByRegion = dict[str, float]


class VehiclePlan(TypedDict):
    """`tour` is there under the `dwell` policy, and the rest on a graph."""

    routing: ByRegion
    tour: NotRequired[list[str]]
    chain: NotRequired[str]
    slem: NotRequired[float]
    transitions: NotRequired[dict[str, ByRegion]]


class PlanRecord(TypedDict):
    """The `wald_` fields and `lower_bound` are always CUSUM's. The `exact_` ones follow each region's `method`."""

    type: Literal["plan"]
    policy: str
    statistic: dict[str, str]
    threshold: ByRegion
    routing: ByRegion
    wald_delay: ByRegion
    wald_average_delay: float
    lower_bound: float
    vehicles: dict[str, VehiclePlan]
    method: dict[str, Literal["wald", "exact", "simulated"]]
    notes: list[str]
    slem: NotRequired[float]
    """On a graph."""
    exact_delay: NotRequired[ByRegion]
    exact_average_delay: NotRequired[float]
    run_lengths: NotRequired[dict[str, dict[str, dict[str, float]]]]
    """With explicit Gaussians only, like the next two. By region, "wald" or "exact", and "quiet" or "anomalous"."""
    false_alarm_interval: NotRequired[float]
    quiet_at_least: NotRequired[list[str]]
    """The regions whose quiet run length is only a lower limit."""


class SimulationRecord(TypedDict):
    """Each `_ci` field is a 95% interval."""

    type: Literal["simulation"]
    policy: str
    statistic: dict[str, str]
    threshold: ByRegion
    runs: int
    seed: int
    average_delay: float
    average_delay_ci: list[float] | None
    delay: ByRegion
    delay_ci: dict[str, list[float] | None]
    false_alarm_interval: float | None
    """None with fewer than ten false alarms. Its interval then has only a lower limit."""
    false_alarm_interval_ci: list[float | None]


class CurvePoint(TypedDict):
    """One statistic at one threshold. An event is `found` by an alarm, and `told` by a new incident."""

    threshold: float
    found: int
    median_delay: float | None
    false_alarms: int
    told: int
    false_incidents: int


class StainTrial(TypedDict):
    """Painted stains of one width, in pixels, and one contrast."""

    width: int
    contrast: float
    found: int
    tried: int


class EvaluationRecord(CurvePoint):
    """The fields of `CurvePoint` are those of the first statistic, at its own threshold."""

    type: Literal["evaluation"]
    statistic: str
    pictures: int
    quiet: int
    unjudged: int
    unlabelled: int
    calibration_pictures: int
    events: int
    delays: list[int | None]
    curves: dict[str, list[CurvePoint]]
    painted: NotRequired[list[StainTrial]]
    """With no labels, like the next two."""
    smallest: NotRequired[StainTrial | None]
    faintest: NotRequired[StainTrial | None]
