"""The block means of quiet pictures, which a model keeps so that it can be fitted again."""

import zlib
from dataclasses import dataclass

import numpy as np

MOST_SAMPLES = 400
_SAMPLE_BLOCKS = 3_300_000
_STRETCH = 20
_STEPS = 512  # To a unit of log brightness: well under the noise of any camera.
_UNSEEN = -(2**15)


@dataclass(frozen=True)
class Samples:
    """Packed (pictures, rows, columns, features). `breaks` is true for each picture that follows a gap."""

    packed: np.ndarray
    centre: np.ndarray
    breaks: np.ndarray

    @classmethod
    def pack(cls, features: np.ndarray, breaks: np.ndarray) -> "Samples":
        centre = np.nan_to_num(features[len(features) // 2])
        steps = np.nan_to_num((features - centre) * _STEPS, nan=_UNSEEN).round().astype("<i2")
        # High bytes beside high bytes compress far better.
        packed = zlib.compress(steps.reshape(-1, 1).view(np.uint8).T.tobytes(), 1)
        return cls(np.frombuffer(packed, np.uint8), centre, breaks)

    def unpack(self) -> np.ndarray:
        planes = np.frombuffer(zlib.decompress(self.packed.tobytes()), np.uint8).reshape(2, -1)
        steps = planes.T.copy().view("<i2").reshape(-1, *self.centre.shape)
        return np.where(steps == _UNSEEN, np.float32(np.nan), steps / np.float32(_STEPS) + self.centre)


def most_samples(blocks: int) -> int:
    """Fewer of a large frame, so that the model stays small."""
    return int(np.clip(_SAMPLE_BLOCKS // blocks, 2 * _STRETCH, MOST_SAMPLES))


def spread_stretches(count: int, most: int = MOST_SAMPLES) -> np.ndarray:
    """Up to `most` indices, in contiguous stretches spread over the whole set."""
    if count <= most:
        return np.arange(count)
    starts = np.linspace(0, count - _STRETCH, most // _STRETCH).astype(int)
    return np.unique(starts[:, None] + np.arange(_STRETCH))


def breaks_in(indices: np.ndarray) -> np.ndarray:
    return np.asarray(np.diff(indices, prepend=-10) > 3)
