"""Carrying a model's mask over to a new calibration, for which the camera may have been nudged."""

from dataclasses import dataclass

import cv2
import numpy as np

from sqdvision.detector.model.fit import Fit
from sqdvision.imaging.pictures.picture import Picture
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.imaging.view import View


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

    def on(self, picture: Picture) -> np.ndarray:
        """It follows the scene if the picture can be registered, and else stays where it was in the frame."""
        pixels = self.pixels
        aligned = self.view.align(picture, np.eye(3))
        if isinstance(aligned, Aligned):
            size = self.view.prepare(picture).shape[1::-1]
            flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
            pixels = cv2.warpPerspective(pixels, aligned.pose, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)
        return np.asarray(cv2.resize(pixels, picture.pixels.shape[1::-1], interpolation=cv2.INTER_NEAREST))
