"""Incidents for things that had settled, and are gone. There is nothing to follow, so each ends by itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sqdvision.detector.tracking.things import Followed, IncidentUpdate, Sighting, Thing, Things, unseen_thing
from sqdvision.imaging.features.rectangles import bounds

_LASTS = 3  # Pictures, so that whoever reads a region's state now and then can see it.


def replaced(place: np.ndarray, things: Things) -> bool:
    """Whether another thing stood there in the last picture. Its own incident tells of the change."""
    return any(thing.mask[place].mean() > 1 / 3 for thing in things.open if thing.shown and not thing.missed)


def with_removals(
    followed: Followed, older: Sequence[Thing], new: Sequence[np.ndarray], sighting: Sighting
) -> Followed:
    """Add the `older` removals to what was followed, and one for each `new` mask."""
    things = list(followed.things.open)
    updates = list(followed.updates)
    masks = dict(followed.masks)
    last_id = followed.things.last_id
    for thing in older:
        over = sighting.index - thing.opened >= _LASTS
        updates.append(IncidentUpdate(thing.id, thing.opened, thing.box, thing.kind, ending="gone" if over else None))
        things += [] if over else [thing]
    for mask in new:
        last_id += 1
        thing = unseen_thing(last_id, sighting.index, sighting.to_box(bounds(mask)), mask, "removal")
        update = IncidentUpdate(thing.id, thing.opened, thing.box, thing.kind)
        updates.append(replace(update, new=True, seen=True, alarm=True, clearest=True))
        things.append(thing)
        masks[thing.id] = mask
    return Followed(Things(tuple(things), last_id), tuple(updates), masks)
