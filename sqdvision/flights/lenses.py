"""A camera with several lenses stores each shot several times. One picture of it is enough to judge."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from sqdvision.imaging.pictures.times import Stamp

# DJI's marks, in the order of preference: wide or visible, zoom, thermal, split screen, and single bands.
_LENSES = ("W|WIDE|V|D", "Z|ZOOM", "T|THRM", "S|SCRN|F", "MS")
_NAME = re.compile(rf"(?:.*_)?(\d{{4}})_({'|'.join(_LENSES)})(?:[_ (].*)?", re.IGNORECASE)


def second_lenses(files: Sequence[tuple[Path, Stamp]]) -> set[Path]:
    """The pictures of shots that a preferred lens shows too. They share a number, or else a moment."""
    by_folder = defaultdict(list)
    for path, stamp in files:
        if found := _NAME.fullmatch(path.stem):
            rank = next(at for at, marks in enumerate(_LENSES) if found[2].upper() in marks.split("|"))
            by_folder[path.parent].append((rank, found[1], path, stamp))
    seconds = set()
    for pictures in by_folder.values():
        numbers: set[str] = set()
        moments: set[int] = set()
        for rank in range(len(_LENSES)):
            own = [each[1:] for each in pictures if each[0] == rank]
            for number, path, stamp in own:
                moment = round(stamp.time.timestamp())
                if number in numbers or (stamp.timed and moments & {moment - 1, moment, moment + 1}):
                    seconds.add(path)
            numbers |= {number for number, _, _ in own}
            moments |= {round(stamp.time.timestamp()) for _, _, stamp in own if stamp.timed}
    return seconds
