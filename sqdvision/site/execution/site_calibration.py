"""Calibrating every region of a pipeline: from image sets, from live feeds, and from a head's presets."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

from sqdvision.detector.calibration.capture import capture, spool_shot
from sqdvision.detector.model.model import Model
from sqdvision.errors import SqdvisionError
from sqdvision.files import check_writable
from sqdvision.hooks import registry
from sqdvision.imaging.features.extractors import DEFAULT_EXTRACTOR
from sqdvision.imaging.feeds.addresses import is_address
from sqdvision.imaging.feeds.live.feed_plugins import open_live
from sqdvision.imaging.feeds.live.spool import Spool
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.site.execution.cluster import Cluster
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.pipeline.schema import CameraTable, RegionTable
from sqdvision.site.running.regions.calibration_job import Calibration, mask_path
from sqdvision.site.running.regions.region import needed_plugins
from sqdvision.site.vehicles.pan_tilt import Head, tour_presets

_log = logging.getLogger(__name__)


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
    recorded = {
        each.name: _job(pipeline, each, pipeline.resolve(each.quiet).absolute()) for each in tables if each.quiet
    }
    jobs = list(recorded.values())
    if cluster:
        cluster.check([each for job in jobs for each in job.plugins], [each for job in jobs for each in job.paths])
    spools = _capture_all(pipeline, [each for each in tables if not each.quiet], pictures, progress)
    live = {each.name: _job(pipeline, each, spools[each.name]) for each in tables if not each.quiet}
    for group, results in ((recorded, cluster.results(jobs) if cluster else None), (live, None)):
        for name, job in group.items():
            with pipeline.about(name):
                model = next(results) if results else job()
            model.save(pipeline.regions[name].model_path)
            yield name, model


def _job(pipeline: Pipeline, table: RegionTable, nominal: Path | Spool) -> Calibration:
    path = pipeline.regions[table.name].model_path
    earlier = None
    try:
        earlier = Model.load(path) if path.exists() and not table.mask else None
    except SqdvisionError:
        _log.warning("%s cannot be read, so any mask that it held is not kept.", path)
    job = Calibration.of(pipeline, table, nominal, earlier)
    if job.kept_mask:
        _log.warning(
            "%s keeps the mask of its old model, if the view is the same. To be rid of that, delete %s first.",
            *(table.name, path),
        )
    return job


def _capture_all(
    pipeline: Pipeline, tables: list[RegionTable], pictures: int, progress: Callable[[], None]
) -> dict[str, Spool]:
    spools = {each.name: Spool() for each in tables}
    stop = threading.Event()

    def report(name: str, kind: str, reason: str) -> None:
        _log.warning("%s is %s: %s", name, kind, reason)

    def count(*_: object) -> None:
        if stop.is_set():
            raise SqdvisionError("Calibration was stopped.")
        progress()

    def keep(name: str, shot: Shot) -> None:
        table = pipeline.regions[name].table
        with pipeline.about(name):
            spool_shot(spools[name], shot, table.smallest, mask_path(pipeline, table))
        count()

    def from_feed(table: RegionTable) -> None:
        feed = open_live(
            table.source or "", 1 / table.rate, partial(report, table.name), table.feed, table.offline_after
        )
        spools[table.name] = capture(
            feed, table.rate, pictures, None, count, table.smallest, mask_path(pipeline, table)
        )

    def from_head(camera: CameraTable, presets: list[RegionTable]) -> None:
        head = Head(camera, partial(report, camera.name), stop)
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
