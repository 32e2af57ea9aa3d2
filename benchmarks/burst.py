"""32 snapshot cameras of 1080p at a picture a second, while people walk through four of them.

They show a real office, where in the four a person comes in every 30 s. Set FIELD_DATA as for speed.py.
"""

import csv
import json
import shutil
import subprocess
import threading
import time
from collections import Counter
from datetime import datetime

import numpy as np
import psutil
from harness import decoded, field_data, real_jpegs, run_parts
from helpers import events, processes
from live import snapshots
from servers import Web

import sqdvision

CALM, BUSY, SECONDS = 28, 4, 90
SETTLING = 10  # Seconds in which each camera learns its flicker.


def walks(case):
    """Calm pictures, and then somebody who walks in. At the loop's end they are gone."""
    with open(case / "truth.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    first = next(at for at, row in enumerate(rows) if row["label"] == "event")
    return [case / "watch" / row["file"] for row in rows[first - 60 : first + 30 : 3]]


def note_arrivals(receiver, heard, stop):
    while not stop.wait(0.02):
        heard += [time.time()] * (len(receiver.posts) - len(heard))


def burst(folder):
    case, state = field_data() / "scenes/office", folder / "state"
    calm, busy = real_jpegs(sorted((case / "calibrate").iterdir())[-40:], 40), real_jpegs(walks(case), 30)
    sqdvision.calibrate([decoded(each) for each in calm], rate=1).save(folder / "model.sqd")
    names = [f"calm{at}" for at in range(CALM)] + [f"away{at}" for at in range(BUSY)]
    heard, stop = [], threading.Event()
    with snapshots(calm, busy) as address, Web() as receiver, processes() as spawn:
        tables = [
            f'[[region]]\nname = "{name}"\nmodel = "{shutil.copy(folder / "model.sqd", folder / f"{name}.sqd")}"\n'
            f'source = "{address}/{name}"\n'
            for name in names
        ]
        (folder / "site.toml").write_text("".join(tables) + f'[[output]]\nname = "webhook"\nurl = "{receiver.address}"')
        threading.Thread(target=note_arrivals, args=(receiver, heard, stop), daemon=True).start()
        run = spawn("run", folder / "site.toml", "--state", state, stdout=subprocess.DEVNULL, stderr=None)
        while len({each["region"] for each in events(state)}) < len(names):
            assert run.poll() is None
            time.sleep(1)
        time.sleep(SETTLING)
        process, began, memory = psutil.Process(run.pid), time.time(), 0
        process.cpu_percent()
        while (ended := time.time()) < began + SECONDS:
            memory = max(memory, process.memory_info().rss)
            time.sleep(0.5)
        load = process.cpu_percent()
        time.sleep(3)
        stop.set()
        messages = [json.loads(body) for _, body in receiver.posts]
    seen = [each for each in events(state) if began <= datetime.fromisoformat(each["time"]).timestamp() < ended]
    judged = Counter(each["region"] for each in seen if each.get("status") == "ok")
    for kind, label in (("calm", "calm"), ("away", "busy")):
        print(f"slowest {label} camera: {min(judged[each] for each in names if kind in each) / (ended - began):.0%}")
    print(f"{memory / 1e6:.0f} MB; {load:.0f}% of a core")
    opened = [
        (at, each["incident"]) for at, each in zip(heard, messages, strict=False) if each["type"] == "incident_opened"
    ]
    lags = [at - datetime.fromisoformat(each["opened"]).timestamp() for at, each in opened]
    print(f"{len(lags)} alarms reached the receiver in {np.median(lags):.2f} s, 95% in {np.quantile(lags, 0.95):.2f} s")
    labels = {(each["region"], one["id"]): one["label"] for each in seen for one in each.get("incidents", [])}
    print(
        "labels when sent:", Counter(each["label"] for _, each in opened), "and in the end:", Counter(labels.values())
    )


if __name__ == "__main__":
    run_parts(burst)
