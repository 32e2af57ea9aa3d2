"""Telling whether a picture is one that a model was fitted to, from the block means that the model keeps."""

import numpy as np

from sqdvision.detector.model.samples import Samples

_BLOCKS = 600
_ROUNDING = 0.0008  # A little over the root-mean-square error of packing the samples.
_NEARER = 0.4  # A copy lies this much nearer to its original than other samples do. A new picture's noise is its own.


class FittedPictures:
    def __init__(self, samples: Samples) -> None:
        features = samples.unpack()
        features = features.reshape(len(features), -1, features.shape[-1])
        seen = (~np.isnan(features[..., 0])).sum(axis=0)
        usual = np.flatnonzero(seen >= np.median(seen))
        self._blocks = np.random.default_rng(0).permutation(usual)[:_BLOCKS]
        self._samples = features[:, self._blocks].reshape(len(features), -1)
        self._seen = ~np.isnan(self._samples)
        self._samples[~self._seen] = 0
        spaced = features[:: max(1, len(features) // 30), self._blocks]
        self._usual_gap = float(np.median([np.sort(self._distances(each))[1] for each in spaced]))

    def holds(self, features: np.ndarray) -> bool:
        """`features` are the block features of an aligned picture."""
        distances = self._distances(features.reshape(-1, features.shape[-1])[self._blocks])
        nearest, second = np.sort(distances)[:2]
        return bool(nearest < max(_ROUNDING, _NEARER * min(second, self._usual_gap)))

    def _distances(self, blocks: np.ndarray) -> np.ndarray:
        both = self._seen & ~np.isnan(blocks.ravel())
        gaps = (self._samples - np.nan_to_num(blocks.ravel())) * both
        counts = both.sum(axis=1)
        return np.where(counts > 0, np.sqrt(np.einsum("sb,sb->s", gaps, gaps) / np.maximum(counts, 1)), np.inf)
