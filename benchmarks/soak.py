"""A month of the yard's real pictures, one every ten minutes, looped and posted to `serve`: soak.py [--days N]

The region learns from its first 100. Labels, a zone, alerts, clips, retention, a webhook and MQTT are on.
Set FIELD_DATA as for speed.py.
"""

import argparse
import csv
import http.client
import json
import os
import sqlite3
import subprocess
import time
from collections import Counter
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from harness import field_data
from helpers import processes
from PIL import Image
from servers import Web, broker, free_port

DAY, LEARN, MEGABYTES = 144, 100, 40
SOON, SLACK = 2, 16  # An arrival is told by an incident that opens within so many pictures and pixels.
COLUMNS = "day", "MB", "files", "threads", "exemplars", "models MB", "state MB", "ms", "kB", "incidents", "unjudged"
SITE = """
[[region]]
name = "yard"
learn = {learn}
[[region.zone]]
name = "drive"
polygon = [[0, 0.55], [1, 0.55], [1, 1], [0, 1]]
[[region.alert]]
labels = ["person", "animal"]
[[region.alert]]
labels = ["vehicle"]
zones = ["drive"]
[[output]]
name = "webhook"
url = "{hook}"
picture = true
[[output]]
name = "mqtt"
url = "mqtt://127.0.0.1:{port}"
[retention]
megabytes = {megabytes}
"""


def dated(jpeg, taken):
    """With an EXIF segment put first, so that the pixels stay as they are."""
    exif = Image.Exif()
    exif[0x8769] = {0x9003: taken.strftime("%Y:%m:%d %H:%M:%S"), 0x9011: "+00:00"}
    segment = exif.tobytes()
    return jpeg[:2] + b"\xff\xe1" + (len(segment) + 2).to_bytes(2) + segment + jpeg[2:]


def post(port, file, taken):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=300)) as connection:
        headers = {"Authorization": "Bearer soak", "Idempotency-Key": taken.isoformat()}
        connection.request("POST", "/api/v1/regions/yard/observations", dated(file.read_bytes(), taken), headers)
        record = json.load(connection.getresponse())
    assert datetime.fromisoformat(record["time"]) == taken, record
    return record


def opened(record):
    return [each for each in record["incidents"] if each["opened"] == record["index"]]


def told(case, files, records):
    """How many of the plain arrivals after the first 100 pictures one pass tells of, and how many there are."""
    number = {each.name: at for at, each in enumerate(files)}
    with open(case / "stays.csv", newline="") as file:
        stays = [each for each in csv.DictReader(file) if each["plain"] == "1" and number[each["first"]] >= LEARN]
    count = 0
    for stay in stays:
        first, box = number[stay["first"]], np.array([int(stay[key]) for key in ("x0", "y0", "x1", "y1")])
        soon = records[first : min(first + SOON, number[stay["last"]]) + 1]
        middles = [np.add(each["box"][:2], each["box"][2:]) / 2 for record in soon for each in opened(record)]
        count += any((box[:2] - SLACK <= each).all() and (each <= box[2:] + SLACK).all() for each in middles)
    return count, len(stays)


def megabytes(folder):
    total = 0
    for path in folder.rglob("*.*"):
        with suppress(FileNotFoundError):
            total += path.stat().st_size
    return total / 1e6


def soak(folder, days):
    case, state, ports = field_data() / "arrivals/yard", folder / "state", (free_port(), free_port())
    files, records = sorted((case / "pictures").iterdir()), []
    first = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=days)
    with processes() as spawn, Web() as receiver:
        broker(spawn, ports[1], folder)
        (folder / "site.toml").write_text(
            SITE.format(learn=LEARN, hook=receiver.address, port=ports[1], megabytes=MEGABYTES)
        )
        settings = {"env": os.environ | {"SQDVISION_TOKEN": "soak"}, "stdout": subprocess.DEVNULL, "stderr": None}
        server = spawn("serve", folder / "site.toml", "--state", state, "--port", ports[0], **settings)
        process = psutil.Process(server.pid)
        while not any(each.status == "LISTEN" for each in process.net_connections()):
            assert server.poll() is None
            time.sleep(0.2)
        print("MB, files and threads are the server's; ms of processor and kB written are for one picture.")
        print(*(f"{each:>9}" for each in COLUMNS))
        before = np.zeros(2)
        for day in range(days):
            for at in range(day * DAY, (day + 1) * DAY):
                records.append(post(ports[0], files[at % len(files)], first + timedelta(minutes=10 * at)))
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
                *((used - before) / DAY),
                sum(len(opened(each)) for each in records[-DAY:]),
                sum(each["status"] not in ("ok", "learning") for each in records[-DAY:]),
            )
            before = used
            print(*(f"{each:9.1f}" if isinstance(each, float) else f"{each:9}" for each in row), flush=True)
        server.terminate()
        assert server.wait(60) == 0
        messages = [json.loads(body) for _, body in receiver.posts]
    for start in range(0, len(records) - len(files) + 1, len(files)):
        own = records[start : start + len(files)]
        count = sum(len(opened(each)) for each in own[LEARN:])
        print("A pass tells of {} of {} arrivals,".format(*told(case, files, own)), f"with {count} incidents.")
    print("Webhooks:", dict(Counter(each.get("incident", {}).get("ending") or each["type"] for each in messages)))
    print(f"{len(messages) - len({each['id'] for each in messages})} came twice.", end=" ")
    print(f"{len(list(state.glob('clips/*.mp4')))} clips are kept.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    with TemporaryDirectory() as scratch:
        soak(Path(scratch), parser.parse_args().days)
