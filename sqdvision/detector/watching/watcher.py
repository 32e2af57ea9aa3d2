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
from sqdvision.detector.watching.detector import Detector
from sqdvision.detector.watching.observation import Observation
from sqdvision.detector.watching.scorer import Scorer
from sqdvision.imaging.features.objects import DEFAULT_OBJECTS, check_objects
from sqdvision.imaging.feeds.recorded.recordings import Source, array_shot, open_recording
from sqdvision.imaging.pictures.decoder import read_shot
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.pictures.times import in_zone, zone_named

Given = np.ndarray | str | PathLike[str]


class Watcher:
    """Judges one region's pictures as they come, and remembers the evidence from one to the next.

    Parameters
    ----------
    model : Model or path
        A model, or the path of its file.
    region : str
        The name that its observations carry.
    statistic : str, optional
        In place of the model's.
    options : dict, optional
        The statistic's options.
    false_alarm_every : float or str, optional
        In place of the model's: pictures, or a duration.
    threshold : float, optional
        In place of the one that follows from `false_alarm_every`.
    clip : bool
        By default an alarm takes two pictures, except for a plain thing in pictures 2 seconds or more apart.
        With False any one picture can raise it, and so can a bird.
    settle_after : float or str, optional
        In place of the model's.
    learning : bool
        Whether to take in new looks of the place.
    objects : str
        The object detector that labels incidents, or "none".
    timezone : str or tzinfo, optional
        What local times in EXIF and in paths mean, such as "Europe/Berlin". The default is this machine's zone.

    Examples
    --------
    >>> import sqdvision
    >>> from skimage import data, util
    >>> quiet = [util.random_noise(data.camera(), var=1e-4, rng=seed) for seed in range(14)]
    >>> for picture in quiet[11:]:
    ...     picture[400:440, 420:460] = 1  # Something white is left on the grass.
    >>> watcher = sqdvision.Watcher(sqdvision.calibrate(quiet[:10]))
    >>> [watcher.observe(picture).alarm for picture in quiet[10:13]]
    [False, False, True]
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
        self._zone = zone_named(timezone)
        model = as_model(model)
        choice = Choice(statistic or model.statistic, options or {})
        self._detector = Detector(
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
        warn_of_limitation(self._detector)
        self._memory = self._detector.start()

    def observe(self, picture: Given, *, time: datetime | None = None) -> Observation:
        """Judge the next picture.

        Parameters
        ----------
        picture : array or path
            A grey or RGB array, or a file.
        time : datetime, optional
            When an array was taken. The default is now.

        Returns
        -------
        Observation
            What the picture said.
        """
        return self._step(_shot(picture, self._detector, self._zone, self._memory.index, time))

    def learnt_model(self) -> Model:
        """A new model that holds what was learnt while watching."""
        return self._detector.learnt_model(self._memory)

    def _step(self, shot: Shot) -> Observation:
        self._memory, result = self._detector.step(self._memory, shot)
        return result.observation


def watch(model: ModelOrPath, source: Source, *, recursive: bool = False, **settings: Any) -> Iterator[Observation]:
    """Judge a region's pictures in order, gathering evidence from one to the next.

    Parameters
    ----------
    model : Model or path
        A model, or the path of its file.
    source : source
        A folder, a quoted glob, a picture, a video file, a ROS bag, or a list of paths or of grey or RGB
        arrays. An iterable may be endless.
    recursive : bool
        Also read the clips and folders that lie beside a folder's pictures.
    **settings
        Those of `Watcher`.

    Returns
    -------
    iterator of Observation
        One for each picture, judged or not.

    Examples
    --------
    >>> import sqdvision
    >>> from skimage import data, util
    >>> quiet = [util.random_noise(data.camera(), var=1e-4, rng=seed) for seed in range(14)]
    >>> for picture in quiet[11:]:
    ...     picture[400:440, 420:460] = 1  # Something white is left on the grass.
    >>> for seen in sqdvision.watch(sqdvision.calibrate(quiet[:10]), quiet[10:]):
    ...     if seen.alarm:
    ...         print(seen.index, [each["id"] for each in seen.incidents])
    2 [1]
    """
    watcher = Watcher(model, **settings)
    return map(watcher._step, _shots(source, watcher._detector, watcher._zone, recursive))


def score(
    model: ModelOrPath,
    source: Source,
    *,
    region: str = "region",
    recursive: bool = False,
    timezone: str | tzinfo | None = None,
) -> Iterator[Observation]:
    """Judge each picture alone, with no memory. It is the wrong choice for a faint change that lasts.

    Parameters
    ----------
    model : Model or path
        A model, or the path of its file.
    source : source
        A folder, a quoted glob, a picture, a video file, a ROS bag, or a list of paths or of grey or RGB
        arrays.
    region : str
        The name that the observations carry.
    recursive : bool
        Also read the clips and folders that lie beside a folder's pictures.
    timezone : str or tzinfo, optional
        What local times in EXIF and in paths mean, such as "Europe/Berlin". The default is this machine's zone.

    Returns
    -------
    iterator of Observation
        One for each picture. Rank them by `score`.

    Examples
    --------
    >>> import sqdvision
    >>> from skimage import data, util
    >>> quiet = [util.random_noise(data.camera(), var=1e-4, rng=seed) for seed in range(14)]
    >>> for picture in quiet[11:]:
    ...     picture[400:440, 420:460] = 1  # Something white is left on the grass.
    >>> good, flawed = sqdvision.score(sqdvision.calibrate(quiet[:10]), quiet[10:12])
    >>> flawed.score > good.score
    True
    """
    zone = zone_named(timezone)
    scorer = Scorer(as_model(model), region)
    warn_of_limitation(scorer.detector)
    return (scorer.score(shot).observation for shot in _shots(source, scorer.detector, zone, recursive))


def warn_of_limitation(detector: Detector) -> None:
    if limitation := detector.limitation:
        logging.getLogger(__name__).warning("%s", limitation)


def _shot(picture: Given, detector: Detector, zone: tzinfo | None, index: int, time: datetime | None = None) -> Shot:
    if isinstance(picture, str | PathLike):
        return read_shot(Path(picture), longest_side=detector.longest_side, zone=zone)
    if time and not time.tzinfo:
        time = in_zone(time, zone)
    return array_shot(picture, f"array {index}", time)


def _shots(source: Source, detector: Detector, zone: tzinfo | None, recursive: bool) -> Iterator[Shot]:
    listed = isinstance(source, Sequence) and source and all(isinstance(each, str | PathLike) for each in source)
    if listed or isinstance(source, str | PathLike):
        return open_recording(source, recursive=recursive, timezone=zone).read(longest_side=detector.longest_side)
    return _one_by_one(iter(source), detector, zone)  # It may be endless.


def _one_by_one(pictures: Iterator[Given], detector: Detector, zone: tzinfo | None) -> Iterator[Shot]:
    index = 0
    for given in pictures:
        if isinstance(given, str | PathLike):
            shots = open_recording([given], timezone=zone).read(longest_side=detector.longest_side)
        else:
            shots = iter([_shot(given, detector, zone, index)])
        for shot in shots:
            index += 1
            yield shot
