"""The way of a picture through the `local` method: patch features, block means, and the cells' observations."""

from dataclasses import replace
from functools import cached_property

import cv2
import numpy as np

from sqdvision.detector.methods.exemplars import Learnt
from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks.cues import Peaks, block_evidence
from sqdvision.detector.methods.local.blocks.new_exemplars import learn
from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.local.blocks.recent import RecentMeans
from sqdvision.detector.methods.local.blocks.residual import Residual, compare_blocks
from sqdvision.detector.methods.local.blocks.restlessness import as_in_calibration, excess_after, restlessness_of
from sqdvision.detector.methods.local.densities import Densities
from sqdvision.detector.methods.local.observations import block_observations
from sqdvision.detector.methods.local.patches import compare_patches
from sqdvision.detector.methods.local.place import Place
from sqdvision.detector.methods.local.state import LocalState
from sqdvision.detector.methods.scene import PatchChange, Reading, Stages
from sqdvision.imaging.features.block_means import colours
from sqdvision.imaging.features.extractors import NO_FEATURES
from sqdvision.imaging.features.pyramid import dilated, grown

_WORDS = (("lighter", "darker"), ("redder", "less red"), ("bluer", "less blue"), ("more detailed", "smoother"))


def read_picture(picture: BlockPicture, state: LocalState, densities: Densities) -> "LocalReading":
    place = picture.place
    incidents = picture.incidents

    patches, patch_memory = compare_patches(picture, state.patches)
    earlier = None if incidents.any() else state.background
    residual = compare_blocks(picture, state.recent, earlier, patches)

    evidence = block_evidence(Peaks.of(picture, residual, state.recent))
    restlessness = restlessness_of(evidence, place, incidents)
    evidence = as_in_calibration(evidence, place, state.excess)
    lasting = evidence.max(axis=0)
    # What an incident keeps out of the recent mean would else alarm for ever as sudden, whatever it was.
    alarming = np.maximum(evidence[0], evidence[1] * ~state.recent.held)
    if not picture.frame.alone:
        alarming = _spread_to_neighbours(alarming, place)

    after = LocalState(
        recent=_recent_after(state.recent, picture, residual, lasting),
        excess=excess_after(state.excess, restlessness, densities.restlessness, place.config),
        background=state.background if residual.reused else residual.background if residual.calm else None,
        patches=patch_memory,
    )
    return LocalReading(picture, residual, patches, densities, alarming, lasting, restlessness, after)


def _spread_to_neighbours(evidence: np.ndarray, place: Place) -> np.ndarray:
    """A thing that drifts is strongest in another cell each time, so strong evidence counts for its neighbours too.

    `evidence` is (rise and fall, cells). The rising channels of the middle size gather it.
    """
    strongest = evidence.max(axis=0)
    strong = np.flatnonzero(strongest > place.config.strong)
    if not len(strong):
        return evidence
    blocks = np.zeros(place.watched.shape, np.float32)
    np.maximum.at(blocks.ravel(), place.pyramid.places[strong], 0.999 * strongest[strong])  # The cell itself leads.
    evidence = evidence.copy()
    gathering = place.pyramid.split(evidence[0])[1]
    np.maximum(gathering, dilated(blocks, 5)[::2, ::2], out=gathering)
    return evidence


def _recent_after(recent: RecentMeans, picture: BlockPicture, residual: Residual, evidence: np.ndarray) -> RecentMeans:
    scores = residual.scores
    suspect = grown(_blocks_over(picture.place.config.suspect, evidence, picture), 2)
    held = picture.incidents & suspect & (not scores.light_jumped)
    return recent.after(picture, residual.values, scores, suspect, held)


def _blocks_over(level: float, evidence: np.ndarray, picture: BlockPicture) -> np.ndarray:
    blocks = np.zeros_like(picture.visible)
    blocks.flat[picture.place.pyramid.places[evidence.max(axis=0) > level]] = True
    return blocks


class LocalReading(Reading):
    """Its channels are a rise and a fall of each cell's block means."""

    state: LocalState

    def __init__(
        self,
        picture: BlockPicture,
        blocks: Residual,
        patches: PatchChange | None,
        densities: Densities,
        alarming: np.ndarray,
        lasting: np.ndarray,
        restlessness: np.ndarray,
        state: LocalState,
    ) -> None:
        """`alarming` and `lasting` are evidence, of (rise and fall, cells)."""
        self.picture = picture
        self.blocks = blocks
        self.restlessness = restlessness
        self.state = state
        self.patches = patches
        self.features = blocks.features
        self.residual = blocks.values
        self.known = blocks.known
        self.dismissed = blocks.dismissed
        self.sky = picture.place.sky > 0
        self.watched = picture.visible
        self._evidence = lasting
        self._traits = bool(densities.examples)

        self.observations = self._observations_of(alarming)
        self.lasting = self._observations_of(lasting)
        self.seen = np.tile(picture.cells_seen, 2)
        self.places = picture.place.channel_places

    @cached_property
    def heat(self) -> np.ndarray:
        place = self.picture.place
        slow = self.blocks.scores.strengths[0]
        evidence = self._evidence.max(axis=0)
        if not self.blocks.calm:  # The cues weaken all but the most telling parts of a thing. Its outline needs them.
            clutter = max(1, self.picture.typical_peak(slow, 0.6) / 1.5)
            evidence = np.maximum(evidence, np.minimum(slow.max(axis=0) / clutter, 3 * evidence))
        *finer, heat = place.pyramid.split(evidence.astype(np.float32))
        for level in reversed(finer):
            heat = np.maximum(level, cv2.pyrUp(heat, dstsize=level.shape[::-1]))
        return np.asarray(heat * place.watched)

    @cached_property
    def difference(self) -> np.ndarray:
        return np.asarray(self.residual / np.sqrt(self.picture.place.spread**2 + settings.SLOW_FLOOR**2))

    def faint_observations(self) -> np.ndarray:
        """A strong contrast is a thing that came by, or a hard shadow. Neither must blunt the model."""
        contrast = np.abs(self.picture.place.pyramid.split(self.blocks.scores.contrast)[1][..., :3]).max(axis=2)
        strong = grown(cv2.resize(contrast, self.watched.shape[::-1]) > settings.STRONG_CONTRAST, 4)
        return np.asarray(self.observations * ~strong.ravel()[self.places, None])

    def without_incident(self, age: int) -> np.ndarray:
        # The recent mean would have taken the thing in sooner, from the picture after the one that opened it.
        config = self.picture.place.config
        left = ((1 - config.mean_rate) / (1 - config.held_rate)) ** (age - 1)
        return self._observations_of(left * self._evidence)

    def forgetting(self, mask: np.ndarray) -> LocalState:
        cells = mask.ravel()[self.picture.place.pyramid.places]
        return replace(self.state, recent=self.state.recent.forgetting(cells), patches=self.state.patches.without(mask))

    def learnt(self, before: Learnt, incidents: np.ndarray) -> Learnt:
        if self.blocks.reused and not self.described:  # It is much like the last picture that was fitted.
            return before
        if self.resting:  # Its things have moved on from where they were last seen.
            return before
        plain = _blocks_over(self.picture.place.config.plain, self._evidence, self.picture)
        features = self.patch_features if self.described else NO_FEATURES
        lasting = self.state.recent.mean
        return learn(before, self.picture, self.blocks, features, lasting=lasting, incidents=incidents, plain=plain)

    def stages(self) -> Stages:
        expected = self.picture.frame.features - self.residual
        expected = np.where(self.watched[..., None], expected, self.blocks.background.predicted)
        patches = self.patches.deviations if self.patches and self.described else None
        return Stages(colours(expected), np.abs(self.difference).max(axis=2), patches)

    def reason(self, mask: np.ndarray) -> str:
        cells = np.flatnonzero(grown(mask, 2).ravel()[self.picture.place.pyramid.places])
        standard = self.blocks.scores.standard[:, cells]
        sudden, cell, feature = np.unravel_index(np.abs(standard).argmax(), standard.shape)
        score = standard[sudden, cell, feature]
        usual = "in the last few pictures" if sudden else "expected"
        return f"This part is {_WORDS[feature][int(score < 0)]} than {usual}, by {abs(score):.0f} standard deviations"

    def _observations_of(self, evidence: np.ndarray) -> np.ndarray:
        return block_observations(evidence, self.blocks, self.picture.place, self._traits)
