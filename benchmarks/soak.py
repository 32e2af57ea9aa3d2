"""A month of four regions at one picture a minute, posted to `serve` as fast as it takes them: soak.py [--days N]

The regions learn their places from the first day. Clips, retention, a webhook and MQTT are on.
"""

import argparse
import http.client
import io
import json
import os
import sqlite3
import subprocess
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from itertools import count, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import harness  # noqa: F401
import numpy as np
import psutil
from helpers import processes
from PIL import Image
from servers import Web, broker, free_port

from sqdvision.imaging.pictures.painted_anomalies import clouds
from sqdvision.imaging.pictures.synthetic_scenes import landscape, photograph

SIZE, REGIONS, DAY = (64, 48), "abcd", 1440
MEGABYTES = 10
STAYS = (4, 8, 15, 25, 90, 600)  # Minutes. A thing settles after 30.
COLUMNS = "day", "MB", "files", "threads", "exemplars", "models MB", "state MB", "ms", "kB", "incidents", "unjudged"


def minutes(seed):
    """Day and night, a wandering sun, clouds' shadows, haze, some days of snow, and a thing about every four hours."""
    random, (width, height) = np.random.default_rng(seed), SIZE
    place, things = landscape(seed, SIZE).astype(np.float32), []
    rows, columns = np.mgrid[-1 : 1 : height * 1j, -1 : 1 : width * 1j].astype(np.float32)
    shadows = clouds((height, 40 * width), height / 2, random).astype(np.float32)
    drifts = np.clip(clouds((height, width), height / 8, random) + 2 * rows, 0, 1).astype(np.float32)[..., None]
    lamp = 0.12 + 0.25 * np.exp(-2 * ((columns - 0.3) ** 2 + (rows - 0.4) ** 2))
    hours = np.arange(0, 400 * DAY, 360)
    cloud, haze = random.uniform(0, 1, len(hours)), np.clip(random.normal(-0.15, 0.25, len(hours)), 0, 0.5)
    for minute in count():
        angle = 2 * np.pi * (minute % DAY / DAY - 0.25)
        daylight = float(np.clip(0.4 + 2.5 * np.sin(angle), 0, 1))
        snow = float(np.clip(2 - abs(minute / DAY % 11 - 6), 0, 0.7))
        scene = place + snow * drifts * (240 - place) if snow else place.copy()
        if minute > DAY and random.random() < 1 / 240:
            at = random.integers([4, 18], [width - 12, height - 12])
            things.append((minute + random.choice(STAYS), *at, random.integers(5, 9), random.uniform(0, 255, 3)))
        things = [each for each in things if each[0] > minute]
        for _, x, y, side, colour in things:
            scene[y : y + side, x : x + side] = colour
        left, cover = 3 * minute % (39 * width), float(np.interp(minute, hours, cloud))
        sun = 0.25 * (1 - cover) * float(np.cos(angle)) * columns + 0.12 * cover * shadows[:, left : left + width]
        light = daylight * (1 - 0.3 * cover) * np.exp(sun) + (1 - daylight) * lamp
        scene += float(np.interp(minute, hours, haze)) * (190 - scene)
        yield photograph(scene * light[..., None], random)


def post_day(port, name, pictures, start):
    seen = Counter()
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=300)) as connection:
        for minute, pixels in enumerate(islice(pictures, DAY)):
            exif, file, taken = Image.Exif(), io.BytesIO(), start + timedelta(minutes=minute)
            exif[0x8769] = {0x9003: taken.strftime("%Y:%m:%d %H:%M:%S"), 0x9011: "+00:00"}
            Image.fromarray(pixels).save(file, "JPEG", quality=90, exif=exif)
            headers = {"Authorization": "Bearer soak", "Idempotency-Key": taken.isoformat()}
            connection.request("POST", f"/api/v1/regions/{name}/observations", file.getvalue(), headers)
            record = json.load(connection.getresponse())
            assert datetime.fromisoformat(record["time"]) == taken, record
            seen["unjudged"] += record["status"] not in ("ok", "learning")
            seen["incidents"] += sum(each["opened"] == record["index"] for each in record["incidents"])
    return seen


def megabytes(folder):
    total = 0
    for path in folder.rglob("*.*"):
        with suppress(FileNotFoundError):
            total += path.stat().st_size
    return total / 1e6


def soak(folder, days):
    state, ports = folder / "state", (free_port(), free_port())
    first = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=days)
    with processes() as spawn, Web() as receiver, ThreadPoolExecutor(len(REGIONS)) as posters:
        broker(spawn, ports[1], folder)
        (folder / "site.toml").write_text(
            "".join(
                f'[[region]]\nname = "{name}"\nposition = [{5 * at}, 0]\nlearn = "23h"\nrate = {1 / 60}\n'
                for at, name in enumerate(REGIONS)
            )
            + f'[[output]]\nname = "webhook"\nurl = "{receiver.address}"\n'
            + f'[[output]]\nname = "mqtt"\nurl = "mqtt://127.0.0.1:{ports[1]}"\n[retention]\nmegabytes = {MEGABYTES}\n'
        )
        settings = {"env": os.environ | {"SQDVISION_TOKEN": "soak"}, "stdout": subprocess.DEVNULL, "stderr": None}
        server = spawn("serve", folder / "site.toml", "--state", state, "--port", ports[0], **settings)
        process, feeds = psutil.Process(server.pid), [minutes(seed) for seed in range(len(REGIONS))]
        while not any(each.status == "LISTEN" for each in process.net_connections()):
            assert server.poll() is None
            time.sleep(0.2)
        print("MB, files and threads are the server's; ms of processor and kB written are for one picture.")
        print(*(f"{each:>9}" for each in COLUMNS))
        before = np.zeros(2)
        for day in range(days):
            jobs = [
                posters.submit(post_day, ports[0], name, feed, first + timedelta(days=day))
                for name, feed in zip(REGIONS, feeds, strict=True)
            ]
            seen = sum((each.result() for each in jobs), Counter())
            with closing(sqlite3.connect(state / "state.db")) as database:
                exemplars, size = database.execute("SELECT count(*), total(length(data)) FROM exemplars").fetchone()
            used = np.array([1000 * sum(process.cpu_times()[:2]), process.io_counters().write_bytes / 1000])
            row = (
                day + 1,
                process.memory_info().rss // 10**6,
                process.num_fds(),
                process.num_threads(),
                exemplars,
                size / 1e6 + megabytes(state / "models"),
                megabytes(state),
                *((used - before) / (DAY * len(REGIONS))),
                seen["incidents"],
                seen["unjudged"],
            )
            before = used
            print(*(f"{each:9.1f}" if isinstance(each, float) else f"{each:9}" for each in row), flush=True)
        server.terminate()
        assert server.wait(60) == 0
        messages = [json.loads(body) for _, body in receiver.posts]
        print("Webhooks:", dict(Counter(each.get("incident", {}).get("ending") or each["type"] for each in messages)))
        print(f"{len(messages) - len({each['id'] for each in messages})} came twice.", end=" ")
        print(f"{len(list(state.glob('clips/*.mp4')))} clips are kept.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    with TemporaryDirectory() as scratch:
        soak(Path(scratch), parser.parse_args().days)
