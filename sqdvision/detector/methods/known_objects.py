"""Things that are normal now: those that settled, and those that an operator accepted or dismissed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from sqdvision.detector.config import Config
from sqdvision.imaging.features.block_means import FEATURE_TOLERANCE
from sqdvision.imaging.features.extractors import NO_FEATURES, cosine_distances, on_patches
from sqdvision.imaging.features.rectangles import Rectangle

MOST_KNOWN = 200
"""Of each kind. Past that the oldest is forgotten, and may be reported once more."""


@dataclass(frozen=True, eq=False)
class KnownObject:
    """A place and an appearance.

    One that has "settled" or was "accepted" is expected to be there, so its absence is a change. One that was
    "dismissed" may come and go.
    """

    kind: str
    corner: np.ndarray  # the row and the column of its first block
    pattern: np.ndarray  # float16 (rows, columns, FEATURES): what it adds to the background; zero around it
    patch_numbers: np.ndarray  # the patches that it touches, as indices into the flattened grid
    patches: np.ndarray  # int8 (patches, channels): their features; empty if they are not known

    @classmethod
    def of(cls, kind: str, change: np.ndarray, features: np.ndarray = NO_FEATURES) -> "KnownObject":
        """`change` is a map of the whole frame that is zero around the thing, and `features` are the picture's."""
        mask = change.any(axis=2)
        left, top, width, height = cv2.boundingRect(mask.view(np.uint8))
        pattern = change[top : top + max(height, 1), left : left + max(width, 1)].astype(np.float16)
        known = cls(kind, np.array([top, left]), pattern, np.zeros(0, int), NO_FEATURES)
        return known.described(features, mask.shape)

    @property
    def expected(self) -> bool:
        return self.kind != "dismissed"

    @cached_property
    def body(self) -> np.ndarray:
        """The blocks of its pattern that the thing itself fills."""
        strengths = np.abs(self.pattern / FEATURE_TOLERANCE).max(axis=2)
        return np.asarray(strengths >= strengths.max() / 3)

    @property
    def rectangle(self) -> Rectangle:
        top, left = self.corner.tolist()
        return left, top, left + self.pattern.shape[1], top + self.pattern.shape[0]

    def within(self, blocks: np.ndarray) -> np.ndarray:
        """A view of its part of a map of the whole frame."""
        top, left = self.corner
        height, width = self.pattern.shape[:2]
        return blocks[top : top + height, left : left + width]

    def mask(self, shape: tuple[int, ...]) -> np.ndarray:
        mask = np.zeros(shape[:2], bool)
        self.within(mask)[:] = self.body
        return mask

    def surroundings(self, shape: tuple[int, ...]) -> np.ndarray:
        """All blocks of its pattern, which reaches a little past its body."""
        mask = np.zeros(shape[:2], bool)
        self.within(mask)[:] = self.pattern.any(axis=2)
        return mask

    def described(self, features: np.ndarray, shape: tuple[int, ...]) -> "KnownObject":
        """With its patches taken from the `features` of a picture that shows it."""
        if not features.size:
            return self
        numbers = np.flatnonzero(on_patches(self.surroundings(shape)))
        return replace(self, patch_numbers=numbers, patches=features.reshape(-1, features.shape[2])[numbers])

    def distances(self, features: np.ndarray) -> np.ndarray | None:
        """Of each of its patches from the same one in a picture. None if they cannot be compared."""
        if not (features.size and self.patches.size) or features.shape[2] != self.patches.shape[1]:
            return None
        return cosine_distances(self.patches, features.reshape(-1, features.shape[2])[self.patch_numbers])

    def distance(self, features: np.ndarray, shape: tuple[int, ...]) -> float | None:
        """The mean of those over its body."""
        if (distances := self.distances(features)) is None:
            return None
        weights = on_patches(self.mask(shape)).flat[self.patch_numbers] * ~np.isnan(distances)
        return float(np.nansum(weights * distances) / weights.sum()) if weights.any() else None

    def outside(self, other: "KnownObject", shape: tuple[int, ...]) -> "KnownObject":
        """Without the blocks that another covers, so that what two incidents share is not accepted twice."""
        return replace(self, pattern=self.pattern * ~self.within(other.surroundings(shape))[..., None])

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: np.asarray(getattr(self, name)) for name in self.__dataclass_fields__}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "KnownObject":
        return cls(str(arrays["kind"]), arrays["corner"], arrays["pattern"], arrays["patch_numbers"], arrays["patches"])


def separate_objects(kind: str, change: np.ndarray, features: np.ndarray = NO_FEATURES) -> list[KnownObject]:
    """One for each connected part of a map of the whole frame."""
    count, labels = cv2.connectedComponents(change.any(axis=2).view(np.uint8))
    return [KnownObject.of(kind, change * (labels == label)[..., None], features) for label in range(1, count)]


def without_expected(features: np.ndarray, known: Sequence[KnownObject]) -> np.ndarray:
    """A picture's block features, less what the expected objects add. Where one is missing, its negative is left."""
    expected = [each for each in known if each.expected]
    if not expected:
        return features
    features = features.copy()
    for each in expected:
        each.within(features)[:] -= each.pattern
    return features


def take_out(known: KnownObject, residual: np.ndarray, config: Config, *, vouched: bool) -> KnownObject | None:
    """Take a known object out of the `residual` if it is there. Return it as it looks now, or else None.

    It is there if the residual has its pattern. If something else has `vouched` for it, it is only lit otherwise.
    """
    part = known.within(residual)
    pattern = known.pattern.astype(np.float32)
    inside = pattern.any(axis=2, keepdims=True)
    whole = part * inside + (pattern if known.expected else 0)
    now, before = whole / FEATURE_TOLERANCE, pattern / FEATURE_TOLERANCE
    shared, power = float((now * before).sum()), float(np.square(before).sum()) + 1e-6
    if shared > config.alike * np.sqrt(power * np.square(now).sum()):
        # Only what the pattern explains goes, so that a small thing in front of it is still seen.
        pattern *= min(shared / power, 1 + config.play)
        play = config.play * cv2.dilate(np.abs(pattern), np.ones((3, 3), np.uint8))
        unexplained = whole - pattern
        unexplained -= np.clip(unexplained, -play, play)
        part[:] = np.where(inside, unexplained, part)
        return known
    if vouched:
        part *= ~inside
        return replace(known, pattern=whole.astype(np.float16))
    return None


def is_absent(known: KnownObject, residual: np.ndarray) -> bool:
    """Whether the place of an expected object shows the bare background."""
    pattern = known.pattern[known.body] / FEATURE_TOLERANCE
    left = known.within(residual)[known.body] / FEATURE_TOLERANCE + pattern
    return bool(np.linalg.norm(left) < np.linalg.norm(pattern) / 2)


def with_settled(known: Sequence[KnownObject], change: np.ndarray, features: np.ndarray) -> tuple[KnownObject, ...]:
    """With a thing that has settled. It takes the place of the expected objects that it hides."""
    mask = np.asarray(change.any(axis=2))
    change = change.copy()
    kept = []
    for each in known:
        if each.expected and each.within(mask)[each.body].mean() > 0.5:
            each.within(change)[:] += each.pattern
        else:
            kept.append(each)
    return (*kept, KnownObject.of("settled", change, features))[-MOST_KNOWN:]
