"""Watching one region from Python."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, tzinfo
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sqdvision.detector.model.model import Model, ModelOrPath, as_model
from sqdvision.detector.statistics.statistic import Choice
from sqdvision.detector.watching.judge import Judge
from sqdvision.detector.watching.observation import Observation
from sqdvision.detector.watching.scorer import Scorer
from sqdvision.imaging.features.objects import DEFAULT_OBJECTS, check_objects
from sqdvision.imaging.feeds.recorded.recordings import Source, array_shot, open_recording
from sqdvision.imaging.pictures.decoder import read_shot
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.pictures.times import in_zone, zone_named

Given = np.ndarray | str | PathLike[str]


class Watcher:
    """Judges one region's pictures as they come. `model` is a `Model` or the path of its file.

    `statistic`, `false_alarm_every` and `settle_after` default to the model's, and `options` go to the statistic.
    An alarm takes two pictures, except for a plain thing in pictures 2 seconds or more apart. With `clip=False` any
    one picture can raise it, and so can a bird. `objects` names the object detector that labels incidents, or is
    "none". With `learning=False` it takes in no new looks of the place. `timezone`, such as "Europe/Berlin", says
    what local times mean.

    >>> import sqdvision
    >>> from sqdvision.imaging.pictures.synthetic_scenes import landscape, photograph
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
        model: ModelOrPath,
        *,
        region: str = "region",
        statistic: str | None = None,
        options: Mapping[str, Any] | None = None,
        false_alarm_every: float | str | None = None,
        threshold: float | None = None,
        clip: bool = True,
        settle_after: float | str | None = None,
        learning: bool = True,
        objects: str = DEFAULT_OBJECTS,
        timezone: str | tzinfo | None = None,
    ) -> None:
        check_objects(objects)
        self._zone, model = zone_named(timezone), as_model(model)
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
            objects=objects,
        )
        warn_of_limitation(self._judge)
        self._memory = self._judge.start()

    def observe(self, picture: Given, *, time: datetime | None = None) -> Observation:
        """Judge the next picture: a grey or RGB array, or a path. `time` stamps an array, and defaults to now."""
        return self._step(_shot(picture, self._judge, self._zone, self._memory.index, time))

    def learnt_model(self) -> Model:
        """A new model that holds what was learnt while watching."""
        return self._judge.learnt_model(self._memory)

    def _step(self, shot: Shot) -> Observation:
        self._memory, verdict = self._judge.step(self._memory, shot)
        return verdict.observation


def watch(model: ModelOrPath, source: Source, *, recursive: bool = False, **settings: Any) -> Iterator[Observation]:
    """Judge a folder, glob, video file or iterable of pictures in order. `settings` are those of `Watcher`.

    `recursive` takes in the clips and folders that lie beside a folder's pictures. `timezone` says what local
    times in EXIF and in paths mean: a name such as "Europe/Berlin", or a tzinfo. The default is this machine's.
    """
    watcher = Watcher(model, **settings)
    return map(watcher._step, _shots(source, watcher._judge, watcher._zone, recursive))


def score(
    model: ModelOrPath,
    source: Source,
    *,
    region: str = "region",
    recursive: bool = False,
    timezone: str | tzinfo | None = None,
) -> Iterator[Observation]:
    """Judge each picture alone, with no memory. It is the wrong choice for a faint change that lasts."""
    zone, scorer = zone_named(timezone), Scorer(as_model(model), region)
    warn_of_limitation(scorer.judge)
    return (scorer.score(shot).observation for shot in _shots(source, scorer.judge, zone, recursive))


def warn_of_limitation(judge: Judge) -> None:
    if limitation := judge.limitation:
        logging.getLogger(__name__).warning("%s", limitation)


def _shot(picture: Given, judge: Judge, zone: tzinfo | None, index: int, time: datetime | None = None) -> Shot:
    if isinstance(picture, str | PathLike):
        return read_shot(Path(picture), longest_side=judge.longest_side, zone=zone)
    if time and not time.tzinfo:
        time = in_zone(time, zone)
    return array_shot(picture, f"array {index}", time)


def _shots(source: Source, judge: Judge, zone: tzinfo | None, recursive: bool) -> Iterator[Shot]:
    listed = isinstance(source, Sequence) and source and all(isinstance(each, str | PathLike) for each in source)
    if listed or isinstance(source, str | PathLike):
        return open_recording(source, recursive=recursive, timezone=zone).read(longest_side=judge.longest_side)
    return _one_by_one(iter(source), judge, zone)  # It may be endless.


def _one_by_one(pictures: Iterator[Given], judge: Judge, zone: tzinfo | None) -> Iterator[Shot]:
    index = 0
    for given in pictures:
        if isinstance(given, str | PathLike):
            shots = open_recording([given], timezone=zone).read(longest_side=judge.longest_side)
        else:
            shots = iter([_shot(given, judge, zone, index)])
        for shot in shots:
            index += 1
            yield shot
