"""Choosing the reference, and sharpening it into a view by averaging aligned pictures."""

from dataclasses import replace

import cv2
import numpy as np

from sqdvision.pictures.picture import Picture, level_span, shrink, to_8bit, to_grey
from sqdvision.vision.landmarks import Landmarks, frame_corners, project, structure
from sqdvision.vision.view import Aligned, View, working_size

_MOST_LOOKS = 3


def view_of(picture: Picture) -> View:
    pixels = shrink(picture.pixels, working_size(picture.size))
    span = level_span(pixels)
    reference = to_8bit(pixels, span)
    return View(reference, picture.size, span, structure(to_grey(reference))[None])


def choose_reference(samples: list[Picture]) -> int:
    """The first picture, unless clearly more of the others align with another."""
    trials = samples[:: max(1, len(samples) // 10)]
    counts: dict[int, int] = {}
    for candidate in dict.fromkeys((0, len(samples) // 2, len(samples) // 4, len(samples) * 3 // 4)):
        counts[candidate] = len(_align_all(view_of(samples[candidate]), trials)[0])
        if counts[candidate] >= 0.7 * len(trials):
            break
    return max(counts, key=lambda candidate: counts[candidate])


def learn_view(reference: Picture, samples: list[Picture]) -> View:
    """Averaging keeps what stands still and wipes out clouds, ripples and noise."""
    view, aligned, left = _averaged(view_of(reference), samples)
    if aligned and np.median([_displacement(view, each) for each in aligned]) < 1.5:
        view, joined = _with_other_looks(view, left, 0.15 * len(samples))
        aligned += joined
    return replace(view, least_sharpness=_least_sharpness(aligned))


def widen_view(view: View, samples: list[Picture]) -> View:
    """Let a view take in further quiet pictures, which may be of the night."""
    before, view = view.least_sharpness, replace(view, least_sharpness=0.0)
    aligned, left = _align_all(view, samples)
    view, joined = _with_other_looks(view, left, 0.15 * len(samples))
    return replace(view, least_sharpness=min(before, _least_sharpness(aligned + joined) or before))


def _least_sharpness(aligned: list[Aligned]) -> float:
    return 0.42 * float(np.percentile([each.sharpness for each in aligned], 15)) if aligned else 0.0


def _with_other_looks(view: View, left: list[Picture], fewest: float) -> tuple[View, list[Aligned]]:
    """A fixed camera's night may share no corner with its day. It is told from another place by its light."""
    aligned: list[Aligned] = []
    while len(left) >= max(4, fewest) and len(view.looks) < _MOST_LOOKS:
        pixels = view.prepare(left[len(left) // 2])
        if pixels.shape[:2] != view.reference.shape[:2] or not _lit_differently(pixels, view.reference):
            break
        other = replace(view, reference=pixels, looks=structure(to_grey(pixels))[None])
        if Landmarks(other.looks[0]).bare:  # A covered lens is no way for the place to look.
            break
        other, joined, left = _averaged(other, left)
        if len(joined) < 4:
            break
        view = replace(view, looks=np.concatenate([view.looks, other.looks]))
        aligned += joined
    return view, aligned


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
        result = view.align(picture, np.eye(3))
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
