"""A pipeline file, checked and turned into detectors, a site and a fleet."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sqdvision.detector.model.model import Model
from sqdvision.detector.statistics.gaussian import Gaussian, Hypotheses
from sqdvision.detector.statistics.run_lengths import exact_run_lengths, solve_threshold
from sqdvision.detector.statistics.statistic import Choice, Detector
from sqdvision.detector.watching.judge import Judge
from sqdvision.durations import learning_length, settling
from sqdvision.errors import SqdvisionError
from sqdvision.hooks import registry
from sqdvision.imaging.features.objects import check_objects
from sqdvision.patrol.routing.fleet import Fleet, RoutingSettings, parts_of
from sqdvision.patrol.routing.site import Site
from sqdvision.patrol.simulation.world import SHOWING, Sensor, World
from sqdvision.site.pipeline.alerts import check_alerts
from sqdvision.site.pipeline.certificates import with_certificates_found
from sqdvision.site.pipeline.earth import local_metres
from sqdvision.site.pipeline.schema import (
    CameraTable,
    GaussianTable,
    PipelineTable,
    PluginTable,
    RegionTable,
    read_table,
)

DEFAULT_THRESHOLD = 5.0
# A region that is still learning is routed as one whose anomalies shift the mean by one standard deviation.
_UNKNOWN = {
    "nominal": GaussianTable(mean=[0.0], covariance=[[1.0]]),
    "anomalous": [GaussianTable(mean=[1.0], covariance=[[1.0]])],
}


@dataclass(frozen=True)
class Region:
    """What a worker needs to judge one region's pictures."""

    table: RegionTable
    model_path: Path
    choice: Choice | None

    def judge(self, model: Model) -> Judge:
        keys = ("false_alarm_every", "threshold", "clip", "settle_after", "learning", "objects")
        settings = {key: getattr(self.table, key) for key in keys}
        return Judge(model, self.table.name, self.choice, rate=self.table.known_rate, **settings)


class Pipeline:
    """Models are loaded, and routes planned, on first use."""

    def __init__(self, table: PipelineTable, path: Path) -> None:
        self.table = table
        self.path = path
        self.overrides: dict[str, Any] = {}  # the keys that flags gave to every region
        self._models: dict[Path, Model] = {}
        self._judges: dict[str, tuple[Region, Judge]] = {}
        self.names = [region.name for region in table.region]
        self._indices = {name: index for index, name in enumerate(self.names)}
        for kind, names in (("region", self.names), ("camera", [camera.name for camera in table.camera])):
            if repeated := [name for name, count in Counter(names).items() if count > 1]:
                raise self._mistake(f"{kind}.name", f"{repeated[0]!r} is used twice; give each its own name")
        if table.threshold and table.false_alarm_every:
            raise self._mistake("false_alarm_every", "give this or threshold, not both")
        for region in table.region:
            self._check(region)
        placed = next((each.name for each in table.region if each.position), None)
        if placed and (located := next((each.name for each in table.region if each.location), None)):
            remedy = f"a site has positions or locations, not both, and {located!r} has a location; use one kind"
            raise self._mistake("position", remedy, placed)

    @classmethod
    def load(
        cls,
        path: str | PathLike[str],
        *,
        policy: str | None = None,
        threshold: float | None = None,
        may_be_empty: bool = False,
    ) -> "Pipeline":
        """`policy` and `threshold` take the place of the file's. It `may_be_empty` where a state can hold regions."""
        table = with_certificates_found(read_table(Path(path), may_be_empty=may_be_empty), Path(path).parent)
        return cls(table, Path(path)).changed(policy=policy, threshold=threshold)

    def changed(self, *, policy: str | None = None, threshold: float | None = None) -> "Pipeline":
        table = self.table
        if policy is not None and policy != table.routing.policy.name:
            table = self.rerouted(policy=PluginTable(name=policy)).table
        if threshold is not None:
            if not 0 < threshold < np.inf:
                raise SqdvisionError(f"The threshold is {threshold:g}. Give a positive number.")
            regions = [region.model_copy(update={"threshold": threshold}) for region in table.region]
            table = table.model_copy(update={"region": regions})
        return Pipeline(table, self.path)

    def overridden(self, **given: Any) -> "Pipeline":
        """With the keys that are not None in place of every region's own."""
        keys = {key: each for key, each in given.items() if each is not None}
        for key, check in (("settle_after", settling), ("learn", learning_length), ("objects", check_objects)):
            if key in keys:
                check(keys[key])
        regions = [region.model_copy(update=keys) for region in self.table.region]
        pipeline = Pipeline(self.table.model_copy(update={"region": regions}), self.path)
        pipeline.overrides = self.overrides | keys
        return pipeline

    def rerouted(self, **keys: object) -> "Pipeline":
        """With other values in the [routing] table."""
        return Pipeline(
            self.table.model_copy(update={"routing": self.table.routing.model_copy(update=keys)}), self.path
        )

    def positions(self) -> np.ndarray:
        """(regions, 3). Locations become metres east, north and up, and a region with neither key is at the origin."""
        tables = self.table.region
        positions = np.array([[*(each.position or []), 0, 0, 0][:3] for each in tables], float)
        if located := {at: each.location for at, each in enumerate(tables) if each.location}:
            positions[list(located)] = local_metres(list(located.values()))
        return positions

    def map_positions(self) -> np.ndarray:
        """Where to draw each region: at its position, or round a circle if none has one."""
        if any(each.position or each.location for each in self.table.region):
            return self.positions()[:, :2]
        angles = np.linspace(0, 2 * np.pi, len(self.names), endpoint=False)
        return np.column_stack([np.sin(angles), np.cos(angles)])

    def reuse(self, earlier: "Pipeline") -> None:
        """Take over the models that are loaded already, and the judges of regions that have not changed."""
        paths = {each.model_path for each in self.regions.values()}
        self._models = {path: model for path, model in earlier._models.items() if path in paths}
        self._judges = {name: each for name, each in earlier._judges.items() if each[0] == self.regions.get(name)}

    @property
    def watched(self) -> list[str]:
        """The regions that take pictures: those with a model, and those that will learn one."""
        return [each.name for each in self.table.region if each.model or each.learns_first]

    def table_of(self, name: str) -> RegionTable:
        return self.table.region[self._indices[name]]

    def choice_of(self, region: RegionTable) -> Choice | None:
        plugin = region.statistic or self.table.statistic
        return plugin.choice if plugin else None

    @property
    def bare_cameras(self) -> list[CameraTable]:
        """The heads that no region names."""
        named = {each.camera for each in self.table.region}
        return [each for each in self.table.camera if each.name not in named]

    def require_models(self) -> None:
        for camera in self.bare_cameras:
            remedy = f"a plan needs the presets of {camera.name!r}; give each a [[region]] with a model"
            raise self._mistake("camera", remedy)
        for region in self.table.region:
            if region.learns_first:
                remedy = "a plan needs one; name a model file, such as `sqdvision export-model` writes"
                raise self._mistake("model", remedy, region.name)

    def check_objects(self) -> None:
        """Also of the regions that have no model yet. Only what judges needs this, so a plan does without."""
        for name in self.watched:
            with self.about(name):
                check_objects(self.table_of(name).objects)

    def resolve(self, relative: str) -> Path:
        return self.path.parent / Path(relative).expanduser()

    @cached_property
    def regions(self) -> dict[str, Region]:
        """Those that have a model."""
        return {
            each.name: Region(each, self.resolve(each.model), self.choice_of(each))
            for each in self.table.region
            if each.model
        }

    @cached_property
    def judges(self) -> dict[str, Judge]:
        for name, region in self.regions.items():
            if name not in self._judges:
                with self.about(name):
                    if region.model_path not in self._models:
                        self._models[region.model_path] = Model.load(region.model_path)
                    self._judges[name] = region, region.judge(self._models[region.model_path])
        return {name: self._judges[name][1] for name in self.regions}

    @cached_property
    def hypotheses(self) -> list[Hypotheses]:
        """Equal ones are one object, so that work on them is shared."""
        known: dict[str, Hypotheses] = {}
        return [
            self.judges[each.name].detector.hypotheses
            if each.model
            else known.setdefault(
                repr((each.nominal, each.anomalous)),
                self._explicit(each.model_copy(update=_UNKNOWN) if each.learns_first else each),
            )
            for each in self.table.region
        ]

    @cached_property
    def fleet(self) -> Fleet:
        threshold = self.table.threshold or DEFAULT_THRESHOLD
        with self.about(None):
            for statistic in filter(None, [self.table.statistic, *(each.statistic for each in self.table.region)]):
                registry().find("statistic", statistic.name)
            fleet = self._fleet_at(threshold)
            # The threshold barely moves the routes, so two rounds settle it.
            for _ in range(2 if self.table.false_alarm_every else 0):
                fleet = self._fleet_at(self._threshold_for(fleet))
        return fleet

    @property
    def vehicles(self) -> list[str]:
        """The name of each route of the fleet: the cameras, and then 1, 2, ..."""
        cameras = [camera.name for camera in self.table.camera]
        return cameras + [str(number + 1) for number in range(len(self.fleet.routes) - len(cameras))]

    @cached_property
    def world(self) -> World:
        tables = self.table.region
        shared = {}
        sensors = []
        for table, hypotheses, threshold in zip(tables, self.hypotheses, self.fleet.site.thresholds, strict=True):
            if judge := self.judges.get(table.name):
                showing = SHOWING if judge.fit.scene.graded else 1.0
                sensors.append(Sensor(judge.detector, judge.plain_hypothesis, showing))
                continue
            choice = (table.statistic or self.table.statistic or PluginTable(name="cusum")).choice
            key = id(hypotheses), repr(choice), threshold
            if key not in shared:
                with self.about(table.name):
                    shared[key] = Sensor(Detector.of(choice, hypotheses, threshold))
            sensors.append(shared[key])
        views = np.full((len(tables), max(len(each.sees) for each in tables)), -1)
        for row, table, hypotheses in zip(views, tables, self.hypotheses, strict=True):
            row[: len(table.sees)] = [self._indices[name] for name in table.sees]
            if (table.hypothesis or 0) > len(hypotheses.anomalous):
                raise self._mistake("hypothesis", f"expected 1 to {len(hypotheses.anomalous)}", table.name)
        onsets = np.array([np.inf if each.onset is None else each.onset for each in tables])
        return World(self.fleet, sensors, onsets, np.array([(each.hypothesis or 0) - 1 for each in tables]), views)

    def hardest_pair(self, index: int) -> tuple[Gaussian, Gaussian]:
        hypotheses = self.hypotheses[index]
        return hypotheses.nominal, min(hypotheses.anomalous, key=lambda each: each.divergence(hypotheses.nominal))

    @contextmanager
    def about(self, region: str | None) -> Iterator[None]:
        """Say which file, and which region, an error is about."""
        try:
            yield
        except SqdvisionError as error:
            if str(error).startswith(f"{self.path}: "):
                raise
            raise SqdvisionError(f"{self.path}: {f'region {region!r}: ' if region else ''}{error}") from error

    def _fleet_at(self, threshold: float) -> Fleet:
        routing = self.table.routing
        site = self._site_at(threshold)
        partition = routing.partition
        if isinstance(partition, list):
            partition = [[self._index(name, "routing.partition") for name in part] for part in partition]
        stated = isinstance(partition, str) or "vehicles" in routing.model_fields_set
        settings = RoutingSettings(
            routing.policy.choice, routing.vehicles if stated else len(partition), partition, routing.chain
        )
        if not self.table.camera:
            return Fleet(site, settings)
        cameras = np.array([each.camera or "" for each in self.table.region])
        parts = [np.flatnonzero(cameras == camera.name) for camera in self.table.camera]
        if not all(map(len, parts)):
            raise self._mistake("camera", "a camera has no region; name it in a region's camera key")
        if len(others := np.flatnonzero(cameras == "")):
            parts += [others[part] for part in parts_of(site.part(others), replace(settings, partition="balanced"))]
        return Fleet(site, settings, parts)

    def _site_at(self, threshold: float) -> Site:
        tables, routing = self.table.region, self.table.routing
        scales = [
            self.judges[each.name].detector.threshold if each.model else each.threshold or threshold for each in tables
        ]
        ratios = [
            self._cusum_threshold(each) if each.model else scale for each, scale in zip(tables, scales, strict=True)
        ]
        if routing.travel and {len(routing.travel), *map(len, routing.travel)} != {len(tables)}:
            raise self._mistake("routing.travel", f"expected {len(tables)} rows of {len(tables)} times")
        edges = [(self._index(a, "routing.edges"), self._index(b, "routing.edges")) for a, b in routing.edges or []]
        site = Site.of(
            [each.divergence for each in self.hypotheses],
            threshold=ratios,
            priors=[each.prior for each in tables],
            processing=[each.processing_time for each in tables],
            distributions=[each.processing_distribution for each in tables],
            positions=self.positions(),
            speed=routing.speed,
            travel=routing.travel,
            edges=None if routing.edges is None else edges,
            names=self.names,
        )
        return replace(site, thresholds=np.maximum(scales, 1e-9))

    def _cusum_threshold(self, table: RegionTable) -> float:
        """A model's threshold as a log-likelihood ratio, which the formulas need whatever the statistic."""
        judge = self.judges[table.name]
        if judge.detector.name == "cusum":
            return judge.detector.threshold
        return judge.fit.detector(Choice("cusum"), judge.interval).threshold

    def _threshold_for(self, fleet: Fleet) -> float:
        """The one threshold at which CUSUM in the regions without their own alarms falsely as seldom as asked."""
        rates: dict[int, tuple[int, float]] = {}
        for index, (table, rate) in enumerate(zip(self.table.region, self.quiet_look_rates(fleet), strict=True)):
            if not table.model and not table.threshold:
                first, total = rates.get(id(self.hypotheses[index]), (index, 0.0))
                rates[id(self.hypotheses[index])] = first, total + rate
        pairs = [
            (self.hardest_pair(index), rate * len(self.hypotheses[index].anomalous)) for index, rate in rates.values()
        ]
        if not pairs:
            return DEFAULT_THRESHOLD
        interval = self.table.false_alarm_every or 0.0
        return solve_threshold(
            lambda level: sum(rate / exact_run_lengths(*pair, level).quiet for pair, rate in pairs), interval
        )

    def quiet_look_rates(self, fleet: Fleet) -> np.ndarray:
        """Quiet looks at each region in a unit of time, those from other regions included."""
        own = fleet.look_rates()
        rates = own.copy()
        for table, rate in zip(self.table.region, own, strict=True):
            rates[[self._indices[name] for name in table.sees]] += rate
        return rates

    def _explicit(self, table: RegionTable) -> Hypotheses:
        def gaussian(key: str, given: GaussianTable) -> Gaussian:
            try:
                return Gaussian(given.mean, given.covariance)
            except SqdvisionError as error:
                raise self._mistake(f"{key}.covariance", str(error), table.name) from error

        assert table.nominal and table.anomalous
        with self.about(table.name):
            hypotheses = Hypotheses(
                gaussian("nominal", table.nominal), [gaussian("anomalous", each) for each in table.anomalous]
            )
        if hypotheses.divergence < 1e-12:
            raise self._mistake(
                "anomalous", "it equals the nominal Gaussian, so it can never be told; make them differ", table.name
            )
        return hypotheses

    def _check(self, region: RegionTable) -> None:
        explicit = [region.nominal is not None, region.anomalous is not None]
        cameras = [camera.name for camera in self.table.camera]
        rules = [
            ("location", region.location and region.position, "give a location or a position, not both"),
            (
                "heading",
                region.heading is not None and not (region.location or region.position),
                "it needs a location or a position; add one",
            ),
            ("pitch", region.pitch is not None and not region.location, "it needs a location; add one"),
            (
                "model",
                any(explicit) if region.model else not (all(explicit) or region.learns_first),
                "give either a model, a source to learn from, or nominal and anomalous",
            ),
            ("source", region.has_camera and any(explicit), "pictures need a model; take nominal and anomalous out"),
            (
                "quiet",
                region.quiet and region.learns_first,
                "add a model key, to name the file that calibrate-site makes",
            ),
            ("paused", region.paused and not region.has_camera, "only a region with a source or a camera can pause"),
            ("source", region.source and region.camera, "give a source or a camera, not both"),
            ("camera", region.camera and region.camera not in cameras, f"expected one of the cameras {cameras}"),
            (
                "false_alarm_every",
                region.false_alarm_every and any(explicit),
                "it needs a model; set the site's instead",
            ),
            (
                "sees",
                region.name in region.sees or len(set(region.sees)) < len(region.sees),
                "name other regions, each once",
            ),
        ]
        for key, broken, remedy in rules:
            if broken:
                raise self._mistake(key, remedy, region.name)
        for name in region.sees:
            self._index(name, "sees")
        with self.about(region.name):
            check_alerts(region)

    def _index(self, name: object, key: str) -> int:
        if not isinstance(name, str) or name not in self._indices:
            raise self._mistake(key, f"there is no region {name!r}; expected one of {', '.join(self.names[:20])}")
        return self._indices[name]

    def _mistake(self, key: str, remedy: str, region: str | None = None) -> SqdvisionError:
        return SqdvisionError(f"{self.path}: {key}{f' (region {region!r})' if region else ''}: {remedy}")
