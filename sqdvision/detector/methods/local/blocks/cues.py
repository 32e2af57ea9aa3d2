"""Cues that tell a thing from light, weather and noise, measured at each patch that stands out.

Most are logarithms, so that a weighted sum of them scales the evidence.
"""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks.background import middle
from sqdvision.imaging.features.pyramid import Pyramid, enlarge

_DIRECTIONS = np.stack([np.sin(_angles := np.arange(8) * np.pi / 8), np.cos(_angles)], axis=1)
_SHAPE_WEIGHTS = np.array([1, 1, 1, 0.2], np.float32)  # Texture has five times the noise of the other features.
_BURNT = float(np.log(245))
_TILE = 6  # Blocks.
_TILES = np.s_[_TILE // 2 :: _TILE, _TILE // 2 :: _TILE]


@dataclass(frozen=True)
class Candidates:
    """The patches that stand out. `scale` is 0 against the exemplars, and 1 against the last few pictures."""

    scale: np.ndarray
    falling: np.ndarray
    cell: np.ndarray
    feature: np.ndarray  # the one that stands out most
    score: np.ndarray  # in standard deviations
    contrast: np.ndarray
    floor: np.ndarray  # the contrast that even a steady scene may show at this brightness


@dataclass(frozen=True)
class Cues:
    """The maps that the cues are read from. `residuals` and `scores` hold one for each scale of time."""

    pyramid: Pyramid
    found: Candidates
    features: np.ndarray
    predicted: np.ndarray
    residuals: tuple[np.ndarray, np.ndarray]
    scores: np.ndarray  # (2, cells)
    last: np.ndarray  # the residual brightness of the picture before
    seen: np.ndarray
    sky: np.ndarray

    def of_blocks(self) -> dict[str, np.ndarray]:
        found, level = self.found, self._level
        light = self._per_scale(self._light)
        burnt, soft = self._patch_mean(_burnt(self.features)), self._softness()
        glow, dazzle = soft * self._pale, self._nearby(_burnt(self.features) * (1 - _burnt(self.predicted)))
        return {
            "base": np.ones(len(level)),
            "recent": found.scale,
            "score": np.log(found.score / 7 / np.sqrt(1 + (found.score / 25) ** 2)),
            "contrast": np.log(found.contrast / found.floor / 7),
            "middle size": level == 1,
            "large size": level == 2,
            "compact": np.log(np.clip(self._compactness(), 0.08, 1)),
            "round": np.log(np.clip(self._roundness(), 0.05, 1)),
            "thick": np.log(np.clip(self._thickness(), 0.1, 1)),
            "strung out": self._strung_out(),
            "flickering": self._flicker(),
            "one of many": np.log(np.maximum(self._peers() / 3, 1)),
            "widespread": self._widespread(),
            "light around": np.log1p(light / settings.SLOW_FLOOR[0]),
            "burnt by light": burnt * np.log1p(light / settings.SLOW_FLOOR[0]),
            "of colour": np.isin(found.feature, (1, 2)),
            "in the sky": self._at(cv2.blur((self.sky > 0).astype(np.float32), (3, 3))),
            "high in the sky": np.minimum(self._at(self.sky) / 0.1, 1),
            "adrift": self._adrift() * np.minimum(self._at(self.sky) / 0.06, 1),
            "soft": soft,
            "glow": glow * self._night(),
            "halo": glow * dazzle,
            "dazzle": self._pale * dazzle * self._night(),
            "relit edge": self._relit_edge(),
            "uneven light": self._uneven_light(),
            "outshone": self._outshone(),
            "at the rim": self._at(_widest(np.pad(~self.seen, 1, constant_values=True).view(np.uint8), 9)[1:-1, 1:-1]),
            **self._texture(),
        }

    @cached_property
    def ground(self) -> np.ndarray:
        """Clouds must not make the ground count as restless."""
        ground = self.seen & (self.sky == 0)
        return ground if ground.sum() > 0.2 * self.seen.sum() else self.seen

    @cached_property
    def peaks(self) -> list[np.ndarray]:
        """The highest score in each tile of the ground. A thing stands alone; weather crops up all over."""
        return [_widest(each, _TILE)[_TILES][self.ground[_TILES]] for each in self._fine_scores]

    def new_light(self, outside: np.ndarray) -> bool:
        """Whether patches stand out from the exemplars in a fifth or more of the blocks `outside` the incidents."""
        peaks = _widest(self._fine_scores[0], _TILE)[_TILES][(self.ground & outside)[_TILES]]
        return len(peaks) > 9 and bool(middle(peaks, 0.8) > settings.STANDS_OUT)

    @property
    def sudden_light(self) -> bool:
        """Whether half of the picture stands out from the last few."""
        return len(self.peaks[1]) > 9 and bool(middle(self.peaks[1]) > settings.STANDS_OUT)

    def _compactness(self) -> np.ndarray:
        """The least share of the contrast that holds in any direction: none along an edge, or in a pool of light."""
        found, (rows, columns) = self.found, self.seen.shape
        blurs = [
            (cv2.GaussianBlur(each, (3, 3), 0.7), cv2.blur(each, (3, 3)), cv2.blur(each, (5, 5)))
            for each in self.residuals
        ]
        maps = np.array(blurs)
        y, x = np.divmod(self._place, columns)
        steps = np.rint(_DIRECTIONS * (3 << self._level)[:, None, None]).astype(int)

        def at(side: int) -> np.ndarray:
            down, across = (
                np.clip(y[:, None] + side * steps[..., 0], 0, rows - 1),
                np.clip(x[:, None] + side * steps[..., 1], 0, columns - 1),
            )
            return np.asarray(maps[found.scale[:, None], self._level[:, None], down, across, found.feature[:, None]])

        rise = (at(0) - (at(1) + at(-1)) / 2) * (1 - 2 * found.falling)[:, None]
        return np.asarray(rise.min(axis=1) / (found.contrast + 1e-4))

    def _roundness(self) -> np.ndarray:
        """How evenly the residual's slopes face all ways. Along a thread, a streak or a shadow's edge they do not."""

        def evenness(residual: np.ndarray) -> np.ndarray:
            across, down = (cv2.Scharr(residual * _SHAPE_WEIGHTS, -1, *order) for order in ((1, 0), (0, 1)))
            products = [np.einsum("rcf,rcf->rc", *pair) for pair in ((across, across), (down, down), (across, down))]
            xx, yy, xy = cv2.split(cv2.GaussianBlur(cv2.merge(products), (7, 7), 1.5))
            return np.asarray(4 * (xx * yy - xy**2) / ((xx + yy) ** 2 + 1e-12))

        found, values = self.found, np.zeros(len(self._level), np.float32)
        for scale, residual in enumerate(self.residuals):
            for level, each in enumerate(self.pyramid.levels(residual)[:-1]):
                if (own := (found.scale == scale) & (self._level == level)).any():
                    values[own] = evenness(each).take(found.cell[own] - self.pyramid.starts[level])
        return values

    def _thickness(self) -> np.ndarray:
        """The share of the residual that a median filter leaves."""
        weighted = self.residuals[0] * _SHAPE_WEIGHTS
        size = np.sqrt(np.einsum("rcf,rcf->rc", weighted, weighted))
        return np.asarray(self._at(_widest(cv2.medianBlur(size, 5), 5)) / (self._at(_widest(size, 7)) + 1e-3))

    def _strung_out(self) -> np.ndarray:
        """How little of its bounding box the connected patch fills."""
        labels, bounds = self._blobs[0]
        spans = np.log(np.maximum((bounds[:, 2] ** 2.0 + bounds[:, 3] ** 2.0) / np.maximum(bounds[:, 4], 1) / 3, 1))
        spans[0] = 0
        return self._at(_widest(spans[labels].astype(np.float32), 5))

    def _peers(self) -> np.ndarray:
        """How many separate patches stand out nearly as much, as flakes and a codec's blotches do."""
        counts = []
        for scores, (labels, bounds) in zip(self._fine_scores, self._blobs, strict=True):
            peaks, inside = np.zeros(len(bounds), np.float32), (labels > 0) & self.ground
            np.maximum.at(peaks, labels[inside], scores[inside])
            counts.append(len(peaks) - np.searchsorted(np.sort(peaks), self.found.score / 3))
        return np.where(self.found.scale, counts[1], counts[0])

    def _flicker(self) -> np.ndarray:
        """The share of the detail that the picture before had too, but in another form, as rain and insects have."""
        now, before = (each - cv2.blur(each, (5, 5)) for each in (self.residuals[0][..., 0], self.last))
        power, last_power, shared = map(self._patch_mean, (now * now, before * before, now * before))
        both = np.minimum(power, last_power)
        return np.asarray((both - np.clip(shared, 0, np.maximum(both, 0))) / (np.abs(power) + 1e-5))

    def _widespread(self) -> np.ndarray:
        """How far half of the picture stands out. The peak of a quiet tile is under 2."""
        levels = [max(float(middle(each)) / 2, 1) if len(each) > 9 else 1 for each in self.peaks]
        return np.asarray(np.log(levels)[self.found.scale])

    def _adrift(self) -> np.ndarray:
        """Whether it is a pale patch in the sky that does not reach the ground, as smoke does."""
        if not self.sky.any():
            return np.zeros(len(self._place))
        strong = _widest(np.logical_or(*(labels for labels, _ in self._blobs)).view(np.uint8), 3)
        labels = cv2.connectedComponents(strong)[1]
        rooted = np.isin(labels, labels[(self.sky == 0) & (labels > 0)])
        return np.asarray(~self._at(rooted) & (self._at(self.sky) > 0) & self._pale)

    def _softness(self) -> np.ndarray:
        """From 0 for a thing with a sharp outline to 1 for a blur."""
        slopes = self._nearby(np.exp(self.features[..., 3]) - np.exp(self.predicted[..., 3]))
        height = self._nearby(np.abs(self.residuals[0][..., :3]).max(axis=2)) + 0.02
        return np.asarray(np.clip(np.log(0.2 * height / np.maximum(slopes, 1e-3)) / np.log(3), 0, 1))

    def _night(self) -> float:
        return float(np.clip(np.log2(110) - middle(self.predicted[..., 0][self.ground]) / np.log(2), 0, 1))

    def _relit_edge(self) -> np.ndarray:
        """How much of the contrast a change of light around it would leave at the scene's own edges."""
        light = _widest(np.maximum(*self._light), 11)
        edges = self._nearby(np.abs(self.predicted[..., 0] - cv2.blur(self.predicted[..., 0], (7, 7))))
        return np.asarray(np.log1p(3 * self._at(light) * edges / self.found.contrast))

    def _uneven_light(self) -> np.ndarray:
        """How much the light has changed in other parts of the ground. It is the same for every patch."""
        change = middle(np.maximum(*self._light)[self.ground], 0.9)
        return np.full(len(self._place), np.log1p(change / settings.SLOW_FLOOR[0]))

    def _outshone(self) -> np.ndarray:
        """How far a neighbour stands out more. A faint part of a thread or a glare can look like a thing by itself."""
        strongest = self._per_scale([_widest(each, 25) for each in self._fine_scores])
        return np.asarray(np.log(np.maximum(strongest / self.found.score, 1)))

    @cached_property
    def _light(self) -> list[np.ndarray]:
        """For each scale of time, the change of brightness around each block."""
        return [np.abs(around(each[..., 0])) for each in self.residuals]

    @cached_property
    def _pale(self) -> np.ndarray:
        return self._patch_mean(self.residuals[0][..., 0]) > 0

    def _nearby(self, blocks: np.ndarray) -> np.ndarray:
        """The largest value within each patch and its rim."""
        return np.asarray(np.stack([_widest(blocks, side).ravel() for side in (5, 7, 13)])[self._level, self._place])

    def _texture(self) -> dict[str, np.ndarray]:
        """Light keeps the texture under it, and a thing brings its own."""
        now, usual = (each[..., 0] - cv2.blur(each[..., 0], (3, 3)) for each in (self.features, self.predicted))
        power, usual_power = (np.abs(self._patch_mean(each * each)) + 1e-4 for each in (now, usual))
        same, busy = self._patch_mean(now * usual) / np.sqrt(power * usual_power), np.log(usual_power / 1e-3) / 2
        return {
            "same texture": same,
            "busy ground": busy,
            "same busy texture": np.maximum(2 * same - 1, 0) * np.clip(busy, 0, 2),
        }

    @cached_property
    def _blobs(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each scale of time, the labels of the connected patches that stand out, and their bounds."""
        strong = (each > np.maximum(settings.STANDS_OUT, _widest(each, 9) / 4) for each in self._fine_scores)
        return [cv2.connectedComponentsWithStats(each.view(np.uint8))[1:3] for each in strong]

    @cached_property
    def _level(self) -> np.ndarray:
        return np.searchsorted(self.pyramid.starts, self.found.cell, side="right") - 1

    @cached_property
    def _place(self) -> np.ndarray:
        return np.asarray(self.pyramid.places[self.found.cell])

    @cached_property
    def _fine_scores(self) -> list[np.ndarray]:
        return [self.pyramid.split(each)[0] for each in self.scores]

    def _at(self, blocks: np.ndarray) -> np.ndarray:
        return np.asarray(blocks.ravel()[self._place])

    def _per_scale(self, maps: list[np.ndarray]) -> np.ndarray:
        return np.where(self.found.scale, self._at(maps[1]), self._at(maps[0]))

    def _patch_mean(self, blocks: np.ndarray) -> np.ndarray:
        return np.asarray(self.pyramid.join(self.pyramid.levels(cv2.blur(blocks, (3, 3))))[self.found.cell])


def weighted_sums(cues: dict[str, np.ndarray]) -> np.ndarray:
    """From some of the cues of n patches to (ways, n)."""
    return np.asarray(np.array([settings.WEIGHTS[name] for name in cues]).T @ np.array(list(cues.values()), float))


def around(blocks: np.ndarray) -> np.ndarray:
    """The median of the 25 blocks across that surround each one."""
    return enlarge(cv2.medianBlur(np.ascontiguousarray(blocks[2::5, 2::5]), 5), blocks.shape)


def lamps(predicted: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Small, burnt-out spots in darker surroundings. That one of them goes out is a change of light.

    It then gets no darker than those surroundings. Where it does, something stands in front of it.
    """
    light = predicted[..., 0]
    bright = (light > _BURNT - 0.13).view(np.uint8)
    if not bright.any():
        return bright.view(bool)
    wide = _widest(cv2.erode(bright, np.ones((5, 5), np.uint8)), 9)
    if (small := bright > wide).any():
        small &= light - around(light) > 0.4
    if not small.any():
        return np.asarray(small)
    hidden = (features[..., 0] < -_widest(-light, 7) - 0.25).view(np.uint8)
    return np.asarray(_widest(small.view(np.uint8), 3) > _widest(hidden, 5))


def _burnt(features: np.ndarray) -> np.ndarray:
    brightest = features[..., 0] + np.maximum(np.maximum(features[..., 1], features[..., 2]), 0)
    return np.asarray((brightest > _BURNT).astype(np.float32))


def _widest(values: np.ndarray, side: int) -> np.ndarray:
    return np.asarray(cv2.dilate(values, np.ones((side, side), np.uint8)))
