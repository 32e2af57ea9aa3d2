"""`local` models of earlier format versions. Their observations were plain evidence, and they had fixed densities."""

from dataclasses import replace

import numpy as np

from sqdvision.detector.methods.local.scene import LocalScene
from sqdvision.detector.methods.scene import Arrays, Quiet
from sqdvision.detector.model.samples import Samples
from sqdvision.detector.statistics.statistic import Detector
from sqdvision.detector.statistics.thresholds import HeldOut
from sqdvision.imaging.features.extractors import DEFAULT_EXTRACTOR
from sqdvision.imaging.quality.burnt_in_text import find_text
from sqdvision.imaging.view import View

_OLD_ANOMALOUS_MEAN = 7.8  # At the default interval, against a standard normal density.


def from_version_1(
    view: View, mask: np.ndarray, samples: Samples, change: np.ndarray, old: Arrays
) -> tuple[LocalScene, HeldOut]:
    """That version holds block means and one picture, the reference. Patch features come with watching."""
    text = find_text([view.cropped(view.reference)])
    scene, held_out = LocalScene.fit(Quiet(samples.unpack(), samples.breaks), mask, DEFAULT_EXTRACTOR, text)
    given = old["examples"].shape[1] > 1
    examples = np.split(old["examples"], np.cumsum(old["example_counts"])[:-1]) if given else []
    scene = scene.having_examples([_transformed(each) for each in examples]).shifted(change)
    return scene, held_out.with_dimensions(scene.hypotheses.nominal.dimensions)


def from_version_2(arrays: Arrays, old: HeldOut) -> tuple[LocalScene, HeldOut]:
    """The nominal density is fitted to its held-out evidence. It holds no pictures to paint into."""
    scene = LocalScene.from_arrays(arrays)
    held_out = replace(old, observations=_transformed(old.observations))
    examples = tuple(_transformed(each) for each in scene.densities.examples)
    densities = replace(scene.densities, quiet=held_out.strongest()[:, 0], examples=examples)
    return replace(scene, densities=densities), held_out


def migrated_statistic(old: np.ndarray, detector: Detector, channels: int) -> np.ndarray:
    """CUSUM goes on as if one picture had given each old sum. The state of another statistic cannot be read."""
    state = detector.start(channels)
    if detector.name != "cusum" or old.ndim != 1 or len(old) > channels:
        return state
    observations = np.tile(detector.hypotheses.nominal.mean, (channels, 1))
    rising = np.flatnonzero(old > 0)
    observations[rising, 0] = np.log1p(old[rising] / _OLD_ANOMALOUS_MEAN + _OLD_ANOMALOUS_MEAN / 2)
    return detector.step(state, detector.bounded(observations))[0]


def _transformed(observations: np.ndarray) -> np.ndarray:
    return np.concatenate([np.log1p(np.maximum(observations[..., :1], 0)), observations[..., 1:]], axis=-1)
