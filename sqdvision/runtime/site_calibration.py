"""Calibrating every region of a pipeline: from image sets, from live feeds, and from a head's presets."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from sqdvision.calibration.capture import capture, spool_shot
from sqdvision.calibration.fitting import calibrate
from sqdvision.density.novelty import DEFAULT_EXTRACTOR
from sqdvision.errors import SqdvisionError
from sqdvision.feeds.addresses import is_address
from sqdvision.feeds.opening import open_live
from sqdvision.feeds.spool import Spool
from sqdvision.files import check_writable
from sqdvision.hooks import registry
from sqdvision.model.model import Model
from sqdvision.pictures.picture import Shot
from sqdvision.pipeline.loading import Pipeline, Region
from sqdvision.pipeline.schema import CameraTable, RegionTable
from sqdvision.runtime.cluster import Cluster
from sqdvision.runtime.region import needed_plugins
from sqdvision.vehicles.pan_tilt import Head, tour_presets

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Calibration:
    region: Region
    nominal: Path | Spool
    examples: list[Path]
    mask: Path | None

    @property
    def statistic(self) -> str:
        """Options live in the pipeline and not in the model, so a statistic that has some is left to it."""
        choice = self.region.choice
        return choice.name if choice and not choice.options else "cusum"

    @property
    def extractor(self) -> str:
        return self.region.table.extractor or DEFAULT_EXTRACTOR

    def __call__(self) -> Model:
        table = self.region.table
        return calibrate(
            self.nominal,
            anomalous=self.examples,
            mask=self.mask,
            smallest=table.smallest,
            statistic=self.statistic,
            extractor=self.extractor,
            false_alarm_every=table.false_alarm_every,
            rate=self.region.rate,
            recursive=table.recursive,
            timezone=table.timezone,
        )


def calibrate_site(
    pipeline: Pipeline, names: list[str], pictures: int, cluster: Cluster | None, progress: Callable[[], None]
) -> Iterator[tuple[str, Model]]:
    """Save each named region's model, and yield it. `progress` hears of each live picture."""
    tables = [pipeline.regions[name].table for name in names]
    for table in tables:
        with pipeline.about(table.name):
            check_writable(pipeline.regions[table.name].model_path)
            for plugin in needed_plugins("cusum", table.extractor or DEFAULT_EXTRACTOR):  # Before a long capture.
                registry().find(*plugin)
            if not (table.quiet or table.camera or is_address(table.source or "")):
                raise SqdvisionError('There is nothing to calibrate from. Add quiet = "FOLDER".')
    recorded = [_job(pipeline, each, pipeline.resolve(each.quiet).absolute()) for each in tables if each.quiet]
    if cluster:
        paths = [path for job in recorded for path in (job.nominal, *job.examples, job.mask) if isinstance(path, Path)]
        cluster.check([each for job in recorded for each in needed_plugins(job.statistic, job.extractor)], paths)
    spools = _capture_all(pipeline, [each for each in tables if not each.quiet], pictures, progress)
    live = [_job(pipeline, each, spools[each.name]) for each in tables if not each.quiet]
    for jobs, results in ((recorded, cluster.results(recorded) if cluster else None), (live, None)):
        for job in jobs:
            with pipeline.about(job.region.table.name):
                model = next(results) if results else job()
            model.save(job.region.model_path)
            yield job.region.table.name, model


def _job(pipeline: Pipeline, table: RegionTable, nominal: Path | Spool) -> _Calibration:
    mask = _mask(pipeline, table)
    return _Calibration(
        pipeline.regions[table.name], nominal, [pipeline.resolve(each).absolute() for each in table.examples], mask
    )


def _mask(pipeline: Pipeline, table: RegionTable) -> Path | None:
    return pipeline.resolve(table.mask).absolute() if table.mask else None


class _FullSizeHead(Head):
    """Until a preset has a model, its view is of the default size, and JPEG frames would be reduced to that."""

    def _shots(self, longest_side: int | None) -> Iterator[Shot]:
        return super()._shots(None)


def _capture_all(
    pipeline: Pipeline, tables: list[RegionTable], pictures: int, progress: Callable[[], None]
) -> dict[str, Spool]:
    spools, stop = {each.name: Spool() for each in tables}, threading.Event()

    def report(name: str, kind: str, reason: str) -> None:
        _log.warning("%s is %s: %s", name, kind, reason)

    def count(*_: object) -> None:
        if stop.is_set():
            raise SqdvisionError("Calibration was stopped.")
        progress()

    def keep(name: str, shot: Shot) -> None:
        table = pipeline.regions[name].table
        with pipeline.about(name):
            spool_shot(spools[name], shot, table.smallest, _mask(pipeline, table))
        count()

    def from_feed(table: RegionTable) -> None:
        feed = open_live(
            table.source or "", 1 / table.rate, partial(report, table.name), table.feed, table.offline_after
        )
        spools[table.name] = capture(feed, table.rate, pictures, None, count, table.smallest, _mask(pipeline, table))

    def from_head(camera: CameraTable, presets: list[RegionTable]) -> None:
        kind = _FullSizeHead if any(each.smallest for each in presets) else Head
        head = kind(camera, partial(report, camera.name), stop)
        with closing(head.feed):
            tour_presets(head, presets, pictures, keep)

    with ThreadPoolExecutor(max(1, len(tables))) as pool:
        jobs = [pool.submit(from_feed, each) for each in tables if not each.camera]
        for camera in pipeline.table.camera:
            if presets := [each for each in tables if each.camera == camera.name]:
                jobs.append(pool.submit(from_head, camera, presets))
        try:
            for job in jobs:
                job.result()
        finally:
            stop.set()
    return spools
