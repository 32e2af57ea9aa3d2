"""Watching one region from Python."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sqdvision.detection.statistic import Choice
from sqdvision.feeds.recordings import Source, array_shot, open_recording
from sqdvision.model.model import Model
from sqdvision.pictures.decode import read_shot
from sqdvision.pictures.picture import Shot
from sqdvision.watching.judge import Judge
from sqdvision.watching.observation import Observation

Given = np.ndarray | str | PathLike[str]


class Watcher:
    """Judges one region's pictures as they come.

    `statistic`, `false_alarm_every` and `settle_after` default to the model's, and `options` go to the statistic.
    With `clip=False` a single picture can raise an alarm, and so can a bird. With `learning=False` it takes in
    no new looks of the place.

    >>> import sqdvision
    >>> from sqdvision.pictures.synthetic import landscape, photograph
    >>> place, random = landscape(0, (160, 120)), np.random.default_rng(0)
    >>> pictures = [photograph(place, random) for _ in range(40)]
    >>> for picture in pictures[35:]:
    ...     picture[60:76, 100:116] = 255
    >>> watcher = sqdvision.Watcher(sqdvision.calibrate(pictures[:30]))
    >>> [watcher.observe(picture).alarm for picture in pictures[30:]].index(True)
    6
    """

    def __init__(
        self,
        model: Model,
        *,
        region: str = "region",
        statistic: str | None = None,
        options: Mapping[str, Any] | None = None,
        false_alarm_every: float | str | None = None,
        threshold: float | None = None,
        clip: bool = True,
        settle_after: float | str | None = None,
        learning: bool = True,
    ) -> None:
        choice = Choice(statistic or model.statistic, options or {})
        self._judge = Judge(
            model,
            region,
            choice,
            false_alarm_every=false_alarm_every,
            threshold=threshold,
            clip=clip,
            settle_after=settle_after,
            learning=learning,
        )
        self._memory = self._judge.start()

    def observe(self, picture: Given, *, time: datetime | None = None) -> Observation:
        """Judge the next picture: a grey or RGB array, or a path. `time` stamps an array, and defaults to now."""
        return self._step(self._shot(picture, time))

    def learnt_model(self) -> Model:
        """A new model that holds what was learnt while watching."""
        return self._judge.learnt_model(self._memory)

    def _shot(self, picture: Given, time: datetime | None = None) -> Shot:
        if isinstance(picture, str | PathLike):
            return read_shot(Path(picture), longest_side=self._judge.longest_side)
        return array_shot(picture, f"array {self._memory.index}", time)

    def _step(self, shot: Shot, *, alone: bool = False) -> Observation:
        self._memory, verdict = self._judge.step(self._memory, shot, alone=alone)
        return verdict.observation

    def _through(self, source: Source, *, alone: bool) -> Iterator[Observation]:
        if isinstance(source, str | PathLike):
            shots = open_recording(source).read(longest_side=self._judge.longest_side)
        else:  # It may be endless.
            shots = map(self._shot, source)
        return (self._step(shot, alone=alone) for shot in shots)


def watch(model: Model, source: Source, **settings: Any) -> Iterator[Observation]:
    """Judge a folder, glob, video file or iterable of pictures in order. `settings` are those of `Watcher`."""
    return Watcher(model, **settings)._through(source, alone=False)


def score(model: Model, source: Source, *, region: str = "region") -> Iterator[Observation]:
    """Judge each picture alone, with no memory. It is the wrong choice for a faint change that lasts."""
    return Watcher(model, region=region, clip=False)._through(source, alone=True)
