"""Choosing the good pictures that a model keeps for `score`. No network runs here."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from sqdvision.imaging.features.gallery import MOST_PARTS, MOST_SCENES, Gallery, show_loose_part, spread
from sqdvision.imaging.feeds.recorded.entries import Recording
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.imaging.view import View

Loaders = Iterable[Callable[[], np.ndarray]]


def gallery_of_parts(
    view: View, recording: Recording, watched: np.ndarray, samples: Sequence[np.ndarray]
) -> Gallery | None:
    """If the `samples` show a part that lies at any angle. Pictures that do not register are as good as the rest."""
    mask = view.on_reference(watched)
    if not show_loose_part(samples, mask):
        return None
    gallery = Gallery.of(as_taken(view, recording), mask)
    return gallery if gallery.of_loose_parts else None


def gallery_of_scene(aligned: Loaders) -> Gallery:
    return Gallery.of_scene(loaded(aligned))


def loaded(loaders: Loaders) -> list[np.ndarray]:
    return [load() for load in spread(list(loaders), MOST_SCENES)]


def as_taken(view: View, recording: Recording) -> list[np.ndarray]:
    shots = recording.read(spread(range(len(recording)), MOST_PARTS), longest_side=max(view.coarse.size))
    taken = (view.coarse.as_taken(shot.picture) for shot in shots if shot.picture)
    return [each.pixels for each in taken if isinstance(each, Aligned)]
