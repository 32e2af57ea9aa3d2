"""SIGKILLs at random moments, and whether each finished state is that of an unbroken run: kills.py [--kills N]

Each life is forked from a process that has its imports done, so the kills fall in the work. Messages stay in the
outbox, where they can be compared.
"""

import os

for variable in ("OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):  # A fork takes no threads along.
    os.environ[variable] = "1"

import argparse
import json
import multiprocessing
import random
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import closing, contextmanager, suppress
from datetime import timedelta
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import COMMAND, ROOT
from helpers import picture_site, quiet, save, story, with_box
from running_sites import OTHER, START, changing_light
from servers import free_port

import sqdvision
from sqdvision.files import digest_of
from sqdvision.imaging.features.weights import ALL_WEIGHTS
from sqdvision.imaging.pictures.picture import Picture, Shot
from sqdvision.site.execution.batch import run_batch
from sqdvision.site.execution.scheduler import Scheduler
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.store import Store

WHOLE = {
    "observations": "SELECT record FROM observations ORDER BY id",
    "notices": "SELECT region, json_extract(record, '$.notice') FROM notices ORDER BY id",
    "incidents": "SELECT id, region, first_index, opened, ended, ending, alarms, box, last_box, pictures "
    "FROM incidents",
    "messages": "SELECT json_remove(message, '$.id', '$.time') FROM outbox ORDER BY id",
    "minutes": "SELECT * FROM minutes",
    "memories": "SELECT name, memory FROM regions ORDER BY name",
    "exemplars": "SELECT * FROM exemplars ORDER BY region, serial",
}
MOMENTS = {
    "before the first model": "SELECT 1 FROM learning",
    "with an incident open": "SELECT 1 FROM incidents WHERE ended IS NULL",
    "with the migration not committed": "SELECT 1 FROM pragma_user_version WHERE user_version IN (1, 2)",
}


def rows(state, query):
    with closing(sqlite3.connect(f"file:{state / 'state.db'}?mode=ro", uri=True)) as database:
        return database.execute(query).fetchall()


def peek(state, query):
    with suppress(sqlite3.OperationalError):  # The kill came before there were tables.
        return rows(state, query)
    return []


def pictures(seed):
    """A visit, a blackout, a thing that settles and later leaves, and new light to learn."""
    settling = quiet(25, seed + 1, with_box(at=OTHER)) + quiet(20, seed + 2)
    return story(14, 6, 12, seed) + [quiet(1)[0] * 0] * 4 + settling + changing_light(25, seed)


@cache
def loaded(path):
    return Pipeline.load(path).overridden(settle_after=15)


@contextmanager
def site_in(path, state):
    with Store(state) as store:
        site = RunningSite(loaded(path), store)
        yield site
        for name in site.regions:
            site.recorder.save_memory(name)


class Once:
    """`run --once` on two folders."""

    def __init__(self, folder, model, names="ab"):
        sources = {name: save(folder / name, pictures(seed)) for seed, name in enumerate(names)}
        self.path = picture_site(
            folder, model, sources, f'[[output]]\nname = "webhook"\nurl = "http://127.0.0.1:{free_port()}"'
        )

    def prepare(self, state):
        pass

    def live(self, state):
        with site_in(self.path, state) as site:
            run_batch(site, threading.Event())

    def outcome(self, state):
        files = {each.name: each.read_bytes() for each in state.glob("pictures/*")}
        return {name: rows(state, query) for name, query in WHOLE.items()} | {"pictures": files}


class Followed(Once):
    def __init__(self, folder, model):
        super().__init__(folder, model, "a")
        self.count = len(list((folder / "a").iterdir()))

    def live(self, state):
        with site_in(self.path, state) as site, Scheduler(site, threading.Event()):
            while (site.members["a"].last or {}).get("index") != self.count - 1:
                time.sleep(0.02)


class Learning(Once):
    """It makes its model from its first 12 pictures."""

    def __init__(self, folder, model):
        super().__init__(folder, model, "a")
        self.path.write_text(self.path.read_text().replace(f"model = {json.dumps(str(model))}", "learn = 12"))


class Posted(Once):
    """A client that posts again whatever got no reply. Scores may differ after a kill, so they are not compared."""

    def __init__(self, folder, model):
        super().__init__(folder, model, "a")
        self.pictures = [Picture.from_array(each) for each in story(8, 12, 14) * 3]

    def live(self, state):
        with site_in(self.path, state) as site, open(state / "replies", "a+b", buffering=0) as replies:
            replies.seek(0)
            for at in range(len(replies.readall().splitlines()), len(self.pictures)):
                shot = Shot("posted", START + timedelta(seconds=at), self.pictures[at])
                replies.write(json.dumps(site.judge("a", shot, key=str(at))).encode() + b"\n")

    def outcome(self, state):
        stored = rows(state, WHOLE["observations"])
        return {
            "replies are stored": [each for (each,) in stored] == (state / "replies").read_text().splitlines(),
            "pictures": rows(state, "SELECT key, time, json_extract(record, '$.index') FROM observations ORDER BY id"),
            "incidents": rows(state, "SELECT id, ending FROM incidents"),
            "messages": rows(state, "SELECT json_extract(message, '$.type', '$.incident.id') FROM outbox ORDER BY id"),
        }


class Migration:
    """A state of version 1 with open incidents and waiting messages, padded to 20,000 observations."""

    fixture = "incidents-1"

    def __init__(self, folder, model):
        self.old = shutil.copytree(ROOT / "tests/fixtures" / self.fixture / "state", folder / "old")
        with closing(sqlite3.connect(self.old / "state.db")) as database, database:
            while database.execute("SELECT count(*) FROM observations").fetchone()[0] < 20_000:
                database.execute(
                    "INSERT INTO observations SELECT NULL, region, time + id, stored, alarm, NULL, record "
                    "FROM observations LIMIT 5000"
                )

    def prepare(self, state):
        shutil.copytree(self.old, state)

    def live(self, state):
        with Store(state):
            pass

    def outcome(self, state):
        tables = [name for (name,) in rows(state, "SELECT name FROM sqlite_master WHERE type = 'table'")]
        return {
            name: rows(state, f"SELECT * FROM {name}")
            for name in ("sqlite_master", "pragma_user_version", "pragma_page_size", *tables)
        }


class SecondMigration(Migration):
    fixture = "site-2"


def torment(case, folder, kills, moments):
    """Return whether all states came out equal. Lives grow longer while none gets anywhere."""
    case.prepare(whole := folder / "whole")
    began = time.monotonic()
    case.live(whole)
    usual, unbroken = min(0.3, time.monotonic() - began), case.outcome(whole)
    killed, states, differences, fell = 0, 0, Counter(), Counter()
    while killed < kills:
        case.prepare(state := folder / "killed")
        longest, reached = usual, None
        while True:
            life = multiprocessing.get_context("fork").Process(target=case.live, args=(state,))
            life.start()
            life.join(moments.uniform(0, longest) if killed < kills else None)
            life.kill()
            life.join()
            if life.exitcode != -signal.SIGKILL:
                break
            killed += 1
            fell.update(name for name, query in MOMENTS.items() if peek(state, query))
            before, reached = reached, peek(state, "SELECT max(id) FROM observations")
            longest = longest * 1.15 if reached == before else max(usual, longest * 0.7)
        assert life.exitcode == 0 and rows(state, "PRAGMA integrity_check") == [("ok",)]
        found, states = case.outcome(state), states + 1
        if different := [name for name in unbroken if found.get(name) != unbroken[name]]:
            differences[", ".join(different)] += 1
        shutil.rmtree(state)
    endings = Counter(each or "open" for (each,) in rows(whole, "SELECT ending FROM incidents"))
    print(
        f"{type(case).__name__}: {killed} kills {dict(fell)}; {states - differences.total()} of {states} states equal "
        f"the unbroken run's, whose incidents are {dict(endings)}; differences: {dict(differences)}; "
        f"{time.monotonic() - began:.0f} s",
        flush=True,
    )
    return not differences


def torment_download(folder, kills, moments):
    """Each is killed while it fetches the real weights. Return whether the next start always had them whole."""

    def fetch(number):
        home = folder / str(number)
        settings = {"HF_HUB_CACHE": str(home / "hub"), "XDG_CACHE_HOME": str(home / "cache"), "SQDVISION_WEIGHTS": ""}
        quietly = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        return subprocess.Popen([*COMMAND, "weights", "--to", home / "copy"], env=os.environ | settings, **quietly)

    began = time.monotonic()
    assert fetch("whole").wait() == 0
    usual, whole, partial = time.monotonic() - began, 0, 0
    for number in range(kills):
        process, home = fetch(number), folder / str(number)
        time.sleep(moments.uniform(0, usual))
        process.kill()
        process.wait()
        partial += any(home.rglob("*.incomplete"))
        assert fetch(number).wait() == 0
        digests = {digest_of(each) for each in home.glob("copy/*/model.safetensors")}
        whole += digests == {each.sha256 for each in ALL_WEIGHTS} and not any(home.rglob("*.incomplete"))
        shutil.rmtree(home)
    print(f"Download: {kills} kills, {partial} with a part fetched; the weights were whole after {whole}")
    return whole == kills


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=600)
    cases, kills, equal = (Once, Followed, Learning, Posted, Migration, SecondMigration), parser.parse_args().kills, []
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])  # On one core, `run --once` starts no helper processes.
    with TemporaryDirectory() as scratch:
        sqdvision.calibrate(quiet(40)).save(model := Path(scratch, "model.sqd"))
        for seed, case in enumerate(cases):
            (folder := Path(scratch, case.__name__)).mkdir()
            equal.append(torment(case(folder, model), folder, kills // len(cases), random.Random(seed)))
        equal.append(torment_download(Path(scratch), kills // 60, random.Random(0)))
    sys.exit(not all(equal))
