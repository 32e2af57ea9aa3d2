"""What is left after a homography when the camera has stepped aside: near things shift against far ones.

Each part of the reference may move only along the line that the step dictates, and only to a place where it is found
again. A new thing is found nowhere in the reference, so it stays in the picture, and moves with its surroundings.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from sqdvision.imaging.registration.landmarks import FEWEST, MATCH, WINDOW, Landmarks, structure

_SHIFTED = 1.0  # Pixels. The density model absorbs less than this.
_LEAST_IN_PLACE = 0.15  # Of the corners.
_FOUND = 0.75  # The correlation of a corner at its new place. Noise along a faint edge slides to less.
_OFF_LINE = 0.5  # Pixels.
_FARTHEST = 32  # Pixels at working size.
_PATCH = 9  # Pixels: the side of what is matched.
_TEXTURED, _ALIKE = 14.0, 0.55  # A patch's mean local contrast; and the share of that which a match may leave.
_STEP = 1.5  # Pixels between neighbours' shifts: an edge in depth, behind which something else comes into view.


@dataclass(frozen=True)
class Shifts:
    flow: np.ndarray  # (height, width, 2): from each pixel of the reference to its place in the aligned picture
    hidden: np.ndarray  # bool: beside an edge in depth, where the two need not show the same


class Parallax:
    def __init__(self, reference: np.ndarray) -> None:
        """`reference` is one grey picture: an average of several would blur the near things."""
        self._image = structure(reference)
        self._landmarks = Landmarks(self._image)
        self._contrast = cv2.blur(cv2.absdiff(self._image, 128), (_PATCH, _PATCH)).astype(np.float32)
        self._grid = pixel_grid(reference.shape[::-1])

    def shifts(self, grey: np.ndarray) -> Shifts | None:
        """`grey` is aligned already. None if its corners do not tell of a step."""
        if self._landmarks.bare:
            return None
        image = structure(grey)
        in_place = self._landmarks.likeness(image) > MATCH
        # With few in place it is another light, in which nothing would be found again.
        if in_place.mean() < _LEAST_IN_PLACE or (~in_place).sum() < FEWEST:
            return None
        points, moves = self._moves(image, ~in_place)
        if (found := _epipole(points, moves, self._image.shape)) is None:
            return None
        epipole, inliers = found
        along = np.einsum("pi,pi->p", moves, _directions(epipole, points))[inliers]
        # The nearest things shift too far to be tracked, so a side that has any shift is searched to its end.
        steps = np.arange(
            -_FARTHEST if along.min() < 0 else -3, 1 + (_FARTHEST if along.max() > 0 else 3), dtype=np.float32
        )
        directions = _directions(epipole, self._grid).astype(np.float32)
        distance, matched = self._sweep(image, directions, steps)
        if not matched.any():
            return None
        filled = _filled(distance, matched)
        return Shifts(directions * filled[..., None], _beside_edges(filled, matched))

    def _moves(self, image: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the `chosen` corners that are found again, and how far each has moved."""
        points = self._landmarks.points[chosen]
        moved, found, _ = cv2.calcOpticalFlowPyrLK(
            self._image,
            image,
            points,
            None,
            winSize=(WINDOW, WINDOW),
            maxLevel=3,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.02),
        )
        alike = self._landmarks.likeness(image, chosen, moved - points)
        kept = (found.ravel() == 1) & (alike > _FOUND) & (np.abs(moved - points).max(axis=1) < _FARTHEST)
        return points[kept], (moved - points)[kept]

    def _sweep(self, image: np.ndarray, directions: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pixel's best distance along its line, and whether that is a true and clear match."""
        costs = np.empty((len(steps), *image.shape), np.uint8)
        for cost, step in zip(costs, steps, strict=True):
            shifted = cv2.remap(image, self._grid + step * directions, None, cv2.INTER_LINEAR, borderValue=128)
            cv2.blur(cv2.absdiff(shifted, self._image), (_PATCH, _PATCH), dst=cost)
        best = np.clip(costs.argmin(axis=0), 1, len(steps) - 2)[None]
        before, least, after = (np.take_along_axis(costs, best + each, 0)[0].astype(np.float32) for each in (-1, 0, 1))
        rise = np.maximum(before, after) - least
        distance = steps[best[0]] + np.clip((before - after) / (2 * rise + 1e-3), -0.5, 0.5)
        matched = (self._contrast > _TEXTURED) & (least < _ALIKE * self._contrast) & (rise > 0.1 * self._contrast)
        # A chance match has no neighbours that agree with it.
        matched &= np.abs(cv2.medianBlur(distance, 5) - distance) < 0.5
        return distance, cv2.morphologyEx(matched.view(np.uint8), cv2.MORPH_OPEN, np.ones((4, 4), np.uint8)) > 0


def pixel_grid(size: tuple[int, ...]) -> np.ndarray:
    """Each pixel's own (x, y)."""
    return np.dstack(np.meshgrid(*(np.arange(each, dtype=np.float32) for each in size)))


def _directions(epipole: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Unit vectors towards the epipole, the point at which the step aims. It is homogeneous: a side step's is far."""
    towards = epipole[..., :2] - epipole[..., 2:] * points
    return np.asarray(towards / (np.sqrt(np.einsum("...i,...i->...", towards, towards))[..., None] + 1e-9))


def _epipole(points: np.ndarray, moves: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray] | None:
    """The point on which most of the corners' moves line up, and which corners those are."""
    shifted = np.flatnonzero(np.linalg.norm(moves, axis=1) > _SHIFTED)
    if len(shifted) < FEWEST:
        return None
    scale = max(shape)
    ends = [np.column_stack([each[shifted] / scale, np.ones(len(shifted))]) for each in (points, points + moves)]
    lines = np.cross(ends[0], ends[1])
    tries = np.cross(lines, np.roll(lines, len(lines) // 2 - 1, axis=0))[:30] * [scale, scale, 1]
    towards = _directions(tries[:, None], points[shifted])
    lined_up = np.abs(towards[..., 0] * moves[shifted, 1] - towards[..., 1] * moves[shifted, 0]) < _OFF_LINE
    inliers = lined_up[lined_up.sum(axis=1).argmax()]
    if inliers.sum() < max(FEWEST, 0.6 * len(shifted)):
        return None
    epipole = np.linalg.svd(lines[inliers], full_matrices=False)[2][-1] * [scale, scale, 1]
    # The corners of one thing that has moved line up too, but they lie close together.
    spread = np.ptp(points[shifted[inliers]], axis=0) / shape[::-1]
    return (epipole, shifted[inliers]) if spread.max() > 0.3 else None


def _filled(distance: np.ndarray, matched: np.ndarray) -> np.ndarray:
    """Where nothing was matched, a smooth blend of the surroundings, which can neither skip a thing nor squeeze it."""
    levels = [np.dstack([distance * matched, matched]).astype(np.float32)]
    while min(levels[-1].shape[:2]) > 2:
        levels.append(cv2.pyrDown(levels[-1]))
    filled = np.full(levels[-1].shape[:2], distance[matched].mean(), np.float32)
    for level in levels[::-1]:
        prior = cv2.resize(filled, level.shape[1::-1])
        filled = (level[..., 0] + 0.05 * prior) / (level[..., 1] + 0.05)
    return np.asarray(filled)


def _beside_edges(distance: np.ndarray, matched: np.ndarray) -> np.ndarray:
    """A strip as wide as the jump in depth shows what the reference did not, and matching blurs where it lies."""
    # Level ground slopes away evenly, and a blur leaves that as it is.
    jump = 2.5 * np.abs(distance - cv2.blur(distance, (2 * _PATCH + 1,) * 2))
    hidden = np.zeros(distance.shape, np.uint8)
    for least in (_STEP, 2 * _STEP, 4 * _STEP, 8 * _STEP):
        hidden |= cv2.dilate((jump > least).view(np.uint8), np.ones(((round(least) + 2) | 1,) * 2, np.uint8))
    return (hidden > 0) & ~(cv2.erode(matched.view(np.uint8), np.ones((5, 5), np.uint8)) > 0)
