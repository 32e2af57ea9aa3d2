"""Which of a picture's shapes belong to which of the things that are being followed."""

import numpy as np

from sqdvision.detector.tracking.shapes import distances
from sqdvision.detector.tracking.things import Thing
from sqdvision.imaging.features.rectangles import bounds, longer_side

_NEAR = 3  # Blocks from where a thing was, within which a shape is that thing.
_PARTS = 8  # Blocks between the parts of one thing that is coming in or moving, such as a head and a foot.
_STANDING = 2  # Pictures at rest after which a thing has shown all its parts.


def claim(things: list[Thing], found: list[np.ndarray]) -> tuple[dict[int, np.ndarray], list[np.ndarray]]:
    """Share the shapes out among the things. Return each one's blocks, and the shapes that belong to none."""
    away = {thing.id: distances(thing.mask) for thing in things} if found else {}
    parts: dict[int, list[np.ndarray]] = {thing.id: [] for thing in things}
    unclaimed = []
    for shape in found:
        near = [thing.id for thing in things if away[thing.id][shape].min() <= _NEAR]
        if not near:
            unclaimed.append(shape)
            continue
        nearest = np.argmin([away[number] for number in near], axis=0)  # Things that touch keep their own sides.
        for at, number in enumerate(near):
            if (part := shape & (nearest == at)).any():
                parts[number].append(part)
    masks = {}
    for thing in things:
        if own := parts[thing.id]:
            masks[thing.id], strays = (np.logical_or.reduce(own), []) if thing.kind == "many" else _together(thing, own)
            unclaimed += strays
    for thing in things:
        if thing.id not in masks and (successor := _went_to(thing, unclaimed, away)) is not None:
            masks[thing.id] = unclaimed.pop(successor)
        if thing.id in masks and thing.still < _STANDING:
            masks[thing.id], unclaimed = _joined(masks[thing.id], unclaimed)
    return masks, unclaimed


def _together(thing: Thing, parts: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Parts that draw apart are no longer one thing, as when somebody leaves a bag and walks on."""
    main, *others = sorted(parts, key=lambda part: -int((part & thing.mask).sum()))
    return _joined(main, others)


def _joined(whole: np.ndarray, parts: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """`whole` with the parts that lie close to it, and the other parts."""
    if not parts:
        return whole, []
    close = distances(whole) <= max(_PARTS, longer_side(bounds(whole)) / 3)
    own = [part for part in parts if close[part].any()]
    return np.logical_or.reduce([whole, *own]), [part for part in parts if not close[part].any()]


def grouped(parts: list[np.ndarray]) -> list[np.ndarray]:
    groups = []
    while parts:
        group, parts = _joined(parts[0], parts[1:])
        groups.append(group)
    return groups


def _went_to(thing: Thing, found: list[np.ndarray], away: dict[int, np.ndarray]) -> int | None:
    """Which shape a thing that left its place has become: one of about its size, that it could have reached."""
    reach = longer_side(bounds(thing.mask)) * (1 + thing.missed / 4)
    area = thing.mask.sum()
    options = [
        (away[thing.id][shape].min(), at)
        for at, shape in enumerate(found)
        if area / 3 <= shape.sum() <= 3 * area and shape.sum() > _NEAR**2
    ]
    distance, at = min(options, default=(np.inf, 0))
    return at if distance <= reach else None
