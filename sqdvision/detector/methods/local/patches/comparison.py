"""One picture's patch features against the last picture's and the exemplars', and the names of what has changed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.local.patches import settings
from sqdvision.detector.methods.local.patches.change import PatchChange
from sqdvision.detector.methods.local.patches.evidence import Suspect, named_suspect, unnamed_suspects, with_newness
from sqdvision.detector.methods.local.patches.memory import PatchMemory
from sqdvision.detector.methods.local.settings import SUSPECT
from sqdvision.detector.methods.object_names import Named, Namer
from sqdvision.imaging.features.block_means import FEATURES, quantile
from sqdvision.imaging.features.extractors import NO_FEATURES, can_describe, describe, distance_to_nearest
from sqdvision.imaging.features.pyramid import grown
from sqdvision.imaging.features.rectangles import bounds, covered, overlap


@dataclass(frozen=True)
class PatchFindings:
    """With no `change`, the picture was not described and may differ from the last one that was."""

    memory: PatchMemory  # after this picture
    features: np.ndarray = field(default_factory=lambda: NO_FEATURES)
    change: PatchChange | None = None
    named: Sequence[Named] = ()
    suspects: Sequence[Suspect] = ()  # the strongest last

    def block_weights(self, shape: tuple[int, ...]) -> np.ndarray:
        """What the block means' evidence counts for. On a parked thing whose patches are as they were, it is light."""
        weights = np.ones(shape, np.float32)
        relit = np.zeros(shape, bool)
        for rectangle in self.memory.parked:
            relit |= grown(covered(rectangle, shape), 2)
        if self.change is not None:
            weights[:] = np.interp(self.change.from_exemplars, *settings.SUPPORT)
            relit &= self.change.since_last <= settings.CANDIDATE
        weights[relit] = 0
        return weights


def compare_patches(
    picture: BlockPicture, residual: np.ndarray, evidence: np.ndarray, memory: PatchMemory, incidents: np.ndarray
) -> PatchFindings:
    """`residual` and `evidence` are those of the block means."""
    frame = picture.frame
    place = picture.place
    visible = picture.visible
    if frame.namer is None or frame.pixels is None:
        return PatchFindings(memory)
    sparse = frame.gap >= settings.SPARSE
    memory = replace(memory, credit=min(memory.credit + frame.gap, settings.MOST_CREDIT))
    steps = _steps(picture, memory)
    if not _worth_describing(picture, evidence, steps, memory, incidents):
        unchanged = memory.features.size and steps.max() <= settings.UNCHANGED
        return PatchFindings(memory, change=PatchChange.none(visible.shape) if unchanged else None)

    features = describe(place.extractor, frame.pixels, place.patches_seen(visible))
    distances = _distances(features, memory, picture)
    history = memory.history if memory.history.size else _first_history(picture, distances.shape)
    change = PatchChange.of(distances, history, visible.shape)
    passed_over = (place.sky > 0) | (incidents & (not sparse))  # Clouds come and go in the sky.
    candidates = [each for each in change.candidates() if passed_over[each].mean() < 0.5]
    credit = _look_at(candidates, frame.namer, memory.credit - settings.DESCRIPTION_COST)
    named = with_newness(frame.namer.found, change, visible)
    unlike = np.maximum(change.unlike_both / settings.UNLIKE, change.lasting(memory.unlike) / settings.LASTING)
    suspects = [named_suspect(each, picture, residual) for each in named]
    suspects += unnamed_suspects(unlike * ~passed_over, picture, residual)
    suspects = [replace(each, plain=each.plain and sparse) for each in suspects if each.evidence > SUSPECT]

    memory = replace(memory, credit=credit, parked=_parked(memory.parked, named, change, visible))
    if (suspects and not sparse and not memory.pending) or (candidates and frame.namer.deferred):
        memory = replace(memory, pending=True)  # The next picture is compared with the one before this.
    else:
        memory = replace(
            memory,
            features=features,
            thumbnail=picture.thumbnail,
            history=np.concatenate([history, distances[None].astype(np.float16)])[-settings.HISTORY :],
            unlike=np.asarray(change.unlike_both if sparse else 0, np.float16),
            pending=False,
            flicker=_with_flicker(memory.flicker, steps) if _flickers(picture) and not candidates else memory.flicker,
        )
    return PatchFindings(memory, features, change, named, sorted(suspects, key=lambda each: each.evidence))


def _worth_describing(
    picture: BlockPicture, evidence: np.ndarray, steps: np.ndarray, memory: PatchMemory, incidents: np.ndarray
) -> bool:
    if memory.credit < settings.DESCRIPTION_COST:
        return False
    suspect = picture.place.pyramid.places[(evidence > SUSPECT).any(axis=0)]
    rising = suspect.size and not grown(incidents, 4).ravel()[suspect].all()
    awaited = memory.pending or memory.unlike.max() > settings.LASTING
    # In video, what merely moves is described with credit to spare, so that some is left for what then arrives.
    affordable = picture.frame.gap >= settings.SPARSE or memory.credit >= settings.MOST_CREDIT
    moved = (steps > settings.UNCHANGED + _flickers(picture) * settings.OVER_FLICKER * memory.flicker).any()
    wanted = awaited or rising or (affordable and moved)
    return bool(wanted) and can_describe(picture.place.extractor)


def _flickers(picture: BlockPicture) -> bool:
    """Over a longer gap the light itself moves, and its steps would excuse a thing."""
    return picture.frame.gap <= settings.FLICKER_GAP


def _steps(picture: BlockPicture, memory: PatchMemory) -> np.ndarray:
    """How far each place of the thumbnail is from the last picture that was described. With none, infinitely far."""
    last = memory.thumbnail if memory.features.size else next((each.thumbnail for each in picture.described), None)
    watched = picture.place.weights[::FEATURES] > 0
    if last is None:
        return np.full(len(watched), np.inf)
    steps = (picture.thumbnail - last).reshape(-1, FEATURES).T[:3]
    return np.asarray(np.abs(steps - quantile(steps.compress(watched, axis=1))[:, None]).max(axis=0) * watched)


def _with_flicker(flicker: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """These steps proved harmless. Without this, one leaf or screen would have the network run every second."""
    return np.asarray(np.maximum(settings.FLICKER_KEPT * flicker, np.nan_to_num(steps, posinf=0)), np.float32)


def _distances(features: np.ndarray, memory: PatchMemory, picture: BlockPicture) -> np.ndarray:
    """From the last picture, and from the nearest exemplar. Before there is a last picture, the exemplars stand in."""
    from_exemplars = distance_to_nearest(features, [each.patches for each in picture.described[: settings.COMPARED]])
    since_last = distance_to_nearest(features, [memory.features]) if memory.features.size else from_exemplars
    return np.stack([since_last, from_exemplars])


def _first_history(picture: BlockPicture, shape: tuple[int, ...]) -> np.ndarray:
    """Each exemplar's distance from the others stands in for both kinds."""
    known = [each.patches for each in picture.described[: settings.COMPARED]]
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
