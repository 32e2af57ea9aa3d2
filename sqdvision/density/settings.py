"""The constants of the `local` method. The weights of its cues are fitted, and stand in `weights.py`.

Arrays of four are for brightness, redness, blueness and texture. Those are logarithms, so 0.03 is a change of 3%.
"""

import numpy as np

# Exemplars: the remembered pictures.
NEIGHBOURS = 16  # Exemplars that predict a picture. Their mean has a quarter of one picture's noise.
MOST_EXEMPLARS = 100  # From calibration, and as many again learnt: a few days and nights of a webcam.
EXEMPLAR_BLOCKS = 480_000  # Over all exemplars of either kind, which is 12 MB. Large frames get fewer.
LAG = 20  # Pictures before an exemplar is used, so that what grows is still compared with the time before it.
ONSET = 6  # Pictures before a first alarm that are forgotten again. Most things alarm sooner.
LEAST_NEWS = 0.015  # The mean difference from every exemplar that makes a picture worth learning. Noise gives half.

# The fit of the background.
FIT_BLOCKS = 800  # Ample for some 30 coefficients, and the cost no longer grows with the picture.
OUTLIER = 3.5  # A block this many times further off than the median one has little say in the fit.
RIDGE = 0.02  # Of each exemplar's own weight in the fit: exemplars are much alike, so the fit would be unstable.
MOST_HAZE_GAIN = 3.0  # Any more would make a sensor's noise stand out.
TYPICAL_NOISE = np.array([0.01, 0.01, 0.01, 0.06], np.float32)  # Of a block in a good picture.

# Standard deviations that are always allowed for, since no calibration shows every light.
SLOW_FLOOR = np.array([0.03, 0.025, 0.025, 0.15], np.float32)  # Against the exemplars.
FAST_FLOOR = np.array([0.002, 0.008, 0.008, 0.02], np.float32)  # Against the last few pictures.
SLOW_LEVELS, FAST_LEVELS = 1.5, 0.35  # The same in grey levels, which rule in the dark.
COARSENESS = np.array([1, 16, 16, 4], np.float32)  # Times their variance: codecs round colour most coarsely.

# The last few pictures.
MEAN_RATE = 0.1  # A picture's share in their mean. Any more, and the mean keeps up with growing smoke.
HELD_RATE = 0.01  # The same in an open incident, which thus outlasts a pause in a faint thing, but not for ever.
VARIANCE_RATE = 0.03  # Its share in their variance, which needs more pictures than a mean.
LIGHT_JUMP = np.array([0.25, 0.1, 0.1])  # Of the whole picture's brightness and colours, past which they say nothing.

# Evidence.
STANDS_OUT = 3.0  # Standard deviations from which a patch is looked at more closely.
SUSPECT = 3.5  # The evidence from which a patch speaks for an anomaly, at about any interval that may be asked.
FLURRY, STAY = 4, 4  # Amid so many new suspects a picture, as in snow, a thing must first stay for so many pictures.
TEXT_KEENNESS = np.array([0, 0.3, 0.3, 0], np.float32)  # Burnt-in text is black or white, so only colour counts there.
LEVEL = 7.8  # The observation that is a full picture's evidence, at one false alarm in 10,000 pictures.
