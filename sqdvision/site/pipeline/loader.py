"""A pipeline file, with the models that it names and a detector for each."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sqdvision.detector.model.model import Model
from sqdvision.detector.statistics.statistic import Choice
from sqdvision.detector.watching.detector import Detector
from sqdvision.durations import learning_length, settling
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features.objects import check_objects
from sqdvision.site.pipeline.certificates import with_certificates_found
from sqdvision.site.pipeline.checks import about, check_table, mistake
from sqdvision.site.pipeline.earth import local_metres
from sqdvision.site.pipeline.patrol_model import PatrolModel
from sqdvision.site.pipeline.schema import CameraTable, PipelineTable, PluginTable, RegionTable, read_table


@dataclass(frozen=True)
class Region:
    """What a worker needs to judge one region's pictures."""

    table: RegionTable
    model_path: Path
    choice: Choice | None

    def detector(self, model: Model) -> Detector:
        keys = ("false_alarm_every", "threshold", "clip", "settle_after", "learning", "objects")
        settings = {key: getattr(self.table, key) for key in keys}
        return Detector(model, self.table.name, self.choice, rate=self.table.known_rate, **settings)


class Pipeline:
    """Models are loaded, and routes planned, on first use."""

    def __init__(self, table: PipelineTable, path: Path) -> None:
        self.table = table
        self.path = path
        self.overrides: dict[str, Any] = {}  # the keys that flags gave to every region
        self._models: dict[Path, Model] = {}
        self._detectors: dict[str, tuple[Region, Detector]] = {}
        self.names = [region.name for region in table.region]
        self._indices = {name: index for index, name in enumerate(self.names)}
        check_table(table, path)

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
        """Take over the models that are loaded already, and the detectors of regions that have not changed."""
        paths = {each.model_path for each in self.regions.values()}
        self._models = {path: model for path, model in earlier._models.items() if path in paths}
        self._detectors = {name: each for name, each in earlier._detectors.items() if each[0] == self.regions.get(name)}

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
            raise mistake(self.path, "camera", remedy)
        for region in self.table.region:
            if region.learns_first:
                remedy = "a plan needs one; name a model file, such as `sqdvision export-model` writes"
                raise mistake(self.path, "model", remedy, region.name)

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
    def detectors(self) -> dict[str, Detector]:
        for name, region in self.regions.items():
            if name not in self._detectors:
                with self.about(name):
                    if region.model_path not in self._models:
                        self._models[region.model_path] = Model.load(region.model_path)
                    self._detectors[name] = region, region.detector(self._models[region.model_path])
        return {name: self._detectors[name][1] for name in self.regions}

    @cached_property
    def patrol(self) -> PatrolModel:
        return PatrolModel(self.table, self.path, self.detectors, self.positions())

    def about(self, region: str | None) -> AbstractContextManager[None]:
        return about(self.path, region)
