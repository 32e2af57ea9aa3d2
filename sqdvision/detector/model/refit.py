"""Fitting a scene again, from the quiet pictures that a model holds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sqdvision.detector.methods.exemplars import Exemplar, features_of
from sqdvision.detector.methods.scene import Quiet, known_blocks
from sqdvision.detector.model.fit import Fit
from sqdvision.detector.model.samples import Samples, breaks_in, most_samples, spread_stretches
from sqdvision.errors import SqdvisionError


def refitted(fit: Fit, added: Quiet | None = None, *, unusual: bool = False) -> Fit:
    """Fit the quiet scene again, under `fit.mask` and with further pictures. What examples taught is kept."""
    kept = Quiet(fit.samples.unpack(), fit.samples.breaks, patches=fit.scene.sample_patches())
    quiet = _joined(kept, added)
    check_covered(quiet, fit.mask)
    if unusual:
        scene, held_out = fit.scene.with_unusual(quiet, fit.mask), fit.held_out
    else:
        scene, held_out = fit.scene.refitted(quiet, fit.mask)
    return replace(fit, scene=scene, held_out=held_out, samples=Samples.pack(quiet.features, quiet.breaks))


def with_learnt(fit: Fit, learnt: Sequence[Exemplar]) -> Fit:
    """Pictures were learnt for being unusual, so they say nothing of the usual errors."""
    if not learnt:
        return fit
    patches = {at: each.patches for at, each in enumerate(learnt) if each.patches.size}
    added = Quiet(features_of(learnt), np.ones(len(learnt), bool), patches=patches)
    return refitted(fit, added, unusual=True)


def _joined(old: Quiet, added: Quiet | None) -> Quiet:
    """Old samples make room, but not those with patch features, which cannot be made again."""
    if added is None:
        return old
    most = most_samples(old.features[0, ..., 0].size)
    kept = np.union1d(
        spread_stretches(len(old.breaks), max(most - len(added.breaks), most // 2)), [*old.patches]
    ).astype(int)
    numbers = {int(at): number for number, at in enumerate(kept)}
    return Quiet(
        np.concatenate([old.features[kept], added.features]),
        np.concatenate([old.breaks[kept] | breaks_in(kept), added.breaks]),
        {len(kept) + at: pixels for at, pixels in added.pixels.items()},
        {numbers[at]: each for at, each in old.patches.items()}
        | {len(kept) + at: each for at, each in added.patches.items()},
    )


def check_covered(quiet: Quiet, watched: np.ndarray) -> None:
    if not (watched & known_blocks(quiet.features)).any():
        raise SqdvisionError("The pictures do not cover the white part of the mask. Draw it on what they show.")
