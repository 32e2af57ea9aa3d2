"""Cut a recording of arrivals into cases that a patrol can play: arrival_cases.py RECORDING FOLDER

RECORDING holds pictures/ and stays.csv. Each case is a quarter of it, and all are calibrated on its first pictures.
"""

import csv
import shutil
import sys
from pathlib import Path

LEARN, PARTS = 100, 4
LONGEST = 40  # Pictures of a stay that count as its event. By then it is a part of the scene.
CORNERS = ("x0", "y0", "x1", "y1")


def labels(names, stays):
    """A picture is quiet unless a thing has lately come or gone. Of events that overlap, the first counts."""
    number, rows = {name: at for at, name in enumerate(names)}, [["quiet", *[""] * 4] for _ in names]
    spans = [(number[each["first"]], number[each["last"]], each) for each in stays]
    for first, last, _ in spans:
        for at in (first, min(last + 1, len(rows) - 1)):
            rows[at][0] = "ignore"
    free = 0
    for first, last, stay in sorted(spans, key=lambda each: each[0]):
        if stay["plain"] == "1" and first >= free:
            free = min(last + 1, first + LONGEST) + 1
            rows[first : free - 1] = [["event", *(stay[key] for key in CORNERS)]] * (free - 1 - first)
    return rows


def main(recording, folder):
    pictures = sorted((recording / "pictures").iterdir())
    with open(recording / "stays.csv", newline="") as file:
        rows = labels([each.name for each in pictures], list(csv.DictReader(file)))
    size = (len(pictures) - LEARN) // PARTS
    for part in range(PARTS):
        case, own = folder / f"{recording.name}-{part + 1}", range(LEARN + part * size, LEARN + (part + 1) * size)
        for name, numbers in (("calibrate", range(LEARN)), ("watch", own)):
            (case / name).mkdir(parents=True)
            for at in numbers:
                shutil.copyfile(pictures[at], case / name / pictures[at].name)
        with open(case / "truth.csv", "w", newline="") as file:
            csv.writer(file).writerows([["file", "label", *CORNERS], *([pictures[at].name, *rows[at]] for at in own)])


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
