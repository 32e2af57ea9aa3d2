"""Things that stood still for so long that they became a part of the scene."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sqdvision.detector.methods import exemplars
from sqdvision.detector.methods.known_things import Sight
from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.scene import Arrays

MOST_SETTLED = 32  # Past that the oldest is forgotten, and may be reported once more.
_MOST_LIGHTS = 24  # In which one thing is remembered.
_TAKEN = 2  # Pictures in which a thing is plainly missing, after which its removal is told.
_FADED = 10  # Pictures without a faint one, after which its return is news.
_PLAIN = 6.0  # The strength of a thing whose going can be told from a change of light: 18% of brightness.
_LEFT_OF_IT = 1 / 3  # Of a thing's strength. With less it is plainly missing.


@dataclass(frozen=True)
class Settled:
    sight: Sight
    lights: np.ndarray  # float16: the thumbnail of each picture that gave one of the sight's patterns
    missing: int = 0  # pictures in a row
    plainly_missing: int = 0
    strength: int = 0  # with which it last showed, if the light has not jumped since

    @classmethod
    def of(cls, change: np.ndarray, picture: BlockPicture) -> "Settled":
        sight = Sight.of(change)
        return cls(sight, picture.thumbnail[None].astype(np.float16), strength=int(_strength(sight, sight.patterns[0])))

    @property
    def taken(self) -> bool:
        return self.plainly_missing >= _TAKEN

    def blocks(self, shape: tuple[int, ...]) -> np.ndarray:
        """Those of the frame that it fills."""
        mask = np.zeros(shape, bool)
        self.sight.within(mask)[:] = body_of(self.sight)
        return mask


def remove_settled(
    things: Sequence[Settled], residual: np.ndarray, picture: BlockPicture, *, light_jumped: bool
) -> tuple[Settled, ...]:
    """Take each thing out of the residual. Return those that are still there, or have just been taken."""
    things = [replace(each, strength=0) if light_jumped else each for each in things if not each.taken]
    after = (_after(each, residual, picture) for each in things)
    return tuple(each for each in after if each.missing < _FADED)


def unless_unchanged(
    things: Sequence[Settled], newness: Callable[[np.ndarray], float], shape: tuple[int, ...]
) -> tuple[Settled, ...]:
    """A thing that seems to have just gone, though its patches are as they were, is only lit like its ground."""
    return tuple(
        replace(each, plainly_missing=0, strength=0)
        if each.plainly_missing == 1 and newness(each.blocks(shape)) <= 1
        else each
        for each in things
    )


def body_of(sight: Sight) -> np.ndarray:
    """The blocks of a sight that the thing itself fills."""
    strengths = np.abs(sight.patterns[0] / settings.SLOW_FLOOR).max(axis=2)
    return np.asarray(strengths >= strengths.max() / 3)


def _after(thing: Settled, residual: np.ndarray, picture: BlockPicture) -> Settled:
    """In a light that it was never seen in, a thing looks new though it is not. So there its look is taken on trust."""
    sight, lights, place = thing.sight, thing.lights, picture.place
    if sight.within(picture.visible)[body_of(sight)].mean() < 0.5:
        sight.remove(residual)
        return thing
    part = sight.within(residual) * sight.inside
    strength = _strength(sight, part)
    distances = exemplars.distances(lights, picture.thumbnail, place.weights)
    new_light = distances.min() > 2 * place.least_news
    expected = thing.strength or (0 if new_light else _strength(sight, sight.patterns[distances.argmin()]))
    if min(expected, _strength(sight, sight.patterns[0])) > _PLAIN and strength < _LEFT_OF_IT * expected:
        return replace(thing, plainly_missing=thing.plainly_missing + 1)
    shows = np.abs(part / settings.SLOW_FLOOR).max(axis=2).sum() > settings.STANDS_OUT / 2 * sight.inside.sum()
    if new_light and shows and len(lights) < _MOST_LIGHTS:
        sight = replace(sight, patterns=np.concatenate([sight.patterns, part[None].astype(np.float16)]))
        lights = np.vstack([lights, picture.thumbnail.astype(np.float16)])
    if sight.remove(residual):
        return Settled(sight, lights, strength=int(strength))
    # In another light it may merely not show.
    return Settled(sight, lights, thing.missing + (not shows and not new_light), strength=thing.strength * shows)


def _strength(sight: Sight, part: np.ndarray) -> float:
    """The mean difference within its body, in what a steady scene allows."""
    return float(np.abs(part[body_of(sight)] / settings.SLOW_FLOOR).max(axis=1).mean())


def settled_arrays(things: Sequence[Settled]) -> Arrays:
    rows = [[*each.sight.corner, each.missing, each.plainly_missing, each.strength] for each in things]
    arrays = {"settled": np.array(rows)} if things else {}
    for at, each in enumerate(things):
        arrays |= {f"settled patterns {at}": each.sight.patterns, f"settled lights {at}": each.lights}
    return arrays


def settled_from_arrays(arrays: Arrays) -> tuple[Settled, ...]:
    """Version 2's rows end with `missing`."""
    return tuple(
        Settled(Sight(row[:2], arrays[f"settled patterns {at}"]), arrays[f"settled lights {at}"], *row[2:].tolist())
        for at, row in enumerate(arrays.get("settled", ()))
    )
