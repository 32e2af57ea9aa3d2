"""The weights of the cues. `benchmarks/fit_weights.py` fits them and prints this table.

There is a column for each way of being an anomaly. A patch's evidence is e to the largest column's weighted sum.
"""

import numpy as np

WEIGHTS = {
    "base": (1.97, 1.32, 2.38),
    "recent": (-0.17, 0.44, -0.36),
    "score": (0.28, 0.24, 1.11),
    "contrast": (0.65, 0.00, 0.00),
    "middle size": (0.03, -0.16, 0.05),
    "large size": (-0.32, -0.06, 0.22),
    "compact": (0.65, 0.00, 0.94),
    "round": (0.98, 0.63, 1.08),
    "thick": (0.38, 0.44, 0.20),
    "strung out": (-0.34, -0.33, -0.47),
    "flickering": (-0.44, -0.32, -0.37),
    "light around": (-0.21, -0.60, -0.64),
    "burnt by light": (-0.46, -0.30, -0.31),
    "in the sky": (0.00, 0.00, -0.31),
    "widespread": (-0.30, -0.81, -0.61),
    "adrift": (-1.21, -1.60, -1.60),
    "high in the sky": (0.00, -0.60, -0.66),
    "same texture": (-0.12, 0.00, -0.04),
    "busy ground": (-0.15, -0.28, -0.07),
    "novelty": (0.49, 0.38, 0.32),
    "novelty around": (-0.53, -0.31, -0.51),
    "one of many": (-0.09, -0.24, -0.37),
    "of colour": (-0.03, -0.03, -0.07),
}


def weighted_sums(cues: dict[str, np.ndarray]) -> np.ndarray:
    """From some of the cues of n patches to (ways, n)."""
    return np.asarray(np.array([WEIGHTS[name] for name in cues]).T @ np.array(list(cues.values()), float))
