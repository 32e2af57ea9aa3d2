"""Things that stood still for so long that they became a part of the scene."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sqdvision.detector.methods import exemplars
from sqdvision.detector.methods.known_things import Sight
from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.scene import Arrays

MOST_SETTLED = 32  # Past that the oldest is forgotten, and may be reported once more.
_MOST_LIGHTS = 24  # In which one thing is remembered.
_GONE = 10  # Pictures without a thing, after which its return is news.


@dataclass(frozen=True)
class Settled:
    sight: Sight
    lights: np.ndarray  # float16: the thumbnail of each picture that gave one of the sight's patterns
    missing: int = 0  # pictures in a row

    @classmethod
    def of(cls, change: np.ndarray, picture: BlockPicture) -> "Settled":
        return cls(Sight.of(change), picture.thumbnail[None].astype(np.float16))


def remove_settled(things: Sequence[Settled], residual: np.ndarray, picture: BlockPicture) -> tuple[Settled, ...]:
    """Take each thing out of the residual, and return those that are still there.

    In a light that it was never seen in, a thing looks new though it is not. So there its look is taken on trust.
    """
    place = picture.place
    kept = []
    for thing in things:
        sight, lights = thing.sight, thing.lights
        part = sight.within(residual) * sight.inside
        strength = np.abs(part / settings.SLOW_FLOOR).max(axis=2).sum() / max(sight.inside.sum(), 1)
        shows = strength > settings.STANDS_OUT / 2
        new_light = exemplars.distances(lights, picture.thumbnail, place.weights).min() > 2 * place.least_news
        if new_light and shows and len(lights) < _MOST_LIGHTS:
            sight = replace(sight, patterns=np.concatenate([sight.patterns, part[None].astype(np.float16)]))
            lights = np.vstack([lights, picture.thumbnail.astype(np.float16)])
        # In another light it may merely not show.
        missing = 0 if sight.remove(residual) else thing.missing + (not shows and not new_light)
        if missing < _GONE:
            kept.append(Settled(sight, lights, missing))
    return tuple(kept)


def settled_arrays(things: Sequence[Settled]) -> Arrays:
    arrays = {"settled": np.array([[*each.sight.corner, each.missing] for each in things])} if things else {}
    for at, each in enumerate(things):
        arrays |= {f"settled patterns {at}": each.sight.patterns, f"settled lights {at}": each.lights}
    return arrays


def settled_from_arrays(arrays: Arrays) -> tuple[Settled, ...]:
    return tuple(
        Settled(Sight(row[:2], arrays[f"settled patterns {at}"]), arrays[f"settled lights {at}"], int(row[2]))
        for at, row in enumerate(arrays.get("settled", ()))
    )
