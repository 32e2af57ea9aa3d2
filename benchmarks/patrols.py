"""Planning and simulating: patrols.py [speed] [policies] [skewed] [randomness]"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from harness import ROOT, measure, run_parts
from helpers import gaussian_site

import sqdvision
from sqdvision import theory

POLICIES = ("uniform", "efficient", "optimal", "adaptive", "dwell")
SIDES = {"together": 0.2, "near": 2, "far": 50}  # Of the square that holds the site; a look takes 1.
VARIANCES = {"easy": (0.1, 0.2, 0.4), "hard": (1, 2, 4)}


def speed(folder):
    wall, _, memory = measure("simulate", ROOT / "pipelines/example5.toml", "--runs", 2000)
    print(f"2,000 runs of Example 5: {wall:.1f} s, {memory:.0f} MB")
    random = np.random.default_rng(0)
    example = gaussian_site(folder / "site.toml", [(10, 0), (5, 0), (0, 5), (0, 10)])
    wall, _, memory = measure("simulate", example, "--runs", 2000, "--policy", "adaptive")
    print(f"the same with random onsets: {wall:.1f} s, {memory:.0f} MB")
    site = gaussian_site(
        folder / "site.toml", random.uniform(0, 100, (1000, 2)), variances=random.uniform(0.5, 3, 1000).tolist()
    )
    for policy in ("efficient", "optimal", "dwell"):
        wall, _, memory = measure("plan", site, "--policy", policy, "--json")
        print(f"plan {policy} for 1,000 regions: {wall:.1f} s, {memory:.0f} MB")
    for count in (10, 20, 50):
        ring = [(at, (at + 1) % count) for at in range(count)] + random.integers(0, count, (count // 2, 2)).tolist()
        began = time.perf_counter()
        theory.fastest_chain(sqdvision.Site.of(np.ones(count), edges=ring).edges, np.ones(count))
        print(f"fastest chain for {count} regions: {time.perf_counter() - began:.1f} s")


def at_interval(path, interval, runs):
    """The delay, and the measured interval over the one asked. The planned threshold is corrected once."""
    threshold = next(iter(sqdvision.plan(path)["threshold"].values()))
    record = sqdvision.simulate(path, runs=runs)
    if (measured := record["false_alarm_interval"]) and abs(np.log(measured / interval)) > 0.05:
        record = sqdvision.simulate(path, runs=runs, seed=1, threshold=threshold + np.log(interval / measured))
    return record["average_delay"], (record["false_alarm_interval"] or np.nan) / interval


def compare(folder, count, distance, difficulty):
    random = np.random.default_rng(count)
    positions, variances = random.uniform(0, SIDES[distance], (count, 2)), random.choice(VARIANCES[difficulty], count)
    priors = {at: f"prior = {random.uniform(0.1, 0.9):.2f}" for at in range(count)}
    interval, results = 250 * count * (1 + SIDES[distance] / 2), []
    for policy in POLICIES:
        head = f'false_alarm_every = {interval}\n[routing]\npolicy = "{policy}"'
        path = gaussian_site(
            folder / f"{count}{distance}{difficulty}.toml", positions, head, variances.tolist(), priors
        )
        results.append(at_interval(path, interval, {4: 500, 20: 100, 100: 10}[count]))
    delays, ratios = np.transpose(results)
    cells = [
        count,
        distance,
        difficulty,
        *(f"{each:,.1f}" for each in delays),
        " ".join(f"{each:.2f}" for each in ratios),
    ]
    return "| " + " | ".join(map(str, cells)) + " |"


def policies(folder):
    print("| Regions | Apart | Anomalies |", " | ".join(POLICIES), "| measured interval over asked |")
    with ProcessPoolExecutor(2) as pool:
        for row in [pool.submit(compare, folder, *site) for site in product((4, 20, 100), SIDES, VARIANCES)]:
            print(row.result(), flush=True)


def skewed(folder):
    """Where dwell loses: no travel, easy anomalies, and one region that matters far more than the rest."""
    for policy in ("optimal", "dwell"):
        head = f'false_alarm_every = 5000\n[routing]\npolicy = "{policy}"'
        path = gaussian_site(folder / "site.toml", [(0, 0)] * 4, head, [0.1] * 4, {0: "prior = 500"})
        record = sqdvision.simulate(path, runs=4000)
        print(f"{policy}: average {record['average_delay']:.2f}, worst region {max(record['delay'].values()):.1f}")


def randomness(folder):
    text = (ROOT / "pipelines/dwell.toml").read_text()
    for share in (0, 0.1, 0.3, 1):
        (folder / "site.toml").write_text(text.replace('"dwell"', f'{{ name = "dwell", randomness = {share} }}'))
        delay, ratio = at_interval(folder / "site.toml", 7300, 5000)
        print(f"randomness {share}: delay {delay:.1f}, false alarms {7300 * ratio:,.0f} apart")


if __name__ == "__main__":
    run_parts(speed, policies, skewed, randomness)
