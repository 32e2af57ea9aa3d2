"""Keep the networks' outputs on disk by the hash of their input, so that a benchmark need not run them again.

Run as a script it is the `sqdvision` command, for the folder that NETWORK_CACHE names. Do not time anything so.
"""

import hashlib
import os
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OPENCV_FOR_THREADS_NUM"] = "1"

import numpy as np

from sqdvision.imaging.features import detr, dinov2


def keep_in(folder):
    """Patch features are kept in 16 bits, which can move a count by one."""
    folder.mkdir(parents=True, exist_ok=True)
    predictions, patch_features = detr.predictions, dinov2.patch_features

    def kept(network, pixels, run):
        digest = hashlib.sha1(np.ascontiguousarray(pixels).tobytes() + repr(pixels.shape).encode()).hexdigest()
        path = folder / f"{network}-{digest}.npy"
        if not path.exists():
            np.save(partial := folder / f"{os.getpid()}.npy", run())
            partial.replace(path)
        return np.load(path)

    def kept_predictions(pixels):
        both = kept("detr", pixels, lambda: np.hstack(predictions(pixels)))
        return both[:, :-4], both[:, -4:]

    def kept_features(pixels, layers):
        features = kept(f"dino{layers}", pixels, lambda: patch_features(pixels, layers).astype(np.float16))
        return features.astype(np.float32)

    detr.predictions, dinov2.patch_features = kept_predictions, kept_features


if __name__ == "__main__":
    from sqdvision.cli import main

    keep_in(Path(os.environ["NETWORK_CACHE"]))
    main()
