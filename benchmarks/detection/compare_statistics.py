"""The statistics at equal false alarms: compare_statistics.py BENCH

BENCH is the folder of the field benchmark, whose scripts lay out the cases and score them. Each statistic gets the
keenest interval at which it keeps to a track's allowance.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OPENCV_FOR_THREADS_NUM"] = "1"

import sys
from multiprocessing import Pool
from pathlib import Path
from tempfile import TemporaryDirectory

import sqdvision

sys.path.insert(0, sys.argv[1])
import arrivals
import field

DATA = Path(sys.argv[1]).resolve().parent / "data"
STATISTICS = ("cusum", "glr", "minimax", "weighted-cusum")
INTERVALS = (100, 300, 1000, 10_000, 10**6)
ALLOWED = {"smoke": 2, "slow": 0, "yard": 3}


def calibrate(pictures, mask, model):
    sqdvision.calibrate(pictures, mask=mask).save(model)


def watch(model, pictures, statistic, interval):
    return [each.record() for each in sqdvision.watch(model, pictures, statistic=statistic, false_alarm_every=interval)]


def parts(track, case):
    """What to calibrate on, the mask, and what to watch."""
    if track != "yard":
        return case / "calibrate", next(case.glob("mask.png"), None), case / "watch"
    yard = arrivals.Case(case)
    return yard.calibration, None, yard.watched


def scored(track, cases, runs):
    """The false alarms, and what was found in words."""
    if track == "yard":
        counts = arrivals.score(arrivals.Case(cases[0]), runs[0])[0]
        return counts["needless"], f"{counts['told']} told"
    counts = field.summarise(
        [field.score_case(field.read_truth(case), run) for case, run in zip(cases, runs, strict=True)]
    )
    return counts["false_alarms"], f"{counts['found']} found, delay {counts['median_delay']:g}"


def main():
    with TemporaryDirectory() as scratch, Pool(2) as pool:
        for track, allowed in ALLOWED.items():
            cases = [DATA / "arrivals/yard"] if track == "yard" else field.cases_of(track, DATA, Path(scratch))
            inputs = [(*parts(track, case), Path(scratch, f"{track}-{case.name}.sqd")) for case in cases]
            pool.starmap(calibrate, [(quiet, mask, model) for quiet, mask, _, model in inputs], 1)
            for statistic in STATISTICS:
                for interval in INTERVALS:
                    runs = pool.starmap(watch, [(model, later, statistic, interval) for *_, later, model in inputs], 1)
                    false, found = scored(track, cases, runs)
                    if false <= allowed:
                        break
                print(f"| {track} | {statistic} | {interval:,} | {false} false | {found} |", flush=True)


if __name__ == "__main__":
    main()
