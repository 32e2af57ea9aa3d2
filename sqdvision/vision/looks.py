"""The few ways in which a place looked in calibration, such as in sun, under cloud and by night."""

import cv2
import numpy as np

from sqdvision.vision.blocks import brightness

WINDOW = 7  # Blocks: over 49 of them, unrelated detail correlates by chance to about 0.15.
_FLAT = 1.0  # Grey levels: compression wipes out fainter detail.
_STEADY = 0.5  # The share of detail's power that must recur. Waves and clouds have less.
_MOST_LOOKS = 8
_MOST_PICTURES = 120
_PICTURES_A_LOOK = 8  # On average; a look needs three, or what is steady could not be told.


def local_mean(values: np.ndarray) -> np.ndarray:
    return np.asarray(cv2.blur(values, (WINDOW, WINDOW)))


def detail(grey: np.ndarray) -> np.ndarray:
    """Each block's grey level less that of its neighbours."""
    return np.asarray(grey - cv2.blur(grey, (3, 3)))


def pattern(details: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Detail with its local `power` divided out, as a unit vector, so that no one lamp or edge decides a match."""
    flat = (details / np.sqrt(power + _FLAT**2)).ravel()
    return np.asarray(flat / (np.linalg.norm(flat) + 1e-6))


def learn_looks(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each look's mean features, where it has steady detail, and how far features stray from their look."""
    samples = samples[np.unique(np.linspace(0, len(samples) - 1, _MOST_PICTURES).astype(int))]
    seen = ~np.isnan(samples)
    usual = np.where(seen, samples, 0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1).astype(np.float32)
    samples = np.where(seen, samples, usual)
    samples = samples[np.argsort(samples[..., 0].mean(axis=(1, 2)), kind="stable")]
    details = np.stack([detail(grey) for grey in brightness(samples)])
    powers = np.stack([local_mean(each * each) for each in details])
    looks, steady, squares = [], [], []
    for members in _groups(np.stack([pattern(*each) for each in zip(details, powers, strict=True)])):
        count, power = members.sum(), powers[members].mean(axis=0)
        # The mean product of two different pictures, to which noise adds nothing.
        shared = (count * local_mean(details[members].mean(axis=0) ** 2) - power) / max(count - 1, 1)
        looks.append(samples[members].mean(axis=0))
        steady.append(shared > np.maximum(_FLAT**2, _STEADY * power))
        strays = samples[members] - looks[-1]
        if steady[-1].any():
            strays -= strays[:, steady[-1]].mean(axis=1)[:, None, None]
        squares.append(strays**2)
    return np.stack(looks), np.stack(steady), np.sqrt(np.concatenate(squares).mean(axis=0))


def _groups(patterns: np.ndarray) -> list[np.ndarray]:
    """Spherical k-means, begun from equal runs of the pictures so that it needs no chance."""
    count = int(np.clip(len(patterns) // _PICTURES_A_LOOK, 1, _MOST_LOOKS))
    members = np.arange(len(patterns)) * count // len(patterns) == np.arange(count)[:, None]
    for _ in range(5):
        centres = members.astype(np.float32) @ patterns
        centres /= np.linalg.norm(centres, axis=1, keepdims=True) + 1e-6
        members = (patterns @ centres.T).argmax(axis=1) == np.arange(len(centres))[:, None]
        members = members[members.sum(axis=1) >= min(3, len(patterns))]
    return list(members)
