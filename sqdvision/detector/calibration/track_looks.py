"""A place's own looks for the tracks' Gaussians: from held-out quiet pictures, and from the user's examples."""

from dataclasses import replace

import numpy as np

from sqdvision.detector.methods.local.place_fit import breaks_and_folds, fold_numbers
from sqdvision.detector.methods.local.scene import LocalScene
from sqdvision.detector.methods.scene import Frame, Quiet, Reading, Scene
from sqdvision.detector.methods.track_densities import FEATURE_NAMES, TrackDensities, track_observation
from sqdvision.detector.statistics.thresholds import needed_ratio
from sqdvision.detector.tracking.candidates import changed_areas
from sqdvision.durations import DEFAULT_INTERVAL
from sqdvision.imaging.features.gallery import spread

_PAIRS, _EXAMPLES = 8, 16  # Each picture costs a run of the feature extractor.


def fit_track_densities(scene: LocalScene, quiet: Quiet, examples: list[list[Frame]]) -> TrackDensities:
    prior = TrackDensities.prior()
    looks = _quiet_looks(scene, quiet)
    # Calibration's pictures are taken as they come, so what would have alarmed at a glance was a visitor.
    plain = prior.hypotheses[0].log_ratio(looks) > scene.place.config.track_shares[0] * needed_ratio(DEFAULT_INTERVAL)
    return replace(prior, quiet=looks[~plain], examples=tuple(_example_looks(scene, each) for each in examples))


def _quiet_looks(scene: LocalScene, quiet: Quiet) -> np.ndarray:
    """Pairs of pictures from all over the set, each against the samples of other stretches of time."""
    fold = fold_numbers(len(quiet.features))
    following = np.flatnonzero(~breaks_and_folds(quiet)).tolist()
    looks = []
    for at in spread(following, _PAIRS):
        held_out = replace(
            scene, exemplars=tuple(each for each in scene.exemplars if fold[-1 - each.serial] != fold[at])
        )
        if not any(each.patches.size for each in held_out.exemplars):
            continue
        before, now = (Frame(quiet.features[k], quiet.pixels[k](), gap=np.inf, describe=True) for k in (at - 1, at))
        looks += _looks_in(held_out.read(held_out.read(None, before).state, now), scene)
    return np.reshape(looks, (-1, len(FEATURE_NAMES)))


def _example_looks(scene: LocalScene, frames: list[Frame]) -> np.ndarray:
    """That of the largest changed area in each picture."""
    readings = (scene.read(None, replace(each, gap=np.inf, describe=True)) for each in spread(frames, _EXAMPLES))
    return np.reshape([look for each in readings for look in _looks_in(each, scene)[:1]], (-1, len(FEATURE_NAMES)))


def _looks_in(reading: Reading, scene: LocalScene) -> list[np.ndarray]:
    if not reading.described:
        return []
    return [
        track_observation(reading, each, 0)
        for each in changed_areas(reading, suspect_blocks(reading, scene), (), scene.place.config)
    ]


def suspect_blocks(reading: Reading, scene: Scene) -> np.ndarray:
    """Those whose cells speak for an anomaly."""
    suspect = np.zeros_like(reading.watched)
    suspect.flat[reading.places[scene.hypotheses.log_ratio(reading.lasting) > 0]] = True
    return suspect
