"""The constants of the `local` method. The weights at the end are fitted; the rest are chosen.

Arrays of four are for brightness, redness, blueness and texture. Those are logarithms, so 0.03 is a change of 3%.
"""

import numpy as np

# Exemplars: the remembered pictures.
NEIGHBOURS = 16  # Exemplars that predict a picture. Their mean has a quarter of one picture's noise.
MOST_EXEMPLARS = 100  # From calibration, and as many again learnt: a few days and nights of a webcam.
EXEMPLAR_BLOCKS = 480_000  # Over all exemplars of either kind, which is 12 MB. Large frames get fewer.
FEWEST_DESCRIBED, MOST_DESCRIBED = 5, 24  # Of those from calibration. Each costs a run of the extractor.
LAG = 20  # Pictures before an exemplar is used, so that what grows is still compared with the time before it.
ONSET = 6  # Pictures before a first alarm that are forgotten again. Most things alarm sooner.
LEAST_NEWS = 0.015  # The mean difference from every exemplar that makes a picture worth learning. Noise gives half.

# The fit of the background.
FIT_BLOCKS = 800  # Ample for some 30 coefficients, and the cost no longer grows with the picture.
OUTLIER = 3.5  # A block this many times further off than the median one has little say in the fit.
RIDGE = 0.02  # Of each exemplar's own weight in the fit: exemplars are much alike, so the fit would be unstable.
REFIT = 8  # Pictures, at the least one of which is fitted anew however calm they are.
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
STRONG, REACH = 5.5, 2  # Evidence over the first also counts for the patches within so many blocks.
CALM, APART = 1.2, 14  # The third peak of a calm picture's evidence, of peaks that lie so many blocks apart.
FLURRY, STAY = 4, 4  # Amid so many new suspects a picture, as in snow, a thing must first stay for so many pictures.
TEXT_KEENNESS = np.array([0, 0.3, 0.3, 0], np.float32)  # Burnt-in text is black or white, so only colour counts there.
LEVEL = 7.8  # The observation that is a full picture's evidence, at one false alarm in 10,000 pictures.
STRONG_CONTRAST = 0.25  # Of log brightness or colour, in a patch of the middle size. Noise and smoke stay under it.
PLAIN = 1.5 * LEVEL  # The evidence of a thing that no new light explains.

# Harmless sights: things that settled, and what was marked false.
MOST_LIGHTS = 24  # In which one settled thing is remembered.
ALIKE = 0.75  # The correlation from which a residual is a known sight. Unrelated things of one size reach 0.6.
PLAY = 0.35  # Of a sight's strength: it never comes back quite the same.
GONE = 10  # Pictures without a settled thing, after which its return is news.

# The weights of the cues, as `benchmarks/fit_weights.py` prints them. There is a column for each way of being
# an anomaly: plain, sudden, and faint but clean. A patch's evidence is e to the largest column's weighted sum.
WEIGHTS = {
    "base": (2.57, 2.07, 2.73),
    "recent": (-0.06, 0.52, -0.44),
    "score": (0.57, 0.61, 1.26),
    "contrast": (0.26, 0.00, 0.00),
    "middle size": (0.10, -0.15, -0.15),
    "large size": (0.12, -0.36, 0.01),
    "compact": (0.87, 0.00, 1.30),
    "round": (1.04, 0.58, 1.22),
    "thick": (0.68, 0.71, 0.00),
    "strung out": (-0.34, -0.30, -0.50),
    "flickering": (-0.26, -0.65, -0.52),
    "light around": (-0.07, -0.77, -0.39),
    "burnt by light": (0.00, -0.03, -0.29),
    "in the sky": (-0.05, 0.00, -0.09),
    "widespread": (0.00, -0.04, -0.86),
    "adrift": (-0.77, -1.99, -2.00),
    "high in the sky": (-0.09, -0.50, -0.90),
    "same texture": (-0.20, 0.00, 0.00),
    "busy ground": (0.00, -0.28, -0.17),
    "one of many": (-0.22, -0.69, -0.29),
    "of colour": (-0.20, -0.18, -0.01),
    "soft": (-0.08, -0.36, -0.45),
    "glow": (-0.49, -0.69, -0.52),
    "dazzle": (-0.19, -0.31, -0.20),
    "halo": (-1.01, 0.00, -0.50),
    "relit edge": (-0.69, 0.00, -0.58),
    "same busy texture": (0.00, -0.34, -0.46),
    "uneven light": (0.00, -0.26, -0.20),
    "outshone": (0.00, -0.03, -0.26),
    "at the rim": (-0.39, -0.04, -0.24),
    "restless lately": (0.00, -1.13, -1.02),
}
