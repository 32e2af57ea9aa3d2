"""Fitting the `local` scene to quiet samples. Each is measured against exemplars from other stretches of time."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks import exemplars, recent
from sqdvision.detector.methods.local.blocks.background import predict
from sqdvision.detector.methods.local.blocks.comparison import Comparison
from sqdvision.detector.methods.local.blocks.exemplars import Exemplar
from sqdvision.detector.methods.local.place import Place
from sqdvision.detector.methods.scene import Frame, folds
from sqdvision.imaging.features.extractors import NO_FEATURES, can_describe, describe
from sqdvision.imaging.features.pyramid import Pyramid
from sqdvision.vision.sky import find_sky


@dataclass(frozen=True)
class Quiet:
    """Quiet pictures in order. Of each, by its number, the pixels or the patch features may be at hand."""

    features: np.ndarray  # (pictures, rows, columns, FEATURES), NaN where unseen
    breaks: np.ndarray  # true for each picture that does not follow on from the one before
    pixels: Mapping[int, Callable[[], np.ndarray]] = field(default_factory=dict)
    patches: Mapping[int, np.ndarray] = field(default_factory=dict)


def fit_place(
    quiet: Quiet, watched: np.ndarray, extractor: str, text: np.ndarray, room: int = 1
) -> tuple[Place, tuple[Exemplar, ...]]:
    """`room` is how many times the usual number of exemplars may be kept."""
    place, count = _unmeasured(quiet.features, watched, extractor, text), len(quiet.features)
    thumbnails = np.stack([exemplars.thumbnail(place.filled(each)) for each in quiet.features])
    apart = np.stack([exemplars.distances(thumbnails, each, place.weights) for each in thumbnails])
    described = np.isin(np.arange(count), [*quiet.pixels, *quiet.patches])
    chosen, fold = exemplars.spread_out(apart, room * exemplars.capacity(watched.size), described), _fold_numbers(count)
    nearest_first = chosen[np.argsort(apart[:, chosen], axis=1, kind="stable")]
    others = [each[_independent(fold[each] != fold[at], apart[at, each] == 0)] for at, each in enumerate(nearest_first)]
    filled = {at: place.filled(quiet.features[at]) for at in chosen}
    stored = {at: exemplars.quantised(each) for at, each in filled.items()}

    def residual(at: int) -> tuple[np.ndarray, np.ndarray]:
        features, seen = place.filled(quiet.features[at]), place.watched & ~np.isnan(quiet.features[at, ..., 0])
        neighbours = [stored[k] for k in others[at][: settings.NEIGHBOURS]]
        predicted = predict(features, neighbours, place.fit_blocks(seen), place.spread)
        return (features - predicted) * place.keenness * seen[..., None], seen

    squares = np.mean([residual(at)[0] ** 2 for at in chosen[:: max(1, len(chosen) // 24)]], axis=0)
    least_news = max(settings.LEAST_NEWS, float(np.median([apart[at, others[at][0]] for at in range(count)])))
    place = replace(place, spread=np.sqrt(squares + settings.TYPICAL_NOISE**2), least_news=least_news)
    contrasts, seen = zip(
        *((place.pyramid.contrast(each), place.cells_seen(blocks)) for each, blocks in map(residual, range(count))),
        strict=True,
    )
    breaks = _breaks(quiet)
    slow = _variance(place.pyramid, contrasts, seen)
    fast = _variance(
        place.pyramid,
        _surprises(contrasts, seen, breaks),
        [each & ~gap for each, gap in zip(seen, breaks, strict=True)],
    )
    patches = _patch_features(quiet, place, chosen, apart)
    kept = []
    for at in chosen.tolist():
        variances = (place.pyramid.borrowed(contrasts[at] ** 2) + 1e-8) * seen[at][:, None]
        kept.append(Exemplar.of(-1 - at, filled[at], variances, patches.get(at, NO_FEATURES)))
    return replace(place, slow=slow, fast=fast), tuple(kept)


def _patch_features(quiet: Quiet, place: Place, chosen: np.ndarray, apart: np.ndarray) -> dict[int, np.ndarray]:
    """Describe the `chosen` sample that is least like any described one, and so on until the rest are no news."""
    patches = {at: quiet.patches[at] for at in chosen.tolist() if at in quiet.patches}
    waiting = [at for at in chosen.tolist() if at in quiet.pixels and at not in patches]
    for _ in range(min(len(waiting), settings.MOST_DESCRIBED) if can_describe(place.extractor) else 0):
        gaps = apart[np.ix_(waiting, list(patches))].min(axis=1, initial=np.inf)
        if len(patches) >= settings.FEWEST_DESCRIBED and gaps.max() < 2 * settings.LEAST_NEWS:
            break
        at = waiting.pop(int(gaps.argmax()))
        seen = place.patches_seen(place.watched & ~np.isnan(quiet.features[at, ..., 0]))
        patches[at] = describe(place.extractor, quiet.pixels[at](), seen)
    return patches


def held_out(quiet: Quiet, place: Place, known: tuple[Exemplar, ...]) -> Iterator[np.ndarray]:
    """Each sample's observations, as a scene that never saw its stretch would make them."""
    fold, state = _fold_numbers(len(quiet.features)), recent.start(place.fast, place.mean.shape)
    known_folds, thumbnails = fold[[-1 - each.serial for each in known]], np.stack([each.thumbnail for each in known])
    for at, after_break in enumerate(_breaks(quiet)):
        thumbnail = exemplars.thumbnail(place.filled(quiet.features[at]))
        others = list(compress(known, _independent(known_folds != fold[at], (thumbnails == thumbnail).all(axis=1))))
        state = recent.start(place.fast, place.mean.shape) if after_break else state
        reading = Comparison(place, others, state, Frame(quiet.features[at]))
        state = reading.state
        yield reading.faint_observations()


def known_blocks(samples: np.ndarray) -> np.ndarray:
    """A block at the rim that only one stretch reached has never been held out, so its errors are unknown."""
    seen = ~np.isnan(samples[..., 0])
    return np.asarray(
        (seen.sum(axis=0) >= 3) & (np.sum([seen[fold].any(axis=0) for fold in folds(len(seen))], axis=0) >= 2)
    )


def _unmeasured(samples: np.ndarray, watched: np.ndarray, extractor: str, text: np.ndarray) -> Place:
    counts = (~np.isnan(samples[..., :1])).sum(axis=0, dtype=np.float32)
    mean = np.nansum(samples, axis=0) / np.maximum(counts, 1)
    known = known_blocks(samples)
    mean[~known] = mean[known].mean(axis=0) if known.any() else 0
    spread, none = np.broadcast_to(settings.TYPICAL_NOISE, mean.shape), np.zeros(0, np.float32)
    return Place(
        watched & known, mean, spread, np.zeros_like(mean), none, none, find_sky(samples), text, 0.0, extractor
    )


def _independent(elsewhere: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """A copy of a picture shares its noise, so it would make the camera seem to have none."""
    return np.asarray(elsewhere & ~copies if (elsewhere & ~copies).any() else elsewhere)


def _fold_numbers(count: int) -> np.ndarray:
    return np.concatenate([np.full(len(fold), number) for number, fold in enumerate(folds(count))])


def _breaks(quiet: Quiet) -> np.ndarray:
    """A new fold is compared with other exemplars, which is a break too."""
    return np.asarray(quiet.breaks | (np.diff(_fold_numbers(len(quiet.breaks)), prepend=-1) > 0))


def _surprises(contrasts: Iterable[np.ndarray], seen: Iterable[np.ndarray], breaks: np.ndarray) -> Iterator[np.ndarray]:
    """Each picture's distance from a mean that tracks the ones before it."""
    mean, age = np.float32(0), 0
    for contrast, visible, after_break in zip(contrasts, seen, breaks, strict=True):
        age = 1 if after_break else age + 1
        yield (surprise := (contrast - mean) * visible[:, None])
        mean = mean + np.float32(max(settings.MEAN_RATE, 1 / age)) * surprise


def _variance(pyramid: Pyramid, values: Iterable[np.ndarray], seen: Iterable[np.ndarray]) -> np.ndarray:
    second, fourth, counts = np.zeros((3, pyramid.cells, len(settings.SLOW_FLOOR)), np.float32)
    for picture, visible in zip(values, seen, strict=True):
        squares = picture * picture * visible[:, None]
        second += squares
        fourth += squares * squares
        counts += visible[:, None]
    # The fourth moment respects rare large values. Few pictures call for a margin, and fewer than three tell nothing.
    few, counts = counts < 3, np.maximum(counts, 1)
    variance = np.maximum(second / counts, np.sqrt(fourth / counts / 3)) * (1 + 3 / counts)
    return np.asarray(pyramid.borrowed(variance) + few * settings.SLOW_FLOOR**2)
