"""How far each patch of a picture lies from the last picture and from the background, and when that is worth asking."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from sqdvision.detector.config import Config
from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.scene import Arrays, PatchChange
from sqdvision.imaging.features.block_means import FEATURES, quantile
from sqdvision.imaging.features.extractors import (
    NO_FEATURES,
    can_describe,
    cosine_distances,
    describe,
    on_blocks,
    on_patches,
)
from sqdvision.imaging.features.pyramid import enlarge, grown

_MAD_TO_DEVIATION = 1.4826
_LEAST_STIR = 0.035  # The least deviation from the last picture. With less, noise would call the object detector.
_TRACKED = 6  # Blocks around an incident, within which a change is put down to it.
_FLICKER_KEPT = 0.9  # Of a harmless step, from one described picture to the next.


def _empty() -> np.ndarray:
    return np.zeros(0, np.float32)


@dataclass(frozen=True)
class PatchMemory:
    """All but `history` is of the last picture that was described."""

    features: np.ndarray = field(default_factory=lambda: NO_FEATURES)
    thumbnail: np.ndarray = field(default_factory=_empty)
    deviations: np.ndarray = field(default_factory=_empty)  # (rows, columns): of its patches from the background
    recent: np.ndarray = field(default_factory=lambda: np.zeros((), np.float32))  # as in `PatchChange`
    light: np.ndarray = field(default_factory=lambda: np.zeros(()))  # the distance that all of it had from that
    shows_place: np.ndarray = field(default_factory=lambda: np.ones((), bool))
    history: np.ndarray = field(default_factory=_empty)  # float16 (pictures, 2, rows, columns): both distances
    flicker: np.ndarray = field(default_factory=lambda: np.zeros((), np.float32))  # the thumbnail's harmless steps
    visit: np.ndarray = field(default_factory=lambda: NO_FEATURES)  # its deep features, if it was a revisit
    age: np.ndarray = field(default_factory=lambda: np.zeros(()))  # seconds since then

    def without(self, mask: np.ndarray) -> "PatchMemory":
        """For blocks that have just become normal."""
        return replace(self, deviations=self.deviations * (on_patches(mask) == 0)) if self.deviations.size else self

    def arrays(self) -> Arrays:
        return {f"patches {name}": np.asarray(value) for name, value in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "PatchMemory":
        return cls(**{each.name: arrays[f"patches {each.name}"] for each in fields(cls)})


def compare_patches(picture: BlockPicture, memory: PatchMemory) -> tuple[PatchChange | None, PatchMemory]:
    """The extractor rests where nothing has changed, and for a moment while only things with incidents move.

    The change is None if there is no extractor to ask.
    """
    frame, place = picture.frame, picture.place
    if frame.pixels is None or not (frame.describe and can_describe(place.extractor)):
        return None, memory
    changed = _changed(picture, memory)
    rest = place.config.tracked_seconds if frame.timed else place.config.tracked_untimed
    tracked = enlarge(grown(picture.incidents, _TRACKED).astype(np.float32), changed.shape) > 0
    resting = bool(changed.any() and memory.age + frame.gap < rest and not (changed & ~tracked).any())
    if changed.any() and not resting:
        features = describe(place.extractor, frame.pixels, place.patches_seen(picture.visible))
        return _compared(picture, features, memory)

    none = np.zeros(picture.visible.shape, np.float32)
    deviations = on_blocks(memory.deviations, none.shape) * picture.visible if memory.deviations.size else none
    change = PatchChange(none, none, none, deviations, resting=resting, features=memory.features)
    change = replace(change, light=float(memory.light), shows_place=bool(memory.shows_place))
    return change, replace(memory, age=np.asarray(memory.age + frame.gap))


def _changed(picture: BlockPicture, memory: PatchMemory) -> np.ndarray:
    """The places of the thumbnail that differ from the last described picture by more than their flicker."""
    config = picture.place.config
    flicker = memory.flicker if picture.frame.gap <= config.flicker_gap else 0
    return np.asarray(_steps(picture, memory) > config.least_step + 2 * flicker)  # Noise often passes its last peak.


def _compared(picture: BlockPicture, features: np.ndarray, memory: PatchMemory) -> tuple[PatchChange, PatchMemory]:
    config = picture.place.config
    samples = [each.patches for each in picture.described[: config.compared] if each.patches.shape == features.shape]
    from_background = _distance_from(features, samples, config)
    since_last = cosine_distances(features, memory.features) if memory.features.size else from_background
    # Each stands in where the other has nothing to compare with, as in a model that is still gathering features.
    distances = np.stack([since_last, from_background])
    distances = np.where(np.isnan(distances), distances[::-1], distances)
    light = float(_level(distances[1], config.level))
    for each in picture.frame.known:
        if (own := each.distances(features)) is not None:
            background = distances[1].flat[each.patch_numbers]
            distances[1].flat[each.patch_numbers] = own if each.expected else np.fmin(own, background)

    history = memory.history if memory.history.size else _first_history(samples, distances.shape, config)
    usual = _quantile(history, 0.5)
    spread = _MAD_TO_DEVIATION * _quantile(np.abs(_levelled(history - usual, config)), 0.5)
    # Few pictures may show no spread at all, so each patch gets the typical one's too.
    floors = np.reshape([_LEAST_STIR, config.least_deviation + _level(spread[1], 0.5)], (2, 1, 1))
    stirs, deviations = np.nan_to_num(_levelled(distances - usual, config)) / np.hypot(spread, floors)

    since_last, from_background = np.nan_to_num(_levelled(distances, config))
    kept = math.exp(-(memory.age + picture.frame.gap) / config.recent_seconds)
    recent = np.asarray(np.maximum(since_last + kept * memory.recent, 0), np.float32)

    def drawn(patches: np.ndarray) -> np.ndarray:
        return np.asarray(on_blocks(patches, picture.visible.shape) * picture.visible)

    shows_place = bool(_level(distances[1], 1 / 6) < config.same_place)
    change = PatchChange(
        since_last=drawn(since_last),
        recent=drawn(recent),
        from_background=drawn(from_background),
        deviations=drawn(deviations),
        fresh=True,
        stir=float(stirs.max()),
        features=features,
        light=light,
        shows_place=shows_place,
    )

    flicker = memory.flicker
    quiet = (
        max(deviations.max(), memory.deviations.max(initial=0)) < config.foreground
    )  # A thing's leaving is no flicker.
    if quiet and picture.frame.gap <= config.flicker_gap:
        # These steps proved harmless. Without this, one leaf or screen would have the network run on every picture.
        flicker = np.maximum(_FLICKER_KEPT * flicker, np.nan_to_num(_steps(picture, memory), posinf=0))
    history = np.concatenate([history, distances[None].astype(np.float16)])[-config.history :]
    return change, PatchMemory(
        features=features,
        thumbnail=picture.thumbnail,
        deviations=deviations,
        recent=recent,
        light=np.array(light),
        shows_place=np.array(shows_place),
        history=history,
        flicker=np.asarray(flicker, np.float32),
    )


def _steps(picture: BlockPicture, memory: PatchMemory) -> np.ndarray:
    """How far each place of the thumbnail is from the last picture that was described. With none, infinitely far."""
    last = memory.thumbnail if memory.features.size else next((each.thumbnail for each in picture.described), None)
    watched = picture.place.weights[::FEATURES] > 0
    if last is None:
        return np.full(picture.place.thumbnail_shape, np.inf)
    steps = (picture.thumbnail - last).reshape(-1, FEATURES).T[:3]
    steps = np.abs(steps - quantile(steps.compress(watched, axis=1))[:, None]).max(axis=0) * watched
    return np.asarray(steps.reshape(picture.place.thumbnail_shape))


def _distance_from(features: np.ndarray, samples: Sequence[np.ndarray], config: Config) -> np.ndarray:
    """Each patch's distance from the background, which is a low quantile of its distances from the samples."""
    distances = np.array([cosine_distances(features, each) for each in samples], np.float32)
    return _quantile(distances.reshape(-1, *features.shape[:2]), config.rank, unknown=math.nan)


def _first_history(samples: list[np.ndarray], shape: tuple[int, ...], config: Config) -> np.ndarray:
    """Each sample's distance from the others stands in for both kinds.

    They are repeated to fill the history, or the first thing to come would be usual within a few pictures.
    """
    history = np.zeros((len(samples), *shape), np.float16)
    for at, each in enumerate(samples):
        history[at] = _distance_from(each, samples[:at] + samples[at + 1 :], config)
    return np.resize(history, (config.history, *shape)) if samples else history


def _levelled(maps: np.ndarray, config: Config) -> np.ndarray:
    """Each map less what all of it has changed by."""
    return np.asarray(maps - _level(maps, config.level)[..., None, None])


def _level(maps: np.ndarray, share: float) -> np.ndarray:
    flat = maps.reshape(*maps.shape[:-2], maps.shape[-2] * maps.shape[-1])
    return _quantile(np.moveaxis(flat, -1, 0), share)


def _quantile(values: np.ndarray, share: float, unknown: float = 0.0) -> np.ndarray:
    """Along the first axis, of the numbers that are not NaN. It is many times quicker than `np.nanquantile`."""
    if not len(values):
        return np.full(values.shape[1:], unknown, np.float32)
    ordered = np.sort(values.astype(np.float32), axis=0)  # NaN comes last.
    ranks = (np.isfinite(ordered).sum(axis=0, keepdims=True) * share).astype(int)
    return np.asarray(np.nan_to_num(np.take_along_axis(ordered, ranks, axis=0)[0], nan=unknown))
