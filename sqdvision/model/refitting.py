"""Fitting a scene and its held-out evidence: from calibration's pictures, or again from what a model holds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sqdvision.detector.methods.local.blocks.exemplars import Exemplar, capacity, features_of
from sqdvision.detector.methods.local.fitting import Quiet, fit_place, held_out, known_blocks
from sqdvision.detector.methods.local.scene import LocalScene
from sqdvision.detector.methods.paper.scene import GlobalScene
from sqdvision.detector.methods.scene import State
from sqdvision.detector.statistics.thresholds import Evidence
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features.extractors import DEFAULT_EXTRACTOR
from sqdvision.model.fit import Fit
from sqdvision.model.samples import Samples, breaks_in, most_samples, spread_stretches
from sqdvision.vision.blocks import block_features
from sqdvision.vision.overlays import find_text
from sqdvision.vision.view import View


def fit_global(quiet: Quiet, view: View, watched: np.ndarray) -> tuple[GlobalScene, Iterator[np.ndarray]]:
    _check_covered(quiet, watched)
    return GlobalScene.fit(quiet.features, block_features(view.cropped(view.reference)), watched)


def fit_local(
    quiet: Quiet, watched: np.ndarray, extractor: str, text: np.ndarray, *, traits: bool, room: int = 1
) -> tuple[LocalScene, Iterator[np.ndarray]]:
    _check_covered(quiet, watched)
    place, exemplars = fit_place(quiet, watched, extractor, text, room)
    place = replace(place, traits=traits)
    return LocalScene(place, exemplars), held_out(quiet, place, exemplars)


def refitted(fit: Fit, added: Quiet | None = None, *, room: int = 1) -> Fit:
    """Fit the quiet scene again, under `fit.mask` and with further pictures. What examples taught is kept."""
    old, quiet = fit.scene, _joined(_kept(fit), added)
    scene: LocalScene | GlobalScene
    if isinstance(old, LocalScene):
        room = max(room, 1 + (len(old.exemplars) > capacity(fit.mask.size)))
        scene, evidence = fit_local(
            quiet, fit.mask, old.place.extractor, old.place.text, traits=old.place.traits, room=room
        )
        scene = replace(scene, examples=old.examples).dismissing(*old.place.dismissed)
    else:
        assert isinstance(old, GlobalScene)
        scene, evidence = fit_global(quiet, fit.view, fit.mask)
        means = old.means + (scene.means[0] - old.means[0])
        scene = replace(scene, means=means, variances=old.variances + (scene.variances[0] - old.variances[0]))
    samples, unchanged = Samples.pack(quiet.features, quiet.breaks), np.zeros_like(fit.change)
    return replace(fit, scene=scene, evidence=Evidence.gather(evidence), samples=samples, change=unchanged)


def with_learnt(fit: Fit, learnt: Sequence[Exemplar]) -> Fit:
    if not learnt:
        return fit
    patches = {at: each.patches for at, each in enumerate(learnt) if each.patches.size}
    new = refitted(fit, Quiet(features_of(learnt) + fit.change, np.ones(len(learnt), bool), patches=patches), room=2)
    assert isinstance(fit.scene, LocalScene) and isinstance(new.scene, LocalScene)
    # Pictures were learnt for being unusual, so they say nothing of the usual errors.
    usual = {name: getattr(fit.scene.place, name) for name in ("spread", "slow", "fast", "least_news")}
    return replace(new, scene=replace(new.scene, place=replace(new.scene.place, **usual)), evidence=fit.evidence)


def from_version_1(
    view: View, mask: np.ndarray, samples: Samples, change: np.ndarray, old: State
) -> tuple[LocalScene, Evidence]:
    """That version holds block means and one picture, the reference. Patch features come with watching."""
    reference, traits = view.cropped(view.reference), old["examples"].shape[1] > 1
    quiet = Quiet(samples.unpack(), samples.breaks)
    scene, evidence = fit_local(quiet, mask, DEFAULT_EXTRACTOR, find_text([reference]), traits=traits)
    examples = np.split(old["examples"], np.cumsum(old["example_counts"])[:-1]) if traits else []
    return replace(scene, examples=tuple(examples)).shifted(change), Evidence.gather(evidence)


def _kept(fit: Fit) -> Quiet:
    exemplars = fit.scene.exemplars if isinstance(fit.scene, LocalScene) else ()
    patches = {-1 - each.serial: each.patches for each in exemplars if each.patches.size}
    return Quiet(fit.samples.unpack() + fit.change, fit.samples.breaks, patches=patches)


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


def _check_covered(quiet: Quiet, watched: np.ndarray) -> None:
    if not (watched & known_blocks(quiet.features)).any():
        raise SqdvisionError("The pictures do not cover the white part of the mask. Draw it on what they show.")
