"""Choosing the reference, and sharpening it into a view by averaging aligned pictures."""

from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from sqdvision.detector.calibration.intake import Trials, trial_pictures
from sqdvision.detector.calibration.working_size import check_area, crop_for, size_for
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features.block_means import block_means
from sqdvision.imaging.features.gallery import show_loose_part, spread
from sqdvision.imaging.feeds.recorded.entries import Recording
from sqdvision.imaging.pictures.decoder import as_picture
from sqdvision.imaging.pictures.masks import read_mask
from sqdvision.imaging.pictures.picture import Picture, level_span, shrink, to_8bit, to_grey
from sqdvision.imaging.quality.edges import SIGNIFICANT, edge_agreement
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.imaging.registration.landmarks import Landmarks, frame_corners, project, structure
from sqdvision.imaging.view import View, working_size

_MOST_LOOKS = 3
_STILL = 1.5  # Pixels by which a fixed camera sways.
_CLOSE = 0.75  # The share of corners in place from which block means can be compared.
_ROUGH_TRIALS = 8
_UNBROKEN = 0.7  # The share of a look's pictures that the same look follows. Shuffled places reach a half at most.

Still = np.ndarray | str | Path


def frame(
    recording: Recording, reference: Still | None, mask: Still | None, smallest: float | None
) -> tuple[View, np.ndarray, list[Picture]]:
    """The view of a recording, the pixels of its frame that are watched, and a few of its pictures."""
    trials = trial_pictures(recording)
    first = trials.pictures[0]
    if smallest is not None:
        check_area(first.size, smallest, mask)
    at = choose_reference(trials.pictures) if reference is None else 0
    chosen = trials.pictures[at] if reference is None else as_picture(reference)
    view = learn_view(chosen, trials)
    drawn_on = first if reference is None else chosen
    if smallest is not None:
        size = size_for(chosen.size, smallest * max(chosen.size) / max(first.size))
        shots = recording.read([list(trials.by_index)[at]], longest_side=max(size))
        fine = (next(shots).picture if reference is None else None) or chosen
        view = replace(view, reference=view.levels(shrink(fine.pixels, size), fine.gain))
    return *with_mask(view, mask, drawn_on, cropped=smallest is not None), spread(trials.pictures, _ROUGH_TRIALS)


def with_mask(view: View, mask: Still | None, drawn_on: Picture, *, cropped: bool) -> tuple[View, np.ndarray]:
    """The view, perhaps `cropped` to the mask, and the pixels of its frame that are watched."""
    if mask is None:
        return view, np.ones(view.size[::-1], bool)
    pixels = read_mask(mask, drawn_on.size, view.size)
    is_reference = np.array_equal(view.prepare(drawn_on), view.reference)
    if not is_reference and isinstance(aligned := view.align(drawn_on, np.eye(3)), Aligned):
        pixels = cv2.warpPerspective(pixels.astype(np.uint8), aligned.pose, view.size, flags=cv2.INTER_NEAREST)
    if cropped:
        view = replace(view, crop=crop_for(pixels))
    return view, view.cropped(pixels)


def block_mask(mask: np.ndarray) -> np.ndarray:
    """The blocks that a mask of the frame's pixels watches."""
    watched = block_means(mask.astype(np.uint8) * 255) > 127
    if not watched.any():
        raise SqdvisionError("The mask leaves too little to watch. Paint a larger area white.")
    return np.asarray(watched)


def aligns_only_roughly(view: View, pictures: list[Picture]) -> bool:
    """Whether the camera moves, and most pictures share few corners, yet patch features know them for one place."""
    view = view.coarse
    aligned = _align_all(view, pictures)[0]
    still = sum(_displacement(view, each) < _STILL for each in aligned)
    close = sum(each.agreement >= _CLOSE for each in aligned)
    if max(still, close) > len(pictures) / 2:
        return False
    if show_loose_part([view.prepare(each) for each in pictures], np.ones((1, 1), bool)):
        return False
    known = [each for each in map(view.by_patches, pictures) if each]
    return bool(
        len(known) >= 0.7 * len(pictures) and np.median([_displacement(view, each) for each in known]) > 3 * _STILL
    )


def mask_in_frame(view: View, mask: Still) -> np.ndarray:
    """A later mask, drawn on the reference. The model knows nothing of what lies outside its crop."""
    whole = read_mask(mask, view.given_size, view.size)
    inside = view.cropped(whole)
    if view.crop and inside.sum() < whole.sum():
        x0, y0, x1, y1 = (np.array(view.crop) * max(view.given_size) / max(view.size)).round().astype(int)
        raise SqdvisionError(
            f"The mask reaches outside the part of the picture that was calibrated, from ({x0}, {y0}) to ({x1}, {y1}). "
            "Keep its white inside that, or calibrate again with this mask."
        )
    return inside


def view_of(picture: Picture) -> View:
    pixels = shrink(picture.pixels, working_size(picture.size))
    span = level_span(pixels)
    reference = to_8bit(pixels, span)
    return View(reference, picture.size, span, structure(to_grey(reference))[None], gain=picture.gain)


def choose_reference(samples: list[Picture]) -> int:
    """The first picture, unless clearly more of the others align with another."""
    trials = samples[:: max(1, len(samples) // 10)]
    counts: dict[int, int] = {}
    for candidate in dict.fromkeys((0, len(samples) // 2, len(samples) // 4, len(samples) * 3 // 4)):
        counts[candidate] = len(_align_all(view_of(samples[candidate]), trials)[0])
        if counts[candidate] >= 0.7 * len(trials):
            break
    return max(counts, key=lambda candidate: counts[candidate])


def learn_view(reference: Picture, trials: Trials) -> View:
    """Averaging keeps what stands still and wipes out clouds, ripples and noise."""
    view, aligned, left = _averaged(view_of(reference), trials.pictures)
    if aligned and np.median([_displacement(view, each) for each in aligned]) < _STILL:
        view, joined = _with_other_looks(view, left, trials)
        aligned += joined
    return replace(view, least_sharpness=_least_sharpness(aligned))


def widen_view(view: View, trials: Trials) -> View:
    """Let a view take in further quiet pictures, which may be of the night."""
    before = view.least_sharpness
    coarse = replace(view.coarse, least_sharpness=0.0)
    aligned, left = _align_all(coarse, trials.pictures)
    coarse, joined = _with_other_looks(coarse, left, trials)
    return replace(view, looks=coarse.looks, least_sharpness=min(before, _least_sharpness(aligned + joined) or before))


def _least_sharpness(aligned: list[Aligned]) -> float:
    return 0.42 * float(np.percentile([each.sharpness for each in aligned], 15)) if aligned else 0.0


def _with_other_looks(view: View, left: list[Picture], trials: Trials) -> tuple[View, list[Aligned]]:
    """A fixed camera's night may share no corner with its day.

    It is told from another place by its light, by its outlines, or by coming back as nights do.
    """
    aligned: list[Aligned] = []
    while len(left) >= max(4, 0.15 * len(trials.by_index)) and len(view.looks) < _MOST_LOOKS:
        pixels = view.prepare(left[len(left) // 2])
        if pixels.shape[:2] != view.reference.shape[:2]:
            break
        other = replace(view, reference=pixels, looks=structure(to_grey(pixels))[None])
        if Landmarks(other.looks[0]).bare:  # A covered lens is no way for the place to look.
            break
        other, joined, rest = _averaged(other, left)
        members = {id(each) for each in left} - {id(each) for each in rest}
        if len(joined) < 4 or not (
            _lit_differently(pixels, view.reference)
            or any(edge_agreement(look, other.looks[0]) > SIGNIFICANT for look in view.looks)
            or _recurs(other, np.array([id(each) in members for each in trials.pictures]), trials)
        ):
            break
        view = replace(view, looks=np.concatenate([view.looks, other.looks]))
        aligned = aligned + joined
        left = rest
    return view, aligned


def _recurs(look: View, shown: np.ndarray, trials: Trials) -> bool:
    """Whether the trials that show `look` come from two or more unbroken runs of pictures."""
    if np.count_nonzero(np.diff(shown.astype(int), prepend=0) == 1) < 2:
        return False
    following = trials.following(np.array(list(trials.by_index))[shown].tolist())
    return len(_align_all(look, following)[0]) >= _UNBROKEN * len(following)


def _averaged(view: View, samples: list[Picture]) -> tuple[View, list[Aligned], list[Picture]]:
    for _ in range(2):
        aligned, left = _align_all(view, samples)
        if aligned:
            total, count = np.zeros((2, *view.reference.shape[:2]), np.float32)
            for each in aligned:
                total += cv2.warpPerspective(
                    structure(each.grey) - np.float32(128), each.pose, view.size, flags=cv2.INTER_CUBIC
                )
                count += 1 if each.seen is None else each.seen / 255
            look = np.clip(total / np.maximum(count, len(aligned) / 3) + 128.5, 0, 255).astype(np.uint8)
            view = replace(view, looks=look[None])
    return view, aligned, left


def _align_all(view: View, pictures: list[Picture]) -> tuple[list[Aligned], list[Picture]]:
    aligned, left = [], []
    for picture in pictures:
        result = view.align(picture, np.eye(3), by_edges=False)  # Averaged in, a reversed contrast would cancel.
        if isinstance(result, Aligned):
            aligned.append(result)
        else:
            left.append(picture)
    return aligned, left


def _displacement(view: View, aligned: Aligned) -> float:
    corners = frame_corners(*view.size)
    return float(np.abs(project(aligned.pose, corners) - corners).max())


def _lit_differently(first: np.ndarray, second: np.ndarray) -> bool:
    def colourless(pixels: np.ndarray) -> bool:
        return pixels.ndim == 2 or bool(np.ptp(pixels, axis=2).mean() < 3)

    ratio = (first.mean() + 1) / (second.mean() + 1)
    return not 0.5 < ratio < 2 or colourless(first) != colourless(second)
