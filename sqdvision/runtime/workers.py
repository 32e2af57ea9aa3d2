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

from sqdvision.errors import SqdvisionError
from sqdvision.feeds.backlog import Item, Reader
from sqdvision.model.model import Model
from sqdvision.pipeline.loading import Region
from sqdvision.runtime.cluster import Cluster, call
from sqdvision.runtime.site import RunningSite
from sqdvision.storage.checkpoints import fingerprint, revised
from sqdvision.watching.judge import Judge
from sqdvision.watching.outcomes import Checkpoint, Done, judge_items

_MOST_PROCESSES = 8
_loaded: dict[str, tuple[Judge, Reader]] = {}


class Workers(Protocol):
    batch: int

    def __call__(self, name: str, checkpoint: Checkpoint, items: list[Item]) -> "Future[Done]": ...


@contextmanager
def workers_for(site: RunningSite, sources: dict[str, Path], cluster: Cluster | None) -> Iterator[Workers]:
    """Threads would queue for the interpreter's lock, so several regions get processes."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count, context = min(len(sources), cores, _MOST_PROCESSES), multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        try:
            if cluster:
                yield _DaskWorkers(site, sources, cluster)
            elif count > 1:
                pools = [stack.enter_context(ProcessPoolExecutor(1, context, _follow_parent)) for _ in range(count)]
                yield _Processes(site, sources, pools)
            else:
                yield _Thread(site, stack.enter_context(ThreadPoolExecutor(1)))
        except BrokenExecutor as error:
            raise SqdvisionError(
                "A helper process died, perhaps for want of memory. Run the command again: what was stored is whole."
            ) from error


class _Thread:
    batch = 16

    def __init__(self, site: RunningSite, pool: ThreadPoolExecutor) -> None:
        self.pool = pool
        self.judges = {name: (each.judge, Reader(each.judge.longest_side)) for name, each in site.regions.items()}

    def __call__(self, name: str, checkpoint: Checkpoint, items: list[Item]) -> "Future[Done]":
        return self.pool.submit(judge_items, *self.judges[name], checkpoint, items)


class _Processes:
    batch = 16

    def __init__(self, site: RunningSite, sources: dict[str, Path], pools: list[ProcessPoolExecutor]) -> None:
        self.pools, self.jobs = pools, _jobs(site, list(sources), len(pools))

    def __call__(self, name: str, checkpoint: Checkpoint, items: list[Item]) -> "Future[Done]":
        job = self.jobs[name]
        return self.pools[job.home].submit(call, _Batch(job, checkpoint, items))


class _DaskWorkers:
    batch = 32

    def __init__(self, site: RunningSite, sources: dict[str, Path], cluster: Cluster) -> None:
        statistics = [("statistic", site.regions[name].judge.detector.name) for name in sources]
        cluster.check(statistics, [*sources.values(), *(site.pipeline.regions[name].model_path for name in sources)])
        self.client, self.workers = cluster.client, sorted(cluster.client.nthreads())
        self.jobs = _jobs(site, list(sources), len(self.workers))

    def __call__(self, name: str, checkpoint: Checkpoint, items: list[Item]) -> "Future[Done]":
        job = self.jobs[name]
        return self.client.submit(
            call, _Batch(job, checkpoint, items), pure=False, workers=[self.workers[job.home]], allow_other_workers=True
        )


@dataclass(frozen=True)
class _Job:
    """A region keeps to its `home` worker while that lives, which then has the model loaded and the video open."""

    region: Region
    fingerprint: str
    revisions: dict[int | None, bytes]
    folder: Path
    key: str
    home: int
    kept: int  # regions that a worker keeps loaded


def _jobs(site: RunningSite, names: list[str], workers: int) -> dict[str, _Job]:
    jobs, kept = {}, 2 * (len(names) // workers + 1)
    for at, name in enumerate(names):
        region = site.pipeline.regions[name]
        region = replace(region, model_path=region.model_path.absolute())
        revisions = site.store.regions.revisions(name)
        jobs[name] = _Job(region, fingerprint(region), revisions, Path.cwd(), os.urandom(8).hex(), at % workers, kept)
    return jobs


class _Batch:
    """No dataclass, or Dask would walk all through it in search of futures."""

    def __init__(self, job: _Job, checkpoint: Checkpoint, items: list[Item]) -> None:
        self.job, self.checkpoint, self.items = job, checkpoint, items

    def __call__(self) -> Done:
        job, region = self.job, self.job.region
        loaded = _loaded.pop(job.key, None)
        if loaded is None:
            if fingerprint(region) != job.fingerprint:
                raise SqdvisionError(f"A worker sees another {region.model_path}. Give all the same file.")
            judge = region.judge(revised(Model.load(region.model_path), job.revisions))
            loaded = judge, Reader(judge.longest_side, job.folder)
        done = judge_items(*loaded, self.checkpoint, self.items)
        _loaded[job.key] = loaded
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
