"""A picture that is aligned too roughly for block means, read from the novelty of its patches alone."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.local.state import LocalState
from sqdvision.detector.methods.scene import PatchChange, Reading, Stages
from sqdvision.detector.statistics.gaussian import Hypotheses
from sqdvision.imaging.features.block_means import colours
from sqdvision.imaging.features.extractors import on_blocks, on_patches
from sqdvision.imaging.features.pyramid import grown

_PLAIN = 0.25  # The patch distance of a plain thing, whose novelty is 1.


class RoughReading(Reading):
    """`novelty` is a map of blocks on which 1 is a plain thing. The cells see nothing, so only tracks can alarm."""

    state: LocalState
    by_blocks = False

    def __init__(self, picture: BlockPicture, novelty: np.ndarray, state: LocalState, hypotheses: Hypotheses) -> None:
        place = picture.place
        self._picture = picture
        self.sky = picture.place.sky > 0
        self.watched = picture.visible
        self.features = picture.features
        self.residual = (picture.filled - place.mean) * self.watched[..., None]
        self.known = tuple(each for each in picture.frame.known if each.expected)

        # A known object cannot be recognised from another spot, so it excuses its place and some room around it.
        distances = _PLAIN * np.maximum(novelty, 0) * self.watched
        for each in picture.frame.known:
            distances[grown(each.surroundings(distances.shape), 2)] = 0
        deviations = distances / 0.035
        before = np.zeros_like(distances)
        if state.patches.deviations.size:
            before = on_blocks(state.patches.deviations, distances.shape) * 0.035
        self.patches = PatchChange(
            np.abs(distances - before), distances, distances, deviations, fresh=True, stir=deviations.max()
        )
        self.state = replace(state, patches=replace(state.patches, deviations=on_patches(deviations)))

        self.places = place.channel_places
        self.observations = self.lasting = np.zeros((len(self.places), hypotheses.nominal.dimensions))
        self.seen = np.zeros(len(self.places), bool)

    @cached_property
    def heat(self) -> np.ndarray:
        assert self.patches
        return 2 * self.patches.deviations

    @cached_property
    def difference(self) -> np.ndarray:
        return self.heat[..., None]

    def stages(self) -> Stages:
        return Stages(colours(self._picture.place.mean), np.zeros_like(self.heat), self.heat / 2)

    def reason(self, mask: np.ndarray) -> str:
        return "By its patch features alone, it is unlike anything that calibration saw near there"
