"""A before-and-after slider for any report: two visits from one viewpoint, with what changed between them."""

import cv2
import numpy as np

from sqdvision.detector.watching.findings import Evidence
from sqdvision.detector.watching.results import Result
from sqdvision.imaging.features.block_means import BLOCK
from sqdvision.imaging.pictures.display import shown
from sqdvision.imaging.pictures.picture import Size, to_jpeg, to_rgb
from sqdvision.imaging.registration.aligner import scaling
from sqdvision.imaging.view import View
from sqdvision.report.page import Figure, Mark, Slider
from sqdvision.report.revisits.changes import kind_text

_OUTSIDE = (60, 66, 76)  # The colour of what the earlier picture does not show.
_STRIPE = 7  # Pixels.


def before_and_after(view: View, result: Result) -> Slider | None:
    """The view's reference, warped onto the result's picture. None if that picture was not judged."""
    if not (result.observation.status == "ok" and result.picture and result.evidence):
        return None
    after = shown(result.picture)
    size = after.shape[1], after.shape[0]
    to_shown = scaling(result.picture.size, size) @ result.evidence.aligned.to_picture
    before = cv2.warpPerspective(to_rgb(view.cropped(view.reference)), to_shown, size, borderValue=_OUTSIDE)
    unjudged = ~_judged(result.evidence, to_shown, size)
    width, height = result.picture.size
    marks = [
        Mark(f"{number}. {kind_text(each)}", each["kind"], (x0 / width, y0 / height, x1 / width, y1 / height))
        for number, each in enumerate(result.observation.incidents, 1)
        for x0, y0, x1, y1 in [each["box"]]
    ]
    return Slider(
        Figure("The earlier picture, from the later one's viewpoint", to_jpeg(before)),
        Figure(result.observation.source, to_jpeg(after)),
        width / height,
        marks,
        Figure("Striped parts were not judged", _stripes(unjudged), "png") if unjudged.any() else None,
    )


def _judged(evidence: Evidence, to_shown: np.ndarray, size: Size) -> np.ndarray:
    """The blocks that were judged, as pixels of the picture that is shown."""
    blocks = (evidence.visible & evidence.reading.watched).astype(np.uint8)
    height, width = evidence.aligned.pixels.shape[:2]
    pixels = blocks.repeat(BLOCK, axis=0).repeat(BLOCK, axis=1)[:height, :width]
    return cv2.warpPerspective(pixels, to_shown, size, flags=cv2.INTER_NEAREST) > 0


def _stripes(where: np.ndarray) -> bytes:
    """A PNG that is clear elsewhere. Its stripes are light and dark, so that they show on any picture."""
    light = np.indices(where.shape).sum(axis=0) // _STRIPE % 2 == 0
    pixels = np.where(light[..., None], (255, 255, 255, 70), (0, 0, 0, 120)) * where[..., None]
    return bytes(cv2.imencode(".png", pixels.astype(np.uint8), [cv2.IMWRITE_PNG_COMPRESSION, 6])[1])
