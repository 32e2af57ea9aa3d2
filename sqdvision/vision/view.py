"""The frame that a region's pictures are brought into."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from sqdvision.pictures.picture import Picture, Size, shrink, to_8bit, to_grey
from sqdvision.vision.faults import Fault, diagnose, exposure_fault, sharpness
from sqdvision.vision.landmarks import Stillness, frame_corners, project, structure
from sqdvision.vision.registration import ACCEPTED, Aligner, scaling

WORKING_SIDE = 480
_SMALL_SIDE = 200
LEAST_OVERLAP = 0.4
_LEAST_CORRELATION = 0.2


def working_size(size: Size) -> Size:
    """Halve until small enough: JPEG decoders and OpenCV both halve almost for free."""
    width, height = size
    if max(size) <= _SMALL_SIDE:  # Or a person would be smaller than a block.
        return 2 * width, 2 * height
    while max(width, height) > WORKING_SIDE:
        width, height = (width + 1) // 2, (height + 1) // 2
    return max(width, 16), max(height, 16)


@dataclass(frozen=True)
class Aligned:
    """A picture in the reference's frame."""

    pixels: np.ndarray
    seen: np.ndarray | None  # uint8, 255 where the picture covers the frame; None if it covers all
    pose: np.ndarray  # from the picture to the frame, both at working size
    to_picture: np.ndarray  # from the frame to the picture as given
    size: Size  # of the picture as given
    grey: np.ndarray  # not warped
    sharpness: float

    def box(self, x0: float, y0: float, x1: float, y1: float) -> list[int]:
        """A rectangle of the frame, as a box in the picture as given."""
        corners = project(self.to_picture, frame_corners(x1 - x0, y1 - y0) + np.array([x0, y0]) - 0.5) + 0.5
        low = np.clip(corners.min(axis=0).round(), 0, np.array(self.size) - 1)
        return [int(v) for v in (*low, *np.clip(corners.max(axis=0).round(), low + 1, self.size))]


@dataclass(frozen=True)
class View:
    """`looks` holds the averaged structure of each way the place looks, such as by day and by night."""

    reference: np.ndarray  # uint8, at working size
    given_size: Size
    span: float
    looks: np.ndarray
    least_sharpness: float = 0.0

    @property
    def size(self) -> Size:
        return self.reference.shape[1], self.reference.shape[0]

    def prepare(self, picture: Picture) -> np.ndarray:
        """Bring a picture to working size and 8 bits."""
        (width, height), size = picture.size, self.size
        if not 2 / 3 < width / height * size[1] / size[0] < 1.5:  # Turned on its side, not stretched.
            scale = np.sqrt(size[0] * size[1] / (width * height))
            size = max(16, round(width * scale)), max(16, round(height * scale))
        return to_8bit(shrink(picture.pixels, size), self.span)

    def align(self, picture: Picture, last_pose: np.ndarray) -> Aligned | Fault:
        pixels = self.prepare(picture)
        grey = to_grey(pixels)
        steady = np.array_equal(last_pose, np.eye(3)) and self._stillness.holds(grey)
        pose = last_pose if steady else self._pose(grey, structure(grey), last_pose)
        if isinstance(pose, Fault):
            return pose
        sharp = sharpness(grey)
        # An enlarged picture is soft through no fault of the lens.
        if not self._bare and sharp < self.least_sharpness * min(
            1.0, picture.size[0] / min(self.size[0], self.given_size[0])
        ):
            return exposure_fault(grey, to_grey(self.reference)) or Fault.BLURRED
        seen = None
        if grey.shape[::-1] != self.size or not np.array_equal(pose, np.eye(3)):
            pixels = cv2.warpPerspective(
                pixels, pose, self.size, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE
            )
            seen = cv2.warpPerspective(np.full_like(grey, 255), pose, self.size, flags=cv2.INTER_NEAREST)
            if cv2.countNonZero(seen) < LEAST_OVERLAP * seen.size:
                return Fault.TURNED_AWAY
        to_picture = scaling(grey.shape[::-1], picture.size) @ np.linalg.inv(pose)
        return Aligned(pixels, seen, pose, to_picture, picture.size, grey, sharp)

    @cached_property
    def _aligners(self) -> list[Aligner]:
        return [Aligner(look) for look in self.looks]

    @cached_property
    def _bare(self) -> bool:
        """Sensor noise has corners too, but they are gone at half the size."""
        return any(each.landmarks.bare or _textured_share(each.landmarks.image) < 0.01 for each in self._aligners)

    @cached_property
    def _stillness(self) -> Stillness:
        return Stillness(to_grey(self.reference), self._aligners[0].landmarks.points)

    def _pose(self, grey: np.ndarray, image: np.ndarray, last_pose: np.ndarray) -> np.ndarray | Fault:
        # A camera that stays where it was nudged is found at its last pose, and a patrol near the first.
        guesses = [np.eye(3)] if np.array_equal(last_pose, np.eye(3)) else [np.eye(3), last_pose]
        best = (last_pose, 0.0)
        for guess in guesses:
            for aligner in self._aligners:
                best = max(best, aligner.track(image, guess), key=lambda result: result[1])
                if best[1] >= 2 * ACCEPTED:
                    return best[0]
        if best[1] >= ACCEPTED:
            return best[0]
        if any(self._faintly_alike(look, image, last_pose) for look in self.looks):
            return last_pose
        for aligner in self._aligners:
            pose, agreement = aligner.find(grey)
            if agreement >= ACCEPTED:
                return pose
        usual = to_grey(self.reference)
        if self._bare and _textured_share(image) < 0.5:
            return exposure_fault(grey, usual) or last_pose  # Nothing to align by, and nothing to misalign.
        return diagnose(grey, usual)

    def _faintly_alike(self, look: np.ndarray, image: np.ndarray, pose: np.ndarray) -> bool:
        """Fog hides each corner, but the whole picture still correlates best where the camera has not moved."""
        warped = cv2.warpPerspective(image, pose, self.size, borderValue=128)
        halves = [cv2.pyrDown(each) for each in (look, warped)]
        scores = np.nan_to_num(cv2.matchTemplate(halves[0], halves[1][3:-3, 3:-3], cv2.TM_CCOEFF_NORMED))
        if scores[3, 3] < max(_LEAST_CORRELATION, scores.max() - 0.002):
            return False
        # A burnt-in clock or the lens's dark rim stays put when the camera turns, so the middle must agree too.
        height, width = halves[0].shape
        middles = [half[height // 8 : -height // 8, width // 8 : -width // 8] for half in halves]
        return bool(cv2.matchTemplate(*middles, cv2.TM_CCOEFF_NORMED).item() > _LEAST_CORRELATION / 2)


def _textured_share(image: np.ndarray) -> float:
    return float((cv2.blur(cv2.absdiff(cv2.pyrDown(image), 128), (9, 9)) > 14).mean())
