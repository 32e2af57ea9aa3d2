"""Who judges batches of recorded pictures: a thread, local processes, or Dask workers. Each reads them itself."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

from sqdvision.calibration.judge import Judge
from sqdvision.calibration.model import Model
from sqdvision.control.centre import Centre
from sqdvision.control.checkpoints import fingerprint, revised
from sqdvision.control.cluster import Cluster, call
from sqdvision.control.pipeline import Region
from sqdvision.control.post import Carry, Done, judge_items
from sqdvision.control.resuming import revisions_of
from sqdvision.errors import SqdvisionError
from sqdvision.pictures.backlog import Item, Reader

_MOST_PROCESSES = 8
_loaded: dict[str, tuple[Judge, Reader]] = {}


class Crew(Protocol):
    batch: int

    def __call__(self, name: str, carry: Carry, items: list[Item]) -> "Future[Done]": ...


@contextmanager
def crew_for(centre: Centre, sources: dict[str, Path], cluster: Cluster | None) -> Iterator[Crew]:
    """Threads would queue for the interpreter's lock, so several regions get processes."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count, context = min(len(sources), cores, _MOST_PROCESSES), multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        try:
            if cluster:
                yield _Workers(centre, sources, cluster)
            elif count > 1:
                pools = [stack.enter_context(ProcessPoolExecutor(1, context, _follow_parent)) for _ in range(count)]
                yield _Processes(centre, sources, pools)
            else:
                yield _Thread(centre, stack.enter_context(ThreadPoolExecutor(1)))
        except BrokenExecutor as error:
            raise SqdvisionError(
                "A helper process died, perhaps for want of memory. Run the command again: what was stored is whole."
            ) from error


class _Thread:
    batch = 16

    def __init__(self, centre: Centre, pool: ThreadPoolExecutor) -> None:
        self.pool = pool
        self.posts = {name: (each.judge, Reader(each.judge.longest_side)) for name, each in centre.stations.items()}

    def __call__(self, name: str, carry: Carry, items: list[Item]) -> "Future[Done]":
        return self.pool.submit(judge_items, *self.posts[name], carry, items)


class _Processes:
    batch = 16

    def __init__(self, centre: Centre, sources: dict[str, Path], pools: list[ProcessPoolExecutor]) -> None:
        self.pools, self.jobs = pools, _jobs(centre, list(sources), len(pools))

    def __call__(self, name: str, carry: Carry, items: list[Item]) -> "Future[Done]":
        job = self.jobs[name]
        return self.pools[job.home].submit(call, _Batch(job, carry, items))


class _Workers:
    batch = 32

    def __init__(self, centre: Centre, sources: dict[str, Path], cluster: Cluster) -> None:
        statistics = [("statistic", centre.stations[name].judge.detector.name) for name in sources]
        cluster.check(statistics, [*sources.values(), *(centre.pipeline.regions[name].model_path for name in sources)])
        self.client, self.workers = cluster.client, sorted(cluster.client.nthreads())
        self.jobs = _jobs(centre, list(sources), len(self.workers))

    def __call__(self, name: str, carry: Carry, items: list[Item]) -> "Future[Done]":
        job = self.jobs[name]
        return self.client.submit(
            call, _Batch(job, carry, items), pure=False, workers=[self.workers[job.home]], allow_other_workers=True
        )


@dataclass(frozen=True)
class _Job:
    """A region keeps to its `home` worker while that lives, which then has the model loaded and the video open."""

    region: Region
    fingerprint: str
    revisions: list[bytes]
    folder: Path
    key: str
    home: int
    kept: int  # regions that a worker keeps loaded


def _jobs(centre: Centre, names: list[str], workers: int) -> dict[str, _Job]:
    jobs, kept = {}, 2 * (len(names) // workers + 1)
    for at, name in enumerate(names):
        region = centre.pipeline.regions[name]
        region = replace(region, model_path=region.model_path.absolute())
        revisions = revisions_of(centre.store, name)
        jobs[name] = _Job(region, fingerprint(region), revisions, Path.cwd(), os.urandom(8).hex(), at % workers, kept)
    return jobs


class _Batch:
    """No dataclass, or Dask would walk all through it in search of futures."""

    def __init__(self, job: _Job, carry: Carry, items: list[Item]) -> None:
        self.job, self.carry, self.items = job, carry, items

    def __call__(self) -> Done:
        job, region = self.job, self.job.region
        post = _loaded.pop(job.key, None)
        if post is None:
            if fingerprint(region) != job.fingerprint:
                raise SqdvisionError(f"A worker sees another {region.model_path}. Give all the same file.")
            judge = region.judge(revised(Model.load(region.model_path), job.revisions))
            post = judge, Reader(judge.longest_side, job.folder)
        done = judge_items(*post, self.carry, self.items)
        _loaded[job.key] = post
        for stale in list(_loaded)[: -job.kept]:
            _loaded.pop(stale, None)
        return done


def _follow_parent() -> None:
    """Leave stopping to the parent, and end with it if it is killed."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
