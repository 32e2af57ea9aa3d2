"""Bytes written for each 1080p picture, as Linux counts them: writes.py [PART]...

TMPDIR must lie on a real disk. The figures include the start and the clean stop.
"""

import os
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime
from functools import cache
from pathlib import Path

import httpx
from harness import ROOT, SIZES, decoded, encoded, run_parts, write_folder
from helpers import events, eventually, picture_site, processes, with_box
from servers import Web, free_port

import sqdvision
from sqdvision.detector.watching.outcomes import judge_shot
from sqdvision.imaging.pictures.picture import Picture, Shot, to_jpeg
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.store import Store

PICTURES = 600
SILENT = {"stdout": subprocess.DEVNULL, "stderr": None}


@cache
def place():
    jpegs = encoded(SIZES["1080p"], 36)
    return sqdvision.calibrate([decoded(each) for each in jpegs[:20]]), jpegs[20:]


def site_with(folder, sources):
    place()[0].save(folder / "model.sqd")
    path = picture_site(folder, folder / "model.sqd", sources)
    path.write_text(path.read_text().replace("rate = 10", "rate = 50"))
    return path


def written(pid):
    return int(dict(line.split(": ") for line in Path(f"/proc/{pid}/io").read_text().splitlines())["write_bytes"])


def report(name, process, state, *, stop=True):
    if stop:
        eventually(lambda: time.sleep(1) or len(events(state)) >= PICTURES, 600)
        process.terminate()
    os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)  # Its counts can be read until it is reaped.
    pictures = len(events(state))
    print(f"{name}: {written(process.pid) / pictures / 1000:.1f} kB for each of {pictures} pictures", flush=True)


def once(folder):
    site = site_with(folder, {"a": write_folder(folder / "in", place()[1], PICTURES)})
    with processes() as spawn:
        report("once", spawn("run", site, "--once", "--state", folder / "s", **SILENT), folder / "s", stop=False)


def followed(folder):
    site = site_with(folder, {"a": write_folder(folder / "in", place()[1], PICTURES)})
    with processes() as spawn:
        report("followed", spawn("run", site, "--state", folder / "s", **SILENT), folder / "s")


def incidents(folder):
    """Followed, with a thing that stands for 20 pictures in each 200."""
    calm = place()[1]
    changed = [to_jpeg(with_box(decoded(each), (1200, 700), half=60), 90) for each in calm[:10]]
    site = site_with(folder, {"a": write_folder(folder / "in", calm * 5 + changed * 2 + calm[:10] * 10, PICTURES)})
    with processes() as spawn:
        report("incidents", spawn("run", site, "--state", folder / "s", **SILENT), folder / "s")


def migrated(folder):
    """Followed, on a state that version 1 made."""
    site = site_with(folder, {"a": write_folder(folder / "in", place()[1], PICTURES)})
    shutil.copytree(ROOT / "tests/fixtures/state-1", folder / "s")
    with processes() as spawn:
        report("migrated", spawn("run", site, "--state", folder / "s", **SILENT), folder / "s")


def live(folder):
    with processes() as spawn, Web(place()[1]) as camera:
        site = site_with(folder, {"a": f"{camera.address}/snapshot"})
        report("live", spawn("run", site, "--state", folder / "s", **SILENT), folder / "s")


def posted(folder):
    site, port, jpegs = site_with(folder, {"a": None}), free_port(), place()[1]
    with processes() as spawn, httpx.Client(trust_env=False, timeout=60) as http:
        env = os.environ | {"SQDVISION_TOKEN": "t"}
        process = spawn("serve", site, "--state", folder / "s", "--port", port, env=env)
        process.stdout.readline()
        for at in range(PICTURES):
            http.post(
                f"http://127.0.0.1:{port}/api/v1/regions/a/observations",
                content=jpegs[at % len(jpegs)],
                headers={"authorization": "Bearer t", "idempotency-key": os.urandom(16).hex()},
            ).raise_for_status()
        report("posted", process, folder / "s")


def commits(folder):
    """64 regions store one judged picture over and over, from 8 threads."""
    names, rounds = [f"camera {at}" for at in range(64)], 300
    pipeline = Pipeline.load(site_with(folder, dict.fromkeys(names)))
    with Store(folder / "s") as store, RunningSite(pipeline, store) as site:
        first, shot = site.regions[names[0]], Shot("posted", datetime.now().astimezone(), None)
        checkpoint = first.checkpoint
        for jpeg in place()[1]:
            picture = Picture.from_array(decoded(jpeg))
            checkpoint, outcome, _ = judge_shot(first.detector, checkpoint, replace(shot, picture=picture))

        def commit(name, index):
            own = replace(outcome, observation=replace(outcome.observation, region=name, index=index))
            site.recorder.commit([own], {name: replace(checkpoint, memory=replace(checkpoint.memory, index=index + 1))})

        for name in names:
            commit(name, 0)
        began, count = (time.process_time(), time.monotonic(), written("self")), rounds * len(names)
        with ThreadPoolExecutor(8) as pool:
            for index in range(1, rounds + 1):
                list(pool.map(commit, names, [index] * len(names)))
        print(
            f"commits: {1000 * (time.process_time() - began[0]) / count:.2f} ms of processor and "
            f"{(written('self') - began[2]) / count / 1000:.1f} kB each; "
            f"{count / (time.monotonic() - began[1]):.0f} a second"
        )


if __name__ == "__main__":
    run_parts(once, followed, posted, live, incidents, migrated, commits)
