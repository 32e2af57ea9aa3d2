"""A pipeline as routing and simulation see it: each region's Gaussians and threshold, and the fleet."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from sqdvision.detector.statistics.gaussian import Gaussian, Hypotheses
from sqdvision.detector.statistics.run_lengths import exact_run_lengths, solve_threshold
from sqdvision.detector.statistics.statistic import Choice, StoppingRule
from sqdvision.detector.watching.detector import Detector
from sqdvision.errors import SqdvisionError
from sqdvision.hooks import registry
from sqdvision.patrol.routing.fleet import Fleet, RoutingSettings, parts_of
from sqdvision.patrol.routing.site import Site
from sqdvision.patrol.simulation.world import SHOWING, Sensor, World
from sqdvision.site.pipeline.checks import about, index_of, mistake
from sqdvision.site.pipeline.schema import GaussianTable, PipelineTable, PluginTable, RegionTable

DEFAULT_THRESHOLD = 5.0
# A region that is still learning is routed as one whose anomalies shift the mean by one standard deviation.
_UNKNOWN = {
    "nominal": GaussianTable(mean=[0.0], covariance=[[1.0]]),
    "anomalous": [GaussianTable(mean=[1.0], covariance=[[1.0]])],
}


class PatrolModel:
    """Routes are planned on first use. `judges` are those of the regions with a model, and `path` is for errors."""

    def __init__(self, table: PipelineTable, path: Path, detectors: dict[str, Detector], positions: np.ndarray) -> None:
        self._table = table
        self._path = path
        self._detectors = detectors
        self._positions = positions
        self._indices = {region.name: index for index, region in enumerate(table.region)}

    @cached_property
    def hypotheses(self) -> list[Hypotheses]:
        """Equal ones are one object, so that work on them is shared."""
        known: dict[str, Hypotheses] = {}
        return [
            self._detectors[each.name].rule.hypotheses
            if each.model
            else known.setdefault(
                repr((each.nominal, each.anomalous)),
                self._explicit(each.model_copy(update=_UNKNOWN) if each.learns_first else each),
            )
            for each in self._table.region
        ]

    @cached_property
    def fleet(self) -> Fleet:
        threshold = self._table.threshold or DEFAULT_THRESHOLD
        with about(self._path, None):
            for statistic in filter(None, [self._table.statistic, *(each.statistic for each in self._table.region)]):
                registry().find("statistic", statistic.name)
            fleet = self._fleet_at(threshold)
            # The threshold barely moves the routes, so two rounds settle it.
            for _ in range(2 if self._table.false_alarm_every else 0):
                fleet = self._fleet_at(self._threshold_for(fleet))
        return fleet

    @property
    def vehicles(self) -> list[str]:
        """The name of each route of the fleet: the cameras, and then 1, 2, ..."""
        cameras = [camera.name for camera in self._table.camera]
        return cameras + [str(number + 1) for number in range(len(self.fleet.routes) - len(cameras))]

    @cached_property
    def world(self) -> World:
        tables = self._table.region
        shared = {}
        sensors = []
        for table, hypotheses, threshold in zip(tables, self.hypotheses, self.fleet.site.thresholds, strict=True):
            if detector := self._detectors.get(table.name):
                showing = SHOWING if detector.fit.scene.graded else 1.0
                sensors.append(Sensor(detector.rule, detector.plain_hypothesis, showing))
                continue
            choice = (table.statistic or self._table.statistic or PluginTable(name="cusum")).choice
            key = id(hypotheses), repr(choice), threshold
            if key not in shared:
                with about(self._path, table.name):
                    shared[key] = Sensor(StoppingRule.of(choice, hypotheses, threshold))
            sensors.append(shared[key])
        views = np.full((len(tables), max(len(each.sees) for each in tables)), -1)
        for row, table, hypotheses in zip(views, tables, self.hypotheses, strict=True):
            row[: len(table.sees)] = [self._indices[name] for name in table.sees]
            if (table.hypothesis or 0) > len(hypotheses.anomalous):
                raise mistake(self._path, "hypothesis", f"expected 1 to {len(hypotheses.anomalous)}", table.name)
        onsets = np.array([np.inf if each.onset is None else each.onset for each in tables])
        return World(self.fleet, sensors, onsets, np.array([(each.hypothesis or 0) - 1 for each in tables]), views)

    def hardest_pair(self, index: int) -> tuple[Gaussian, Gaussian]:
        hypotheses = self.hypotheses[index]
        return hypotheses.nominal, min(hypotheses.anomalous, key=lambda each: each.divergence(hypotheses.nominal))

    def quiet_look_rates(self, fleet: Fleet) -> np.ndarray:
        """Quiet looks at each region in a unit of time, those from other regions included."""
        own = fleet.look_rates()
        rates = own.copy()
        for table, rate in zip(self._table.region, own, strict=True):
            rates[[self._indices[name] for name in table.sees]] += rate
        return rates

    def _fleet_at(self, threshold: float) -> Fleet:
        routing = self._table.routing
        site = self._site_at(threshold)
        partition = routing.partition
        if isinstance(partition, list):
            partition = [
                [index_of(self._indices, name, self._path, "routing.partition") for name in part] for part in partition
            ]
        stated = isinstance(partition, str) or "vehicles" in routing.model_fields_set
        settings = RoutingSettings(
            routing.policy.choice, routing.vehicles if stated else len(partition), partition, routing.chain
        )
        if not self._table.camera:
            return Fleet(site, settings)
        cameras = np.array([each.camera or "" for each in self._table.region])
        parts = [np.flatnonzero(cameras == camera.name) for camera in self._table.camera]
        if not all(map(len, parts)):
            raise mistake(self._path, "camera", "a camera has no region; name it in a region's camera key")
        if len(others := np.flatnonzero(cameras == "")):
            parts += [others[part] for part in parts_of(site.part(others), replace(settings, partition="balanced"))]
        return Fleet(site, settings, parts)

    def _site_at(self, threshold: float) -> Site:
        tables = self._table.region
        routing = self._table.routing
        scales = [
            self._detectors[each.name].rule.threshold if each.model else each.threshold or threshold for each in tables
        ]
        ratios = [
            self._cusum_threshold(each) if each.model else scale for each, scale in zip(tables, scales, strict=True)
        ]
        if routing.travel and {len(routing.travel), *map(len, routing.travel)} != {len(tables)}:
            raise mistake(self._path, "routing.travel", f"expected {len(tables)} rows of {len(tables)} times")
        edges = [
            (
                index_of(self._indices, a, self._path, "routing.edges"),
                index_of(self._indices, b, self._path, "routing.edges"),
            )
            for a, b in routing.edges or []
        ]
        site = Site.of(
            [each.divergence for each in self.hypotheses],
            threshold=ratios,
            priors=[each.prior for each in tables],
            processing=[each.processing_time for each in tables],
            distributions=[each.processing_distribution for each in tables],
            positions=self._positions,
            speed=routing.speed,
            travel=routing.travel,
            edges=None if routing.edges is None else edges,
            names=list(self._indices),
        )
        return replace(site, thresholds=np.maximum(scales, 1e-9))

    def _cusum_threshold(self, table: RegionTable) -> float:
        """A model's threshold as a log-likelihood ratio, which the formulas need whatever the statistic."""
        detector = self._detectors[table.name]
        if detector.rule.name == "cusum":
            return detector.rule.threshold
        return detector.fit.rule(Choice("cusum"), detector.interval).threshold

    def _threshold_for(self, fleet: Fleet) -> float:
        """The one threshold at which CUSUM in the regions without their own alarms falsely as seldom as asked."""
        rates: dict[int, tuple[int, float]] = {}
        for index, (table, rate) in enumerate(zip(self._table.region, self.quiet_look_rates(fleet), strict=True)):
            if not table.model and not table.threshold:
                first, total = rates.get(id(self.hypotheses[index]), (index, 0.0))
                rates[id(self.hypotheses[index])] = first, total + rate
        pairs = [
            (self.hardest_pair(index), rate * len(self.hypotheses[index].anomalous)) for index, rate in rates.values()
        ]
        if not pairs:
            return DEFAULT_THRESHOLD
        interval = self._table.false_alarm_every or 0.0
        return solve_threshold(
            lambda level: sum(rate / exact_run_lengths(*pair, level).quiet for pair, rate in pairs), interval
        )

    def _explicit(self, table: RegionTable) -> Hypotheses:
        def gaussian(key: str, given: GaussianTable) -> Gaussian:
            try:
                return Gaussian(given.mean, given.covariance)
            except SqdvisionError as error:
                raise mistake(self._path, f"{key}.covariance", str(error), table.name) from error

        assert table.nominal and table.anomalous
        with about(self._path, table.name):
            hypotheses = Hypotheses(
                gaussian("nominal", table.nominal), [gaussian("anomalous", each) for each in table.anomalous]
            )
        if hypotheses.divergence < 1e-12:
            raise mistake(
                self._path,
                "anomalous",
                "it equals the nominal Gaussian, so it can never be told; make them differ",
                table.name,
            )
        return hypotheses
