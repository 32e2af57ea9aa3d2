"""Who judges batches of recorded pictures: a thread, local processes, or Dask workers. Each reads them itself."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Protocol

from sqdvision.detector.model.model import Model
from sqdvision.detector.watching.detector import Detector
from sqdvision.detector.watching.outcomes import Checkpoint, Done, judge_items
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.recorded.backlog import Item, Reader
from sqdvision.site.execution.cluster import Cluster, call
from sqdvision.site.execution.core_slots import cores
from sqdvision.site.execution.parcels import MissingPart, Parts, exemplar_parts, pack, unpack
from sqdvision.site.pipeline.loader import Region
from sqdvision.site.running.regions.region import plugins_of
from sqdvision.site.running.roster import Roster
from sqdvision.site.storage.checkpoints import fingerprint, revised
from sqdvision.site.storage.store import Store

_MOST_PROCESSES = 8
_loaded: dict[str, tuple[Detector, Reader, Parts]] = {}


class Workers(Protocol):
    batch: int

    def __call__(self, name: str, checkpoint: Checkpoint, items: list[Item]) -> Callable[[], Done]:
        """Start on the items. The function that is returned waits for the result."""


@contextmanager
def workers_for(roster: Roster, store: Store, sources: dict[str, Path], cluster: Cluster | None) -> Iterator[Workers]:
    """Threads would queue for the interpreter's lock part of the time, so several regions get processes."""
    count = min(len(sources), cores(), _MOST_PROCESSES)
    context = multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        try:
            if cluster:
                yield _DaskWorkers(roster, store, sources, cluster)
            elif count > 1:
                pools = [stack.enter_context(ProcessPoolExecutor(1, context, _follow_parent)) for _ in range(count)]
                yield _Processes(roster, store, sources, pools)
            else:
                yield _Thread(roster, stack.enter_context(ThreadPoolExecutor(1)))
        except BrokenExecutor as error:
            raise SqdvisionError(
                "A helper process died, perhaps for want of memory. Run the command again: what was stored is whole."
            ) from error


class _Thread:
    batch = 16

    def __init__(self, roster: Roster, pool: ThreadPoolExecutor) -> None:
        self.pool = pool
        self.detectors = {
            name: (each.detector, Reader(each.detector.longest_side)) for name, each in roster.regions.items()
        }

    def __call__(self, name: str, checkpoint: Checkpoint, items: list[Item]) -> Callable[[], Done]:
        return self.pool.submit(judge_items, *self.detectors[name], checkpoint, items).result


class _Processes:
    batch = 16

    def __init__(
        self, roster: Roster, store: Store, sources: dict[str, Path], pools: list[ProcessPoolExecutor]
    ) -> None:
        self.pools = pools
        self.jobs = _jobs(roster, store, list(sources), len(pools))

    def __call__(self, name: str, checkpoint: Checkpoint, items: list[Item]) -> Callable[[], Done]:
        job = self.jobs[name]
        return _send(lambda batch: self.pools[job.home].submit(call, batch), job, checkpoint, items)


class _DaskWorkers:
    batch = 32

    def __init__(self, roster: Roster, store: Store, sources: dict[str, Path], cluster: Cluster) -> None:
        plugins = [each for name in sources for each in plugins_of(roster.regions[name].detector)]
        cluster.check(plugins, [*sources.values(), *(roster.pipeline.regions[name].model_path for name in sources)])
        self.client = cluster.client
        self.workers = sorted(cluster.client.nthreads())
        self.jobs = _jobs(roster, store, list(sources), len(self.workers))

    def __call__(self, name: str, checkpoint: Checkpoint, items: list[Item]) -> Callable[[], Done]:
        job = self.jobs[name]
        home = [self.workers[job.home]]
        submit = partial(self.client.submit, call, pure=False, workers=home, allow_other_workers=True)
        return _send(submit, job, checkpoint, items)


@dataclass(frozen=True)
class _RegionJob:
    """A region keeps to its `home` worker while that lives, which then has the model loaded and the video open."""

    region: Region
    fingerprint: str
    revisions: dict[int | None, bytes]
    folder: Path
    key: str
    home: int
    kept: int  # regions that a worker keeps loaded


def _jobs(roster: Roster, store: Store, names: list[str], workers: int) -> dict[str, _RegionJob]:
    jobs = {}
    kept = 2 * (len(names) // workers + 1)
    for at, name in enumerate(names):
        region = roster.pipeline.regions[name]
        region = replace(region, model_path=region.model_path.absolute())
        revisions = store.regions.revisions(name)
        jobs[name] = _RegionJob(
            region, fingerprint(region), revisions, Path.cwd(), os.urandom(8).hex(), at % workers, kept
        )
    return jobs


_Reply = bytes | None
"""A parcel of a checkpoint and its outcomes."""


def _send(
    submit: Callable[["_Batch"], "Future[_Reply]"], job: _RegionJob, checkpoint: Checkpoint, items: list[Item]
) -> Callable[[], Done]:
    """A worker that is new to the region replies None, and is then sent all the exemplars."""
    held = exemplar_parts(checkpoint)
    future = submit(_Batch(job, pack(checkpoint, held, exact=True), items))

    def result() -> Done:
        reply = future.result() or submit(_Batch(job, pack(checkpoint, exact=True), items)).result()
        assert reply
        after, outcomes = unpack(reply, held)
        return after, outcomes

    return result


class _Batch:
    """No dataclass, or Dask would walk all through it in search of futures."""

    def __init__(self, job: _RegionJob, parcel: bytes, items: list[Item]) -> None:
        self.job = job
        self.parcel = parcel
        self.items = items

    def __call__(self) -> _Reply:
        job = self.job
        region = self.job.region
        loaded = _loaded.pop(job.key, None)
        try:
            before = unpack(self.parcel, loaded[2] if loaded else None)
        except MissingPart:
            return None
        if loaded is None:
            if fingerprint(region) != job.fingerprint:
                raise SqdvisionError(f"A worker sees another {region.model_path}. Give all the same file.")
            detector = region.detector(revised(Model.load(region.model_path), job.revisions))
            reader = Reader(detector.longest_side, job.folder)
        else:
            detector, reader, _ = loaded
        after, outcomes = judge_items(detector, reader, before, self.items)
        _loaded[job.key] = detector, reader, exemplar_parts(after)
        for stale in list(_loaded)[: -job.kept]:
            _loaded.pop(stale, None)
        return pack((after, outcomes), exemplar_parts(before), exact=True)


def _follow_parent() -> None:
    """Leave stopping to the parent, and end with it if it is killed."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
