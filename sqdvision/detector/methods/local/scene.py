"""The `local` method's model of a place."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sqdvision.detector.methods.exemplars import Exemplar, Learnt, capacity
from sqdvision.detector.methods.known_things import MOST_DISMISSED, Sight
from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.local.densities import TRAITS, Densities
from sqdvision.detector.methods.local.held_out import hold_out
from sqdvision.detector.methods.local.place import Place
from sqdvision.detector.methods.local.place_fit import fit_place
from sqdvision.detector.methods.local.reader import LocalReading, read_picture
from sqdvision.detector.methods.local.rough_reading import RoughReading
from sqdvision.detector.methods.local.state import LocalState
from sqdvision.detector.methods.scene import Arrays, Frame, Portrait, Quiet, Reading
from sqdvision.detector.statistics.gaussian import Hypotheses
from sqdvision.detector.statistics.thresholds import HeldOut
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features import extractors
from sqdvision.imaging.features.block_means import brightness

_LEAST_EXAMPLE = float(np.log1p(1.5))  # The observation of a cell that only just stands out.
_MAPS = ("watched", "mean", "spread", "accepted", "slow", "fast", "sky", "text")


@dataclass(frozen=True)
class LocalScene:
    place: Place
    exemplars: tuple[Exemplar, ...]
    densities: Densities
    graded: ClassVar[bool] = True

    @classmethod
    def fit(
        cls, quiet: Quiet, watched: np.ndarray, extractor: str, text: np.ndarray, *, room: int = 1, paint: bool = True
    ) -> tuple["LocalScene", HeldOut]:
        """`text` marks the blocks of burnt-in text. `room` is how many times the usual number of exemplars it keeps."""
        place, exemplars = fit_place(quiet, watched, extractor, text, room)
        densities, held_out = hold_out(quiet, place, exemplars, paint=paint)
        return cls(place, exemplars, densities), held_out

    @property
    def channels(self) -> int:
        return 2 * self.place.pyramid.cells + len(self.place.patch_places)

    @property
    def hypotheses(self) -> Hypotheses:
        return self.densities.hypotheses

    @property
    def extractor(self) -> str:
        return self.place.extractor

    def read(
        self,
        state: LocalState | None,
        frame: Frame,
        *,
        learnt: Learnt | None = None,
        incidents: np.ndarray | None = None,
    ) -> LocalReading:
        picture = BlockPicture(self.place, [*self.exemplars, *(learnt.ready(frame.index) if learnt else ())], frame)
        incidents = np.zeros_like(self.place.watched) if incidents is None else incidents
        return read_picture(picture, state or LocalState.start(self.place), self.densities, incidents)

    def read_roughly(self, state: LocalState | None, frame: Frame, novelty: np.ndarray) -> RoughReading:
        picture = BlockPicture(self.place, self.exemplars, frame)
        return RoughReading(picture, novelty, state or LocalState.start(self.place), self.hypotheses)

    def restarted(self, state: LocalState | None) -> LocalState | None:
        return state and replace(LocalState.start(self.place), settled=state.settled, patches=state.patches)

    def with_examples(self, sets: list[list[Frame]]) -> "LocalScene":
        with_traits = self.having_examples([np.zeros((1, 1 + TRAITS))])
        examples = []
        for number, frames in enumerate(sets, 1):
            readings = (with_traits.read(None, each).observations for each in frames)
            examples.append(np.stack([each[each[:, 0].argmax()] for each in readings]))
            if examples[-1][:, 0].max() < _LEAST_EXAMPLE:
                raise SqdvisionError(
                    f"Anomalous set {number} looks just like the nominal pictures. "
                    "Give examples that differ where the mask is white."
                )
        return self.having_examples(examples)

    def having_examples(self, observations: list[np.ndarray]) -> "LocalScene":
        return replace(self, densities=replace(self.densities, examples=tuple(observations)))

    def shifted(self, change: np.ndarray) -> "LocalScene":
        return replace(self, place=replace(self.place, accepted=self.place.accepted + change))

    def dismissing(self, *sights: Sight) -> "LocalScene":
        """Past the limit, the oldest may alarm again."""
        return replace(self, place=replace(self.place, dismissed=(*self.place.dismissed, *sights)[-MOST_DISMISSED:]))

    def refitted(self, quiet: Quiet, watched: np.ndarray) -> tuple["LocalScene", HeldOut]:
        """The anomalous densities are kept, since the pictures that were painted are gone."""
        room = 2 if len(self.exemplars) > capacity(watched.size) else 1
        new, held_out = self.fit(quiet, watched, self.extractor, self.place.text, room=room, paint=False)
        place = replace(new.place, dismissed=self.place.dismissed)
        densities = replace(self.densities, quiet=new.densities.quiet, restlessness=new.densities.restlessness)
        return LocalScene(place, new.exemplars, densities), held_out.with_dimensions(self.hypotheses.nominal.dimensions)

    def with_unusual(self, quiet: Quiet, watched: np.ndarray) -> "LocalScene":
        old = self.place
        place, exemplars = fit_place(quiet, watched, self.extractor, old.text, room=2)
        place = replace(place, spread=old.spread, slow=old.slow, fast=old.fast, least_news=old.least_news)
        return LocalScene(replace(place, dismissed=old.dismissed), exemplars, self.densities)

    def sample_patches(self) -> dict[int, np.ndarray]:
        return {-1 - each.serial: each.patches for each in self.exemplars if each.patches.size}

    def excused(self, features: np.ndarray, reading: Reading) -> np.ndarray:
        dismissed = (np.abs(features - self.place.accepted - reading.features) > 1e-4).any(axis=2)
        return np.asarray(dismissed | self.place.text)

    def portrait(self) -> Portrait:
        place, densities = self.place, self.densities
        deviation = np.sqrt(place.pyramid.split(place.slow)[0][..., 0])
        noise = np.where(place.watched & ~place.text, deviation * brightness(place.mean), np.nan)
        lesser = {
            "sky": place.watched & (place.sky > 0) & ~place.text,
            "text": place.watched & place.text,
            "unseen": ~place.watched,
        }
        return Portrait(noise, densities.names, densities.samples, densities.trials, lesser)

    def arrays(self) -> Arrays:
        place = self.place
        groups = {
            "exemplar": [each.arrays() for each in self.exemplars],
            "example": [{"observations": each} for each in self.densities.examples],
            "dismissed": [vars(each) for each in place.dismissed],
            "densities": [self.densities.arrays()],
        }
        return {
            **{name: getattr(place, name) for name in _MAPS},
            "least_news": np.array(place.least_news),
            "extractor": np.array(place.extractor),
            "weights": np.array(extractors.weights_of(place.extractor)),
            **{
                f"{kind} {number} {name}": array
                for kind, members in groups.items()
                for number, member in enumerate(members)
                for name, array in member.items()
            },
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "LocalScene":
        extractor = str(arrays["extractor"])
        if extractor == extractors.FORMER_EXTRACTOR:
            extractor = extractors.DEFAULT_EXTRACTOR
        exemplars = tuple(map(Exemplar.from_arrays, _numbered(arrays, "exemplar")))
        if str(arrays.get("weights")) != extractors.weights_of(extractor):
            exemplars = tuple(replace(each, patches=extractors.NO_FEATURES) for each in exemplars)
        place = Place(
            **{name: arrays[name] for name in _MAPS},
            least_news=float(arrays["least_news"]),
            extractor=extractor,
            dismissed=tuple(Sight(**each) for each in _numbered(arrays, "dismissed")),
        )
        examples = tuple(each["observations"] for each in _numbered(arrays, "example"))
        fitted = next(iter(_numbered(arrays, "densities")), {})  # Version 2 has none.
        return cls(place, exemplars, Densities(**fitted, examples=examples))


def _numbered(arrays: Arrays, kind: str) -> list[Arrays]:
    """The groups of arrays that are named "KIND NUMBER NAME"."""
    groups: dict[int, Arrays] = {}
    for name, array in arrays.items():
        if (words := name.split(" "))[0] == kind:
            groups.setdefault(int(words[1]), {})[words[2]] = array
    return [groups[number] for number in range(len(groups))]
