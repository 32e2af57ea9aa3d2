"""Changing a model without starting again."""

from dataclasses import replace

import numpy as np

from sqdvision.calibration.fitting import block_mask, fit_scene
from sqdvision.calibration.framing import Still, mask_in_frame, widen_view
from sqdvision.calibration.intake import Intake, Progress, trial_pictures
from sqdvision.density.local import LocalScene
from sqdvision.density.whole import GlobalScene
from sqdvision.detection.thresholds import Evidence
from sqdvision.errors import SqdvisionError
from sqdvision.feeds.recordings import Source, open_recording
from sqdvision.model.fit import Fit
from sqdvision.model.model import Model
from sqdvision.model.samples import MOST_SAMPLES, Samples, breaks_in, spread_stretches


def revise(
    model: Model,
    *,
    quiet: Source | None = None,
    accept: Source | None = None,
    mask: Still | None = None,
    progress: Progress | None = None,
) -> Model:
    """Return a new model.

    `quiet` adds pictures of further ways that the place may look. `accept` gives one picture or several of
    a lasting change, which becomes the new normal: undoing it will alarm. `mask` replaces the mask, and is
    drawn on the reference.
    """
    fit = model._fit
    if mask is not None:
        watched = block_mask(mask_in_frame(fit.view, mask))
        fit = _refitted(model.method, replace(fit, mask=watched), fit.samples.unpack() + fit.change, fit.samples.breaks)
    if accept is not None:
        fit = fit.shifted(_change_in(fit, accept))
    model = replace(model, _fit=fit)
    return model if quiet is None else _extended(model, quiet, progress)


def _change_in(fit: Fit, source: Source) -> np.ndarray:
    recording = open_recording(source)
    intake = Intake(len(recording))
    latest = range(max(0, len(recording) - 15), len(recording))
    changes = [fit.scene.change(taken.features) for taken in intake.take(fit.view, recording, latest)]
    if not changes:
        raise SqdvisionError("Nothing can be accepted from {} ({})".format(*intake.left_out[-1]))
    return np.asarray(np.median(changes, axis=0))


def _extended(model: Model, source: Source, progress: Progress | None) -> Model:
    recording, fit = open_recording(source), model._fit
    fit = replace(fit, view=widen_view(fit.view, trial_pictures(recording)))
    chosen = spread_stretches(len(recording), MOST_SAMPLES // 2)
    intake = Intake(len(chosen), progress)
    taken = [(each.index, each.features) for each in intake.take(fit.view, recording, chosen)]
    if not taken:
        raise SqdvisionError("None of the pictures can be added. The last was {} ({})".format(*intake.left_out[-1]))
    indices, added = map(np.array, zip(*taken, strict=True))
    kept = spread_stretches(len(fit.samples.breaks), MOST_SAMPLES - len(added))
    features = np.concatenate([fit.samples.unpack()[kept] + fit.change, added])
    breaks = np.concatenate([fit.samples.breaks[kept] | breaks_in(kept), breaks_in(indices)])
    fit = _refitted(model.method, fit, features, breaks)
    return replace(model, _fit=fit, pictures=model.pictures + len(added), left_out=(*model.left_out, *intake.left_out))


def _refitted(method: str, fit: Fit, features: np.ndarray, breaks: np.ndarray) -> Fit:
    """Fit the quiet scene again, and keep what the anomalous examples taught."""
    old = fit.scene
    scene, held_out = fit_scene(method, features, breaks, fit.view, fit.mask, traits=not fit.painted)
    if isinstance(old, LocalScene) and isinstance(scene, LocalScene):
        scene = replace(scene, examples=old.examples)
    elif isinstance(old, GlobalScene) and isinstance(scene, GlobalScene):
        means = old.means + (scene.means[0] - old.means[0])
        scene = replace(scene, means=means, variances=old.variances + (scene.variances[0] - old.variances[0]))
    samples, unchanged = Samples.pack(features, breaks), np.zeros_like(fit.change)
    return replace(fit, scene=scene, evidence=Evidence.gather(held_out), samples=samples, change=unchanged)
