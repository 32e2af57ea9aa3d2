"""Watching calibration's own pictures, each as a scene that never saw its stretch of time would."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from sqdvision.detector.methods.exemplars import Exemplar
from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.local.densities import Densities
from sqdvision.detector.methods.local.place import Place
from sqdvision.detector.methods.local.place_fit import breaks_and_folds, fold_numbers, independent
from sqdvision.detector.methods.local.reader import read_picture
from sqdvision.detector.methods.local.state import LocalState
from sqdvision.detector.methods.local.trials import STAINS, THINGS
from sqdvision.detector.methods.scene import Frame, Quiet
from sqdvision.detector.statistics.thresholds import HeldOut


def hold_out(quiet: Quiet, place: Place, exemplars: tuple[Exemplar, ...], *, paint: bool) -> tuple[Densities, HeldOut]:
    """With `paint`, pictures from all over the set are also tried with something painted in."""
    random = np.random.default_rng(0)
    unfitted = Densities()
    breaks = breaks_and_folds(quiet)
    paintings = [*STAINS, *THINGS] if paint and quiet.pixels else []
    # A picture that follows on from others also shows what is sudden.
    canvases = random.choice([at for at in quiet.pixels if not breaks[at]] or [*quiet.pixels, 0], len(paintings))
    strongest = []
    restlessness = []
    painted = np.zeros(len(paintings))

    def watched() -> Iterator[np.ndarray]:
        state = LocalState.start(place)
        for at, picture in enumerate(_pictures(quiet, place, exemplars)):
            state = LocalState.start(place) if breaks[at] else state
            for number in np.flatnonzero((canvases == at) & picture.visible.any()):
                painted[number] = paintings[number].observation(picture, quiet.pixels[at](), state, random)
            reading = read_picture(picture, state, unfitted)
            state = replace(reading.state, excess=state.excess)  # What is usual is only now being measured.
            observations = reading.faint_observations()
            strongest.append(observations[:, 0].max())
            restlessness.append(np.minimum(reading.restlessness, strongest[-1]))
            yield observations

    held_out = HeldOut.gather(watched())
    stains = np.array([(each.width, each.contrast, value) for each, value in zip(STAINS, painted, strict=False)])
    usual = np.maximum(np.mean(restlessness, axis=0), unfitted.restlessness)
    return Densities(np.array(strongest, float), usual, stains.reshape(-1, 3), painted[len(STAINS) :]), held_out


def _pictures(quiet: Quiet, place: Place, exemplars: tuple[Exemplar, ...]) -> Iterator[BlockPicture]:
    fold = fold_numbers(len(quiet.features))
    exemplar_folds = fold[[-1 - each.serial for each in exemplars]]
    thumbnails = np.stack([each.thumbnail for each in exemplars])
    for at, features in enumerate(quiet.features):
        picture = BlockPicture(place, exemplars, Frame(features))
        others = independent(exemplar_folds != fold[at], (thumbnails == picture.thumbnail).all(axis=1))
        yield replace(picture, exemplars=list(compress(exemplars, others)))
