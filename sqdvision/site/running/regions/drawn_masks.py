"""Carrying a mask that was drawn on the page over to a region's next model."""

import cv2
import numpy as np

from sqdvision.detector.calibration.calibrator import block_mask
from sqdvision.detector.calibration.kept_masks import KeptMask
from sqdvision.detector.calibration.reference import mask_in_frame, view_of
from sqdvision.detector.model.fit import Fit
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.pictures.picture import Picture
from sqdvision.site.storage.checkpoints import pack_arrays, pack_mask, unpack_arrays, unpack_mask
from sqdvision.site.storage.store import Store


def remember_view(store: Store, name: str, fit: Fit) -> None:
    """Keep the picture that the region's mask lies on, since the model's file may be overwritten by the next."""
    view = fit.view
    store.regions.set_mask_view(name, pack_arrays(view.coarse.reference, np.array(view.given_size)))


def stored_mask(store: Store, name: str) -> KeptMask | None:
    """None if the region has no mask from the page, or an earlier release stored it without its view."""
    data = store.regions.mask_view(name)
    if data is None:
        return None
    reference, (width, height) = unpack_arrays(data)
    view = view_of(Picture(reference, (int(width), int(height))))
    pixels = unpack_mask(store.regions.revisions(name)[None]).astype(np.uint8) * 255
    return KeptMask(view, cv2.resize(pixels, view.size, interpolation=cv2.INTER_NEAREST))


def carried_mask(kept: KeptMask | None, fit: Fit) -> bytes | None:
    """As a revision of the new model. None if that shows another view, or too little would be watched.

    A `kept` of None stands for a mask that hides nothing.
    """
    view = fit.view
    moved = kept.on(reference_of(fit)) if kept else np.ones(view.size[::-1], bool)
    if moved is None:
        return None
    inside = (moved > 0) & view.on_reference(np.ones_like(fit.mask))
    try:
        block_mask(mask_in_frame(view, inside.astype(np.uint8) * 255))
    except SqdvisionError:
        return None
    return pack_mask(inside)


def reference_of(fit: Fit) -> Picture:
    return Picture(fit.view.reference, fit.view.given_size)
