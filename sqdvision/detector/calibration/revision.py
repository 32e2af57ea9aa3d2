"""Changing a model without starting again."""

from dataclasses import replace
from datetime import tzinfo
from functools import partial

import numpy as np

from sqdvision.detector.calibration.galleries import as_taken, loaded
from sqdvision.detector.calibration.intake import Intake, PixelSpool, Progress, trial_pictures
from sqdvision.detector.calibration.reference import Still, block_mask, mask_in_frame, widen_view
from sqdvision.detector.methods.exemplars import Learnt
from sqdvision.detector.methods.known_objects import separate_objects, without_expected
from sqdvision.detector.methods.local.scene import LocalScene
from sqdvision.detector.methods.local.settings import STANDS_OUT
from sqdvision.detector.methods.local.visits import MOST_VISITS
from sqdvision.detector.methods.scene import Quiet, Reading
from sqdvision.detector.model.fit import Fit
from sqdvision.detector.model.model import Model, ModelOrPath, as_model, fit_of, with_fit
from sqdvision.detector.model.refit import refitted
from sqdvision.detector.model.samples import breaks_in, most_samples, spread_stretches
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features.deep_patches import resized
from sqdvision.imaging.features.gallery import Gallery, spread
from sqdvision.imaging.features.pyramid import grown
from sqdvision.imaging.features.weights import DINOV2, remedy
from sqdvision.imaging.feeds.recorded.entries import Recording
from sqdvision.imaging.feeds.recorded.recordings import Source, open_recording


def revise(
    model: ModelOrPath,
    *,
    quiet: Source | None = None,
    accept: Source | None = None,
    dismiss: Source | None = None,
    mask: Still | None = None,
    recursive: bool = False,
    timezone: str | tzinfo | None = None,
    progress: Progress | None = None,
) -> Model:
    """Change a model without the pictures that it was calibrated on.

    Parameters
    ----------
    model : Model or path
        A model, or the path of its file.
    quiet : source, optional
        Pictures of further ways that the place may look.
    accept : source, optional
        Pictures of a lasting change, which becomes the new normal. Undoing it will alarm.
    dismiss : source, optional
        Pictures of a false alarm. That sight may then come and go, and other things in its place still alarm.
    mask : array or path, optional
        A new mask, drawn on the reference.
    recursive : bool
        Also read the clips and folders that lie beside a folder's pictures.
    timezone : str or tzinfo, optional
        What local times in EXIF and in paths mean, such as "Europe/Berlin". The default is this machine's zone.
    progress : callable, optional
        Called with the number of pictures done, and their total.

    Returns
    -------
    Model
        A new model. The given one, and its file, are left as they are.

    Examples
    --------
    >>> import sqdvision
    >>> from skimage import data, util
    >>> quiet = [util.random_noise(data.camera(), var=1e-4, rng=seed) for seed in range(14)]
    >>> for picture in quiet[11:]:
    ...     picture[400:440, 420:460] = 1  # Something white is left on the grass.
    >>> model = sqdvision.revise(sqdvision.calibrate(quiet[:10]), accept=quiet[11:12])
    >>> any(seen.alarm for seen in sqdvision.watch(model, quiet[12:]))
    False
    """
    model = as_model(model)
    fit = fit_of(model)
    opened = partial(open_recording, recursive=recursive, timezone=timezone)
    accepted, dismissed, added = (None if each is None else opened(each) for each in (accept, dismiss, quiet))
    if mask is not None:
        watched = block_mask(mask_in_frame(fit.view, mask))
        fit = refitted(replace(fit, mask=watched))
    if accepted is not None:
        changes, features = zip(*_changes_in(fit, accepted), strict=True)
        fit = fit.knowing(separate_objects("accepted", np.median(changes, axis=0), features[-1]))
    if dismissed is not None:
        fit = _dismissing(fit, _changes_in(fit, dismissed))
    if fit.gallery and fit.of_loose_parts:  # A part has no place to excuse, so its picture becomes a good one.
        gallery = fit.gallery.within(fit.gallery_mask)
        for recording in (each for each in (accepted, dismissed, added) if each is not None):
            gallery = gallery.extended(as_taken(fit.view, recording))
        fit = replace(fit, gallery=gallery)
    model = with_fit(model, fit)
    if added is None:
        return model
    return (_with_visits if fit.view.rough else _extended)(model, added, progress)


def _with_visits(model: Model, recording: Recording, progress: Progress | None) -> Model:
    """Past the limit, visits from all over the time are kept."""
    fit = fit_of(model)
    chosen = spread(range(len(recording)), MOST_VISITS)
    intake = Intake(len(chosen), progress)
    visits = [each.aligned.visit for each in intake.take(fit.view, recording, chosen)]
    if not (added := [resized(each.pixels) for each in visits if each]) or not fit.gallery:
        why = "The last was {} ({})".format(*intake.left_out[-1]) if intake.left_out else remedy(DINOV2)
        raise SqdvisionError(f"None of the pictures can be added. {why}")
    fit = replace(fit, gallery=Gallery.of_visits(spread([*fit.gallery.pictures(), *added], MOST_VISITS)))
    return with_fit(model, fit, pictures=model.pictures + len(added), left_out=(*model.left_out, *intake.left_out))


def _changes_in(fit: Fit, recording: Recording) -> list[tuple[np.ndarray, np.ndarray]]:
    """What stands out in each of the last pictures, and its patch features."""
    intake = Intake(len(recording), loose=fit.of_loose_parts)
    changes = []
    for taken in intake.take(fit.view, recording, range(max(0, len(recording) - 15), len(recording))):
        frame, visit = replace(taken.frame, describe=not fit.of_loose_parts, known=fit.known), taken.aligned.visit
        if visit and isinstance(fit.scene, LocalScene):
            reading: Reading = fit.scene.read_revisit(
                None, frame, Learnt(), visit, fit.visits[0], always_revisited=True
            )
        else:
            reading = fit.scene.read(None, frame)
        outstanding = (reading.heat > STANDS_OUT) & reading.by_blocks
        if reading.patches:
            outstanding |= reading.patches.deviations > fit.config.foreground
        changes.append((reading.change(grown(outstanding, 2)), reading.patch_features))
    if not changes:
        raise SqdvisionError("Nothing can be taken from {} ({})".format(*intake.left_out[-1]))
    return changes


def _dismissing(fit: Fit, changes: list[tuple[np.ndarray, np.ndarray]]) -> Fit:
    if not any(change.any() for change, _ in changes):
        raise SqdvisionError(
            "Nothing stands out in the pictures to dismiss. Give those in which the false alarm shows."
        )
    return fit.knowing(each for change, features in changes for each in separate_objects("dismissed", change, features))


def _extended(model: Model, recording: Recording, progress: Progress | None) -> Model:
    fit = fit_of(model)
    fit = replace(fit, view=widen_view(fit.view, trial_pictures(recording)))
    chosen = spread_stretches(len(recording), most_samples(fit.mask.size) // 2)
    intake = Intake(len(chosen), progress, loose=fit.of_loose_parts)
    spool = PixelSpool()
    taken = [
        (each.index, without_expected(each.features, fit.known), spool.add(each.aligned.pixels))
        for each in intake.take(fit.view, recording, chosen)
    ]
    if not taken:
        raise SqdvisionError("None of the pictures can be added. The last was {} ({})".format(*intake.left_out[-1]))
    indices, features, loaders = zip(*taken, strict=True)
    fit = refitted(fit, Quiet(np.stack(features), breaks_in(np.array(indices)), dict(enumerate(loaders))))
    if fit.gallery and not fit.of_loose_parts:
        fit = replace(fit, gallery=fit.gallery.extended(loaded(loaders)))
    return with_fit(model, fit, pictures=model.pictures + len(taken), left_out=(*model.left_out, *intake.left_out))
