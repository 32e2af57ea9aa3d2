"""One of an incident's pictures, as seen from where another was taken, so that a slider can compare the two."""

import threading
from dataclasses import replace

import cv2
import numpy as np

from sqdvision.detector.calibration.reference import view_of
from sqdvision.detector.model.fit import Fit
from sqdvision.imaging.pictures.decoder import decode
from sqdvision.imaging.pictures.picture import to_jpeg, to_rgb
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.imaging.registration.aligner import scaling
from sqdvision.imaging.registration.landmarks import frame_corners, project

_OUTSIDE = (11, 14, 19)  # The page's backdrop, for what the picture does not show.
_STILL = 0.005  # Of the longer side. A smaller shift is not worth a warp's blur.
_one_at_a_time = threading.Lock()  # It may run a network, and must leave the other cores to the cameras.


def seen_from(jpeg: bytes, target_jpeg: bytes, fit: Fit | None) -> bytes:
    """`jpeg` as it is, if the camera has not moved or the two do not align. `fit` is their region's, if it has one."""
    picture, target = decode(jpeg)[0], decode(target_jpeg)[0]
    view = replace(view_of(target), rough=bool(fit and fit.view.rough))
    with _one_at_a_time:
        aligned: object = view.align(picture, np.eye(3))
        if not isinstance(aligned, Aligned) and fit and fit.can_revisit and not view.rough:
            aligned = view.by_patches(picture)
    if not isinstance(aligned, Aligned):
        return jpeg
    onto = scaling(view.size, target.size) @ np.linalg.inv(aligned.to_picture)
    corners = frame_corners(*picture.size)
    shift = project(onto, corners) - project(scaling(picture.size, target.size), corners)
    if np.abs(shift).max() < _STILL * max(target.size):
        return jpeg
    return to_jpeg(cv2.warpPerspective(to_rgb(picture.pixels), onto, target.size, borderValue=_OUTSIDE))
