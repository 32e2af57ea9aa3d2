"""Cues that tell a thing from light, weather and noise, measured at each cell that stands out.

Most are logarithms, so that a weighted sum of them scales the evidence. `settings.WEIGHTS` holds their weights.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.local.blocks.recent import RecentMeans
from sqdvision.detector.methods.local.blocks.residual import Residual
from sqdvision.imaging.features.block_means import quantile
from sqdvision.imaging.features.pyramid import dilated, grown, surroundings

_ANGLES = np.arange(8) * np.pi / 8
_DIRECTIONS = np.column_stack([np.sin(_ANGLES), np.cos(_ANGLES)])
_SHAPE_WEIGHTS = np.array([1, 1, 1, 0.2], np.float32)  # Texture has five times the noise of the other features.
_BURNT = float(np.log(245))


@dataclass(frozen=True)
class Parts:
    """The connected groups of blocks that stand out."""

    scores: np.ndarray
    labels: np.ndarray  # each block's group, or 0
    statistics: np.ndarray  # for each group: left, top, width, height and area

    @classmethod
    def of(cls, scores: np.ndarray) -> "Parts":
        strong = scores > np.maximum(settings.STANDS_OUT, dilated(scores, 9) / 4)
        _, labels, statistics, _ = cv2.connectedComponentsWithStats(strong.view(np.uint8))
        return cls(scores, labels, statistics)


@dataclass(frozen=True)
class Peaks:
    """The cells that stand out. Each array has an entry for each, and `scale` is as in `Scores`."""

    picture: BlockPicture
    residual: Residual
    recent: RecentMeans
    scale: np.ndarray
    falling: np.ndarray
    cell: np.ndarray

    @classmethod
    def of(cls, picture: BlockPicture, residual: Residual, recent: RecentMeans) -> "Peaks":
        strengths = residual.scores.strengths
        where = np.unravel_index(np.flatnonzero(strengths > settings.STANDS_OUT), strengths.shape)
        return cls(picture, residual, recent, *where)

    @cached_property
    def score(self) -> np.ndarray:
        """In standard deviations."""
        return np.asarray(self.residual.scores.strengths[self.scale, self.falling, self.cell])

    @cached_property
    def sign(self) -> np.ndarray:
        return np.asarray(1 - 2 * self.falling)

    @cached_property
    def feature(self) -> np.ndarray:
        """The one that stands out most."""
        return np.asarray((self.residual.scores.standard[self.scale, self.cell] * self.sign[:, None]).argmax(axis=1))

    @cached_property
    def contrast(self) -> np.ndarray:
        scores = self.residual.scores
        at = (self.cell, self.feature)
        return np.abs(np.where(self.scale, scores.news[at], scores.contrast[at]))

    @cached_property
    def level(self) -> np.ndarray:
        """0 for the smallest cells, and 2 for the largest."""
        return np.searchsorted(self.picture.place.pyramid.starts, self.cell, side="right") - 1

    @cached_property
    def block(self) -> np.ndarray:
        """As an index into a flattened map."""
        return np.asarray(self.picture.place.pyramid.places[self.cell])

    @cached_property
    def residuals(self) -> tuple[np.ndarray, np.ndarray]:
        """The map of each scale."""
        values = self.residual.values
        return values, values - self.recent.residual

    @cached_property
    def parts(self) -> list["Parts"]:
        """For each scale."""
        pyramid = self.picture.place.pyramid
        return [Parts.of(pyramid.split(each.max(axis=0))[0]) for each in self.residual.scores.strengths]

    def at(self, blocks: np.ndarray) -> np.ndarray:
        return np.asarray(blocks.ravel()[self.block])

    def mean_of(self, blocks: np.ndarray) -> np.ndarray:
        pyramid = self.picture.place.pyramid
        return np.asarray(pyramid.join(pyramid.levels(cv2.blur(blocks, (3, 3))))[self.cell])

    def largest_of(self, blocks: np.ndarray) -> np.ndarray:
        """Within each cell and its rim."""
        return np.asarray(np.stack([dilated(blocks, side).ravel() for side in (5, 7, 13)])[self.level, self.block])


def block_evidence(found: Peaks) -> np.ndarray:
    """(scales, rise and fall, cells). The cues decide for what stands out, and the rest gets half its score."""
    evidence = found.residual.scores.strengths / 2
    if len(found.cell):
        sums = np.array(settings.BASE)[:, None] + np.array([settings.WEIGHTS[name] for name in CUES]).T @ measure(found)
        evidence[found.scale, found.falling, found.cell] = np.exp(sums.max(axis=0))
    return np.asarray(evidence)


def measure(found: Peaks) -> np.ndarray:
    """(cues, candidates)."""
    return np.array([cue(found) for cue in CUES.values()], float)


def _score(found: Peaks) -> np.ndarray:
    """It levels off, since a huge score is no surer than a large one."""
    return np.asarray(np.log(found.score / 7 / np.sqrt(1 + (found.score / 25) ** 2)))


def _compact(found: Peaks) -> np.ndarray:
    """The least share of the contrast that holds in any direction: none along an edge, or in a pool of light."""
    rows, columns = found.picture.visible.shape
    blurs = np.array(
        [
            [cv2.GaussianBlur(each, (3, 3), 0.7), cv2.blur(each, (3, 3)), cv2.blur(each, (5, 5))]
            for each in found.residuals
        ]
    )
    y, x = np.divmod(found.block, columns)
    steps = np.rint(_DIRECTIONS * (3 << found.level)[:, None, None]).astype(int)

    def beside(side: int) -> np.ndarray:
        down = np.clip(y[:, None] + side * steps[..., 0], 0, rows - 1)
        across = np.clip(x[:, None] + side * steps[..., 1], 0, columns - 1)
        return np.asarray(blurs[found.scale[:, None], found.level[:, None], down, across, found.feature[:, None]])

    rise = (beside(0) - (beside(1) + beside(-1)) / 2) * found.sign[:, None]
    return np.asarray(np.log(np.clip(rise.min(axis=1) / (found.contrast + 1e-4), 0.08, 1)))


def _round(found: Peaks) -> np.ndarray:
    """How evenly the residual's slopes face all ways. Along a thread, a streak or a shadow's edge they do not."""

    def evenness(residual: np.ndarray) -> np.ndarray:
        across, down = (cv2.Scharr(residual * _SHAPE_WEIGHTS, -1, *order) for order in ((1, 0), (0, 1)))
        products = [np.einsum("rcf,rcf->rc", *pair) for pair in ((across, across), (down, down), (across, down))]
        xx, yy, xy = cv2.split(cv2.GaussianBlur(cv2.merge(products), (7, 7), 1.5))
        return np.asarray(4 * (xx * yy - xy**2) / ((xx + yy) ** 2 + 1e-12))

    pyramid = found.picture.place.pyramid
    values = np.zeros(len(found.cell), np.float32)
    for scale, residual in enumerate(found.residuals):
        for level, each in enumerate(pyramid.levels(residual)[:-1]):
            if (own := (found.scale == scale) & (found.level == level)).any():
                values[own] = evenness(each).take(found.cell[own] - pyramid.starts[level])
    return np.asarray(np.log(np.clip(values, 0.05, 1)))


def _thick(found: Peaks) -> np.ndarray:
    """The share of the residual that a median filter leaves. Of rain and specks it leaves none."""
    weighted = found.residuals[0] * _SHAPE_WEIGHTS
    size = np.sqrt(np.einsum("rcf,rcf->rc", weighted, weighted))
    left = found.at(dilated(cv2.medianBlur(size, 5), 5)) / (found.at(dilated(size, 7)) + 1e-3)
    return np.asarray(np.log(np.clip(left, 0.1, 1)))


def _strung_out(found: Peaks) -> np.ndarray:
    """How little of its bounding box the connected part fills. A strand of a web fills next to none."""
    parts = found.parts[0]
    width, height, area = parts.statistics[:, 2:].T.astype(np.float32)
    spans = np.log(np.maximum((width**2 + height**2) / np.maximum(area, 1) / 3, 1))
    spans[0] = 0
    return found.at(dilated(spans[parts.labels], 5))


def _high_in_the_sky(found: Peaks) -> np.ndarray:
    """Clouds drift there. Smoke rises from the ground, and so begins low."""
    return np.minimum(found.at(found.picture.place.sky) / 0.1, 1)


def _busy_ground(found: Peaks) -> np.ndarray:
    """How much detail is expected there, which a breeze or a small shift turns into a residual."""
    light = found.residual.background.predicted[..., 0]
    detail = light - cv2.blur(light, (3, 3))
    return np.asarray(np.log((np.abs(found.mean_of(detail * detail)) + 1e-4) / 1e-3) / 2)


def _one_of_many(found: Peaks) -> np.ndarray:
    """How many separate parts stand out nearly as much, as flakes and a codec's blotches do."""
    ground = found.picture.place.ground(found.picture.visible)
    counts = []
    for parts in found.parts:
        peaks = np.zeros(len(parts.statistics), np.float32)
        inside = (parts.labels > 0) & ground
        np.maximum.at(peaks, parts.labels[inside], parts.scores[inside])
        counts.append(len(peaks) - np.searchsorted(np.sort(peaks), found.score / 3))
    return np.asarray(np.log(np.maximum(np.where(found.scale, counts[1], counts[0]) / 3, 1)))


def _halo(found: Peaks) -> np.ndarray:
    """From 0 to 1 for a pale blur beside something newly burnt out, such as the moon or a lit drop on the lens."""
    now = found.picture.filled
    expected = found.residual.background.predicted
    residual = found.residuals[0]
    dazzled = found.largest_of((_burnt(now) & ~_burnt(expected)).astype(np.float32))
    slopes = found.largest_of(np.exp(now[..., 3]) - np.exp(expected[..., 3]))
    height = found.largest_of(np.abs(residual[..., :3]).max(axis=2)) + 0.02
    soft = np.clip(np.log(0.2 * height / np.maximum(slopes, 1e-3)) / np.log(3), 0, 1)
    return np.asarray(dazzled * soft * (found.mean_of(residual[..., 0]) > 0))


def _uneven_light(found: Peaks) -> np.ndarray:
    """How much the light has changed over broad parts of the ground. It is the same for every cell."""
    change = np.maximum(*(np.abs(surroundings(each[..., 0])) for each in found.residuals))
    typical = quantile(change[found.picture.place.ground(found.picture.visible)], 0.9)
    return np.full(len(found.cell), np.log1p(typical / settings.SLOW_FLOOR[0]))


def _at_the_rim(found: Peaks) -> np.ndarray:
    """Whether it is near the edge of what is seen, where a cell has surroundings on one side only."""
    unseen = np.pad(~found.picture.visible, 1, constant_values=True)
    return found.at(grown(unseen, 4)[1:-1, 1:-1])


def _burnt(features: np.ndarray) -> np.ndarray:
    return np.asarray(features[..., 0] + np.maximum(np.maximum(features[..., 1], features[..., 2]), 0) > _BURNT)


CUES: dict[str, Callable[[Peaks], np.ndarray]] = {
    "score": _score,
    "sudden": lambda found: found.scale,
    "compact": _compact,
    "round": _round,
    "thick": _thick,
    "strung out": _strung_out,
    "one of many": _one_of_many,
    "high in the sky": _high_in_the_sky,
    "at the rim": _at_the_rim,
    "busy ground": _busy_ground,
    "uneven light": _uneven_light,
    "halo": _halo,
}
