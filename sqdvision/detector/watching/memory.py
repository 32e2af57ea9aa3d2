"""All that a region remembers between pictures."""

from dataclasses import dataclass, field, replace

import numpy as np

from sqdvision.detector.config import Config
from sqdvision.detector.methods.exemplars import Learnt, thumbnail
from sqdvision.detector.methods.known_objects import KnownObject
from sqdvision.detector.methods.scene import SceneState
from sqdvision.detector.tracking.tracks import Tracks
from sqdvision.detector.watching.gaps import UsualGap, measured_gap
from sqdvision.detector.watching.new_lights import Lights
from sqdvision.imaging.features.block_means import FEATURES, quantile
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.pictures.repeats import Repeats


@dataclass(frozen=True)
class Memory:
    statistic: np.ndarray  # the state of the cells' channels
    scene: SceneState | None
    pose: np.ndarray
    index: int = 0
    value: float = 0.0  # after any restart
    tracks: Tracks = field(default_factory=Tracks)
    known: tuple[KnownObject, ...] = ()  # those that are expected to be there
    learnt: Learnt = field(default_factory=Learnt)
    time: float | None = None  # of the last picture that was judged, if it had one of its own
    thumbnail: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))  # of the last one, judged or not
    lights: Lights = field(default_factory=Lights)
    repeats: Repeats = field(default_factory=Repeats)
    unaligned: int = 0  # pictures in a row that neither block means nor patch features could judge
    pace: UsualGap = field(default_factory=UsualGap)

    def noting_repeats(self, shot: Shot) -> "Memory":
        """A predicted frame of video may be copied from earlier ones, and so says nothing of a frozen camera."""
        assert shot.picture
        if shot.coding == "predicted":
            return self
        time, key_frame = shot.time.timestamp(), shot.coding == "key frame"
        return replace(
            self, repeats=self.repeats.after(shot.picture.pixels, time, timed=shot.timed, key_frame=key_frame)
        )

    def steps_to(self, features: np.ndarray) -> np.ndarray:
        """How far the brightness of each part differs from the last picture's, beyond what all of it does."""
        if not self.thumbnail.size:
            return np.full(1, np.inf)
        steps = (thumbnail_of(features) - self.thumbnail)[::FEATURES]
        return np.asarray(np.abs(steps - quantile(steps)))

    def with_incidents_of(self, before: "Memory") -> "Memory":
        """A picture that is not judged ends no incident."""
        silent = (each for each in self.tracks.all if each.id is None)
        return replace(self, tracks=replace(before.tracks, all=(*before.tracks.open, *silent)))

    def passed_over(self, after: "Memory") -> "Memory":
        """After a picture that is too hidden to be judged. `after` is the memory if it had been.

        Its evidence is kept, or what hides the view could never take the pictures that make an alarm.
        """
        kept = {name: getattr(after, name) for name in ("index", "pose", "statistic", "thumbnail")}
        return replace(self, **kept, tracks=after.with_incidents_of(self).tracks, unaligned=self.unaligned + 1)


def thumbnail_of(features: np.ndarray) -> np.ndarray:
    return thumbnail(np.nan_to_num(features))


def gap_before(memory: Memory, shot: Shot, features: np.ndarray, rate: float | None, config: Config) -> float:
    """Seconds since the last judged picture. With no usable time, they follow from how alike the two pictures are."""
    if not memory.thumbnail.size and memory.time is None:
        return np.inf
    measured = measured_gap(float(quantile(memory.steps_to(features))), config)
    if not shot.timed:
        return 1 / rate if rate else measured
    if memory.time is None:
        return measured
    now = shot.time.timestamp()
    stopped = now == memory.time and measured > 1
    return measured if stopped else memory.pace.gap(memory.time, now) or measured
