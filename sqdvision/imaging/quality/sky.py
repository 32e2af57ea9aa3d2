"""Finding the sky. The skyline is the first place, going down, where picture after picture gets darker."""

import cv2
import numpy as np

# Steps are differences of log brightness from one block to the next below it, so 0.01 is one per cent.
_MOST_PICTURES = 48  # Bounds the time; more hardly move a median.
_EDGE = 0.05  # The step of a hazy ridge. Stronger edges count no more, so that text cannot outweigh the sky under it.
_OPEN = 0.25  # Edges that one block of sky is worth, so four open blocks pay for passing one edge.
_BEND = 0.3  # Edges that it costs the skyline to climb one block, which carries it past masts and vignettes.
_REACH = 0.125  # Of the height: more than a line of text or a cloud near the horizon takes up.
_DUSK = 0.25  # Log brightness that the top may lose against the bottom before a picture counts as night or fog.
_LEAST_SHARE = 0.05  # Of the picture. Less is a ceiling or a gap between things.
_SMOOTH = -3.4  # The texture feature at a slope of 2% a pixel. Sky is at times smoother; leaves and waves never are.
_TINT = 0.1  # Log of red over blue, within which a colour is grey. Clear skies are bluer, lamplit walls are warmer.
_EARTHY, _MOST_EARTHY = -0.25, 0.06  # The blueness of grass and soil, and the share of a sky that may have it.
_GLOW = 0.06  # Log brightness by which a clear sky's lower half outshines its upper, between the clouds.
_DRIFT = 0.004  # Clouds change the steps between pictures by more than this; a camera's noise on a wall does not.
_BROAD_DRIFT = 0.003  # They change whole areas too. A shaking camera on a road gives half of this.


def find_sky(samples: np.ndarray) -> np.ndarray:
    """Map block features (pictures, rows, columns, FEATURES) to each block's height above the skyline.

    The height is a share of the picture's height. It is 0 on the ground, and everywhere if no sky is in view.
    """
    samples = _by_day(samples[:: -(-len(samples) // _MOST_PICTURES)])
    light = _median(samples[..., 0])
    rows, columns = samples.shape[1:3]
    steps = np.diff(samples[..., 0], axis=1, append=samples[:, -1:, :, 0])
    usual = _median(steps)
    drift = _median(np.abs(steps - usual))
    # A cloud's edge moves, so its step varies by about as much as it measures.
    edges = np.clip((-usual - drift) / _EDGE, 0, 1)
    edges = np.nan_to_num(edges)
    skyline = _cheapest_line(np.where(_under_ridge(edges, light), _OPEN, edges - _OPEN * np.isfinite(usual)))
    height = np.maximum(skyline - np.arange(rows)[:, None], 0) / rows
    if not _is_sky(height, samples, drift):
        return np.zeros((rows, columns), np.float32)
    return np.asarray(height, np.float32)


def _median(values: np.ndarray) -> np.ndarray:
    """Along the first axis, leaving out NaN. np.nanmedian is far slower, and warns of blocks never seen."""
    median_rank = np.isfinite(values).sum(axis=0, keepdims=True) // 2
    return np.asarray(np.take_along_axis(np.sort(values, axis=0), median_rank, axis=0)[0])


def _by_day(samples: np.ndarray) -> np.ndarray:
    """The pictures in which the top outshines the bottom most. Night and fog hide the skyline."""
    top, _, bottom = (_median(part) for part in np.array_split(samples[..., 0].reshape(len(samples), -1).T, 3))
    contrast = np.nan_to_num(top - bottom)
    return np.asarray(samples[contrast >= np.quantile(contrast, 0.75) - _DUSK])


def _under_ridge(edges: np.ndarray, light: np.ndarray) -> np.ndarray:
    """Blocks below a steady edge under which it stays darker. Under a cloud, the sky comes back."""
    rows = len(light)
    reach = max(1, round(_REACH * rows))
    ridge = np.zeros(light.shape, np.uint8)
    for row in range(reach, rows - 2):
        above = light[max(reach // 2, row - 2 * reach) : row]
        below = light[row + 2 : row + 2 + reach]
        sky = np.sort(above, axis=0)[len(above) // 4]
        sky = np.fmin(sky, _median(sky))  # One cloud may fill all that is above, but not in most columns.
        ridge[row + 1] = (edges[row] > 0.5) & (below.max(axis=0) < sky - _EDGE)
    return np.asarray(np.maximum.accumulate(ridge, axis=0) > 0)


def _cheapest_line(cost: np.ndarray) -> np.ndarray:
    """For each column the number of sky blocks, so that their summed cost and the line's bends are least."""
    rows, columns = cost.shape
    above = np.cumsum(cost, axis=0) - cost
    levels = np.arange(rows)
    bends = _BEND * np.abs(levels[:, None] - levels)
    totals = [above[:, 0]]
    for column in range(1, columns):
        totals.append(above[:, column] + (totals[-1] + bends).min(axis=1))
    line = [int(totals.pop().argmin())]
    for total in reversed(totals):
        line.append(int((total + bends[line[-1]]).argmin()))
    return np.array(line[::-1])


def _is_sky(height: np.ndarray, samples: np.ndarray, drift: np.ndarray) -> bool:
    """Whether what lies above the line is wide, smooth and bright and, unlike a wall, either clear or cloudy."""
    look = _median(samples)
    light = look[..., 0]
    seen = np.isfinite(light + drift)
    sky = seen & (height > 0)
    ground = seen & (height == 0)
    if min(sky.mean(), ground.mean()) < _LEAST_SHARE:
        return False
    median_height = np.median(height[sky])
    low_sky = light[sky & (height <= median_height)]
    high_sky = light[sky & (height >= median_height)]
    warmth = np.median((look[..., 1] - look[..., 2])[sky])
    smooth = np.median(np.fmin.reduce(samples[..., 3])[sky]) < _SMOOTH
    clear = warmth < -_TINT and np.quantile(low_sky, 0.25) - np.quantile(high_sky, 0.25) > _GLOW
    drifting = np.median(drift[sky]) > _DRIFT and _broad_drift(samples[..., 0] - light, sky) > _BROAD_DRIFT
    cloudy = warmth < _TINT and drifting
    earthy = (look[..., 2][sky] < _EARTHY).mean() > _MOST_EARTHY  # A smooth road has verges.
    return bool(smooth and not earthy and np.median(low_sky) > np.median(light[ground]) and (clear or cloudy))


def _broad_drift(changes: np.ndarray, sky: np.ndarray) -> float:
    """The usual size of the pictures' `changes` of brightness in the sky, without the exposure's and without grain."""
    levelled = np.nan_to_num(changes - _median(changes[:, sky].T)[:, None, None]).astype(np.float32)
    return float(np.median([np.abs(cv2.medianBlur(each, 5))[sky] for each in levelled]))
