"""A place's own looks for the tracks' Gaussians: from held-out quiet pictures, and from the user's examples."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sqdvision.detector.config import Config
from sqdvision.detector.methods.local.place_fit import breaks_and_folds, fold_numbers
from sqdvision.detector.methods.local.scene import LocalScene
from sqdvision.detector.methods.scene import Frame, Quiet, Reading, Scene
from sqdvision.detector.methods.track_densities import FEATURE_NAMES, KINDS, TrackDensities, kind_of, track_observation
from sqdvision.detector.statistics.thresholds import needed_ratio
from sqdvision.detector.tracking.candidates import changed_areas
from sqdvision.durations import DEFAULT_INTERVAL
from sqdvision.imaging.features.block_means import BLOCK
from sqdvision.imaging.features.gallery import spread
from sqdvision.imaging.features.objects import DEFAULT_OBJECTS, can_detect, detect
from sqdvision.imaging.features.rectangles import covered
from sqdvision.imaging.pictures.picture import to_rgb

_PAIRS, _EXAMPLES = 8, 16  # Each picture costs a run of the feature extractor.


def fit_track_densities(scene: LocalScene, quiet: Quiet, examples: list[list[Frame]]) -> TrackDensities:
    prior = TrackDensities.prior()
    harmless = []
    shares = scene.place.config.track_shares
    for looks, hypotheses, share in zip(_quiet_looks(scene, quiet), prior.hypotheses, shares, strict=True):
        # Calibration's pictures are taken as they come, so what would have alarmed at a glance was a visitor.
        harmless.append(looks[hypotheses.log_ratio(looks) < share * needed_ratio(DEFAULT_INTERVAL)])
    return replace(prior, quiet=tuple(harmless), examples=tuple(_example_looks(scene, each) for each in examples))


def _quiet_looks(scene: LocalScene, quiet: Quiet) -> list[np.ndarray]:
    """By kind. From pairs of pictures all over the set, each against the samples of other stretches of time."""
    fold = fold_numbers(len(quiet.features))
    following = np.flatnonzero(~breaks_and_folds(quiet)).tolist()
    looks: list[list[np.ndarray]] = [[] for _ in KINDS]
    for at in spread(following, _PAIRS):
        held_out = replace(
            scene, exemplars=tuple(each for each in scene.exemplars if fold[-1 - each.serial] != fold[at])
        )
        if not any(each.patches.size for each in held_out.exemplars):
            continue
        before, now = (Frame(quiet.features[k], quiet.pixels[k](), gap=np.inf, describe=True) for k in (at - 1, at))
        reading = held_out.read(held_out.read(None, before).state, now)
        looks[0] += _looks_in(reading, scene)
        for kind, look in _named_looks(reading, quiet.pixels[at](), scene.place.config):
            looks[kind].append(look)
    return [np.reshape(each, (-1, len(FEATURE_NAMES))) for each in looks]


def _named_looks(reading: Reading, pixels: np.ndarray, config: Config) -> Iterator[tuple[int, np.ndarray]]:
    """The kind and the look of each thing that the built-in object detector finds, such as a parked car."""
    if not (reading.described and can_detect(DEFAULT_OBJECTS)):
        return
    for found in detect(DEFAULT_OBJECTS, to_rgb(pixels)):
        mask = covered([edge / BLOCK for edge in found.box], reading.watched.shape)
        if found.confidence >= config.doubtful_confidence and reading.watched[mask].mean() >= 0.5:
            yield kind_of(found.label), track_observation(reading, mask, found.confidence)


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
