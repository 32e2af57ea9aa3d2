"""Whether a picture's edges lie where a look's do, whichever of their sides is the brighter."""

from itertools import pairwise

import cv2
import numpy as np

SIGNIFICANT = 4.3  # Standard deviations of chance agreement.
_REACH = 16  # Pixels: the shifts that show how well two pictures agree by chance.
_STRIPS = 16  # One is about as high as a line of burnt-in text.
_FAINT = 80.0  # A Sobel slope of a structure image. Below it an edge counts for less, since noise has such slopes.
_UNCHANGED = 0.7  # A correlation, which text keeps and a place in other weather does not.
_PATCH = (11, 11)
_TILES = (8, 8)
_TEXTURED = 0.25  # Of the edges in the busiest tile.
_OVER_CHANCE = 0.04  # A correlation, which one in five unrelated tiles reaches, and four in five of a real night.
_CLEARLY_ALIKE = 0.4  # The same in the better tiles, where a view has only been dimmed or partly hidden.
_MOST_TILES, _NEARLY_ALL_TILES = 0.7, 0.92


def edge_agreement(look: np.ndarray, image: np.ndarray) -> float:
    """How much better two structure images agree as they lie than when shifted, in standard deviations.

    Burnt-in text and the lens's dark rim stay put when the camera turns. So what is unchanged has no say, and the
    agreement must outlast the loss of any one strip of rows.
    """
    edges = _directions(look) * _changed(look, image)[..., None]
    field = np.pad(_directions(image), ((_REACH, _REACH), (_REACH, _REACH), (0, 0)))
    rows = np.linspace(0, len(look), _STRIPS + 1).astype(int)
    strips = [
        cv2.matchTemplate(field[top : bottom + 2 * _REACH], edges[top:bottom], cv2.TM_CCORR)
        for top, bottom in pairwise(rows)
    ]
    total = np.sum(strips, axis=0)
    return min(_central_peak(total - strip) for strip in strips)


def same_place_throughout(looks: np.ndarray, image: np.ndarray) -> bool:
    """Whether a structure image has the outlines of the look that it is most like, in all parts of the view.

    A new light weakens them everywhere. A cover wipes them out in one part, and leaves the rest as it was.
    """
    edges = _directions(image)
    tiles = max((_tile_correlations(_directions(look), edges) for look in looks), key=np.mean)
    better = float(np.quantile(tiles, 0.7))
    if better > _CLEARLY_ALIKE:
        return bool(np.mean(tiles > better / 8) >= _NEARLY_ALL_TILES)
    return bool(np.mean(tiles > _OVER_CHANCE) >= _MOST_TILES)


def _tile_correlations(usual: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Of the tiles that usually have edges."""
    shared, power, own_power = (
        cv2.resize(each.sum(axis=2), _TILES, interpolation=cv2.INTER_AREA)
        for each in (usual * edges, usual * usual, edges * edges)
    )
    return np.asarray((shared / np.sqrt(power * own_power + 1e-9))[power >= _TEXTURED * power.max()])


def _directions(image: np.ndarray) -> np.ndarray:
    """Edges as (h, w, 2) vectors at twice their angle, which neither snow nor a lamp can flip."""
    across, down = (cv2.Sobel(image, cv2.CV_32F, *order) for order in ((1, 0), (0, 1)))
    field = np.dstack([across * across - down * down, 2 * across * down])
    field /= (across * across + down * down + _FAINT**2)[..., None]
    field -= cv2.blur(field, (7, 7))  # Any two landscapes share level edges.
    return np.pad(field[2:-2, 2:-2], ((2, 2), (2, 2), (0, 0)))  # And any two pictures their border.


def _changed(look: np.ndarray, image: np.ndarray) -> np.ndarray:
    first, second = look - np.float32(128), image - np.float32(128)
    shared, *powers = (cv2.blur(each, _PATCH) for each in (first * second, first * first, second * second))
    same = shared > _UNCHANGED * np.sqrt(powers[0] * powers[1] + 1e4)
    return np.asarray(cv2.dilate(same.view(np.uint8), np.ones(_PATCH, np.uint8)) == 0)


def _central_peak(scores: np.ndarray) -> float:
    peak = scores[_REACH - 1 : _REACH + 2, _REACH - 1 : _REACH + 2].max()
    return float((peak - scores.mean()) / (scores.std() + 1e-3)) if peak == scores.max() else 0.0
