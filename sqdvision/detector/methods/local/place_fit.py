"""Fitting the `local` scene to quiet samples. Each is measured against exemplars from other stretches of time."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from sqdvision.detector.config import Config
from sqdvision.detector.methods import exemplars
from sqdvision.detector.methods.exemplars import Exemplar
from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks.background import predict
from sqdvision.detector.methods.local.place import Place
from sqdvision.detector.methods.scene import Quiet, folds, known_blocks
from sqdvision.imaging.features.extractors import NO_FEATURES, can_describe, describe
from sqdvision.imaging.features.pyramid import Pyramid
from sqdvision.imaging.quality.sky import find_sky


def fit_place(
    quiet: Quiet, watched: np.ndarray, extractor: str, text: np.ndarray, config: Config, room: int = 1
) -> tuple[Place, tuple[Exemplar, ...]]:
    """`room` is how many times the usual number of exemplars may be kept."""
    place = _unmeasured(quiet.features, watched, extractor, text, config)
    count = len(quiet.features)
    thumbnails = np.stack([exemplars.thumbnail(place.filled(each)) for each in quiet.features])
    apart = np.stack([exemplars.distances(thumbnails, each, place.weights) for each in thumbnails])
    described = np.isin(np.arange(count), [*quiet.pixels, *quiet.patches])
    chosen = exemplars.spread_out(apart, room * exemplars.capacity(watched.size), described)
    fold = fold_numbers(count)
    nearest_first = chosen[np.argsort(apart[:, chosen], axis=1, kind="stable")]
    others = [each[independent(fold[each] != fold[at], apart[at, each] == 0)] for at, each in enumerate(nearest_first)]
    filled = {at: place.filled(quiet.features[at]) for at in chosen}
    stored = {at: exemplars.quantised(each) for at, each in filled.items()}

    def residual(at: int) -> tuple[np.ndarray, np.ndarray]:
        features = place.filled(quiet.features[at])
        seen = place.watched & ~np.isnan(quiet.features[at, ..., 0])
        neighbours = [stored[k] for k in others[at][: config.neighbours]]
        predicted = predict(features, neighbours, place.fit_blocks(seen), place.spread)
        return (features - predicted) * place.text_weights * seen[..., None], seen

    squares = np.mean([residual(at)[0] ** 2 for at in chosen[:: max(1, len(chosen) // 24)]], axis=0)
    least_news = max(config.least_news, float(np.median([apart[at, others[at][0]] for at in range(count)])))
    place = replace(place, spread=np.sqrt(squares + settings.TYPICAL_NOISE**2), least_news=least_news)
    contrasts, seen = zip(
        *((place.pyramid.contrast(each), place.cells_seen(blocks)) for each, blocks in map(residual, range(count))),
        strict=True,
    )
    breaks = breaks_and_folds(quiet)
    slow = _variance(place.pyramid, contrasts, seen)
    fast = _variance(
        place.pyramid,
        _surprises(contrasts, seen, breaks, config.mean_rate),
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
        if len(patches) >= settings.FEWEST_DESCRIBED and gaps.max() < 2 * place.config.least_news:
            break
        at = waiting.pop(int(gaps.argmax()))
        seen = place.patches_seen(place.watched & ~np.isnan(quiet.features[at, ..., 0]))
        patches[at] = describe(place.extractor, quiet.pixels[at](), seen)
    return patches


def _unmeasured(samples: np.ndarray, watched: np.ndarray, extractor: str, text: np.ndarray, config: Config) -> Place:
    counts = (~np.isnan(samples[..., :1])).sum(axis=0, dtype=np.float32)
    mean = np.nansum(samples, axis=0) / np.maximum(counts, 1)
    known = known_blocks(samples)
    mean[~known] = mean[known].mean(axis=0) if known.any() else 0
    spread = np.broadcast_to(settings.TYPICAL_NOISE, mean.shape)
    none = np.zeros(0, np.float32)
    return Place(watched & known, mean, spread, none, none, find_sky(samples), text, 0.0, extractor, config)


def independent(elsewhere: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """A copy of a picture shares its noise, so it would make the camera seem to have none."""
    return np.asarray(elsewhere & ~copies if (elsewhere & ~copies).any() else elsewhere)


def fold_numbers(count: int) -> np.ndarray:
    return np.concatenate([np.full(len(fold), number) for number, fold in enumerate(folds(count))])


def breaks_and_folds(quiet: Quiet) -> np.ndarray:
    """A new fold is compared with other exemplars, which is a break too."""
    return np.asarray(quiet.breaks | (np.diff(fold_numbers(len(quiet.breaks)), prepend=-1) > 0))


def _surprises(
    contrasts: Iterable[np.ndarray], seen: Iterable[np.ndarray], breaks: np.ndarray, rate: float
) -> Iterator[np.ndarray]:
    """Each picture's distance from a mean that tracks the ones before it."""
    mean = np.float32(0)
    age = 0
    for contrast, visible, after_break in zip(contrasts, seen, breaks, strict=True):
        age = 1 if after_break else age + 1
        yield (surprise := (contrast - mean) * visible[:, None])
        mean = mean + np.float32(max(rate, 1 / age)) * surprise


def _variance(pyramid: Pyramid, values: Iterable[np.ndarray], seen: Iterable[np.ndarray]) -> np.ndarray:
    second, fourth, counts = np.zeros((3, pyramid.cells, len(settings.SLOW_FLOOR)), np.float32)
    for picture, visible in zip(values, seen, strict=True):
        squares = picture * picture * visible[:, None]
        second += squares
        fourth += squares * squares
        counts += visible[:, None]
    # The fourth moment respects rare large values. Few pictures call for a margin, and fewer than three tell nothing.
    few = counts < 3
    counts = np.maximum(counts, 1)
    variance = np.maximum(second / counts, np.sqrt(fourth / counts / 3)) * (1 + 3 / counts)
    return np.asarray(pyramid.borrowed(variance) + few * settings.SLOW_FLOOR**2)
