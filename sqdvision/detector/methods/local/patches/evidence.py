"""From changed patches and names to evidence, on the scale of the block means' evidence."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.local.patches import settings
from sqdvision.detector.methods.local.patches.change import PatchChange, groups_over
from sqdvision.detector.methods.local.settings import SUSPECT
from sqdvision.detector.methods.object_names import Named
from sqdvision.imaging.features.block_means import BLOCK
from sqdvision.imaging.features.rectangles import area, covered

_FLYING = "bird"


@dataclass(frozen=True)
class Suspect:
    """A part of the picture that speaks for a new thing. A `plain` one needs no second picture."""

    mask: np.ndarray
    evidence: float
    plain: bool
    named: Named | None = None

    @property
    def log_ratio(self) -> float:
        (even, sure), (_, ratio) = settings.LOG_RATIOS
        return ratio * (self.evidence - even) / (sure - even)


def with_newness(found: list[Named], change: PatchChange, visible: np.ndarray) -> list[Named]:
    """Say how far each thing's own part of the picture changed. Somebody in front of a van does not make it new."""
    counted = visible.copy()
    judged = []
    for each in sorted(found, key=lambda each: area(each.rectangle)):
        inside = covered(each.rectangle, visible.shape)
        if visible[inside].mean() < 0.5:
            continue
        judged.append(replace(each, newness=change.newness(each.rectangle, counted)))
        if judged[-1].is_new:
            counted &= ~inside
    return sorted(judged, key=lambda each: -each.confidence)


def named_suspect(named: Named, picture: BlockPicture, residual: np.ndarray) -> Suspect:
    trust = np.clip((named.confidence - settings.DOUBTFUL) / (settings.SURE - settings.DOUBTFUL), 0, 1)
    strength = min(max(named.newness, 0) ** 2, settings.MOST_EVIDENCE)
    mask = covered(named.rectangle, picture.visible.shape)
    # A passing car is blurred too, but it is named more surely than a blur at the lens.
    in_focus = trust == 1 or sharpness(mask, picture, residual) >= settings.SHARP
    flying = named.name == _FLYING or picture.place.sky[mask].all()
    return Suspect(mask, float(settings.ONE_PICTURE * trust * strength), bool(in_focus and not flying), named)


def unnamed_suspects(unlike: np.ndarray, picture: BlockPicture, residual: np.ndarray) -> list[Suspect]:
    """`unlike` is a map of change, on a scale where 1 makes a thing plain."""
    suspects = []
    for group in groups_over(unlike, np.sqrt(SUSPECT / settings.ONE_PICTURE)):
        peak = float(unlike[group].max())
        core = group & (unlike >= settings.RIM * peak)
        contrast = np.abs(residual[..., :3]).max(axis=2)
        differing = contrast > np.quantile(contrast[core], 0.95) / 2
        body = core & differing
        if body.any() and elongation(_connected(body, differing)) < settings.STREAK:
            evidence = settings.ONE_PICTURE * min(peak**2, settings.MOST_EVIDENCE)
            suspects.append(Suspect(body, evidence, sharpness(body, picture, residual) >= settings.SHARP))
    return suspects


def _connected(part: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """All of the mask that hangs together with a part of it."""
    labels = cv2.connectedComponents(mask.view(np.uint8))[1]
    return np.isin(labels, labels[part])


def elongation(body: np.ndarray) -> float:
    """A shape's length over its width."""
    from skimage.measure import inertia_tensor_eigvals

    length, width = np.sqrt(np.add(inertia_tensor_eigvals(body.astype(float)), 1 / 12))  # A block's own variance.
    return float(length / width)


def sharpness(body: np.ndarray, picture: BlockPicture, residual: np.ndarray) -> float:
    """The steepest slope of the picture within a thing, as a share of the thing's contrast."""
    assert picture.frame.pixels is not None
    pixels = np.atleast_3d(picture.frame.pixels)[: body.shape[0] * BLOCK, : body.shape[1] * BLOCK].astype(np.float32)
    across, down = (np.atleast_3d(cv2.Sobel(pixels, -1, *order, scale=1 / 8)) for order in ((1, 0), (0, 1)))
    slopes = np.hypot(across, down).max(axis=2)[body.repeat(BLOCK, axis=0).repeat(BLOCK, axis=1)]
    light = np.exp(picture.features[body][:, 0])
    contrast = np.abs(light * (1 - np.exp(-residual[body][:, 0])))
    return float(np.quantile(slopes, 0.98) / max(np.quantile(contrast, 0.9), 1))
