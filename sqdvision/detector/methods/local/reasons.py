"""What is unusual about a part of a picture, in words."""

import numpy as np

from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.local.blocks.residual import Residual
from sqdvision.detector.methods.local.patches.comparison import PatchFindings
from sqdvision.imaging.features.pyramid import grown

_WORDS = (("lighter", "darker"), ("redder", "less red"), ("bluer", "less blue"), ("more detailed", "smoother"))


def reason_for(mask: np.ndarray, picture: BlockPicture, residual: Residual, patches: PatchFindings) -> str:
    suspect = next((each for each in reversed(patches.suspects) if (each.mask & mask).any()), None)
    if suspect and suspect.named:
        named = suspect.named
        return f"The object detector found a new {named.label} here ({named.name}, {named.confidence:.0%} sure)"
    if suspect:
        return "What lies here is unlike both the last picture and every remembered one"
    cells = np.flatnonzero(grown(mask, 2).ravel()[picture.place.pyramid.places])
    standard = residual.scores.standard[:, cells]
    sudden, cell, feature = np.unravel_index(np.abs(standard).argmax(), standard.shape)
    score = standard[sudden, cell, feature]
    usual = "in the last few pictures" if sudden else "expected"
    return f"This part is {_WORDS[feature][int(score < 0)]} than {usual}, by {abs(score):.0f} standard deviations"
