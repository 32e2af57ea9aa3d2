"""How far each patch of a revisit lies from the earlier visits. It meets its best match within a search radius."""

import hashlib
import io
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from sqdvision.detector.config import Config
from sqdvision.files import cached_bytes
from sqdvision.imaging.features import deep_patches
from sqdvision.imaging.features.deep_patches import directions, positions
from sqdvision.imaging.features.pyramid import grown
from sqdvision.imaging.features.weights import DINOV2
from sqdvision.imaging.registration.patch_matches import PatchMatch, match_patches

MOST_VISITS = 16
"""From calibration, and as many again learnt."""

_SMOOTHING = 0.7  # Patches.
_USUAL_SPREAD = 0.08  # The most that the median distance of an unchanged view lies over the lower quartile.
_WITNESSES = 3  # Other visits, by which one that has a passer-by is found out.


def visit_changes(later: np.ndarray, visits: Sequence[np.ndarray], config: Config) -> np.ndarray:
    """(2, rows, columns) of cosine distances: for what has appeared in `later`, and for what has gone from it.

    Each is the least over the visits, and less what the season has added. NaN marks what no visit showed.
    """
    least = np.full((2, *later.shape[:2]), np.nan, np.float32)
    for earlier in visits:
        if match := match_patches(earlier, later):
            appeared, places = _distances(later, earlier, match, config)
            gone = _distances(earlier, later, match.backwards, config)[0][places]
            least = np.fmin(least, [appeared, np.where(np.isnan(appeared), np.nan, gone)])
    shown = ~np.isnan(least[0])
    if not shown.any() or np.median(least[0][shown]) > config.unlike_place:
        return np.full_like(least, np.nan)
    least[1][shown & np.isnan(least[1])] = np.nanmedian(least)
    levelled = [np.nan_to_num(each - _level(each[shown])) for each in least]
    return np.where(shown, [cv2.GaussianBlur(each, (0, 0), _SMOOTHING) for each in levelled], np.float32(np.nan))


def _level(distances: np.ndarray) -> float:
    """What the season has added to all of them. That is their median, unless a thing fills half of the view."""
    quartile, median = np.quantile(distances, [0.25, 0.5])
    return float(min(median, quartile + _USUAL_SPREAD))


def _distances(
    own: np.ndarray, other: np.ndarray, match: PatchMatch, config: Config
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Each of the `own` patches from its best match, and the row and the column in `other` that it maps to."""
    expected, there = match.moved(positions(own)), positions(other)
    radius = config.least_radius + config.radius_gain * np.hypot(*match.errors)
    apart = np.square(expected).sum(axis=1)[:, None] - 2 * expected @ there.T + np.square(there).sum(axis=1)
    cosines = (directions(own) @ directions(other).T).max(axis=1, where=apart <= radius**2, initial=-1)

    # The true match of a patch near the rim may lie outside the other view, by as much as the map errs.
    last = np.array(other.shape[1::-1]) - 1
    inside = (np.minimum(expected, last - expected) >= match.errors - 0.5).all(axis=1)
    columns, rows = np.clip(expected.round().astype(int), 0, last).T.reshape(2, *own.shape[:2])
    blank = grown(~np.asarray(other.any(axis=2)), 1)  # The same holds beside what is black or burnt out there.
    shown = inside.reshape(rows.shape) & own.any(axis=2) & ~blank[rows, columns]
    return np.where(shown, 1 - cosines.reshape(rows.shape), np.float32(np.nan)), (rows, columns)


def described_visits(pictures: Sequence[np.ndarray], config: Config) -> list[np.ndarray]:
    """The deep patch features of uint8 pictures. They take a while, and so are kept in the user's cache."""
    code = [Path(each).read_bytes() for each in (__file__, deep_patches.__file__)]
    sources = [*code, f"{DINOV2.sha256} {config}".encode(), *(each.tobytes() for each in pictures)]
    name = f"visits-{hashlib.sha256(b''.join(sources)).hexdigest()[:24]}"
    make = partial(_saved, pictures, config)
    with np.load(io.BytesIO(cached_bytes(name, make) if len(pictures) > 1 else make())) as saved:
        return list(saved.values())


def _saved(pictures: Sequence[np.ndarray], config: Config) -> bytes:
    """Somebody who passed in one visit is left out of it, or would hide all later people on that spot."""
    visits = [deep_patches.deep_patches(each) for each in pictures]
    cleared = []
    for at, visit in enumerate(visits):
        others = [*visits[at + 1 :], *visits[:at]][:_WITNESSES]
        passing = visit_changes(visit, others, config)[0] > config.foreground * config.revisit_deviation
        cleared.append(visit * ~passing[..., None] if len(others) > 1 else visit)
    np.savez(saved := io.BytesIO(), *cleared)
    return saved.getvalue()
