"""What the default limit keeps of 90 days of eight cameras at a picture a second.

The yard's real pictures are judged once, for the rate and the size of incidents and clips. Those are then repeated to
fill 90 days, beside a summary for every minute and the last hours' observations, and retention is applied.
Set FIELD_DATA as for speed.py.
"""

import os
import time
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

from harness import field_data  # isort: skip
from running_sites import START, running

from sqdvision.detector.watching.observation import Observation
from sqdvision.imaging.pictures.picture import Picture, Shot
from sqdvision.site.running.clips import ClipRecorder
from sqdvision.site.storage.store import Store

CAMERAS, DAYS, HOURS_OF_ROWS, MEGABYTES = 8, 90, 4, 2000
LEARN, WATCH, PICTURES_A_DAY = 100, 300, 144
NAMES = [f"camera {at}" for at in range(CAMERAS)]


def judge_yard(folder):
    """Return an observation with no incident."""
    (folder / "site.toml").write_text(f'[[region]]\nname = "yard"\nlearn = {LEARN}\n')
    files = sorted((field_data() / "arrivals/yard/pictures").iterdir())[: LEARN + WATCH]
    records = []
    with running(folder / "site.toml") as site, ClipRecorder(site.roster, site.store, site.notifier):
        for at, file in enumerate(files):
            picture = Picture.from_array(np.array(Image.open(file)))
            shot = Shot("rtsp://192.168.100.100:554", START + timedelta(minutes=10 * at), picture)
            records.append(site.judge("yard", shot))
    record = next(each for each in reversed(records) if each["status"] == "ok" and not each["incidents"])
    del record["type"]
    return Observation(**record | {"time": datetime.fromisoformat(record["time"])})


def pages(store):
    query = "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, "
    return store._database.execute(query + "pragma_page_size")[0][0]


def add_rows(store, observation, names, count):
    """With a routing that changes at every picture. Return the bytes that each took."""
    random = np.random.default_rng(0)
    before = pages(store)
    with store.transaction():
        for at in range(count):
            routing = dict(zip(names, random.dirichlet(np.ones(len(names))).tolist(), strict=True))
            taken = START + timedelta(days=DAYS, seconds=at / len(names))
            store.add_observation(
                replace(observation, region=names[at % len(names)], time=taken, routing=routing), None
            )
    return (pages(store) - before) / count


def add_minutes(store):
    """Return the bytes that each took."""
    before = pages(store)
    now = store.clock.now()
    with store.transaction():
        for minute in range(DAYS * 1440):
            start = START.timestamp() + 60 * minute + 0.123
            stored = now - 59.9 * (DAYS * 1440 - minute)
            for name in NAMES:
                store._database.execute(
                    "INSERT INTO minutes VALUES (?1, ?2, ?3, ?3 + 480, ?4, ?4 + 59, 60, 60, 0, 0, 1.23, 6.42, ?5, 1)",
                    *(name, int(start / 60), 10**7 + 480 * minute, start, stored),
                )
    return (pages(store) - before) / (DAYS * 1440 * CAMERAS)


def repeat_incidents(store, count):
    """Their files are hard links, so that this needs little disk."""
    execute = store._database.execute
    incidents = store.incidents
    real = [dict(row) for row in execute("SELECT * FROM incidents WHERE ended IS NOT NULL")]
    now = store.clock.now()
    with store.transaction():
        for at in range(count):
            model = real[at % len(real)]
            row = model | {"id": None, "region": NAMES[at % CAMERAS], "stored": now - DAYS * 86000 * (1 - at / count)}
            ((number,),) = execute(
                f"INSERT INTO incidents VALUES ({', '.join('?' * len(row))}) RETURNING id", *row.values()
            )
            execute("INSERT INTO sights SELECT ?, data FROM sights WHERE incident = ?", number, model["id"])
            for kind in incidents.get(number)["pictures"]:
                os.link(incidents.picture_path(model["id"], kind), incidents.picture_path(number, kind))
            if model["clip"]:
                os.link(incidents.clip_path(model["id"]), incidents.clip_path(number))


def main(folder):
    observation = judge_yard(folder)
    for regions in (1, 8, 32, 200):
        with Store(folder / str(regions)) as store:
            size = add_rows(store, observation, [f"camera {at}" for at in range(regions)], 10_000)
        print(f"{regions} regions: {size:.0f} bytes a picture")
    with Store(folder / "state") as store:
        execute = store._database.execute
        ((found, pictures, clip),) = execute("SELECT count(*), avg(bytes), avg(clip) FROM incidents")
        daily = found / WATCH * PICTURES_A_DAY
        print(f"{daily:.1f} incidents a day, with {pictures / 1e3:.0f} kB of pictures and {clip / 1e3:.0f} kB of clip")
        print(f"{add_minutes(store):.0f} bytes a minute's summary")
        repeat_incidents(store, round(daily * DAYS * CAMERAS))
        add_rows(store, observation, NAMES, CAMERAS * HOURS_OF_ROWS * 3600)
        counts = (
            "SELECT count(*) AS incidents, sum(NOT thinned) AS with_all_pictures, sum(clip > 0) AS with_clip, "
            "(SELECT count(*) FROM minutes) AS minutes, (SELECT count(*) FROM observations) AS observations, "
            "round(total(bytes + clip) / 1e6) AS megabytes_of_files FROM incidents"
        )
        print("Before:", dict(execute(counts)[0]))
        for limit in (MEGABYTES, 600):
            notices = store.trim(DAYS * 86400, limit)
            print(f"At {limit} MB:", dict(execute(counts)[0]), f"{len(notices)} notices")
            began = time.process_time()
            add_rows(store, observation, NAMES, 200)
            store.trim(DAYS * 86400, limit)
            print(f"  Storing 200 more pictures and trimming again: {1000 * (time.process_time() - began):.0f} ms")
        ((thinned,),) = execute("SELECT avg(bytes) FROM incidents WHERE thinned")
        print(f"{thinned / 1e3:.0f} kB of main pictures an incident")


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        main(Path(name))
