"""What the cells take a camera to be, how much work they may do, and the fitted weights of their cues.

Arrays of four are for brightness, redness, blueness and texture. Those are logarithms, so 0.03 is a change of 3%.
"""

import numpy as np

from sqdvision.imaging.features.block_means import FEATURE_TOLERANCE

# Exemplars: the remembered pictures.
FEWEST_DESCRIBED, MOST_DESCRIBED = 5, 24  # Of those from calibration. Each costs a run of the extractor.

# The fit of the background.
FIT_BLOCKS = 800  # Ample for some 30 coefficients, and the cost no longer grows with the picture.
OUTLIER = 3.5  # A block this many times further off than the median one has little say in the fit.
RIDGE = 0.02  # Of each exemplar's own weight in the fit: exemplars are much alike, so the fit would be unstable.
REFIT = 8  # Pictures, at the least one of which is fitted anew however calm they are.
TYPICAL_NOISE = np.array([0.01, 0.01, 0.01, 0.06], np.float32)  # Of a block in a good picture.

# Standard deviations that are always allowed for, since no calibration shows every light.
SLOW_FLOOR = FEATURE_TOLERANCE  # Against the exemplars.
FAST_FLOOR = np.array([0.002, 0.008, 0.008, 0.02], np.float32)  # Against the last few pictures.
SLOW_LEVELS, FAST_LEVELS = 1.5, 0.35  # The same in grey levels, which rule in the dark.
COARSENESS = np.array([1, 16, 16, 4], np.float32)  # Times their variance: codecs round colour most coarsely.

# The last few pictures.
LIGHT_JUMP = np.array([0.25, 0.1, 0.1])  # Of the whole picture's brightness and colours, past which they say nothing.

# Evidence, which is about a cell's score in standard deviations if nothing speaks against it.
STANDS_OUT = 3.0  # The score from which a cell's cues are measured.
NOISE = 1.3  # The evidence that sensor noise alone gives somewhere in a picture.
APART = 14  # Blocks between separate peaks of evidence.
TEXT_WEIGHTS = np.array([0, 0.3, 0.3, 0], np.float32)  # Burnt-in text is black or white, so only colour counts there.
STRONG_CONTRAST = 0.25  # Of log brightness or colour, in a cell of the middle size. Noise and smoke stay under it.

# The weights of the cues; docs/field.md says how they were fitted. There is a column for each way of being
# an anomaly: lasting, sudden, and faint but clean. A cell's evidence is e to the largest column's weighted sum.
BASE = (2.53, 2.32, 2.90)
WEIGHTS = {
    "score": (2.00, 0.47, 1.67),
    "sudden": (-2.29, 0.45, -0.13),
    "compact": (0.52, 0.00, 2.00),
    "round": (3.14, 0.10, 1.09),
    "thick": (0.41, 0.68, 0.00),
    "strung out": (-0.87, -0.24, -0.47),
    "one of many": (-0.07, -1.00, -2.01),
    "high in the sky": (0.00, -1.10, -2.84),
    "at the rim": (-0.15, 0.00, 0.00),
    "busy ground": (-0.26, -0.40, -0.11),
    "uneven light": (-0.04, -2.35, -1.49),
    "halo": (-2.39, 0.00, -2.83),
}
