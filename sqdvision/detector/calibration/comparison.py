"""What has changed since last time: a calibration on the earlier pictures, and a verdict on each later one."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo
from typing import Any

import numpy as np

from sqdvision.detector.calibration.intake import Intake
from sqdvision.detector.calibration.reference import Still
from sqdvision.detector.calibration.revisited_places import fit_visits
from sqdvision.detector.model.model import Model, fit_of
from sqdvision.detector.tracking.detections import PlacedDetection, detect
from sqdvision.detector.watching.detector import Detector
from sqdvision.detector.watching.observation import Observation
from sqdvision.detector.watching.results import Result
from sqdvision.detector.watching.watcher import warn_of_limitation
from sqdvision.durations import DEFAULT_INTERVAL
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features import weights
from sqdvision.imaging.features.objects import DEFAULT_OBJECTS, can_detect, check_objects
from sqdvision.imaging.features.rectangles import overlap
from sqdvision.imaging.feeds.recorded.entries import Recording
from sqdvision.imaging.feeds.recorded.recordings import Source, open_recording
from sqdvision.imaging.pictures.picture import Picture
from sqdvision.imaging.registration.aligned import Aligned

_SAME_THING = 0.25  # The overlap of a removal's box with that of a thing in the earlier picture.


def compare(
    earlier: Source | np.ndarray,
    later: Source | np.ndarray,
    *,
    mask: Still | None = None,
    objects: str = DEFAULT_OBJECTS,
    recursive: bool = False,
    timezone: str | tzinfo | None = None,
) -> list[Observation]:
    """Say what has appeared at a place since an earlier visit, and what is gone.

    Parameters
    ----------
    earlier, later : source
        Each is a picture, a folder, a quoted glob, a video file, or a list of paths or of grey or RGB arrays. They
        need not be taken from quite the same spot. Up to 16 of the earlier pictures are used.
    mask : array or path, optional
        White where to look, drawn on the first of the earlier pictures.
    objects : str
        The object detector that labels the changes, or "none".
    recursive : bool
        Also read the clips and folders that lie beside a folder's pictures.
    timezone : str or tzinfo, optional
        What local times in EXIF and in paths mean, such as "Europe/Berlin". The default is this machine's zone.

    Returns
    -------
    list of Observation
        One for each later picture, which is judged alone against all the earlier ones. Each of its `incidents` is
        a change, whose `kind` is "thing" or "removal". A picture of another place has a `status` other than "ok".

    Examples
    --------
    >>> import sqdvision
    >>> (seen,) = sqdvision.compare("last-week.jpg", "today.jpg")  # doctest: +SKIP
    >>> [(each["kind"], each["label"]) for each in seen.incidents]  # doctest: +SKIP
    [('thing', 'vehicle')]
    """
    before, after = (
        open_recording([each] if isinstance(each, np.ndarray) else each, recursive=recursive, timezone=timezone)
        for each in (earlier, later)
    )
    return [each.observation for each in Comparison(before, mask=mask, objects=objects).results(after)]


class Comparison:
    """Of any later pictures with the same earlier ones."""

    def __init__(
        self, earlier: Recording, *, mask: Still | None = None, objects: str = DEFAULT_OBJECTS, region: str = "region"
    ) -> None:
        check_objects(objects)
        if not weights.available(weights.DINOV2):
            raise SqdvisionError(
                f"Two visits cannot be compared without patch features. {weights.remedy(weights.DINOV2)}"
            )
        intake = Intake(len(earlier))
        fit, used = fit_visits(earlier, intake, None, mask, None)
        self.model = Model(fit, "local", "cusum", DEFAULT_INTERVAL, None, used, tuple(intake.left_out))
        self.detector = Detector(self.model, region, learning=False, objects=objects)
        warn_of_limitation(self.detector)

    def results(self, later: Recording) -> Iterator[Result]:
        memory = self.detector.start()
        for shot in later.read(longest_side=self.detector.longest_side):
            memory, result = self.detector.step(self.detector.start(memory), shot)
            yield self._with_labelled_removals(result)

    def _with_labelled_removals(self, result: Result) -> Result:
        """What is gone can only be named in the earlier picture."""
        incidents = result.observation.incidents
        if not (result.evidence and any(each["kind"] == "removal" for each in incidents)):
            return result
        things = self._earlier_things(result.evidence.aligned)
        labelled = [_labelled(each, things) if each["kind"] == "removal" else each for each in incidents]
        return replace(result, observation=replace(result.observation, incidents=labelled))

    def _earlier_things(self, later: Aligned) -> list[PlacedDetection]:
        """Those in the reference, with their boxes in the later picture."""
        fit = fit_of(self.model)
        picture = Picture.from_array(fit.view.reference)
        aligned = fit.view.at_pose(picture, np.eye(3))
        if not (isinstance(aligned, Aligned) and can_detect(self.detector.objects)):
            return []
        found = detect(self.detector.objects, picture, aligned, fit.view, fit.config)
        sure = (each for each in found if each.confidence >= fit.config.sure_confidence)
        return [replace(each, box=later.box(*each.box)) for each in sure]


def _labelled(removal: dict[str, Any], things: list[PlacedDetection]) -> dict[str, Any]:
    best = max(things, key=lambda each: overlap(each.box, removal["box"]), default=None)
    if best is None or overlap(best.box, removal["box"]) < _SAME_THING:
        return removal
    return removal | {"label": best.label, "name": best.name, "confidence": best.confidence}
