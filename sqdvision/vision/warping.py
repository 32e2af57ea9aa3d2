"""Cubic warping, which keeps the fine texture that a linear warp would blur by more in some pictures than in others."""

import cv2
import numpy as np

from sqdvision.kernels import kernel
from sqdvision.pictures.picture import Size
from sqdvision.vision.landmarks import frame_corners, project

_MARGIN = 4  # Pixels: room for the four taps of a place that is up to two outside the picture.
_GENTLE = 0.15  # Of the shorter side. If the corners move more unequally, runs are too short to beat OpenCV.


def warp_cubic(pixels: np.ndarray, homography: np.ndarray, size: Size) -> np.ndarray:
    """Beyond the picture its edge is repeated."""
    back, corners = np.linalg.inv(homography), frame_corners(*size)
    if pixels.ndim == 2 or not np.ptp(project(back, corners) - corners, axis=0).max() < _GENTLE * min(size):
        return cv2.warpPerspective(pixels, homography, size, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    padded, (width, height) = cv2.copyMakeBorder(pixels, *[_MARGIN] * 4, cv2.BORDER_REPLICATE), size
    warped = np.empty((height, width, 3), np.uint8)
    scratch = np.empty(width, np.int32), np.empty((2, width), np.float32), np.empty((2, 3 * width), np.float32)
    _warp_in_runs(padded, padded.ravel(), back, *scratch, warped.reshape(height, -1))
    return warped


@kernel(
    padded="uint8[lines, columns, 3]", source="uint8[size]", back="float32[3, 3]", offsets="out int32[width]",
    fractions="out float32[2, width]", parts="out float32[2, bytes]", warped="out uint8[rows, bytes]",
)  # fmt: skip
def _warp_in_runs(
    padded: np.ndarray,
    source: np.ndarray,
    back: np.ndarray,
    offsets: np.ndarray,
    fractions: np.ndarray,
    parts: np.ndarray,
    warped: np.ndarray,
) -> None:
    """Under a gentle warp, long runs of a row come from pixels that lie side by side, so their loop needs no gather.

    `source` is `padded`, flat. For the row in hand, `offsets` holds how far each pixel's first tap lies from the pixel,
    and `fractions` its place between the taps. `parts` repeats those for each colour.
    """
    stride, width = 3 * padded.shape[1], len(offsets)
    one, half, sharp = np.float32(1), np.float32(0.5), np.float32(-0.75)  # The last is the parameter of OpenCV's cubic.
    margin, least = np.float32(_MARGIN), np.float32(_MARGIN - 2)
    right, bottom = np.float32(stride // 3 - _MARGIN + 1), np.float32(len(padded) - _MARGIN + 1)
    xx, xy, x1 = back[0, 0], back[0, 1], back[0, 2]
    yx, yy, y1 = back[1, 0], back[1, 1], back[1, 2]
    wx, wy, w1 = back[2, 0], back[2, 1], back[2, 2]
    for row in range(len(warped)):
        v = np.float32(row)
        for column in range(width):
            u = np.float32(np.int32(column))
            scale = one / (wx * u + wy * v + w1)
            x = min(max((xx * u + xy * v + x1) * scale + margin, least), right)
            y = min(max((yx * u + yy * v + y1) * scale + margin, least), bottom)
            offsets[column] = (np.int32(y) - 1) * stride + 3 * (np.int32(x) - 1 - column)
            fractions[0, column], fractions[1, column] = x - np.floor(x), y - np.floor(y)
        for axis in range(2):
            for column in range(width):
                fraction = fractions[axis, column]
                for colour in range(3):
                    parts[axis, 3 * column + colour] = fraction
        start = 0
        while start < width:
            end = start + 1
            while end < width and offsets[end] == offsets[start]:
                end += 1
            taps, line = source[offsets[start] + 3 * start :], warped[row, 3 * start : 3 * end]
            above, below, lowest = taps[stride:], taps[2 * stride :], taps[3 * stride :]
            across, down = parts[0, 3 * start :], parts[1, 3 * start :]
            for at in range(len(line)):
                s, t = across[at], down[at]
                a, d = sharp * s * (one - s) ** 2, sharp * s * s * (one - s)
                b = one - s * s * (np.float32(3) - s - s) - d
                c = one - a - b - d
                first = a * taps[at] + b * taps[at + 3] + c * taps[at + 6] + d * taps[at + 9]
                second = a * above[at] + b * above[at + 3] + c * above[at + 6] + d * above[at + 9]
                third = a * below[at] + b * below[at + 3] + c * below[at + 6] + d * below[at + 9]
                fourth = a * lowest[at] + b * lowest[at + 3] + c * lowest[at + 6] + d * lowest[at + 9]
                a, d = sharp * t * (one - t) ** 2, sharp * t * t * (one - t)
                b = one - t * t * (np.float32(3) - t - t) - d
                value = a * first + b * second + (one - a - b - d) * third + d * fourth
                line[at] = np.int32(min(max(value + half, np.float32(0)), np.float32(255)))
            start = end
