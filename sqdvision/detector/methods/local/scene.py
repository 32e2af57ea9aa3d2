"""The `local` method's model of a place."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sqdvision.detector.config import Config
from sqdvision.detector.methods.exemplars import Exemplar, Learnt, capacity
from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.local.densities import TRAITS, Densities
from sqdvision.detector.methods.local.held_out import hold_out
from sqdvision.detector.methods.local.place import Place
from sqdvision.detector.methods.local.place_fit import fit_place
from sqdvision.detector.methods.local.reader import LocalReading, read_picture
from sqdvision.detector.methods.local.revisit_reading import RevisitReading
from sqdvision.detector.methods.local.state import LocalState
from sqdvision.detector.methods.scene import Arrays, Frame, Portrait, Quiet, grouped, numbered
from sqdvision.detector.statistics.gaussian import Hypotheses
from sqdvision.detector.statistics.thresholds import HeldOut
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features import extractors
from sqdvision.imaging.features.block_means import brightness
from sqdvision.imaging.registration.aligned import Revisit

_LEAST_EXAMPLE = float(np.log1p(1.5))  # The observation of a cell that only just stands out.
_MAPS = ("watched", "mean", "spread", "slow", "fast", "sky", "text")


@dataclass(frozen=True)
class LocalScene:
    place: Place
    exemplars: tuple[Exemplar, ...]
    densities: Densities
    graded: ClassVar[bool] = True

    @classmethod
    def fit(
        cls,
        quiet: Quiet,
        watched: np.ndarray,
        extractor: str,
        text: np.ndarray,
        config: Config,
        *,
        room: int = 1,
        paint: bool = True,
    ) -> tuple["LocalScene", HeldOut]:
        """`text` marks the blocks of burnt-in text. `room` is how many times the usual number of exemplars it keeps."""
        place, exemplars = fit_place(quiet, watched, extractor, text, config, room)
        densities, held_out = hold_out(quiet, place, exemplars, paint=paint)
        return cls(place, exemplars, densities), held_out

    @property
    def channels(self) -> int:
        return 2 * self.place.pyramid.cells

    @property
    def hypotheses(self) -> Hypotheses:
        return self.densities.hypotheses

    @property
    def extractor(self) -> str:
        return self.place.extractor

    @property
    def text(self) -> np.ndarray:
        return self.place.text

    def read(self, state: LocalState | None, frame: Frame, learnt: Learnt | None = None) -> LocalReading:
        picture = BlockPicture(self.place, [*self.exemplars, *(learnt.ready(frame.index) if learnt else ())], frame)
        return read_picture(picture, state or LocalState.start(self.place), self.densities)

    def read_revisit(
        self,
        state: LocalState | None,
        frame: Frame,
        learnt: Learnt,
        visit: Revisit,
        earlier: list[np.ndarray],
        *,
        always_revisited: bool,
    ) -> RevisitReading:
        """`earlier` has the deep patch features of calibration's pictures."""
        picture = BlockPicture(self.place, [*self.exemplars, *learnt.exemplars], frame)
        state = state or LocalState.start(self.place)
        return RevisitReading(picture, visit, earlier, state, self.hypotheses, always_revisited=always_revisited)

    def restarted(self, state: LocalState | None) -> LocalState | None:
        if state is None:
            return None
        patches = replace(state.patches, deviations=0 * state.patches.deviations)  # They may be known objects' now.
        return replace(LocalState.start(self.place), patches=patches)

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

    def refitted(self, quiet: Quiet, watched: np.ndarray) -> tuple["LocalScene", HeldOut]:
        """The anomalous densities are kept, since the pictures that were painted are gone."""
        room = 2 if len(self.exemplars) > capacity(watched.size) else 1
        new, held_out = self.fit(
            quiet, watched, self.extractor, self.place.text, self.place.config, room=room, paint=False
        )
        densities = replace(self.densities, quiet=new.densities.quiet, restlessness=new.densities.restlessness)
        return replace(new, densities=densities), held_out.with_dimensions(self.hypotheses.nominal.dimensions)

    def with_unusual(self, quiet: Quiet, watched: np.ndarray) -> "LocalScene":
        old = self.place
        place, exemplars = fit_place(quiet, watched, self.extractor, old.text, old.config, room=2)
        place = replace(place, spread=old.spread, slow=old.slow, fast=old.fast, least_news=old.least_news)
        return LocalScene(place, exemplars, self.densities)

    def sample_patches(self) -> dict[int, np.ndarray]:
        return {-1 - each.serial: each.patches for each in self.exemplars if each.patches.size}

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
        return {
            **{name: getattr(place, name) for name in _MAPS},
            "least_news": np.array(place.least_news),
            "extractor": np.array(place.extractor),
            "weights": np.array(extractors.weights_of(place.extractor)),
            **numbered("exemplar", [each.arrays() for each in self.exemplars]),
            **numbered("example", [{"observations": each} for each in self.densities.examples]),
            **numbered("densities", [self.densities.arrays()]),
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays, config: Config) -> "LocalScene":
        extractor = str(arrays["extractor"])
        exemplars = tuple(map(Exemplar.from_arrays, grouped(arrays, "exemplar")))
        if str(arrays["weights"]) != extractors.weights_of(extractor):
            exemplars = tuple(replace(each, patches=extractors.NO_FEATURES) for each in exemplars)
        maps = {name: arrays[name] for name in _MAPS}
        place = Place(**maps, least_news=float(arrays["least_news"]), extractor=extractor, config=config)
        examples = tuple(each["observations"] for each in grouped(arrays, "example"))
        return cls(place, exemplars, Densities(**grouped(arrays, "densities")[0], examples=examples))
