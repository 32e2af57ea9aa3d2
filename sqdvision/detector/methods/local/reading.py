"""The way of a picture through the `local` method: block means, patch features and names, to observations."""

from dataclasses import replace

import numpy as np

from sqdvision.detector.methods.local.blocks.comparison import Comparison
from sqdvision.detector.methods.local.blocks.exemplars import Learnt
from sqdvision.detector.methods.local.patches import settings
from sqdvision.detector.methods.local.patches.change import PatchChange
from sqdvision.detector.methods.local.patches.evidence import Suspect, named_suspect, unnamed_suspects, with_newness
from sqdvision.detector.methods.local.patches.memory import PatchMemory
from sqdvision.detector.methods.local.settings import SUSPECT
from sqdvision.detector.methods.naming import Namer
from sqdvision.detector.methods.scene import Named, Reading, State, bounds
from sqdvision.imaging.features.extractors import NO_FEATURES, can_describe, describe, distance_to_nearest
from sqdvision.imaging.features.pyramid import grown
from sqdvision.imaging.features.rectangles import covered, overlap
from sqdvision.vision.blocks import FEATURES


def with_patches(blocks: Comparison, namer: Namer, incidents: np.ndarray | None, gap: float) -> "LocalReading":
    """Add what the networks say to what block means did. `gap` is the time since the last picture, in seconds."""
    incidents = np.zeros_like(blocks.visible) if incidents is None else incidents
    memory = PatchMemory.of(blocks.state)
    memory = replace(memory, credit=min(memory.credit + gap, settings.MOST_CREDIT))
    sparse = gap >= settings.SPARSE
    if blocks.frame.pixels is None or not _worth_describing(blocks, memory, incidents, sparse):
        unchanged = memory.features.size and not _moved(blocks, memory)
        return LocalReading(blocks, memory, change=PatchChange.none(blocks.visible.shape) if unchanged else None)

    features = describe(blocks.place.extractor, blocks.frame.pixels, blocks.place.patches_seen(blocks.visible))
    distances = _distances(features, memory, blocks)
    history = memory.history if memory.history.size else _first_history(blocks, distances.shape)
    change = PatchChange.of(distances, history, blocks.visible.shape)
    passed_over = (blocks.place.sky > 0) | (incidents & (not sparse))  # Clouds come and go in the sky.
    candidates = [each for each in change.candidates() if passed_over[each].mean() < 0.5]
    credit = _look_at(candidates, namer, memory.credit - settings.DESCRIPTION_COST)
    named = with_newness(namer.found, change, blocks.visible)
    suspects = [named_suspect(each, blocks) for each in named]
    unlike = np.maximum(change.unlike_both / settings.UNLIKE, change.lasting(memory.unlike) / settings.LASTING)
    suspects += unnamed_suspects(unlike * ~passed_over, blocks)
    suspects = [replace(each, plain=each.plain and sparse) for each in suspects if each.evidence > SUSPECT]

    memory = replace(memory, credit=credit, parked=_parked(memory.parked, named, change, blocks.visible))
    if suspects and not sparse and not memory.pending:
        memory = replace(memory, pending=True)  # The next picture is compared with the one before this.
    else:
        history = np.concatenate([history, distances[None].astype(np.float16)])[-settings.HISTORY :]
        memory = replace(memory, features=features, thumbnail=blocks.thumbnail, history=history, pending=False)
        memory = replace(memory, unlike=np.float16(change.unlike_both if sparse else 0))
    return LocalReading(blocks, memory, features, change, named, suspects)


def _worth_describing(blocks: Comparison, memory: PatchMemory, incidents: np.ndarray, sparse: bool) -> bool:
    if memory.credit < settings.DESCRIPTION_COST:
        return False
    rising = (blocks.observations[~grown(incidents, 4).ravel()[blocks.places], 0] > SUSPECT).any()
    # In video, what merely moves is described with credit to spare, so that some is left for what then arrives.
    affordable = sparse or memory.credit >= settings.MOST_CREDIT
    wanted = (
        memory.pending or memory.unlike.max() > settings.LASTING or rising or (affordable and _moved(blocks, memory))
    )
    return bool(wanted) and can_describe(blocks.place.extractor)


def _moved(blocks: Comparison, memory: PatchMemory) -> bool:
    """Whether the picture differs anywhere from the last one that was described."""
    last = memory.thumbnail if memory.features.size else next((each.thumbnail for each in blocks.described), None)
    if last is None:
        return True
    watched = blocks.place.weights[::FEATURES] > 0
    steps = (blocks.thumbnail - last).reshape(-1, FEATURES)[watched, :3]
    return bool(np.abs(steps - np.median(steps, axis=0)).max() > settings.UNCHANGED)


def _distances(features: np.ndarray, memory: PatchMemory, blocks: Comparison) -> np.ndarray:
    """From the last picture, and from the nearest exemplar. Before there is a last picture, the exemplars stand in."""
    from_exemplars = distance_to_nearest(features, [each.patches for each in blocks.described[: settings.COMPARED]])
    since_last = distance_to_nearest(features, [memory.features]) if memory.features.size else from_exemplars
    return np.stack([since_last, from_exemplars])


def _first_history(blocks: Comparison, shape: tuple[int, ...]) -> np.ndarray:
    """Each exemplar's distance from the others stands in for both kinds."""
    known = [each.patches for each in blocks.described[: settings.COMPARED]]
    history = np.zeros((len(known), *shape), np.float16)
    for at, each in enumerate(known):
        history[at] = distance_to_nearest(each, known[:at] + known[at + 1 :])
    return history


def _look_at(candidates: list[np.ndarray], namer: Namer, credit: float) -> float:
    """Have as many named as the credit pays for, and return what is left of it."""
    for candidate in candidates:
        if credit - settings.CROP_COST * namer.crops >= settings.CROP_COST and namer.able:
            namer.look_at(bounds(candidate))
    return credit - settings.CROP_COST * namer.crops


def _parked(parked: np.ndarray, named: list[Named], change: PatchChange, visible: np.ndarray) -> np.ndarray:
    """Without those that have left, and with each vehicle that was found to stand where it stood."""
    standing = [each for each in parked if change.within(each, visible) < settings.NEW]
    for each in named:
        known = any(overlap(each.rectangle, other) > 0.5 for other in standing)
        if each.label == "vehicle" and each.confidence >= settings.SURE and not each.is_new and not known:
            standing.append(np.array(each.rectangle))
    return np.reshape(standing[-settings.MOST_PARKED :], (-1, 4))


class LocalReading(Reading):
    """The channels of the block means, and after them one for each patch."""

    def __init__(
        self,
        blocks: Comparison,
        memory: PatchMemory,
        patches: np.ndarray = NO_FEATURES,
        change: PatchChange | None = None,
        named: list[Named] | None = None,
        suspects: list[Suspect] | None = None,
    ) -> None:
        self._blocks = blocks
        self._patches = patches
        self._change = change
        self._suspects = sorted(suspects or [], key=lambda each: each.evidence)
        self.named = named or []
        self.features = blocks.features
        self.state = blocks.state | memory.arrays()

        own, plain, places = self._patch_channels()
        weights = self._block_weights(memory.parked)
        self.observations = np.concatenate([_weighted(blocks.observations, weights), own])
        self.lasting = np.concatenate([blocks.lasting, own])
        self.seen = np.concatenate([blocks.seen, blocks.visible.ravel()[places]])
        self.places = np.concatenate([blocks.places, places])
        self.plain = len(blocks.places) + np.flatnonzero(plain)

    def heat(self) -> np.ndarray:
        heat = self._blocks.heat()
        for each in self._suspects:
            heat[each.mask] = np.maximum(heat[each.mask], each.evidence)
        return heat

    def difference(self) -> np.ndarray:
        return self._blocks.difference()

    def change(self, mask: np.ndarray) -> np.ndarray:
        return self._blocks.change(mask)

    def newness(self, mask: np.ndarray) -> float | None:
        inside = mask & self._blocks.visible
        if self._change is None or not inside.any():
            return None
        return float(self._change.since_last[inside].mean() / settings.NEW)

    def settled(self, state: State, mask: np.ndarray, *, parked: bool = False) -> State:
        state = self._blocks.settled(state, mask)
        if not parked:
            return state
        memory = PatchMemory.of(state)
        rectangles = np.vstack([memory.parked, bounds(mask)])[-settings.MOST_PARKED :]
        return state | replace(memory, parked=rectangles).arrays()

    def learnt(self, before: Learnt) -> Learnt:
        return self._blocks.learnt(before, self._patches)

    def _patch_channels(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each patch's observation, whether that is plain, and a block of the patch that lies on its suspect."""
        numbers, places = self._blocks.place.patch_numbers, self._blocks.place.patch_places.copy()
        observations = np.zeros((len(places), self._blocks.observations.shape[1]), self._blocks.observations.dtype)
        plain = np.zeros(len(places), bool)
        for each in self._suspects:  # The strongest comes last, and has the last word.
            blocks = np.flatnonzero(each.mask & self._blocks.visible)
            patches = numbers.flat[blocks]
            observations[patches, 0], plain[patches], places[patches] = each.evidence, each.plain, blocks
        return observations, plain, places

    def _block_weights(self, parked: np.ndarray) -> np.ndarray:
        """What the block means' evidence counts for. On a parked thing whose patches are as they were, it is light."""
        shape = self._blocks.visible.shape
        weights, relit = np.ones(shape, np.float32), np.zeros(shape, bool)
        for rectangle in parked:
            relit |= grown(covered(rectangle, shape), 2)
        if self._change is not None:
            weights[:] = np.interp(self._change.from_exemplars, *settings.SUPPORT)
            relit &= self._change.since_last <= settings.CANDIDATE
        weights[relit] = 0
        return np.asarray(weights.ravel()[self._blocks.places])


def _weighted(observations: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.asarray(observations * weights[:, None])
