"""The false-alarm interval asked for, beside the one measured: thresholds.py [CASE ...]

With no argument the scenes are generated. A CASE is a folder with calibrate/, watch/, truth.csv and perhaps mask.png.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OPENCV_FOR_THREADS_NUM"] = "1"

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import cv2
import numpy as np

import sqdvision
from sqdvision.detector.evaluation.truth import read_truth
from sqdvision.imaging.pictures.synthetic_scenes import landscape, photograph

WATCHED = {100: 3000, 1000: 10_000, 10_000: 30_000}
ASKED_OF_RECORDINGS = (100, 1000)  # A few thousand pictures cannot show a longer interval.


def interval(pictures, alarms):
    return f"{pictures / alarms:,.0f} ({alarms} in {pictures:,})" if alarms else f"none in {pictures:,}"


def generated(method, statistic, memory, asked):
    """Blotches of light that keep `memory` of themselves from one picture to the next, and sensor noise."""
    place, random = landscape(4, (96, 72)), np.random.default_rng(1)

    def pictures(count):
        drift = random.standard_normal((18, 24))
        for _ in range(count):
            drift = memory * drift + np.sqrt(1 - memory**2) * random.standard_normal((18, 24))
            yield photograph(place + 5 * cv2.resize(drift, (96, 72))[..., None], random)

    model = sqdvision.calibrate(list(pictures(200)), method=method, statistic=statistic, false_alarm_every=asked)
    return interval(WATCHED[asked], sum(each.alarm for each in sqdvision.watch(model, pictures(WATCHED[asked]))))


def real(case):
    """For each interval asked: the quiet pictures, and the incidents that opened on them."""
    truth, mask = read_truth(case / "truth.csv"), case / "mask.png"
    model, counts = sqdvision.calibrate(case / "calibrate", mask=mask if mask.exists() else None), []
    for asked in ASKED_OF_RECORDINGS:
        seen = sqdvision.watch(model, case / "watch", false_alarm_every=asked)
        quiet = [each for each in seen if truth[Path(each.source).name].kind == "quiet"]
        opened = sum(incident["opened"] == each.index for each in quiet for incident in each.incidents)
        counts.append((len(quiet), opened))
    return counts


if __name__ == "__main__":
    cases = [Path(each) for each in sys.argv[1:]]
    print("| Asked |", " | ".join(f"{asked:,}" for asked in (ASKED_OF_RECORDINGS if cases else WATCHED)), "|")
    with ProcessPoolExecutor(2) as pool:
        if cases:
            totals = np.sum(list(pool.map(real, cases)), axis=0).tolist()
            print("| real |", " | ".join(interval(*each) for each in totals), "|")
        else:
            rules = [("local", "cusum"), ("local", "glr"), ("local", "minimax"), ("global", "cusum")]
            rows = [(*rule, memory) for rule, memory in product(rules, (0, 0.9))]
            for row, cells in [(row, [pool.submit(generated, *row, asked) for asked in WATCHED]) for row in rows]:
                print(
                    "| {}, {}, memory {} |".format(*row), " | ".join(each.result() for each in cells), "|", flush=True
                )
