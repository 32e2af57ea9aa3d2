"""When a picture that block means could not judge is tried again, as a revisit from another spot."""

import numpy as np

from sqdvision.imaging.pictures.picture import Picture, to_grey
from sqdvision.imaging.quality.faults import Fault, sharpness
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.imaging.registration.landmarks import frame_corners, project
from sqdvision.imaging.view import View

_MOVED = 0.006  # Of the longer side. A camera that has moved less has a real fault, or a new light.
_PATIENCE = 32  # A view that is lost is tried at its 1st, 2nd, 4th picture and so on, and then at each 32nd.


def worth_trying(failures: int) -> bool:
    """After so many pictures in a row that could not be judged. Each try runs a deep network."""
    return (failures + 1) % _PATIENCE == 0 or (failures < _PATIENCE and (failures + 1).bit_count() == 1)


def from_another_spot(view: View, picture: Picture, fault: Fault, last_pose: np.ndarray) -> Aligned | None:
    """The picture, aligned by its patches, if its fault may be no more than a new viewpoint."""
    if fault == Fault.BLURRED:  # A sharp picture that does not align can pass for a blurred one.
        possible = sharpness(to_grey(view.coarse.prepare(picture))) >= view.least_sharpness
    else:
        possible = fault in (Fault.COVERED, Fault.TURNED_AWAY)
    if not possible or not (aligned := view.by_patches(picture)):
        return None
    corners = frame_corners(*view.size)
    shift = np.abs(project(aligned.pose, corners) - project(last_pose, corners)).max()
    return aligned if shift > _MOVED * max(view.size) else None
