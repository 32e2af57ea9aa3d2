"""Carrying a model's mask over to a new calibration, for which the camera may have been nudged."""

from dataclasses import dataclass

import cv2
import numpy as np

from sqdvision.detector.model.fit import Fit
from sqdvision.imaging.pictures.picture import Picture
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.imaging.view import View

_NUDGE = 0.05  # Of the longer side: how far the mask's edge is carried on into ground that was out of view.


@dataclass(frozen=True)
class KeptMask:
    view: View
    pixels: np.ndarray  # on the view's reference, 255 where to watch

    @classmethod
    def of(cls, fit: Fit) -> "KeptMask | None":
        """None if the model watches everything."""
        if fit.mask.all() and fit.view.crop is None:
            return None
        return cls(fit.view, fit.view.on_reference(fit.mask.astype(np.uint8) * 255))

    def on(self, picture: Picture) -> np.ndarray | None:
        """It follows the scene, and hides no ground that it was not drawn over. None if this is another view."""
        pose = pose_in(self.view, picture)
        if pose is None:
            return None
        margin = round(_NUDGE * max(self.pixels.shape))
        padded = np.pad(self.pixels, margin, mode="edge")
        to_padded = np.array([[1, 0, margin], [0, 1, margin], [0, 0, 1]]) @ pose
        size = self.view.prepare(picture).shape[1::-1]
        flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
        pixels = cv2.warpPerspective(padded, to_padded, size, flags=flags, borderValue=255)
        return np.asarray(cv2.resize(pixels, picture.pixels.shape[1::-1], interpolation=cv2.INTER_NEAREST))


def pose_in(view: View, picture: Picture) -> np.ndarray | None:
    """None if the picture cannot be registered to the view."""
    aligned = view.align(picture, np.eye(3))
    return aligned.pose if isinstance(aligned, Aligned) else None
