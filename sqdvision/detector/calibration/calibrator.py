"""Image sets in, model out."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import partial
from itertools import compress
from os import PathLike

import numpy as np

from sqdvision.detector.calibration.galleries import gallery_of_parts, gallery_of_scene
from sqdvision.detector.calibration.intake import Intake, PixelSpool, Progress, Taken
from sqdvision.detector.calibration.outliers import Outliers
from sqdvision.detector.calibration.painted_examples import painted_set
from sqdvision.detector.calibration.reference import Still, aligns_only_roughly, block_mask, frame
from sqdvision.detector.calibration.revisited_places import fit_visits
from sqdvision.detector.calibration.track_looks import fit_track_densities
from sqdvision.detector.calibration.working_size import check_smallest
from sqdvision.detector.config import Config
from sqdvision.detector.methods.local.scene import LocalScene
from sqdvision.detector.methods.local.visits import MOST_VISITS
from sqdvision.detector.methods.paper.scene import GlobalScene
from sqdvision.detector.methods.scene import Frame, Quiet, Scene
from sqdvision.detector.methods.track_densities import TrackDensities
from sqdvision.detector.model.doubts import doubt, sameness
from sqdvision.detector.model.fit import Fit
from sqdvision.detector.model.model import Model
from sqdvision.detector.model.refit import check_covered
from sqdvision.detector.model.samples import Samples, breaks_in, most_samples, spread_stretches
from sqdvision.detector.statistics.statistic import Choice
from sqdvision.detector.statistics.thresholds import HeldOut
from sqdvision.durations import DEFAULT_INTERVAL, count_or_seconds, pictures_between, settling
from sqdvision.errors import SqdvisionError
from sqdvision.hooks import registry
from sqdvision.imaging.features.block_means import block_features
from sqdvision.imaging.features.extractors import DEFAULT_EXTRACTOR, NO_EXTRACTOR, can_describe
from sqdvision.imaging.features.gallery import show_loose_part
from sqdvision.imaging.feeds.recorded.entries import Recording
from sqdvision.imaging.feeds.recorded.recordings import Source, open_recording
from sqdvision.imaging.quality.burnt_in_text import find_text
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.imaging.view import View

FEWEST_PICTURES = 8
"""For block means, which find what is faint. A place with fewer is judged as a revisit."""

_NO_EXAMPLES = (
    f"The anomalous sets are not used, since they need {FEWEST_PICTURES} quiet pictures that align exactly. "
    "Anything plain that appears or goes is still reported."
)
ODD = "not nominal: It shows something that the other pictures do not."
_CANVASES, _MOST_EXAMPLES = 12, 100
_FAR_OUT = 12.0


def calibrate(
    nominal: Source | Recording,
    *,
    anomalous: Sequence[Source] = (),
    mask: Still | None = None,
    reference: Still | None = None,
    smallest: float | None = None,
    method: str = "local",
    statistic: str = "cusum",
    extractor: str = DEFAULT_EXTRACTOR,
    false_alarm_every: float | str | None = None,
    rate: float | None = None,
    settle_after: float | str = "auto",
    recursive: bool = False,
    timezone: str | tzinfo | None = None,
    progress: Progress | None = None,
) -> Model:
    """Learn a place from quiet pictures of it.

    Parameters
    ----------
    nominal : source
        The quiet pictures, in the order taken. One is enough, but a fixed camera does better with 100.
        A folder, a quoted glob, a picture, a video file, a
        ROS bag, or a list of paths or of grey or RGB arrays.
    anomalous : list of sources
        Each set shows one kind of anomaly, and becomes one hypothesis. None is needed.
    mask : array or path, optional
        White where to watch, drawn on `reference` or else on the first picture.
    reference : array or path, optional
        The picture that all others are aligned to.
    smallest : float, optional
        The width of the narrowest thing that matters, in the pictures' pixels.
    method : {"local", "global"}
        "global" is the paper's. It is the wrong choice unless anomalies lie where the examples lay.
    statistic : str
        The model's default statistic.
    extractor : str
        The plugin that gives patch features, or "none".
    false_alarm_every : float or str, optional
        A number of pictures, or a duration such as "30d". The default is 1,000 pictures.
    rate : float, optional
        Pictures a second. By default the pictures' own times tell.
    settle_after : float or str
        How long a thing must stand still to become part of the scene: pictures, a duration, "auto" or "never".
    recursive : bool
        Also read the clips and folders that lie beside a folder's pictures.
    timezone : str or tzinfo, optional
        What local times in EXIF and in paths mean, such as "Europe/Berlin". The default is this machine's zone.
    progress : callable, optional
        Called with the number of pictures done, and their total.

    Returns
    -------
    Model
        All that was learnt. Its `left_out` names the pictures that were not used.

    Examples
    --------
    >>> import sqdvision
    >>> from skimage import data, util
    >>> quiet = [util.random_noise(data.camera(), var=1e-4, rng=seed) for seed in range(14)]
    >>> sqdvision.calibrate(quiet)
    <Model: local, 14 pictures, cusum>
    """
    check_settings(method, statistic, false_alarm_every, rate, extractor)
    settling(settle_after)
    check_smallest(smallest)
    opened = partial(open_recording, recursive=recursive, timezone=timezone)
    recording = opened(nominal)
    sets = [opened(each) for each in ([anomalous] if isinstance(anomalous, str | PathLike) else anomalous)]
    place = _Place(recording, sets, reference, mask, smallest, method, extractor, progress)
    fit, used, intake = place.fitted()
    rate = rate or intake.rate
    interval = DEFAULT_INTERVAL if false_alarm_every is None else pictures_between(false_alarm_every, rate)
    fit.rule(Choice(statistic), interval)  # A statistic that cannot work here fails now, not on watch.
    frozen = None if fit.view.rough else sameness(fit.samples.unpack())
    if not fit.of_loose_parts and (warning := doubt(fit) or frozen):
        logging.getLogger(__name__).warning("%s", warning)
    return Model(fit, method, statistic, interval, rate, used, tuple(intake.left_out), settle_after)


@dataclass(frozen=True)
class _Place:
    """What a calibration was given. Each way to fit returns the fit, the number of pictures used, and their intake."""

    recording: Recording
    sets: list[Recording]
    reference: Still | None
    mask: Still | None
    smallest: float | None
    method: str
    extractor: str
    progress: Progress | None

    @property
    def with_gallery(self) -> bool:
        return self.method == "local" and self.extractor == DEFAULT_EXTRACTOR

    def fitted(self) -> tuple[Fit, int, Intake]:
        """By block means if enough pictures align exactly, and else as a place that is revisited."""
        can_revisit = self.with_gallery and can_describe(self.extractor)
        if can_revisit and len(self.recording) < FEWEST_PICTURES:
            return self._revisited()
        view, pixels, trials = frame(self.recording, self.reference, self.mask, self.smallest)
        if can_revisit and aligns_only_roughly(view, trials):
            return self._revisited()
        try:
            return self._by_blocks(view, block_mask(pixels))
        except _TooFew:
            if not can_revisit:
                raise
            return self._revisited()

    def _revisited(self) -> tuple[Fit, int, Intake]:
        intake = Intake(min(len(self.recording), MOST_VISITS), self.progress)
        fit, used = fit_visits(self.recording, intake, self.reference, self.mask, self.smallest)
        if self.sets:
            logging.getLogger(__name__).warning("%s", _NO_EXAMPLES)
        return fit, used, intake

    def _by_blocks(self, view: View, watched: np.ndarray) -> tuple[Fit, int, Intake]:
        recording, sets = self.recording, self.sets
        intake = Intake(len(recording) + sum(min(len(each), _MOST_EXAMPLES) for each in sets), self.progress)
        chosen = spread_stretches(len(recording), most_samples(watched.size))
        try:
            quiet, canvases = _quiet_samples(intake, view, recording, chosen, watched)
        except _TooFew:  # Parts that lie at any angle need not register.
            if not (self.with_gallery and show_loose_part(intake.samples, view.on_reference(watched))):
                raise
            intake = Intake(intake.total, self.progress, loose=True)
            quiet, canvases = _quiet_samples(intake, view, recording, chosen, watched)

        examples = [_example_set(intake, view, each, number) for number, each in enumerate(sets, 1)]
        check_covered(quiet, watched)
        config = Config()
        scene: Scene
        gallery = None
        tracks = TrackDensities.prior()
        if self.method == "global":
            scene, held_out = GlobalScene.fit(quiet.features, block_features(view.cropped(view.reference)), watched)
            examples = examples or [painted_set(canvases, watched)]
        else:
            text = find_text([each.pixels for each in canvases[:_CANVASES]])
            scene, held_out = LocalScene.fit(quiet, watched, self.extractor, text, config, paint=not sets)
            tracks = fit_track_densities(scene, quiet, examples)
            if self.with_gallery:
                parts = gallery_of_parts(view, recording, watched, intake.samples)
                gallery = parts or gallery_of_scene(quiet.pixels.values())
        if examples:
            scene = scene.with_examples(examples)
        unused = len(intake.left_out)
        rest = intake.take(view, recording, np.setdiff1d(np.arange(len(recording)), chosen))
        held_out = held_out.with_dimensions(scene.hypotheses.nominal.dimensions).followed_by(
            HeldOut.gather(_further_observations(scene, rest, intake))
        )
        samples = Samples.pack(quiet.features, quiet.breaks)
        used = len(quiet.features) + len(recording) - len(chosen) - (len(intake.left_out) - unused)
        return Fit(view, watched, scene, held_out, samples, not sets, config, tracks, gallery), used, intake


class _TooFew(SqdvisionError):
    """Of the pictures align, for block means to be fitted."""


def check_settings(
    method: str,
    statistic: str,
    false_alarm_every: float | str | None,
    rate: float | None,
    extractor: str = NO_EXTRACTOR,
) -> None:
    """Fail before the long work."""
    if method not in ("local", "global"):
        raise SqdvisionError(f"There is no method {method!r}. Choose local or global.")
    registry().find("statistic", statistic)
    if extractor != NO_EXTRACTOR:
        registry().find("extractor", extractor)
    if false_alarm_every is not None and (rate is not None or not count_or_seconds(false_alarm_every)[1]):
        pictures_between(false_alarm_every, rate)


def _quiet_samples(
    intake: Intake, view: View, recording: Recording, chosen: np.ndarray, watched: np.ndarray
) -> tuple[Quiet, list[Aligned]]:
    """The samples to fit, and a few of their pictures from all over the set."""
    spool = PixelSpool()
    loaders = []
    indices = []
    sources = []
    stack = list[np.ndarray]()
    canvases = {}
    for taken in intake.take(view, recording, chosen, timed=True):
        if len(stack) % max(1, len(chosen) // _CANVASES) == 0:
            canvases[len(stack)] = taken.aligned
        indices.append(taken.index)
        sources.append(taken.source)
        stack.append(taken.features)
        loaders.append(spool.add(taken.aligned.pixels))
    if len(stack) < FEWEST_PICTURES:
        why = " The first left out was {} ({})".format(*intake.left_out[0]) if intake.left_out else ""
        raise _TooFew(
            f"Only {len(stack)} of {len(chosen)} pictures can be used. "
            f"Give at least {FEWEST_PICTURES} quiet pictures of one view, and better 100. One is enough with the "
            f"default method and extractor, and their weights.{why}"
        )
    features = np.stack(stack)
    outliers = Outliers(features, watched)
    odd = outliers.odd_pictures()
    features[outliers.visitors()] = np.nan
    intake.left_out += [(sources[at], ODD) for at in np.flatnonzero(odd)]
    clean = [canvas for at, canvas in canvases.items() if not odd[at]] or list(canvases.values())
    pixels = dict(enumerate(compress(loaders, ~odd)))
    return Quiet(features[~odd], breaks_in(np.array(indices)[~odd]), pixels), clean


def _example_set(intake: Intake, view: View, recording: Recording, number: int) -> list[Frame]:
    indices = np.unique(np.linspace(0, len(recording) - 1, _MOST_EXAMPLES).round())
    frames = [taken.frame for taken in intake.take(view, recording, indices)]
    if not frames:
        raise SqdvisionError(
            f"No picture of anomalous set {number} can be used. Give pictures of the same view. "
            "The last was {} ({})".format(*intake.left_out[-1])
        )
    return frames


def _further_observations(scene: Scene, rest: Iterator[Taken], intake: Intake) -> Iterator[np.ndarray]:
    """Watch the pictures that were not fitted. Those that stand far out are not nominal."""
    state = None
    last = -10
    for taken in rest:
        reading = scene.read(state if taken.index - last <= 3 else None, taken.frame)
        if reading.heat.max() > _FAR_OUT:
            intake.left_out.append((taken.source, ODD))
        else:
            state, last = reading.state, taken.index
            yield reading.faint_observations()
