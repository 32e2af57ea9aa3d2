"""One picture against the `local` scene: from its residual, through standard scores and cues, to observations."""

from dataclasses import replace
from functools import cached_property

import cv2
import numpy as np

from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks import exemplars, sights
from sqdvision.detector.methods.local.blocks.background import Background, haze_gain, middle, predict
from sqdvision.detector.methods.local.blocks.cues import Candidates, Cues, lamps, weighted_sums
from sqdvision.detector.methods.local.blocks.evidence import clutter_after, restlessness, spread, stayed_put
from sqdvision.detector.methods.local.blocks.exemplars import Exemplar, Learnt
from sqdvision.detector.methods.local.blocks.recent import Recent, Scores, slow_floor
from sqdvision.detector.methods.local.place import Place
from sqdvision.detector.methods.scene import SETTLED, Frame, Reading, State
from sqdvision.imaging.features.extractors import NO_FEATURES
from sqdvision.imaging.features.pyramid import enlarge, grown
from sqdvision.vision.blocks import FEATURES


class Comparison(Reading):
    """`known` holds the exemplars to compare with."""

    def __init__(
        self, place: Place, known: list[Exemplar], state: State, frame: Frame, incidents: np.ndarray | None = None
    ) -> None:
        self.place, self.frame, pyramid = place, frame, place.pyramid
        self._incidents, self._clutter = incidents, state["clutter"]
        self.visible = place.watched & ~np.isnan(frame.features[..., 0])
        self._cells = place.cells_seen(self.visible)
        self.seen, self.places = np.tile(self._cells, 2), place.channel_places
        self.features = frame.features - place.accepted
        self._filled = place.filled(self.features)
        self._exemplars, before = known, state
        light = middle((self._filled[::3, ::3] - place.mean[::3, ::3]).reshape(-1, FEATURES).T[:3])
        darkness = pyramid.join(pyramid.levels(np.exp(-2 * self._filled[..., 0]))) * (9 if frame.banded else 1)
        # After a calm picture its fit serves for the next, and a new one is made only if something then stands out.
        kept = Background.kept(state, light) if frame.index % settings.REFIT and not frame.alone else None
        for earlier in (kept, None) if kept else (None,):
            background = earlier or self._fitted()
            self._predicted, self._gain, self._reused = background.predicted, background.gain, earlier is not None
            state = self._take_residual(before)
            self._contrast = pyramid.contrast(self.residual if self._gain == 1 else self.residual * self._gain)
            recent = Recent(state, self._contrast, self._cells, light)
            scored = recent.scored(background.variance, darkness)
            if calm := not recent.jumped and incidents is None and scored.strengths.max() <= settings.STANDS_OUT:
                break
        evidence = self._weighed(scored, darkness, state)
        evidence, runs = (evidence, {}) if frame.alone else stayed_put(evidence, state, pyramid)

        self._lasting = evidence.max(axis=0)
        # What an incident keeps out of the recent mean would alarm for ever, whatever it was.
        alarming = np.maximum(evidence[0], evidence[1] * ~state["held"]) if state["held"].any() else self._lasting
        alarming = alarming if frame.alone else spread(alarming, pyramid)
        self.observations, self.lasting = self._observations(alarming), self._observations(self._lasting)
        suspect = grown(self._blocks_over(settings.SUSPECT), 2)
        held = np.zeros_like(suspect) if incidents is None or recent.jumped else incidents & suspect
        cells = (each.take(pyramid.places) for each in (suspect, held))
        self.state = recent.after(
            scored.deviation, place.fast, self.residual, next(cells), next(cells), self.visible & ~held
        )
        self.state |= runs | {"clutter": clutter_after(self._clutter, self._false_starts, place.sky > 0)}
        if self.cues and self.cues.sudden_light:
            self.state["age"] = np.zeros_like(recent.age)
        if not self._reused:
            self.state = background.keep(self.state, light) if calm else Background.forget(self.state)

    def heat(self) -> np.ndarray:
        evidence = self._lasting.max(axis=0)
        if self.cues:  # The cues weaken all but the most telling parts of a thing, and its outline needs the rest.
            peaks = self.cues.peaks[0]
            clutter = max(1, middle(peaks, 0.6) / 1.5) if len(peaks) else 1
            evidence = np.maximum(evidence, np.minimum(self.cues.scores[0] / clutter, 3 * evidence))
        maps = self.place.pyramid.split(evidence.astype(np.float32))
        heat = maps[-1]
        for finer in maps[-2::-1]:
            heat = np.maximum(finer, cv2.pyrUp(heat, dstsize=finer.shape[::-1]))
        return np.asarray(heat * self.place.watched)

    def faint_observations(self) -> np.ndarray:
        """A strong contrast is a thing that came by, or a hard shadow. Neither must raise the threshold."""
        contrast = np.abs(self.place.pyramid.split(self._contrast)[1][..., :3]).max(axis=2)
        strong = grown(enlarge(contrast, self.visible.shape) > settings.STRONG_CONTRAST, 4)
        return np.asarray(self.observations * ~strong.ravel()[self.places, None])

    def difference(self) -> np.ndarray:
        return np.asarray(self.residual / np.sqrt(self.place.spread**2 + settings.SLOW_FLOOR**2))

    def change(self, mask: np.ndarray) -> np.ndarray:
        return np.asarray(self.residual * mask[..., None])

    def settled(self, state: State, mask: np.ndarray, *, parked: bool = False) -> State:
        inside = mask.ravel()[self.place.pyramid.places]
        fresh = {
            "age": state["age"] * ~inside,
            "held": state["held"] & ~inside,
            "mean": state["mean"] * ~inside[:, None],
        }
        return sights.with_settled(state | fresh, self.change(mask), self.thumbnail)

    def learnt(self, before: Learnt, patches: np.ndarray = NO_FEATURES) -> Learnt:
        """`patches` are the picture's patch features, if it was described."""
        index, place = self.frame.index, self.place
        if self._reused and not patches.size:  # It is much like the last picture that was fitted.
            return before
        before, waiting = before.touched(self._known[:3], index), before.waiting(index)
        # A described picture is news unless another described one is like it. So an old model gathers features.
        others = [each for each in (*self._known, *waiting) if each.patches.size or not patches.size]
        if self._distances(others).min(initial=np.inf) <= place.least_news:
            return before
        return before.added(self._exemplar(patches), exemplars.capacity(place.watched.size))

    @cached_property
    def described(self) -> list[Exemplar]:
        """The exemplars that have patch features, the most alike first."""
        return [each for each in self._known if each.patches.size]

    def table(self) -> dict[str, np.ndarray]:
        """Every cue of every candidate, for fitting their weights."""
        assert self.cues
        return self.cues.of_blocks() | self._restless(self.cues)

    def _fitted(self) -> Background:
        place, near = self.place, self._known[: settings.NEIGHBOURS]
        predicted = predict(
            self._filled, [each.features for each in near], place.fit_blocks(self.visible), place.spread
        )
        variance = cv2.addWeighted(exemplars.variance_of(near), 0.5, place.slow, 0.5, 0)
        return Background(predicted, variance, haze_gain(predicted, near[0].features))

    @cached_property
    def thumbnail(self) -> np.ndarray:
        return exemplars.thumbnail(self._filled)

    @cached_property
    def _apart(self) -> np.ndarray:
        return self._distances(self._exemplars)

    def _distances(self, others: list[Exemplar]) -> np.ndarray:
        thumbnails = np.array([each.thumbnail for each in others]).reshape(-1, len(self.thumbnail))
        return exemplars.distances(thumbnails, self.thumbnail, self.place.weights)

    @cached_property
    def _known(self) -> list[Exemplar]:
        """The most alike first."""
        return [self._exemplars[at] for at in np.argsort(self._apart, kind="stable").tolist()]

    def _blocks_over(self, level: float) -> np.ndarray:
        blocks = np.zeros_like(self.visible)
        blocks.flat[self.place.pyramid.places[self._lasting.max(axis=0) > level]] = True
        return blocks

    def _take_residual(self, state: State) -> State:
        place = self.place
        self.residual = (self._filled - self._predicted) * place.keenness
        if not self.visible.all():
            self.residual[~self.visible] = 0
        self._lamps = lamps(self._predicted, self._filled)
        if self._lamps.any():
            self.residual[self._lamps & (cv2.blur(self.residual[..., 0], (3, 3)) < 0)] = 0
        if place.dismissed or SETTLED in state:
            whole = self.residual.copy()
            for sight in place.dismissed:
                sight.remove(self.residual)
            state = sights.remove_settled(
                state, self.residual, sights.Unlike(self.thumbnail, place.weights, 2 * place.least_news)
            )
            self.features = self.features - (whole - self.residual)
        return state

    def _weighed(self, scored: Scores, darkness: np.ndarray, state: State) -> np.ndarray:
        """From standard scores to evidence of (scales, rise and fall, cells)."""
        strengths = scored.strengths
        evidence, self.cues, self._false_starts = strengths / 2, None, np.zeros(self.visible.shape, np.float32)
        scale, falling, cell = where = np.unravel_index(
            np.flatnonzero(strengths > settings.STANDS_OUT), strengths.shape
        )
        if len(cell):
            feature = (scored.scores[scale, cell] * (1 - 2 * falling)[:, None]).argmax(axis=1)
            change = np.where(scale, scored.news[cell, feature], self._contrast[cell, feature])
            floor = slow_floor(darkness[cell], feature)
            found = Candidates(scale, falling, cell, feature, strengths[where], np.abs(change), floor)
            self.cues = Cues(
                self.place.pyramid, found, self._filled, self._predicted,
                (self.residual * self._gain, (self.residual - state["residual"]) * self._gain),
                strengths.max(axis=1), state["last"], self.visible, self.place.sky,
            )  # fmt: skip
            sums, restless = weighted_sums(self.cues.of_blocks()), weighted_sums(self._restless(self.cues))
            evidence[where] = np.exp((sums + restless).max(axis=0))
            np.maximum.at(self._false_starts.ravel(), self.place.pyramid.places[cell], np.exp(sums.max(axis=0)))
            if self._incidents is not None:
                self._false_starts[grown(self._incidents, 3)] = 0
        return np.asarray(evidence)

    def _restless(self, cues: Cues) -> dict[str, np.ndarray]:
        in_sky = self.place.sky.ravel()[self.place.pyramid.places[cues.found.cell]] > 0
        return {"restless lately": restlessness(self._clutter)[in_sky.astype(int)]}

    def _observations(self, strengths: np.ndarray) -> np.ndarray:
        observations = strengths.reshape(-1, 1)
        if not self.place.traits:
            return observations
        return np.hstack([observations, np.tile(self._traits(strengths), (2, 1))])

    def _traits(self, strengths: np.ndarray) -> np.ndarray:
        colour, pyramid = self._contrast[:, :3], self.place.pyramid
        direction = colour / (np.linalg.norm(colour, axis=1, keepdims=True) + 1e-6)
        fine, _, coarse = pyramid.split(np.linalg.norm(colour, axis=1))
        # A small thing is blurred away in the large patches, and a large one is not.
        ratio = enlarge(coarse, fine.shape) / (cv2.dilate(fine, np.ones((5, 5), np.uint8)) + 1e-3)
        size = pyramid.join(pyramid.levels(np.clip(2 * ratio - 1, -1, 1)))
        weight = np.clip(strengths.max(axis=0) / 8, 0, 1)[:, None]
        return np.asarray(1.5 * weight * np.column_stack([direction, size]), np.float32)

    def _exemplar(self, patches: np.ndarray) -> Exemplar:
        """This picture without its incidents, and without what lasts: a slow change must not creep in.

        Under a new light only plain things are left out. A faint one is then more likely a part of that light.
        """
        place, pyramid, lasting = self.place, self.place.pyramid, self.state["mean"]
        left_out = np.zeros_like(self.visible) if self._incidents is None else grown(self._incidents, 1)
        if self.cues and self.cues.new_light(~grown(left_out, 4)):
            left_out, lasting = left_out & grown(self._blocks_over(settings.PLAIN), 3), np.zeros_like(lasting)
        taken = self.visible & ~left_out
        passing = self.residual - enlarge(pyramid.split(lasting)[1], taken.shape)
        features = np.where(place.watched[..., None], self._predicted + passing * taken[..., None], self._filled)
        cells = (self._cells & taken.ravel()[pyramid.places])[:, None]
        variances = (pyramid.borrowed((self._contrast - lasting) ** 2 * cells) + 1e-8) * cells
        if patches.size:
            patches = patches * ~np.isin(np.arange(patches[..., 0].size), place.patch_numbers[left_out]).reshape(
                *patches.shape[:2], 1
            )
        return replace(Exemplar.of(self.frame.index, features, variances, patches), thumbnail=self.thumbnail)
