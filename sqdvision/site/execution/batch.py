"""`run --once`: one picture from each region in turn, until the recorded feeds run dry.

Regions are judged side by side, in batches, and their outcomes merged in the file's order. So the records
do not depend on where the work was done.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator
from itertools import chain, islice, zip_longest

from sqdvision.detector.watching.outcomes import Checkpoint, Done
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.addresses import is_address
from sqdvision.imaging.feeds.recorded.backlog import Backlog, Item, Reader
from sqdvision.imaging.feeds.recorded.recordings import check_source
from sqdvision.site.execution.cluster import connected
from sqdvision.site.execution.workers import Workers, workers_for
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.store import Store

_HALF_WRITTEN = 2.0


def run_batch(site: RunningSite, stop: threading.Event, workers: int | None = None, address: str | None = None) -> None:
    backlogs = _backlogs(site.pipeline, site.store)
    site.recorder.waits_for_space = False
    queues = {name: _until_dry(backlog, stop) for name, backlog in backlogs.items()}
    for name, queue in queues.items():
        _learn_first(site, name, queue)
    queues = {name: queue for name, queue in queues.items() if name in site.regions}
    sources = {name: backlogs[name].source for name in queues}
    with connected(workers, address) as cluster, workers_for(site.roster, site.store, sources, cluster) as pool:
        _take_turns(site, queues, pool, stop)


def _backlogs(pipeline: Pipeline, store: Store) -> dict[str, Backlog]:
    backlogs = {}
    for region in pipeline.table.region:
        if region.paused:
            continue
        with pipeline.about(region.name):
            if region.camera or (region.source and is_address(region.source)):
                raise SqdvisionError("A live feed never runs dry. Use --duration in place of --once.")
            if region.source:
                source = pipeline.resolve(region.source)
                if not os.path.isdir(source):
                    check_source(source)
                backlogs[region.name] = Backlog(
                    source,
                    store.regions.marks(region.name),
                    _HALF_WRITTEN,
                    recursive=region.recursive,
                    timezone=region.timezone,
                )
    return backlogs


def _learn_first(site: RunningSite, name: str, queue: Iterator[Item]) -> None:
    """Until the region has a model, or its source runs dry."""
    with site.roster.turn(name) as member:
        reader = Reader(site.self_calibration.calibrate_if_due(member).longest_side)
    while name not in site.regions and (item := next(queue, None)):
        if shot := reader.read(item):
            site.judge(name, shot, item=item)


def _take_turns(site: RunningSite, queues: dict[str, Iterator[Item]], pool: Workers, stop: threading.Event) -> None:
    def hand_out(name: str, checkpoint: Checkpoint) -> None:
        if items := list(islice(queues[name], pool.batch)):
            running[name] = pool(name, checkpoint, items)

    running: dict[str, Callable[[], Done]] = {}
    for name in queues:
        hand_out(name, site.regions[name].checkpoint)
    while running and not stop.is_set():
        done = {}
        for name in list(running):
            done[name] = running.pop(name)()
            hand_out(name, done[name][0])
        turns = chain.from_iterable(zip_longest(*(outcomes for _, outcomes in done.values())))
        site.recorder.commit(
            [each for each in turns if each], {name: checkpoint for name, (checkpoint, _) in done.items()}
        )
    site.retention.apply(now=True)


def _until_dry(backlog: Backlog, stop: threading.Event) -> Iterator[Item]:
    while not stop.is_set():
        found = 0
        for item in backlog.pending():
            found += 1
            yield item
        if backlog.video or not (found or backlog.unfinished):
            return
        if not found:
            time.sleep(0.1)
