"""Live pictures kept on disk at working size, so that calibration can read them twice."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.pictures.picture import Picture, Shot, Size, shrink

MOST_SPOOLED = 10_000


class Spool:
    def __init__(self) -> None:
        self._folder = TemporaryDirectory(prefix="sqdvision-")
        self._shots: list[tuple[Shot, Size, float | None]] = []

    def __len__(self) -> int:
        return len(self._shots)

    def add(self, shot: Shot, size: Size) -> None:
        assert shot.picture is not None
        try:
            np.save(self._path(len(self)), shrink(shot.picture.pixels, size))
        except OSError as error:
            raise SqdvisionError(
                f"Cannot keep the pictures in {self._folder.name} ({error}). Free some space."
            ) from error
        emptied = replace(shot, source=f"{shot.source}#{len(self)}", picture=None)
        self._shots.append((emptied, shot.picture.size, shot.picture.gain))

    def read(self, indices: Iterable[int] | None = None, *, longest_side: int | None = None) -> Iterator[Shot]:
        for index in range(len(self)) if indices is None else indices:
            shot, size, gain = self._shots[index]
            yield replace(shot, picture=Picture(np.load(self._path(index)), size, gain=gain))

    def _path(self, index: int) -> Path:
        return Path(self._folder.name, f"{index}.npy")
