"""The history at its limits, the cost of clips, and how good the sensitivity estimate is."""

import time
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import product

import numpy as np

from harness import SIZES, run_parts, shots  # isort: skip
from helpers import PLACE, picture_site, quiet, with_box
from running_sites import START, incidents, running

import sqdvision
from sqdvision.detector.watching.observation import Observation
from sqdvision.imaging.pictures.picture import Picture, Shot
from sqdvision.site.operator.controls import Controls
from sqdvision.site.running.clips import ClipRecorder
from sqdvision.site.storage import database, migrations
from sqdvision.site.storage.store import Store
from sqdvision.site.storage.tables.minutes import read_past
from sqdvision.site.storage.timeline import timeline

DAY, BEGIN = 86400, START.timestamp()
_COUNTING = "WITH RECURSIVE numbers(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers LIMIT ?)"


def milliseconds(work):
    """Processor time, the median of three."""
    taken = []
    for _ in range(3):
        began = time.process_time()
        work()
        taken.append(time.process_time() - began)
    return 1000 * np.median(taken)


def migrated(folder, statement, *values):
    """A state of version 1 that holds what the statement inserts."""
    steps, version = database.STEPS, database.VERSION
    database.STEPS, database.VERSION = migrations.STEPS[:1], 1
    connection = database.connect(folder)
    database.STEPS, database.VERSION = steps, version
    connection.execute(f"{_COUNTING} {statement}", values)
    connection.close()
    began = time.process_time()
    store = Store(folder)
    print(f"Migration: {time.process_time() - began:.1f} s")
    return store


def incident_list(folder):
    insert = (
        "INSERT INTO incidents SELECT NULL, iif(n % 10, 'busy', 'r' || (n % 63)), n, at, at, at, 0, 1, '[0,0,1,1]', "
        "'[]', 0, iif(n % 50, 'new', 'false'), '' "
        "FROM (SELECT n, strftime('%Y-%m-%dT%H:%M:%S+00:00', ? + 25 * n, 'unixepoch') AS at FROM numbers)"
    )
    spans = [(None, None), (None, 0.01), (28, None), (3, 4), (99, None)]
    with migrated(folder, insert, 100_000, BEGIN) as store:
        taken = []
        for region, review, span in product(["", "busy", "r7", "none"], [None, "new", "false", "accepted"], spans):
            since, until = (each and START + timedelta(each) for each in span)
            filters = {"region": region, "review": review, "since": since, "until": until}
            taken.append(milliseconds(partial(store.incidents.newest, before=2**53, limit=51, **filters)))
        print(f"100,000 incidents, {len(taken)} filters: median {np.median(taken):.1f} ms, slowest {max(taken):.1f} ms")
        with store.reading() as execute:
            month = milliseconds(partial(timeline, execute, "busy", BEGIN, BEGIN + 30 * DAY, 200))
        print(f"A timeline that spans 90,000 of them: {month:.0f} ms")


def timelines(folder):
    record = Observation(
        region="gate",
        source="rtsp://camera.example/stream",
        index=1,
        time=datetime.now(UTC),
        status="ok",
        score=1.5,
        statistic=3.0,
        threshold=36.5,
        box=[1, 2, 3, 4],
        routing={"gate": 1.0},
    ).record()
    insert = "INSERT INTO observations SELECT NULL, 'gate', ? + 2.592 * n, 0, 0, NULL, ? FROM numbers"
    with migrated(folder, insert, 1_000_000, BEGIN, database.to_json(record)) as store, store.reading() as execute:
        for hours in (1, 24, 720):
            span = BEGIN + 7, BEGIN + 3600 * hours
            print(
                f"1,000,000 pictures, {hours} h: {milliseconds(partial(timeline, execute, 'gate', *span, 200)):.0f} ms"
            )
        print(f"An estimate's records: {milliseconds(partial(read_past, execute, 'gate', 7 * DAY, 10**5)):.0f} ms")


def clips(folder):
    pictures = list(shots(SIZES["1080p"], 16))
    sqdvision.calibrate(pictures).save(folder / "place.sqd")
    with (
        running(picture_site(folder, folder / "place.sqd", {"gate": None})) as site,
        ClipRecorder(site.roster, site.store, site.notifier) as recorder,
    ):
        hear, heard = site.notifier.listeners[-1], []

        def timed(*told):
            began = time.thread_time()
            hear(*told)
            heard.append(time.thread_time() - began)

        def others():
            time.sleep(2)
            return time.process_time() - time.thread_time()

        site.notifier.listeners[-1], began = timed, others()
        for pixels in pictures:
            site.judge("gate", Shot("posted", START, Picture.from_array(pixels)))
        compressed = others()
        held = sum(len(each.content) for ring in recorder._rings.values() for each in ring)
        print(f"1080p: {1000 * np.median(heard):.2f} ms a picture on the judging thread,", end=" ")
        print(f"{1000 * (compressed - began) / 16:.1f} ms beside it, {held / 1e6:.2f} MB held")
        for at in range(40):
            site.judge(
                "gate",
                Shot("posted", START, Picture.from_array(with_box(pictures[at % 16], (900, 600), (200, 30, 30), 60))),
            )
        site.notifier.listeners[-1] = hear
    sizes = [each.stat().st_size // 1000 for each in (folder / "state/clips").iterdir()]
    print(f"Clips of {sizes} kB took {others() - compressed:.2f} s")


def estimate(folder):
    """Thirty faint things that stay for two to five pictures, judged at three settings."""
    sqdvision.calibrate(quiet(40)).save(folder / "place.sqd")
    path = picture_site(folder, folder / "place.sqd", {"gate": None}, f"rate = {1 / 60}")
    random, pictures, settings = np.random.default_rng(7), [], (0.01, 1, 100)
    for at in range(30):
        place, y, x = PLACE.astype(np.float32), random.integers(20, 150), random.integers(20, 210)
        place[y : y + 14, x : x + 14] += random.uniform(2, 8) * random.choice([-1, 1])
        pictures += quiet(8, 100 + at) + quiet(random.integers(2, 6), 200 + at, place)
    for setting in settings:
        with running(path, f"state-{setting}") as site:
            Controls(site).sensitivity.choose("gate", setting)
            for at, pixels in enumerate(pictures):
                site.judge("gate", Shot("posted", START + timedelta(minutes=at), Picture.from_array(pixels)))
            would = {
                each["false_alarms_a_week"]: each["incidents"]
                for each in Controls(site).sensitivity.report("gate")["would"]
            }
            print(
                f"At {setting} a week: {len(incidents(site))} incidents; estimates",
                {each: would[each] for each in settings},
            )


if __name__ == "__main__":
    run_parts(incident_list, timelines, clips, estimate)
