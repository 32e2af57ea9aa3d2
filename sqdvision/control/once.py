"""`run --once`: one picture from each region in turn, until the recorded feeds run dry.

Regions are judged side by side, in batches, and their outcomes merged in the file's order. So the records
do not depend on where the work was done.
"""

import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from itertools import chain, islice, zip_longest

from sqdvision.control.centre import Centre
from sqdvision.control.cluster import connected
from sqdvision.control.crews import Crew, crew_for
from sqdvision.control.post import Carry, Done
from sqdvision.errors import SqdvisionError
from sqdvision.pictures.addresses import is_address
from sqdvision.pictures.backlog import Backlog, Item
from sqdvision.pictures.recordings import open_recording

_HALF_WRITTEN = 2.0


def run_once(centre: Centre, stop: threading.Event, workers: int | None = None, address: str | None = None) -> None:
    backlogs = _backlogs(centre)
    sources = {name: each.source for name, each in backlogs.items()}
    with connected(workers, address) as cluster, crew_for(centre, sources, cluster) as crew:
        _take_turns(centre, backlogs, crew, stop)


def _backlogs(centre: Centre) -> dict[str, Backlog]:
    pipeline, backlogs = centre.pipeline, {}
    for region in pipeline.table.region:
        with pipeline.about(region.name):
            if region.camera or (region.source and is_address(region.source)):
                raise SqdvisionError("A live feed never runs dry. Use --duration in place of --once.")
            if region.source:
                source = pipeline.resolve(region.source)
                if not os.path.isdir(source):
                    open_recording(source)
                backlogs[region.name] = Backlog(source, centre.store.marks(region.name), _HALF_WRITTEN)
    return backlogs


def _take_turns(centre: Centre, backlogs: dict[str, Backlog], crew: Crew, stop: threading.Event) -> None:
    queues = {name: _until_dry(backlog, stop) for name, backlog in backlogs.items()}

    def hand_out(name: str, carry: Carry) -> None:
        if items := list(islice(queues[name], crew.batch)):
            running[name] = crew(name, carry, items)

    running: dict[str, Future[Done]] = {}
    for name in queues:
        hand_out(name, centre.stations[name].carry)
    while running and not stop.is_set():
        done = {}
        for name in list(running):
            done[name] = running.pop(name).result()
            hand_out(name, done[name][0])
        turns = chain.from_iterable(zip_longest(*(outcomes for _, outcomes in done.values())))
        centre.commit([each for each in turns if each], {name: carry for name, (carry, _) in done.items()})
    centre.tidy(now=True)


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
