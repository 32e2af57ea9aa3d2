"""Corners of a reference, found again in a picture to a fraction of a pixel."""

import cv2
import numpy as np

CORNERS = 150
WINDOW = 13
FEWEST = 8
_STILL = 0.06  # Pixels: a smaller move costs less than the blur of undoing it.
_GAIN = 40.0
MATCH = 0.55  # Unrelated patches of this size correlate by chance to about 0.2.


def structure(grey: np.ndarray) -> np.ndarray:
    """Local contrast as uint8 around 128: what is left of a view when its lighting is taken away."""
    detail = cv2.GaussianBlur(grey.astype(np.float32), (3, 3), 0.7)
    detail -= cv2.boxFilter(grey, cv2.CV_32F, (15, 15))
    # The spread is smooth, so a quarter of the pixels can hold it.
    size = grey.shape[::-1]
    squares = cv2.resize(detail * detail, (size[0] // 2, size[1] // 2), interpolation=cv2.INTER_AREA)
    detail *= cv2.resize(_GAIN / np.sqrt(np.abs(cv2.blur(squares, (7, 7))) + 4.0), size)
    return np.asarray(cv2.convertScaleAbs(np.maximum(detail, -124, out=detail), beta=128))


def project(homography: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.asarray(cv2.perspectiveTransform(np.asarray(points, np.float64)[None], homography)[0])


def frame_corners(width: float, height: float) -> np.ndarray:
    return np.array([[0, 0], [width, 0], [width, height], [0, height]], np.float64)


class Landmarks:
    """The corners of a structure image, which may be an average of many aligned pictures."""

    def __init__(self, image: np.ndarray) -> None:
        self.image = image
        height, width = image.shape
        inside = np.zeros_like(image)
        inside[WINDOW // 2 : -WINDOW // 2, WINDOW // 2 : -WINDOW // 2] = 255
        # Sensor noise on a bare wall has corners too, but faint ones.
        inside[cv2.blur(cv2.absdiff(image, np.full_like(image, 128)), (WINDOW, WINDOW)) < 0.3 * _GAIN] = 0
        spacing = np.sqrt(width * height / CORNERS) / 2
        found = cv2.goodFeaturesToTrack(image, CORNERS, 0.05, spacing, mask=inside, blockSize=7)
        self.points = np.zeros((0, 2), np.float32) if found is None else found.reshape(-1, 2)
        offsets = np.indices((WINDOW, WINDOW)).reshape(2, -1)[::-1].T - WINDOW // 2
        self._samples = (self.points[:, None] + offsets).astype(np.float32)
        self._patches = self._unit_patches(image, self._samples) if len(self.points) else np.zeros((0, 0))

    @property
    def bare(self) -> bool:
        return len(self.points) < 2 * FEWEST

    def agreement(
        self,
        image: np.ndarray,
        homography: np.ndarray,
        *,
        outline: tuple[np.ndarray, tuple[int, ...]] | None = None,
    ) -> float:
        """The share of the corners in view that look alike under `homography` (picture to reference).

        If `image` was warped already, `outline` gives the homography and shape of the original.
        """
        if self.bare:
            return 0.0
        samples = cv2.perspectiveTransform(self._samples, np.linalg.inv(homography))
        pose, shape = outline or (homography, image.shape)
        centres = project(np.linalg.inv(pose), self.points)
        in_view = ((centres >= 0) & (centres < shape[::-1])).all(axis=1)
        alike = in_view & (np.einsum("ij,ij->i", self._unit_patches(image, samples), self._patches) > MATCH)
        return float(alike.sum() / in_view.sum()) if alike.sum() >= FEWEST else 0.0

    def likeness(
        self, image: np.ndarray, chosen: np.ndarray | None = None, moves: np.ndarray | None = None
    ) -> np.ndarray:
        """Each corner's correlation with a picture that is aligned already, or each `chosen` one's after its move."""
        samples, patches = self._samples, self._patches
        if chosen is not None and moves is not None:
            samples = samples[chosen] + moves[:, None]
            patches = patches[chosen]
        return np.asarray(np.einsum("ij,ij->i", self._unit_patches(image, samples), patches))

    def refine(self, image: np.ndarray, guess: np.ndarray, *, levels: int) -> np.ndarray | None:
        """Improve `guess` by tracking the corners, or return `guess` itself if nothing fits clearly better."""
        if self.bare:
            return None
        size = self.image.shape[::-1]
        if image.shape != self.image.shape or not np.array_equal(guess, np.eye(3)):
            image = cv2.warpPerspective(image, guess, size, borderValue=128)
        moved, found, errors = cv2.calcOpticalFlowPyrLK(
            self.image,
            image,
            self.points,
            None,
            winSize=(WINDOW, WINDOW),
            maxLevel=levels,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.02),
        )
        kept = (found.ravel() == 1) & (errors.ravel() < 0.75 * _GAIN)
        if kept.sum() < FEWEST:
            return None
        step = _simplest_fit(moved[kept], self.points[kept])
        return None if step is None else step @ guess

    @staticmethod
    def _unit_patches(image: np.ndarray, samples: np.ndarray) -> np.ndarray:
        return _unit(cv2.remap(image, samples, None, cv2.INTER_LINEAR, borderValue=128))


class Stillness:
    """Tells a picture that has not moved, for a tenth of the cost of tracking: one linear step at each corner."""

    def __init__(self, reference: np.ndarray, points: np.ndarray) -> None:
        self.shape = reference.shape
        rows, columns = (
            np.indices((WINDOW, WINDOW)).reshape(2, 1, -1) - WINDOW // 2 + points.T[::-1, :, None].astype(int)
        )
        self._pixels = np.ravel_multi_index((rows, columns), self.shape, mode="clip")
        self._patches = _unit(reference.ravel()[self._pixels])
        ahead, behind = (
            [_unit(np.roll(reference, side, axis).ravel()[self._pixels]) for axis in (1, 0)] for side in (1, -1)
        )
        self._to_moves = np.linalg.pinv(np.moveaxis(np.subtract(ahead, behind) / 2, 0, 2))
        self._places = np.column_stack([points / self.shape[::-1] - 0.5, np.ones(len(points))])

    def share(self, grey: np.ndarray) -> float:
        """The share of the corners that are in place, or zero if the picture may have moved."""
        if len(self._places) < 2 * FEWEST or grey.shape != self.shape:
            return 0.0
        patches = _unit(grey.take(self._pixels))
        alike = np.einsum("ij,ij->i", patches, self._patches) > 0.8
        if alike.mean() < 0.5:
            return 0.0
        moves = (self._to_moves @ (patches - self._patches)[..., None])[alike, :, 0]
        places = self._places[alike]
        affine = cv2.solve(places.T @ places + 1e-6 * np.eye(3), places.T @ moves.clip(-0.5, 0.5))[1]
        return float(alike.mean()) if np.abs(places @ affine).max() < _STILL else 0.0


def _unit(patches: np.ndarray) -> np.ndarray:
    """Each with the mean zero and the length one."""
    unit = patches.astype(np.float32)
    unit -= unit.mean(axis=1, keepdims=True)
    unit /= np.sqrt(np.einsum("ps,ps->p", unit, unit))[:, None] + 1e-3
    return unit


def _simplest_fit(moved: np.ndarray, points: np.ndarray) -> np.ndarray | None:
    """No move, a shift, a similarity or a homography: leaves and water would bend a freer fit than needed."""
    if np.median(np.linalg.norm(moved - points, axis=1)) < _STILL:
        return np.eye(3)
    shift = np.eye(3)
    shift[:2, 2] = np.median(points - moved, axis=0)
    fits = [np.eye(3), shift]
    similarity, _ = cv2.estimateAffinePartial2D(moved, points, ransacReprojThreshold=1.0, maxIters=200)
    if similarity is not None:
        fits.append(np.vstack([similarity, [0, 0, 1]]))
    if len(points) >= 2 * FEWEST:
        homography, _ = cv2.findHomography(moved, points, cv2.RANSAC, 0.7, maxIters=200)
        if homography is not None:
            fits.append(homography)
    errors = [np.linalg.norm(project(fit, moved) - points, axis=1) for fit in fits]
    costs = np.array([np.minimum(error, 1.0).mean() for error in errors])
    best = int(np.argmax(costs <= 1.08 * costs.min() + 0.005))
    return fits[best] if (errors[best] < 1.0).sum() >= FEWEST else None
