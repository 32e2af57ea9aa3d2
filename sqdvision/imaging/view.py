"""The frame that a region's pictures are brought into."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from sqdvision.imaging.features.block_means import BLOCK
from sqdvision.imaging.features.deep_patches import deep_patches
from sqdvision.imaging.features.gallery import colourless
from sqdvision.imaging.features.weights import DINOV2, available
from sqdvision.imaging.pictures.picture import (
    FULL_RANGE,
    Picture,
    Size,
    level_span,
    shrink,
    spread_over_8bit,
    to_8bit,
    to_grey,
    to_rgb,
)
from sqdvision.imaging.quality.edges import SIGNIFICANT, edge_agreement
from sqdvision.imaging.quality.faults import Fault, diagnose, exposure_fault, sharpness
from sqdvision.imaging.registration.aligned import LEAST_OVERLAP, Aligned, Revisit
from sqdvision.imaging.registration.aligner import ACCEPTED, Aligner, scaling
from sqdvision.imaging.registration.guesses import Described
from sqdvision.imaging.registration.landmarks import Landmarks, Stillness, frame_corners, project, structure
from sqdvision.imaging.registration.parallax import Parallax, pixel_grid
from sqdvision.imaging.registration.patch_matches import match_patches, patches_to_pixels

WORKING_SIDE = 480
# A picture's longer side, and its working size's. Tiny ones are doubled, or a person would be smaller than a block.
# From VGA on they are halved at least, which evens out noise and compression.
_WORKING_SIDES = ((0, 0), (200, 400), (240, 240), (480, 480), (640, 320), (2 * WORKING_SIDE, WORKING_SIDE))

_LEAST_CORRELATION = 0.2
_FLAT = 0.95  # With this share of the corners in place, one homography has done all that there is to do.

Crop = tuple[int, int, int, int]
"""Left, top, right and bottom, in pixels at working size."""


def working_size(size: Size) -> Size:
    """The longer side changes gradually with the picture's, so that no camera sees half as well as one much like it."""
    longest = max(size)
    given, working = np.transpose(_WORKING_SIDES)
    side = np.interp(longest, given, working)
    width, height = (max(16, int(each * side / longest + 0.5)) for each in size)
    return width, height


@dataclass(frozen=True)
class View:
    """`looks` holds the averaged structure of each way the place looks, such as by day and by night.

    Looks are of the default working size, and the reference may be finer. Only its `crop`, if it has one, is judged.
    """

    reference: np.ndarray  # uint8, at working size
    given_size: Size
    span: float
    looks: np.ndarray
    least_sharpness: float = 0.0
    crop: Crop | None = None
    gain: float | None = None  # that of the reference, if it was deep
    rough: bool = False  # It is revisited: its pictures are too few, or too unlike, for block means to be compared.

    @property
    def size(self) -> Size:
        """That of the whole reference."""
        return self.reference.shape[1], self.reference.shape[0]

    @property
    def coarse(self) -> "View":
        """The whole view at the size of its looks, which is where pictures are registered."""
        return self if self.crop is None and self.looks.shape[1:] == self.size[::-1] else self._coarse

    def cropped(self, whole: np.ndarray) -> np.ndarray:
        """The frame's part of an array of the reference's size."""
        x0, y0, x1, y1 = self._bounds
        return np.ascontiguousarray(whole[y0:y1, x0:x1])

    def on_reference(self, blocks: np.ndarray) -> np.ndarray:
        """A value for each block of the frame, drawn at the reference's size with zero outside the frame."""
        x0, y0, x1, y1 = self._bounds
        whole = np.zeros(self.size[::-1], blocks.dtype)
        rows, columns = (
            np.minimum(np.arange(n) // BLOCK, most - 1)
            for n, most in zip((y1 - y0, x1 - x0), blocks.shape, strict=True)
        )
        whole[y0:y1, x0:x1] = blocks[np.ix_(rows, columns)]
        return whole

    def prepare(self, picture: Picture) -> np.ndarray:
        """Bring a picture to working size and 8 bits."""
        (width, height), size = picture.size, self.size
        if not 2 / 3 < width / height * size[1] / size[0] < 1.5:  # Turned on its side, not stretched.
            scale = np.sqrt(size[0] * size[1] / (width * height))
            size = max(16, round(width * scale)), max(16, round(height * scale))
        return self.levels(shrink(picture.pixels, size), picture.gain)

    def levels(self, pixels: np.ndarray, gain: float | None) -> np.ndarray:
        """Bring pixels to 8 bits on the reference's scale. `gain` is their picture's."""
        if gain is None or self.gain is None or pixels.dtype == np.uint8:
            return to_8bit(pixels, self.span)
        if gain != self.gain and self.span == level_span(pixels) == FULL_RANGE:  # Such as 0 to 255 after 0 to 1.
            return to_8bit(pixels)
        return spread_over_8bit(pixels * np.float32(self.gain / gain), self.span)

    def align(self, picture: Picture, last_pose: np.ndarray, *, by_edges: bool = True) -> Aligned | Fault:
        """Without `by_edges`, a picture must resemble one of the looks, and not merely share its outlines."""
        if not (self.rough and available(DINOV2)):
            return self._by_corners(picture, last_pose, by_edges)
        if aligned := self.by_patches(picture):
            return aligned
        turned = self._by_corners(picture, np.eye(3), by_edges=False)  # Patch features change when the camera rolls.
        return self._as_warped_visit(turned) if isinstance(turned, Aligned) else turned

    def _by_corners(self, picture: Picture, last_pose: np.ndarray, by_edges: bool) -> Aligned | Fault:
        pixels = self.prepare(picture)
        coarse = self.coarse
        small = pixels if coarse is self else coarse.prepare(replace(picture, pixels=pixels))
        grey = to_grey(small)
        scalings = scaling(coarse.size, self.size), scaling(pixels.shape[1::-1], grey.shape[::-1])
        guess = (
            last_pose if _is_still(last_pose) else np.linalg.inv(scalings[0]) @ last_pose @ np.linalg.inv(scalings[1])
        )
        found = coarse._registered(grey, guess, picture.size, by_edges)
        if isinstance(found, Fault):
            return found
        pose, agreement, sharp = found
        # Rounding must not make a still camera a moved one.
        pose = pose if _is_still(pose) else scalings[0] @ pose @ scalings[1]
        if coarse.size != self.size and not _is_still(pose):
            pose = self._refined(to_grey(pixels), pose)
        aligned = self._in_frame(picture, pixels, grey, pose, sharp)
        if isinstance(aligned, Fault):
            return aligned
        aligned = replace(aligned, agreement=agreement)
        return self._without_parallax(aligned) if agreement < _FLAT and not self.rough else aligned

    def by_patches(self, picture: Picture) -> Aligned | None:
        """Aligned by deep patch features, if those plainly show this place. That runs the network."""
        pixels = self.prepare(picture)
        if exposure_fault(to_grey(pixels), to_grey(self.reference)) or not available(DINOV2):
            return None
        patches = deep_patches(pixels)
        if not (match := match_patches(self._patches, patches)):
            return None
        to_reference = patches_to_pixels(self._patches, self.size) @ np.vstack([match.affine, [0, 0, 1]])
        aligned = self.at_pose(picture, to_reference @ np.linalg.inv(patches_to_pixels(patches, pixels.shape[1::-1])))
        if not isinstance(aligned, Aligned):
            return None
        return (
            self._as_warped_visit(aligned)
            if self.crop
            else replace(aligned, visit=Revisit(pixels, patches, to_reference))
        )

    def _as_warped_visit(self, aligned: Aligned) -> Aligned:
        pixels = aligned.pixels
        if aligned.seen is not None:  # What it does not cover is blacked out, but a thin black line would be a thing.
            pixels = cv2.copyTo(pixels, cv2.dilate(aligned.seen, np.ones((15, 15), np.uint8)))
        patches = deep_patches(pixels)
        return replace(aligned, visit=Revisit(pixels, patches, patches_to_pixels(patches, self._frame_size)))

    def at_pose(self, picture: Picture, pose: np.ndarray) -> Aligned | Fault:
        """Into the frame unchecked, as if the camera had not moved from `pose`."""
        pixels = self.prepare(picture)
        grey = to_grey(self.coarse.prepare(replace(picture, pixels=pixels)))
        return self._in_frame(picture, pixels, grey, pose, sharpness(grey))

    def to_fractions(self, aligned: Aligned) -> np.ndarray:
        """The homography from a picture's own pixels to fractions of the reference's width and height."""
        onto = np.linalg.inv(aligned.to_picture @ self._to_frame)
        to_centres = np.array([[1, 0, -0.5], [0, 1, -0.5], [0, 0, 1]])
        return np.asarray(
            np.diag([1 / self.size[0], 1 / self.size[1], 1]) @ np.linalg.inv(to_centres) @ onto @ to_centres
        )

    def look_of(self, aligned: Aligned) -> np.ndarray:
        """Its structure, as one of the `looks` would have it."""
        size = self.coarse.size
        to_coarse = scaling(self.size, size)
        pose = to_coarse @ aligned.pose @ np.linalg.inv(to_coarse)
        return np.asarray(cv2.warpPerspective(structure(aligned.grey), pose, size, borderValue=128))

    def with_looks(self, looks: Sequence[np.ndarray]) -> "View":
        """A bare one is left out, since any bare picture would pass for it."""
        usable = [each for each in looks if not _is_bare(Landmarks(each))]
        return replace(self, looks=np.stack([*self.looks, *usable])) if usable else self

    def _in_frame(
        self, picture: Picture, pixels: np.ndarray, grey: np.ndarray, pose: np.ndarray, sharp: float
    ) -> Aligned | Fault:
        to_frame = self._to_frame @ pose
        seen = None
        to_picture = scaling(pixels.shape[1::-1], picture.size) @ np.linalg.inv(to_frame)
        if pixels.shape[1::-1] == self.size and _is_still(pose):
            pixels = self.cropped(pixels)
        else:
            size = self._frame_size
            everywhere = np.full(pixels.shape[:2], 255, np.uint8)
            seen = cv2.warpPerspective(everywhere, to_frame, size, flags=cv2.INTER_NEAREST)
            if cv2.countNonZero(seen) < LEAST_OVERLAP * seen.size:
                return Fault.TURNED_AWAY
            # A linear warp would blur fine texture by more in some pictures than in others.
            pixels = cv2.warpPerspective(pixels, to_frame, size, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
        return Aligned(pixels, seen, pose, to_picture, picture.size, grey, sharp)

    def as_taken(self, picture: Picture) -> Aligned | Fault:
        """At working size, and not registered. Only its exposure is checked."""
        pixels = self.prepare(picture)
        grey = to_grey(pixels)
        to_picture = scaling(pixels.shape[1::-1], picture.size)
        fault = exposure_fault(grey, to_grey(self.reference))
        return fault or Aligned(pixels, None, np.eye(3), to_picture, picture.size, grey, sharpness(grey))

    def filled(self, aligned: Aligned) -> np.ndarray:
        """Its pixels, with the reference's where it does not cover the frame."""
        if aligned.seen is None:
            return aligned.pixels
        reference = (to_grey if colourless(aligned.pixels) else to_rgb)(self.cropped(self.reference))
        return np.where(aligned.seen[..., None] > 0, to_rgb(aligned.pixels), to_rgb(reference))

    def _without_parallax(self, aligned: Aligned) -> Aligned:
        size = self._frame_size
        small = shrink(to_grey(aligned.pixels), self._parallax_size)
        if not (shifts := self._parallax.shifts(small)):
            return aligned
        flow = cv2.resize(shifts.flow, size) * np.float32(size[0] / small.shape[1])
        places = pixel_grid(size) + flow
        covered = np.full(size[::-1], 255, np.uint8) if aligned.seen is None else aligned.seen
        seen = cv2.remap(covered, places, None, cv2.INTER_NEAREST)
        seen[cv2.resize(shifts.hidden.view(np.uint8), size, interpolation=cv2.INTER_NEAREST) > 0] = 0
        pixels = cv2.remap(aligned.pixels, places, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
        return replace(aligned, pixels=pixels, seen=seen, flow=flow)

    def _registered(
        self, grey: np.ndarray, last_pose: np.ndarray, given: Size, by_edges: bool
    ) -> tuple[np.ndarray, float, float] | Fault:
        """The pose, the share of corners that agree and the sharpness, of a picture of the looks' size."""
        steady = self._stillness.share(grey) if _is_still(last_pose) else 0.0
        found = (last_pose, steady) if steady else self._pose(grey, structure(grey), last_pose, by_edges)
        if isinstance(found, Fault):
            return found
        sharp = sharpness(grey)
        # An enlarged picture is soft through no fault of the lens.
        if not self._bare and sharp < self.least_sharpness * min(1.0, given[0] / min(self.size[0], self.given_size[0])):
            return exposure_fault(grey, to_grey(self.reference)) or Fault.BLURRED
        return *found, sharp

    def _refined(self, grey: np.ndarray, pose: np.ndarray) -> np.ndarray:
        """A coarse pose's error grows with the working size, so the frame's own corners correct it."""
        size, to_frame = self._frame_size, self._to_frame
        warped = cv2.warpPerspective(grey, to_frame @ pose, size, borderMode=cv2.BORDER_REPLICATE)
        step, agreement = self._frame_aligner.track(structure(warped), np.eye(3), levels=1)
        corners = frame_corners(*size)
        # A longer step than one coarse pixel has followed something that moves.
        if agreement < ACCEPTED or np.abs(project(step, corners) - corners).max() > self.size[0] / self.coarse.size[0]:
            return pose
        return np.asarray(np.linalg.inv(to_frame) @ step @ to_frame @ pose)

    @property
    def _bounds(self) -> Crop:
        return self.crop or (0, 0, *self.size)

    @property
    def _frame_size(self) -> Size:
        x0, y0, x1, y1 = self._bounds
        return x1 - x0, y1 - y0

    @property
    def _to_frame(self) -> np.ndarray:
        return np.array([[1, 0, -self._bounds[0]], [0, 1, -self._bounds[1]], [0, 0, 1]], np.float64)

    @cached_property
    def _coarse(self) -> "View":
        return replace(self, reference=shrink(self.reference, (self.looks.shape[2], self.looks.shape[1])), crop=None)

    @cached_property
    def _patches(self) -> np.ndarray:
        return deep_patches(self.reference)

    @cached_property
    def _frame_aligner(self) -> Aligner:
        return Aligner(structure(to_grey(self.cropped(self.reference))))

    @property
    def _parallax_size(self) -> Size:
        scale = min(1.0, WORKING_SIDE / max(self._frame_size))
        return round(self._frame_size[0] * scale), round(self._frame_size[1] * scale)

    @cached_property
    def _parallax(self) -> Parallax:
        return Parallax(shrink(to_grey(self.cropped(self.reference)), self._parallax_size))

    @cached_property
    def _aligners(self) -> list[Aligner]:
        return [Aligner(look) for look in self.looks]

    @cached_property
    def _bare(self) -> bool:
        return any(_is_bare(each.landmarks) for each in self._aligners)

    @cached_property
    def _stillness(self) -> Stillness:
        return Stillness(to_grey(self.reference), self._aligners[0].landmarks.points)

    def _pose(
        self, grey: np.ndarray, image: np.ndarray, last_pose: np.ndarray, by_edges: bool
    ) -> tuple[np.ndarray, float] | Fault:
        """With the share of corners that agree, which is 1 if the pose was not found by them."""
        # A camera that stays where it was nudged is found at its last pose, and a patrol near the first.
        guesses = [np.eye(3)] if _is_still(last_pose) else [np.eye(3), last_pose]
        best = (last_pose, 0.0)
        for guess in guesses:
            for aligner in self._aligners:
                best = max(best, aligner.track(image, guess), key=lambda result: result[1])
                if best[1] >= 2 * ACCEPTED:
                    return best
        if best[1] >= ACCEPTED:
            return best
        if any(self._faintly_alike(look, image, last_pose) for look in self.looks):
            return last_pose, 1.0
        described = Described(image)
        for aligner in self._aligners:
            pose, agreement = aligner.find(grey, described)
            if agreement >= ACCEPTED:
                return pose, agreement
        usual = to_grey(self.reference)
        if self._bare and _textured_share(image) < 0.5:
            return exposure_fault(grey, usual) or (last_pose, 1.0)  # Nothing to align by, and nothing to misalign.
        if by_edges:  # Snow turns dark ground white, which no corner survives, but it leaves the outlines in place.
            for guess in reversed(guesses):
                warped = cv2.warpPerspective(image, guess, self.size, borderValue=128)
                if any(edge_agreement(look, warped) > SIGNIFICANT for look in self.looks):
                    return guess, 1.0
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


def _is_still(pose: np.ndarray) -> bool:
    return bool(pose.tolist() == [[1, 0, 0], [0, 1, 0], [0, 0, 1]])


def _is_bare(landmarks: Landmarks) -> bool:
    """Sensor noise has corners too, but they are gone at half the size."""
    return landmarks.bare or _textured_share(landmarks.image) < 0.01


def _textured_share(image: np.ndarray) -> float:
    return float((cv2.blur(cv2.absdiff(cv2.pyrDown(image), 128), (9, 9)) > 14).mean())
