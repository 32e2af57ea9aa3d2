"""The weights of the cues. `benchmarks/fit_weights.py` fits them and prints this table.

There is a column for each way of being an anomaly. A patch's evidence is e to the largest column's weighted sum.
"""

import numpy as np

WEIGHTS = {
    "base": (1.66, 1.37, 2.46),
    "recent": (-0.11, 0.47, -0.18),
    "score": (0.40, 0.46, 1.17),
    "contrast": (0.72, 0.00, 0.00),
    "middle size": (0.17, -0.22, 0.09),
    "large size": (-0.24, -0.22, 0.24),
    "compact": (0.76, 0.00, 0.97),
    "round": (0.94, 0.32, 0.99),
    "thick": (0.27, 0.46, 0.22),
    "strung out": (-0.36, -0.32, -0.44),
    "flickering": (-0.51, -0.24, -0.44),
    "clutter": (0.00, -0.07, -0.28),
    "clutter around": (-0.25, 0.00, -0.16),
    "light around": (-0.07, -0.73, -0.62),
    "burnt by light": (-0.48, -0.35, -0.31),
    "was burnt": (0.00, 0.00, -0.30),
    "in the sky": (0.00, 0.00, -0.37),
    "widespread": (-0.48, -0.65, -0.84),
    "pale in the sky": (-0.46, -0.49, -0.62),
    "high in the sky": (0.00, -0.63, -0.82),
    "same texture": (-0.12, 0.00, -0.05),
    "more texture": (0.02, -0.07, -0.01),
    "busy ground": (-0.20, -0.26, -0.17),
    "novelty": (0.35, 0.45, 0.40),
    "novelty around": (-0.43, -0.33, -0.45),
}


def weighted_sums(cues: dict[str, np.ndarray]) -> np.ndarray:
    """From some of the cues of n patches to (ways, n)."""
    return np.asarray(np.array([WEIGHTS[name] for name in cues]).T @ np.array(list(cues.values()), float))
