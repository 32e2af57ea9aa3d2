"""Judging each picture alone: by a gallery of good pictures, and by block means where they can be trusted."""

from dataclasses import replace
from functools import cached_property

import cv2
import numpy as np

from sqdvision.detector.model.model import Model, fit_of
from sqdvision.detector.statistics.statistic import Choice, StoppingRule
from sqdvision.detector.tracking.tracks import union
from sqdvision.detector.watching.detector import Detector, Result
from sqdvision.detector.watching.findings import Evidence
from sqdvision.detector.watching.heat_map import with_heat
from sqdvision.imaging.features import weights
from sqdvision.imaging.features.block_means import BLOCK, grid_size
from sqdvision.imaging.features.gallery import Gallery, colourless
from sqdvision.imaging.features.objects import NO_OBJECTS
from sqdvision.imaging.features.pyramid import grown
from sqdvision.imaging.features.rectangles import bounds
from sqdvision.imaging.pictures.picture import Picture, Shot
from sqdvision.imaging.quality.faults import Fault
from sqdvision.imaging.registration.aligned import Aligned

_PALETTE = 256
_QUIET_PEAK = 2.0  # About the strongest evidence of block means in a quiet picture, whose novelty is about 0.
_REACH = 5  # Blocks over which a thing changes the features of the patches around it.
_BODY = 0.5  # Of the way from the usual novelty to the peak: what is less lies outside the box.


class Scorer:
    """Of earlier pictures it remembers only their count, and the camera's pose."""

    def __init__(self, model: Model, region: str) -> None:
        self.detector = Detector(model, region, clip=False, objects=NO_OBJECTS)
        self._fit, self._memory = fit_of(model), self.detector.start()

    def score(self, shot: Shot) -> Result:
        if shot.picture and self._gallery and self._gallery.of_loose_parts:
            return self._of_loose_part(self._gallery, shot, shot.picture)
        self._memory, result = self.detector.step(self._memory, shot, alone=True)
        if not (shot.picture and self._gallery and result.evidence and result.observation.judged_by == "blocks"):
            return result
        return self._of_scene(self._gallery, result, result.evidence, shot.picture)

    def _of_loose_part(self, gallery: Gallery, shot: Shot, picture: Picture) -> Result:
        """It is not registered, and block means would only tell how it lies."""
        aligned = self._fit.view.coarse.as_taken(picture)
        self._memory, result = self.detector.unjudged(
            self._memory, shot, aligned if isinstance(aligned, Fault) else None
        )
        if isinstance(aligned, Fault):
            return result
        judged = _resized(self._fit.gallery_mask, grid_size(aligned.pixels.shape[1::-1])) > 0.5
        novelty = _resized(gallery.novelty(aligned.pixels, banded=_banded(picture)), judged.shape[::-1])
        observation = replace(
            result.observation, status="ok", fault=None, reason=None, coverage=1.0, judged_by="features"
        )
        return self._result(Result(observation, picture), aligned, novelty, judged, self._calm_rule)

    def _of_scene(self, gallery: Gallery, by_blocks: Result, compared: Evidence, picture: Picture) -> Result:
        """The stronger evidence counts. Block means see what is faint or misplaced, and the gallery a new texture."""
        aligned = compared.aligned
        judged = compared.visible & ~self._beyond_gallery(compared)
        if not judged.any():
            return by_blocks
        view = self._fit.view
        banded = _banded(picture)
        novelty = _resized(gallery.novelty(view.filled(aligned), banded=banded), judged.shape[::-1])
        by_gallery = self._result(by_blocks, aligned, novelty, judged, self.detector.rule)
        if banded or (colourless(picture.pixels) and not colourless(view.reference)):
            return by_gallery  # The lost colours change all block means.
        stronger = max(by_blocks, by_gallery, key=lambda each: each.observation.score or 0.0)
        if not by_blocks.observation.alarm:
            # If most of it is new, that is a light which the gallery lacks and the block means allow for.
            return by_blocks if np.median(novelty[judged]) > 0 else stronger
        # Block means outline a thing more finely, and may have found several.
        evidence = {name: getattr(stronger.observation, name) for name in ("score", "statistic", "details")}
        return replace(by_blocks, observation=replace(by_blocks.observation, **evidence))

    def _beyond_gallery(self, compared: Evidence) -> np.ndarray:
        """What is masked, accepted or text, and the dismissed sights that show. Block means judge around these."""
        fit = self._fit
        known = [each.surroundings(fit.mask.shape) for each in (*compared.reading.known, *compared.reading.dismissed)]
        return grown(union(known, fit.mask.shape) | ~fit.mask | fit.scene.text, _REACH)

    def _result(
        self, result: Result, aligned: Aligned, novelty: np.ndarray, judged: np.ndarray, rule: StoppingRule
    ) -> Result:
        """The peak of the judged blocks is one observation, for the statistic to decide on."""
        picture = result.picture
        peak = novelty[judged].max()
        assert picture
        observed = np.zeros((1, len(rule.hypotheses.nominal.mean)))
        observed[0, 0] = np.log1p(max(peak + _QUIET_PEAK, -0.9))  # As block means' evidence is transformed.
        state, values = rule.step(rule.start(1), rule.bounded(observed))
        observation = replace(
            result.observation,
            score=float(rule.hypotheses.log_ratio(observed)[0]),
            statistic=float(values[0]),
            threshold=rule.threshold,
            alarm=bool(values[0] > rule.threshold),
            box=aligned.box(*(BLOCK * edge for edge in bounds(_around_peak(novelty, judged)))),
            details=rule.details(state, 0),
            incident=None,
            incidents=[],
        )
        if observation.alarm:
            thing = {"id": 1, "opened": observation.index, "box": observation.box, "kind": "thing", "zones": []}
            thing |= dict.fromkeys(("label", "name", "confidence"))
            observation = replace(observation, incident=observation.index, incidents=[thing])
        return Result(observation, picture, lambda: with_heat(picture, aligned, (novelty + _QUIET_PEAK) * judged))

    @cached_property
    def _gallery(self) -> Gallery | None:
        if self._fit.gallery is None or not weights.available(weights.DINOV2):
            return None
        return self._fit.gallery.within(self._fit.gallery_mask)

    @cached_property
    def _calm_rule(self) -> StoppingRule:
        """The model's threshold allows for the block means' noise, which parts that turn make huge."""
        held_out = self._fit.held_out
        calm = replace(self._fit, held_out=replace(held_out, observations=0 * held_out.observations))
        return calm.rule(Choice(self.detector.model.statistic), self.detector.interval, clip=False)


def _banded(picture: Picture) -> bool:
    """Whether it is in colour, with no more than a palette holds. An array does not say how it was saved."""
    if colourless(picture.pixels):
        return False
    colours = picture.pixels[::2, ::2].astype(np.int64) @ [1 << 32, 1 << 16, 1]
    return picture.banded or len(np.unique(colours)) <= _PALETTE


def _resized(values: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    return np.asarray(cv2.resize(values.astype(np.float32), size))


def _around_peak(novelty: np.ndarray, judged: np.ndarray) -> np.ndarray:
    at = np.where(judged, novelty, -np.inf).argmax()
    usual = np.median(novelty[judged])
    high = judged & (novelty >= min(novelty.flat[at], usual + _BODY * (novelty.flat[at] - usual)))
    labels = cv2.connectedComponents(high.view(np.uint8))[1]
    return np.asarray(labels == labels.flat[at])
