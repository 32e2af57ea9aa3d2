"""Pictures that a region gathers as they come, until there are enough to calibrate on."""

import secrets
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from sqdvision.detector.calibration.calibrator import FEWEST_PICTURES
from sqdvision.detector.calibration.revisited_places import visit_size
from sqdvision.detector.calibration.working_size import size_for
from sqdvision.durations import learning_length
from sqdvision.files import write_atomically
from sqdvision.imaging.pictures.picture import Picture, Shot, Size, shrink

DEFAULT_PICTURES = 100
_RUN, _MOST_RUNS = 20, 20  # Calibration needs neighbouring pictures, and fits 400 at most.
_OUTAGE = 60.0  # Seconds. A longer gap in a live feed is no time in which the place was seen.


@dataclass(frozen=True)
class Learning:
    """How far the gathering has come. The pictures lie in `folder`, and count only once this is stored."""

    wanted: float | str = DEFAULT_PICTURES
    folder: str = field(default_factory=lambda: f"learning/{secrets.token_hex(6)}")
    taken: int = 0
    seconds: float = 0.0
    last_time: float | None = None
    problem: str | None = None  # why the try before this one failed
    fewest: int = 1  # pictures, however few are wanted
    provisional: bool = False  # whether the region is watched meanwhile, by a model of one of these pictures

    @property
    def share(self) -> float:
        amount, timed = learning_length(self.wanted)
        if timed:
            return min(1.0, self.seconds / amount, self.taken / FEWEST_PICTURES)
        return min(1.0, self.taken / max(amount, self.fewest))

    @property
    def few_wanted(self) -> bool:
        """Whether they are too few for block means."""
        amount, timed = learning_length(self.wanted)
        return not timed and amount < FEWEST_PICTURES

    @property
    def complete(self) -> bool:
        return self.share >= 1

    @property
    def kept(self) -> list[int]:
        """The numbers of the pictures that are kept: runs of neighbours, spread evenly over all that came."""
        starts = range(0, self.taken, _RUN * self._stride)
        return [number for start in starts for number in range(start, min(start + _RUN, self.taken))]

    def added(self, shot: Shot, state: Path, *, rate: float, live: bool, smallest: float | None) -> "Learning":
        assert shot.picture
        now = shot.time.timestamp()
        gap = 1 / rate if self.last_time is None or not shot.timed else now - self.last_time
        if gap < 0 or (live and gap > _OUTAGE + 3 / rate):
            gap = 1 / rate
        after = replace(self, taken=self.taken + 1, seconds=self.seconds + gap, last_time=now)
        if self.taken // _RUN % after._stride == 0:
            sizes = _sizes_to_keep(shot.picture, smallest, revisit=not live or self.taken < FEWEST_PICTURES)
            copies: dict[str, Any] = {key: shrink(shot.picture.pixels, size) for key, size in sizes.items()}
            with write_atomically(state / self.folder / f"{self.taken}.npz", private=True) as file:
                size, gain = shot.picture.size, shot.picture.gain or 0
                np.savez(file, **copies, size=size, gain=gain, time=shot.time.isoformat(), timed=shot.timed)
        return after

    def thin(self, state: Path, before: "Learning") -> None:
        """Delete the pictures that `before` kept and this does not."""
        for number in set(before.kept) - set(self.kept) if self._stride != before._stride else ():
            (state / self.folder / f"{number}.npz").unlink(missing_ok=True)

    def discard(self, state: Path) -> None:
        shutil.rmtree(state / self.folder, ignore_errors=True)

    @property
    def _stride(self) -> int:
        return 1 << (max(0, self.taken - 1) // (_RUN * _MOST_RUNS)).bit_length()


def _sizes_to_keep(picture: Picture, smallest: float | None, *, revisit: bool) -> dict[str, Size]:
    """A possible `revisit` has a larger copy too. Shrunk again, that would be softer than what is watched later."""
    working, larger = size_for(picture.size, smallest), visit_size(picture.size, smallest)
    return {"pixels": working, "visit": larger} if revisit and larger != working else {"pixels": working}


class Gathered:
    """The kept pictures or only the `newest`, as a recording."""

    def __init__(self, learning: Learning, state: Path, *, newest: bool = False) -> None:
        numbers = learning.kept[-1:] if newest else learning.kept
        self._paths = [state / learning.folder / f"{number}.npz" for number in numbers]

    def __len__(self) -> int:
        return len(self._paths)

    def read(self, indices: Iterable[int] | None = None, *, longest_side: int | None = None) -> Iterator[Shot]:
        for path in self._paths if indices is None else (self._paths[index] for index in indices):
            try:
                with np.load(path) as file:
                    size = int(file["size"][0]), int(file["size"][1])
                    large = "visit" in file and (longest_side is None or longest_side >= max(visit_size(size)))
                    gain = float(file["gain"]) or None if "gain" in file else None
                    picture = Picture(file["visit" if large else "pixels"], size, gain=gain)
                    time = datetime.fromisoformat(str(file["time"]))
                    timed = bool(file["timed"])
                yield Shot(f"picture {path.stem}", time, picture, timed=timed)
            except (OSError, ValueError, BadZipFile):
                yield Shot(
                    f"picture {path.stem}", datetime.now().astimezone(), None, "It is gone from the state.", False
                )
