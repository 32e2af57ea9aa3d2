"""Reading image sets into block features, and noting each picture that cannot be used."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from tempfile import TemporaryFile

import numpy as np

from sqdvision.detector.methods.scene import Frame
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features.block_means import block_features
from sqdvision.imaging.features.gallery import SAMPLED, spread
from sqdvision.imaging.feeds.recorded.entries import Recording
from sqdvision.imaging.pictures.picture import Picture, shrink
from sqdvision.imaging.quality.faults import Fault
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.imaging.view import WORKING_SIDE, View, working_size

Progress = Callable[[int, int], None]
"""Called with the number of pictures done and their total."""

_TRIALS = 40
_FASTEST_RATE = 120.0  # Files closer in time than this were stamped by copying, not by a camera.


@dataclass(frozen=True)
class Taken:
    index: int
    source: str
    aligned: Aligned
    features: np.ndarray

    @property
    def frame(self) -> Frame:
        return Frame(self.features, self.aligned.pixels)


class PixelSpool:
    """Aligned pictures on disk, since only some will be needed again and all would not fit in memory."""

    def __init__(self) -> None:
        self._file = TemporaryFile(prefix="sqdvision-")  # noqa: SIM115  It closes with the last of its loaders.

    def __del__(self) -> None:
        self._file.close()

    def add(self, pixels: np.ndarray) -> Callable[[], np.ndarray]:
        """Return what loads them again."""
        start = self._file.seek(0, os.SEEK_END)
        np.save(self._file, pixels)
        return partial(self._load, start)

    def _load(self, start: int) -> np.ndarray:
        self._file.seek(start)
        return np.asarray(np.load(self._file))


@dataclass
class Intake:
    total: int
    progress: Progress | None = None
    done: int = 0
    left_out: list[tuple[str, str]] = field(default_factory=list)
    loose: bool = False  # They show loose parts, so one that does not register is taken as it lies.
    samples: list[np.ndarray] = field(default_factory=list)  # a few of the timed pictures, as they were taken
    _gaps: list[float] = field(default_factory=list)

    def take(self, view: View, recording: Recording, indices: Iterable[int], *, timed: bool = False) -> Iterator[Taken]:
        indices = [int(index) for index in indices]
        pose = np.eye(3)
        last: tuple[int, datetime] | None = None
        sampled = spread(indices, SAMPLED) if timed else []
        for index, shot in zip(indices, recording.read(indices, longest_side=max(view.size)), strict=False):
            self.done += 1
            if self.progress:
                self.progress(self.done, self.total)
            if timed and last and last[0] == index - 1:
                # An array's time is that of this very call, which would make the processor's speed the rate.
                self._gaps.append(0 if shot.source == f"array {index}" else (shot.time - last[1]).total_seconds())
            last = index, shot.time
            if shot.picture and index in sampled:
                self.samples.append(view.coarse.prepare(shot.picture))
            if shot.picture is None:
                self.left_out.append((shot.source, f"unreadable: {shot.problem}"))
            elif isinstance(aligned := self._aligned(view, shot.picture, pose), Fault):
                self.left_out.append((shot.source, f"unregistered: {aligned.advice}"))
            else:
                pose = aligned.pose
                yield Taken(index, shot.source, aligned, block_features(aligned.pixels, aligned.seen))

    def _aligned(self, view: View, picture: Picture, pose: np.ndarray) -> Aligned | Fault:
        aligned = view.align(picture, pose)
        if self.loose and isinstance(aligned, Fault):
            taken = view.as_taken(picture)
            if isinstance(taken, Aligned) and taken.pixels.shape[1::-1] == view.size:
                return replace(taken, pixels=view.cropped(taken.pixels))
        return aligned

    @property
    def rate(self) -> float | None:
        """Pictures a second, if the pictures' times tell."""
        gap = (np.median(self._gaps) or np.mean(self._gaps)) if self._gaps else 0
        return float(1 / gap) if gap >= 1 / _FASTEST_RATE else None


@dataclass(frozen=True)
class Trials:
    """A few pictures from all over a recording, at the default working size."""

    recording: Recording
    by_index: dict[int, Picture]

    @property
    def pictures(self) -> list[Picture]:
        return list(self.by_index.values())

    def following(self, indices: Iterable[int]) -> list[Picture]:
        """The picture taken next after each of these."""
        return list(_small(self.recording, [at + 1 for at in indices if at + 1 < len(self.recording)]).values())


def trial_pictures(recording: Recording) -> Trials:
    """The first readable picture, and a few more from all over the set."""
    first = next((at for at, shot in enumerate(recording.read(longest_side=WORKING_SIDE)) if shot.picture), None)
    if first is None:
        shot = next(recording.read(), None)
        raise SqdvisionError(f"None of the pictures can be read. {f'{shot.source}: {shot.problem}' if shot else ''}")
    indices = np.unique(np.linspace(first, len(recording) - 1, _TRIALS).astype(int)).tolist()
    return Trials(recording, _small(recording, indices))


def _small(recording: Recording, indices: list[int]) -> dict[int, Picture]:
    pictures = (shot.picture for shot in recording.read(indices, longest_side=WORKING_SIDE))
    return {
        at: Picture(shrink(each.pixels, working_size(each.size)), each.size, gain=each.gain)
        for at, each in zip(indices, pictures, strict=False)
        if each
    }
