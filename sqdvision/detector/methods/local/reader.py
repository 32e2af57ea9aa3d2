"""The way of a picture through the `local` method, from block features to observations."""

from dataclasses import replace
from functools import cached_property

import cv2
import numpy as np

from sqdvision.detector.methods.exemplars import Learnt
from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks.cues import Candidates, block_evidence
from sqdvision.detector.methods.local.blocks.new_exemplars import learn
from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.local.blocks.recent import RecentMeans
from sqdvision.detector.methods.local.blocks.residual import Residual, compare_blocks
from sqdvision.detector.methods.local.blocks.restlessness import as_in_calibration, excess_after, restlessness_of
from sqdvision.detector.methods.local.blocks.rules import (
    alarming_evidence,
    spread_to_neighbours,
    typical_peak,
    without_flurry,
)
from sqdvision.detector.methods.local.blocks.settled import MOST_SETTLED, Settled, unless_unchanged
from sqdvision.detector.methods.local.densities import Densities
from sqdvision.detector.methods.local.observations import block_observations, patch_channels
from sqdvision.detector.methods.local.patches.comparison import PatchFindings, compare_patches
from sqdvision.detector.methods.local.patches.settings import SPARSE
from sqdvision.detector.methods.local.reasons import reason_for
from sqdvision.detector.methods.local.state import LocalState
from sqdvision.detector.methods.scene import Reading, Stages
from sqdvision.imaging.features.block_means import colours
from sqdvision.imaging.features.pyramid import enlarge, grown
from sqdvision.imaging.features.rectangles import bounds


def read_picture(
    picture: BlockPicture, state: LocalState, densities: Densities, incidents: np.ndarray
) -> "LocalReading":
    """`incidents` marks the blocks of the open ones."""
    place = picture.place
    pyramid = picture.place.pyramid

    residual = compare_blocks(picture, state.recent, state.settled, None if incidents.any() else state.background)
    candidates = Candidates.of(picture, residual, state.recent)
    evidence = block_evidence(candidates)
    flurry = state.flurry
    if not picture.frame.alone:
        evidence, flurry = without_flurry(evidence, flurry, pyramid)
    restlessness = restlessness_of(evidence, place, incidents)
    evidence = as_in_calibration(evidence, place, state.excess)
    lasting = evidence.max(axis=0)
    alarming = alarming_evidence(evidence, state.recent.held)
    if not picture.frame.alone:
        alarming = spread_to_neighbours(alarming, pyramid)
    patches = compare_patches(picture, residual.values, alarming, state.patches, incidents)
    settled = residual.settled
    if patches.change and patches.features.size and picture.frame.gap >= SPARSE:  # In video it may have gone unseen.
        settled = unless_unchanged(settled, patches.change.newness_of, incidents.shape)

    after = LocalState(
        recent=_recent_after(state.recent, picture, residual, lasting, incidents),
        flurry=flurry,
        excess=excess_after(state.excess, restlessness, densities.restlessness),
        background=state.background if residual.reused else residual.background if residual.calm else None,
        settled=settled,
        patches=patches.memory,
    )
    return LocalReading(picture, residual, patches, densities, alarming, lasting, restlessness, incidents, after)


def _recent_after(
    recent: RecentMeans, picture: BlockPicture, residual: Residual, evidence: np.ndarray, incidents: np.ndarray
) -> RecentMeans:
    scores = residual.scores
    suspect = grown(_blocks_over(settings.SUSPECT, evidence, picture), 2)
    held = incidents & suspect & (not scores.light_jumped)
    recent = recent.after(picture, residual.values, scores, suspect, held)
    half_is_new = not residual.calm and typical_peak(scores.strengths[1], picture, 0.5) > settings.STANDS_OUT
    return replace(recent, age=np.zeros_like(recent.age)) if half_is_new else recent


def _blocks_over(level: float, evidence: np.ndarray, picture: BlockPicture) -> np.ndarray:
    blocks = np.zeros_like(picture.visible)
    blocks.flat[picture.place.pyramid.places[evidence.max(axis=0) > level]] = True
    return blocks


class LocalReading(Reading):
    """Its channels are a rise and a fall of each cell's block means, and after those one for each patch."""

    state: LocalState

    def __init__(
        self,
        picture: BlockPicture,
        residual: Residual,
        patches: PatchFindings,
        densities: Densities,
        alarming: np.ndarray,
        lasting: np.ndarray,
        restlessness: np.ndarray,
        incidents: np.ndarray,
        state: LocalState,
    ) -> None:
        """`alarming` and `lasting` are evidence, of (rise and fall, cells)."""
        self.picture = picture
        self.residual = residual
        self.restlessness = restlessness
        self.state = state
        self.features = residual.features
        self.named = patches.named
        self.patches = patches
        self._evidence = lasting
        self._incidents = incidents

        place = picture.place
        self._traits = bool(densities.examples)
        self._weights = patches.block_weights(picture.visible.shape).ravel()[place.pyramid.places]
        own = patch_channels(patches.suspects, picture, densities.hypotheses)
        self.observations = np.concatenate(
            [block_observations(alarming * self._weights, residual, place, self._traits), own.observations]
        )
        self.lasting = np.concatenate([block_observations(lasting, residual, place, self._traits), own.observations])
        self.seen = np.concatenate([picture.cells_seen, picture.cells_seen, picture.visible.ravel()[own.places]])
        self.places = np.concatenate([place.channel_places, own.places])
        self.plain = len(place.channel_places) + np.flatnonzero(own.plain)

    def heat(self) -> np.ndarray:
        place = self.picture.place
        slow = self.residual.scores.strengths[0]
        evidence = self._evidence.max(axis=0)
        if not self.residual.calm:  # The cues weaken all but the most telling parts of a thing. Its outline needs them.
            clutter = max(1, typical_peak(slow, self.picture, 0.6) / 1.5)
            evidence = np.maximum(evidence, np.minimum(slow.max(axis=0) / clutter, 3 * evidence))
        *finer, heat = place.pyramid.split(evidence.astype(np.float32))
        for level in reversed(finer):
            heat = np.maximum(level, cv2.pyrUp(heat, dstsize=level.shape[::-1]))
        heat = heat * place.watched
        for each in self.patches.suspects:
            heat[each.mask] = np.maximum(heat[each.mask], each.evidence)
        return np.asarray(heat)

    def difference(self) -> np.ndarray:
        return self._difference

    def change(self, mask: np.ndarray) -> np.ndarray:
        return np.asarray(self.residual.values * mask[..., None])

    def removed(self) -> list[np.ndarray]:
        return [each.blocks(self.picture.visible.shape) for each in self.state.settled if each.taken]

    def newness(self, mask: np.ndarray) -> float | None:
        inside = mask & self.picture.visible
        change = self.patches.change
        return change.newness_of(inside) if change is not None and inside.any() else None

    def faint_observations(self) -> np.ndarray:
        """A strong contrast is a thing that came by, or a hard shadow. Neither must blunt the model."""
        contrast = np.abs(self.picture.place.pyramid.split(self.residual.scores.contrast)[1][..., :3]).max(axis=2)
        strong = grown(enlarge(contrast, self.picture.visible.shape) > settings.STRONG_CONTRAST, 4)
        return np.asarray(self.observations * ~strong.ravel()[self.places, None])

    def without_incident(self, age: int) -> np.ndarray:
        # The recent mean would have taken the thing in sooner, from the picture after the one that opened it.
        left = ((1 - settings.MEAN_RATE) / (1 - settings.HELD_RATE)) ** (age - 1)
        evidence = left * self._evidence * self._weights
        blocks = block_observations(evidence, self.residual, self.picture.place, self._traits)
        return np.concatenate([blocks, self.observations[len(blocks) :]])

    def settled(self, state: LocalState, mask: np.ndarray, *, parked: bool = False) -> LocalState:
        return replace(
            state,
            recent=state.recent.forgetting(mask.ravel()[self.picture.place.pyramid.places]),
            settled=(*state.settled, Settled.of(self.change(mask), self.picture))[-MOST_SETTLED:],
            patches=state.patches.parking(bounds(mask)) if parked else state.patches,
        )

    def learnt(self, before: Learnt) -> Learnt:
        features = self.patches.features
        if self.residual.reused and not features.size:  # It is much like the last picture that was fitted.
            return before
        plain = _blocks_over(settings.PLAIN, self._evidence, self.picture)
        lasting = self.state.recent.mean
        return learn(
            before, self.picture, self.residual, features, lasting=lasting, incidents=self._incidents, plain=plain
        )

    def stages(self) -> Stages:
        change = self.patches.change
        expected = self.residual.background.predicted + self.picture.place.accepted
        patches = None if change is None else np.maximum(change.since_last, change.from_exemplars)
        return Stages(colours(expected), np.abs(self._difference).max(axis=2), patches)

    def reason(self, mask: np.ndarray) -> str:
        return reason_for(mask, self.picture, self.residual, self.patches)

    @cached_property
    def _difference(self) -> np.ndarray:
        return np.asarray(self.residual.values / np.sqrt(self.picture.place.spread**2 + settings.SLOW_FLOOR**2))
