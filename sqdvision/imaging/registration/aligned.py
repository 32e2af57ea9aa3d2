"""A picture once it has been brought into its region's frame."""

from dataclasses import dataclass

import numpy as np

from sqdvision.imaging.pictures.picture import Size
from sqdvision.imaging.registration.landmarks import frame_corners, project

LEAST_OVERLAP = 0.4


@dataclass(frozen=True)
class Revisit:
    """A picture that is aligned only to within some patches, and so is compared by its deep patch features."""

    pixels: np.ndarray  # those that were described: as taken if possible, since warping cuts things at the rim
    patches: np.ndarray  # int8 (rows, columns, channels)
    to_frame: np.ndarray  # the homography from a patch's column and row to the frame's pixels


@dataclass(frozen=True)
class Aligned:
    """A picture in the frame: the reference, or its crop if it has one."""

    pixels: np.ndarray
    seen: np.ndarray | None  # uint8, 255 where the picture covers the frame; None if it covers all
    pose: np.ndarray  # from the picture to the whole reference, both at working size
    to_picture: np.ndarray  # from the frame to the picture as given
    size: Size  # of the picture as given
    grey: np.ndarray  # not warped, and of the size at which it was registered
    sharpness: float
    flow: np.ndarray | None = None  # the parallax that was undone, from the frame's pixels to their places before
    agreement: float = 1.0  # the share of corners that lie in place, if it was aligned by them
    visit: Revisit | None = None  # if block means cannot be compared

    def box(self, x0: float, y0: float, x1: float, y1: float) -> list[int]:
        """A rectangle of the frame, as a box in the picture as given."""
        origin = np.array([x0, y0], float)
        if self.flow is not None and (part := self.flow[max(0, int(y0)) : int(y1), max(0, int(x0)) : int(x1)]).size:
            origin += part.mean(axis=(0, 1))
        corners = project(self.to_picture, frame_corners(x1 - x0, y1 - y0) + origin - 0.5) + 0.5
        low = np.clip(corners.min(axis=0).round(), 0, np.array(self.size) - 1)
        return [int(v) for v in (*low, *np.clip(corners.max(axis=0).round(), low + 1, self.size))]
