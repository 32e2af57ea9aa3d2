"""Coming back to a place: calibrate on all visits but one, and judge that one as it is and with a thing pasted in.

    python benchmarks/detection/visits.py SEASONS YARD

SEASONS holds a folder of pictures for each place. The things are cut from YARD, a case of `arrival_cases.py`.
"""

import argparse
import csv
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import cv2
import numpy as np

import sqdvision

HEIGHTS = {"person": (0.22, 0.36), "vehicle": (0.14, 0.24)}  # Of the picture's.
SMALLEST = 60  # Pixels along the longer side of a thing in the yard.


def read(path: Path) -> np.ndarray:
    return np.ascontiguousarray(cv2.imread(str(path))[..., ::-1])


def cut_outs(yard: Path) -> list[tuple[str, np.ndarray]]:
    things = []
    with (yard / "stays.csv").open() as file:
        for row in csv.DictReader(file):
            x0, y0, x1, y1 = (int(row[key]) for key in ("x0", "y0", "x1", "y1"))
            whole = x0 > 0 and x1 < 640 and max(x1 - x0, y1 - y0) >= SMALLEST
            if row["kind"] in HEIGHTS and row["plain"] == "1" and whole:
                things.append((row["kind"], read(yard / "pictures" / row["first"])[y0:y1, x0:x1]))
    return things


def pasted(
    picture: np.ndarray, things: list[tuple[str, np.ndarray]], random: np.random.Generator
) -> tuple[np.ndarray, list[int]]:
    """On the ground, with rounded corners, and dimmed in a dark picture."""
    kind, thing = things[random.integers(len(things))]
    rows, columns = picture.shape[:2]
    height = round(random.uniform(*HEIGHTS[kind]) * rows)
    width = round(height * thing.shape[1] / thing.shape[0])
    x = int(random.uniform(0.15, 0.85) * (columns - width))
    y = int(random.uniform(0.85, 0.97) * rows) - height
    down, across = np.meshgrid(np.linspace(-1, 1, height), np.linspace(-1, 1, width), indexing="ij")
    opacity = np.clip(4 * (1 - down**4 - across**4), 0, 1)[..., None]
    thing = cv2.resize(thing, (width, height)) * np.clip(picture[rows // 2 :].mean() / thing.mean(), 0.5, 1)
    changed = picture.copy()
    changed[y : y + height, x : x + width] = opacity * thing + (1 - opacity) * picture[y : y + height, x : x + width]
    return changed, [x, y, x + width, y + height]


def lies_at(box: list[int] | None, true: list[int]) -> bool:
    """As in the field results: its middle is within 16 px."""
    return box is not None and all(true[at] - 16 <= (box[at] + box[at + 2]) / 2 <= true[at + 2] + 16 for at in (0, 1))


def trials(
    place: Path, things: list[tuple[str, np.ndarray]]
) -> Iterator[tuple[list[Path], Path, np.ndarray, list[int]]]:
    files = sorted(place.glob("*.jpg"))
    random = np.random.default_rng(list(place.name.encode()))
    for file in files:
        yield [each for each in files if each != file], file, *pasted(read(file), things, random)


def measure(place: Path, yard: Path) -> Counter[str]:
    counts = Counter[str]()
    others = [min(each.glob("*.jpg")) for each in sorted(place.parent.iterdir()) if each != place]
    for number, (quiet, file, changed, box) in enumerate(trials(place, cut_outs(yard))):
        counts["visits"] += 1
        try:
            model = sqdvision.calibrate(quiet)
        except sqdvision.SqdvisionError:
            counts["refused"] += 1
            continue
        same, new, other = (
            sqdvision.Watcher(model).observe(each) for each in (file, changed, others[number % len(others)])
        )
        found = new.alarm and any(lies_at(each["box"], box) for each in new.incidents)
        counts.update(
            judged=same.status == "ok", false_alarms=same.alarm, found=found, others_taken=other.status == "ok"
        )
        if same.alarm or not found:
            print(f"  {place.name}/{file.name}: {same.status}", [each["box"] for each in same.incidents], found or box)
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("seasons", type=Path)
    parser.add_argument("yard", type=Path)
    options = parser.parse_args()
    places = sorted(options.seasons.iterdir())
    with ProcessPoolExecutor(2) as pool:
        for place, counts in zip(places, pool.map(partial(measure, yard=options.yard), places), strict=True):
            print(place.name, {name: int(count) for name, count in counts.items()}, flush=True)


if __name__ == "__main__":
    main()
