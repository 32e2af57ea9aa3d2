"""Learning a light in which pictures could not be judged, once it has lasted and still shows this place."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property

import numpy as np

from sqdvision.detector.model.fit import Fit
from sqdvision.durations import Settling
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.quality.edges import same_place_throughout
from sqdvision.imaging.quality.lights import Light, light_name
from sqdvision.imaging.quality.visibility import Visibility
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.imaging.view import View

MOST_LIGHTS = 8  # Past that the oldest is forgotten, and may be learnt again.
_MOST_CANDIDATES = 2  # So that dawn does not undo a short night's progress.
_LASTED = Settling(8, 600.0, untimed=30)  # An hourly webcam's night has 8 pictures. Headlights pass in minutes.


@dataclass(frozen=True)
class Lights:
    """What a region remembers of them. `hours` lists, by a light's name, the hours at which it has been watched."""

    learnt: tuple[Light, ...] = ()
    candidates: tuple[Light, ...] = ()
    hours: dict[str, list[int]] = field(default_factory=dict)

    def watched_at(self, time: datetime, features: np.ndarray) -> "Lights":
        name = light_name(features)
        known = self.hours.get(name, [])
        return self if time.hour in known else replace(self, hours=self.hours | {name: sorted([*known, time.hour])})


class Lighting:
    """A model's view and visibility, widened by the lights that were learnt."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._last: tuple[object, View, Visibility] | None = None

    def view(self, lights: Lights) -> View:
        return self._widened(lights)[0]

    def visibility(self, lights: Lights) -> Visibility:
        return self._widened(lights)[1]

    def names(self, lights: Lights) -> dict[str, list[int]]:
        """Each kind of light that is known, with the hours at which it has been watched."""
        return {name: [] for name in self._calibrated_names} | lights.hours

    def consider(
        self, lights: Lights, shot: Shot, aligned: Aligned, features: np.ndarray
    ) -> tuple[Lights, float | None]:
        """Take in a picture that could not be judged. Return how far its light is learnt, or None if it never is."""
        now = shot.time.timestamp()
        view, visibility = self._widened(lights)
        light = Light.of(view.look_of(aligned), features, now)
        if not visibility.is_new(light):
            return lights, None
        earlier = next(filter(light.is_like, lights.candidates), None)
        # The picture must pass by itself too, or a cover could creep into a candidate's mean.
        if not (self._fit.visibility.would_show_things(light) and same_place_throughout(view.looks, light.structure)):
            return lights, None
        light = earlier.joined(light) if earlier else light
        others = tuple(each for each in lights.candidates if each is not earlier)
        seconds = abs(now - light.since)
        if not _LASTED.reached(light.count, seconds, timed=shot.timed):
            longest = sorted(others, key=lambda each: -each.count)[: _MOST_CANDIDATES - 1]
            by_time = min(light.count / _LASTED.pictures, seconds / _LASTED.seconds)
            return replace(
                lights, candidates=(light, *longest)
            ), by_time if shot.timed else light.count / _LASTED.untimed
        calibrated = self._fit.visibility
        if not calibrated.would_show_things(light) or calibrated.with_lights([light]).assess(aligned, features).fault:
            return replace(lights, candidates=(light, *others)), None  # Its detail was noise.
        return replace(lights, learnt=(*lights.learnt, light)[-MOST_LIGHTS:], candidates=others), 1.0

    @cached_property
    def _calibrated_names(self) -> list[str]:
        return [light_name(look) for look in self.visibility(Lights()).looks]

    def _widened(self, lights: Lights) -> tuple[View, Visibility]:
        fit = self._fit
        known = (*fit.lights, *lights.learnt)
        if not known:
            return fit.view, fit.visibility
        key = [(each.since, each.count, each.features[0, 0].tolist()) for each in known]  # A worker gets copies.
        last = self._last
        if last is None or last[0] != key:
            view = fit.view.with_looks([each.structure for each in known])
            last = self._last = key, view, fit.visibility.with_lights(known)
        return last[1:]
