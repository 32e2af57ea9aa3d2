"""Judging recorded pictures on Dask workers."""

import os
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path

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

_CACHED_REGIONS = 32
_posts: dict[str, tuple[Judge, Reader]] = {}


class Workers:
    """A crew for `run_once`. Workers read the pictures themselves."""

    batch = 32

    def __init__(self, cluster: Cluster, centre: Centre, sources: dict[str, Path]) -> None:
        self.client, self.jobs = cluster.client, {}
        regions = {name: centre.pipeline.regions[name] for name in sources}
        statistics = [("statistic", centre.stations[name].judge.detector.name) for name in sources]
        cluster.check(statistics, [*sources.values(), *(each.model_path for each in regions.values())])
        workers = sorted(self.client.nthreads())
        for at, (name, region) in enumerate(regions.items()):
            region, revisions = (
                replace(region, model_path=region.model_path.absolute()),
                revisions_of(centre.store, name),
            )
            self.jobs[name] = (region, fingerprint(region), revisions, os.urandom(8).hex()), workers[at % len(workers)]

    def submit(self, name: str, carry: Carry, items: list[Item]) -> "Future[Done]":
        job, worker = self.jobs[name]
        # A region keeps to one worker while it lives, which then has the model loaded and the video open.
        batch = _Batch(job, carry, items, Path.cwd())
        return self.client.submit(call, batch, pure=False, workers=[worker], allow_other_workers=True)


class _Batch:
    def __init__(
        self, job: tuple[Region, str, list[bytes], str], carry: Carry, items: list[Item], folder: Path
    ) -> None:
        self.job, self.carry, self.items, self.folder = job, carry, items, folder

    def __call__(self) -> Done:
        region, expected, revisions, key = self.job
        post = _posts.pop(key, None)
        if post is None:
            if fingerprint(region) != expected:
                raise SqdvisionError(f"A worker sees another {region.model_path}. Give all the same file.")
            judge = region.judge(revised(Model.load(region.model_path), revisions))
            post = judge, Reader(judge.longest_side, self.folder)
        done = judge_items(*post, self.carry, self.items)
        _posts[key] = post
        for stale in list(_posts)[:-_CACHED_REGIONS]:
            _posts.pop(stale, None)
        return done
