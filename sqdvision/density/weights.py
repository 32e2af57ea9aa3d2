"""The weights of the cues. `benchmarks/fit_weights.py` fits them and prints this table.

There is a column for each way of being an anomaly. A patch's evidence is e to the largest column's weighted sum.
"""

import numpy as np

WEIGHTS = {
    "base": (1.58, 1.96, 1.26),
    "recent": (0.10, 0.47, -0.30),
    "score": (0.16, 0.98, 1.00),
    "contrast": (1.04, 0.00, 0.00),
    "middle size": (0.11, -0.14, 0.00),
    "large size": (-0.13, 0.01, 0.00),
    "compact": (0.86, 0.40, 0.80),
    "round": (1.04, 0.45, 0.80),
    "thick": (0.38, 0.36, 0.30),
    "strung out": (-0.53, -0.34, -0.30),
    "flickering": (-0.52, -0.26, -0.40),
    "clutter": (0.00, -0.27, -0.60),
    "clutter around": (-0.68, -0.13, -0.30),
    "light around": (-0.27, -0.57, -0.40),
    "burnt by light": (-0.21, -0.38, -0.30),
    "was burnt": (0.00, 0.00, -0.30),
    "in the sky": (0.00, -0.12, -0.20),
    "high in the sky": (-0.33, -1.23, -0.60),
    "same texture": (-0.11, -0.16, 0.00),
    "more texture": (0.08, -0.16, 0.00),
    "busy ground": (-0.17, -0.22, -0.10),
    "novelty": (0.41, 0.36, 0.20),
    "novelty around": (-0.24, -0.39, -0.30),
}


def weighted_sums(cues: dict[str, np.ndarray]) -> np.ndarray:
    """From some of the cues of n patches to (ways, n)."""
    return np.asarray(np.array([WEIGHTS[name] for name in cues]).T @ np.array(list(cues.values()), float))
