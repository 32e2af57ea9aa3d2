"""The weights of the cues. `benchmarks/fit_weights.py` fits them and prints this table.

There is a column for each way of being an anomaly. A patch's evidence is e to the largest column's weighted sum.
"""

import numpy as np

WEIGHTS = {
    "base": (1.61, 1.30, 2.22),
    "recent": (-0.17, 0.31, -0.31),
    "score": (0.16, 0.33, 1.15),
    "contrast": (0.66, 0.00, 0.05),
    "middle size": (0.14, -0.29, -0.14),
    "large size": (-0.19, -0.12, 0.13),
    "compact": (0.77, 0.03, 0.94),
    "round": (0.95, 0.52, 1.04),
    "thick": (0.30, 0.40, 0.19),
    "strung out": (-0.28, -0.15, -0.50),
    "flickering": (-0.50, -0.26, -0.45),
    "light around": (-0.05, -0.61, -0.61),
    "burnt by light": (-0.39, -0.35, -0.48),
    "in the sky": (0.00, 0.00, -0.24),
    "widespread": (-0.59, -0.86, -0.96),
    "adrift": (-0.31, -0.60, -0.60),
    "pale in the sky": (-0.28, -0.42, -0.43),
    "high in the sky": (0.00, -0.45, -0.68),
    "same texture": (-0.15, 0.00, -0.09),
    "busy ground": (-0.22, -0.24, -0.10),
    "novelty": (0.49, 0.41, 0.44),
    "novelty around": (-0.48, -0.48, -0.48),
}


def weighted_sums(cues: dict[str, np.ndarray]) -> np.ndarray:
    """From some of the cues of n patches to (ways, n)."""
    return np.asarray(np.array([WEIGHTS[name] for name in cues]).T @ np.array(list(cues.values()), float))
