"""Named parts of a region. They are drawn on the reference, and so follow the scene when the camera is nudged."""

from collections.abc import Mapping, Sequence

import numpy as np

Point = tuple[float, float]
"""Fractions of the reference's width and height."""

Polygon = Sequence[Sequence[float]]
Zones = Mapping[str, Polygon]

_INSIDE = 1e-3  # A foot on the picture's edge is moved in by this, or it would lie on a zone's own edge.


def foot_of(box: Sequence[float], to_reference: np.ndarray) -> Point:
    """The middle of a box's lower side. `to_reference` is the homography from the box's pixels to fractions."""
    x, y, scale = to_reference @ [(box[0] + box[2]) / 2, box[3], 1]
    x, y = np.clip([x / scale, y / scale], _INSIDE, 1 - _INSIDE).round(3).tolist()
    return x, y


def zones_at(zones: Zones, feet: Sequence[Sequence[float]]) -> list[str]:
    """The names of those that hold any of the feet."""
    if not (zones and feet):
        return []
    from skimage.measure import points_in_poly

    return [name for name, polygon in zones.items() if points_in_poly(np.array(feet), np.array(polygon)).any()]
