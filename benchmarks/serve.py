"""The control centre on 127.0.0.1: serve.py [load] [page]"""

import os
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import numpy as np
import psutil
from harness import SIZES, decoded, encoded, run_parts
from helpers import need, picture_site, processes
from playwright.sync_api import sync_playwright

import sqdvision
from sqdvision.site.storage.history import stored_events

VEHICLES, RATE, SECONDS, TOKEN = 10, 30, int(os.environ.get("SECONDS_MEASURED", 45)), "benchmark"


def site_of(folder):
    """Every picture is from a new pose, as a vehicle's are."""
    jpegs = encoded(SIZES["480p"], 100, shake=0.008)
    sqdvision.calibrate([decoded(each) for each in jpegs[:50]]).save(folder / "m.sqd")
    names = dict.fromkeys(map(str, range(VEHICLES)))
    return picture_site(folder, folder / "m.sqd", names, f"[routing]\nvehicles = {VEHICLES}"), jpegs[50:]


def start(spawn, site, state):
    process = spawn("serve", site, "--state", state, "--port", 0, env={**os.environ, "SQDVISION_TOKEN": TOKEN})
    return process, process.stdout.readline().split()[2].rstrip(".")


def load(folder):
    site, jpegs = site_of(folder)
    with processes() as spawn:
        process, address = start(spawn, site, folder / "state")
        with sqdvision.Client(address, TOKEN) as client:  # A region's first picture also prepares its search.
            for region in range(VEHICLES):
                client.observe(str(region), jpegs[-1])
        server = psutil.Process(process.pid)
        began, before, ending = time.monotonic() + 1, sum(server.cpu_times()[:2]), []

        def vehicle(number):
            """All post at the same instants, and a wait counts from when the post was due."""
            answers = []
            with sqdvision.Client(address, TOKEN, patience=0) as client, suppress(sqdvision.SqdvisionError):
                for look in range(2 * SECONDS * RATE // VEHICLES):
                    region, due = client.next(str(number + 1)), began + look * VEHICLES / RATE
                    time.sleep(max(0, due - time.monotonic()))
                    answers.append((client.observe(region, jpegs[look % len(jpegs)]), time.monotonic() - due))
            return answers

        def kill():
            ending.extend([server.memory_info().rss, sum(server.cpu_times()[:2]) - before])
            process.kill()

        threading.Timer(SECONDS + 1.05, kill).start()
        with ThreadPoolExecutor(VEHICLES) as pool:
            replies, waits = zip(*(each for own in pool.map(vehicle, range(VEHICLES)) for each in own), strict=True)
    median, high = np.percentile(waits, [50, 95]) * 1000
    print(f"{len(waits) / SECONDS:.1f} a second: median {median:.0f} ms, p95 {high:.0f} ms, {ending[0] / 1e6:.0f} MB")
    print(f"{1000 * ending[1] / len(waits):.1f} ms of the server's processor time a picture")
    stored = {(each["region"], each["index"]): each for each in stored_events(folder / "state")}
    lost = sum(stored.get((each["region"], each["index"])) != each for each in replies)
    print(f"killed under load: {lost} of {len(replies):,} acknowledged pictures lost")


def page(folder):
    (site, jpegs), state = site_of(folder), folder / "million"
    with processes() as spawn, sqdvision.Client(start(spawn, site, state)[1], TOKEN) as client:
        for region in range(VEHICLES):
            client.observe(str(region), jpegs[0])
    with closing(sqlite3.connect(state / "state.db")) as database, database:
        database.execute(
            "WITH RECURSIVE copies(n) AS (SELECT 2 UNION ALL SELECT n + 1 FROM copies WHERE n < 100000) "
            "INSERT INTO observations SELECT NULL, region, time, stored, alarm, NULL, record "
            "FROM copies CROSS JOIN observations"
        )
        count = database.execute("SELECT count(*) FROM observations").fetchone()[0]
    with processes() as spawn, sync_playwright() as playwright:
        browser, times = playwright.chromium.launch(executable_path=need("chromium")), []
        address = start(spawn, site, state)[1]
        for _ in range(5):
            with browser.new_page() as tab:
                began = time.perf_counter()
                tab.goto(f"{address}/#token={TOKEN}")
                tab.wait_for_function("n => document.querySelectorAll('.state').length == n", arg=VEHICLES)
                times.append(time.perf_counter() - began)
    print(f"the page on {count:,} observations, with no cache: first {times[0]:.2f} s, slowest {max(times):.2f} s")


if __name__ == "__main__":
    run_parts(load, page)
