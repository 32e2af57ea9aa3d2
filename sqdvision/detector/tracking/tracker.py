"""Following each thing from picture to picture, so that it is one incident."""

from dataclasses import replace

import numpy as np

from sqdvision.detector.methods.object_names import Named
from sqdvision.detector.tracking import identity
from sqdvision.detector.tracking.association import claim, grouped
from sqdvision.detector.tracking.removals import with_removals
from sqdvision.detector.tracking.shapes import body, shapes
from sqdvision.detector.tracking.things import (
    MOST_OPEN,
    Followed,
    IncidentUpdate,
    Sighting,
    Thing,
    Things,
    unseen_thing,
)
from sqdvision.durations import Settling
from sqdvision.imaging.features.pyramid import grown
from sqdvision.imaging.features.rectangles import bounds, covered, longer_side

_PATIENCE = (6, 10)  # Pictures without a thing that end its incident: as many as it lasted, within these limits.
_LONG_GONE = 3  # So many pictures are enough where they span a long gap, as a webcam's do.
_MERGED = 10  # Pictures in one shape after which two things that move are one.
_MOVED = 0.15  # Of a thing's size, and two blocks at least: an edge that shifts further has moved or grown.
_CHURN = 0.3  # Of a thing's difference from the scene: one that changes more between pictures is not standing still.
_FADED = 0.35  # Of its clearest evidence: a faint remnant of a thing is not that thing.
_CLEARER = 1.2  # Times the evidence of the clearest picture so far, so that few pictures are kept in turn.


def follow(things: Things, sighting: Sighting, settling: Settling) -> Followed:
    standing = replace(things, open=tuple(each for each in things.open if each.kind != "removal"))
    removals = [each for each in things.open if each.kind == "removal"]
    return with_removals(_followed(standing, sighting, settling), removals, sighting.removed, sighting)


def _followed(things: Things, sighting: Sighting, settling: Settling) -> Followed:
    standing = {thing.id: identity.stands(thing, sighting) for thing in things.open}
    left = [_update(thing, ending="gone") for thing in things.open if standing[thing.id] is False]
    present = [thing for thing in things.open if standing[thing.id] is not False]
    last_id = things.last_id

    # Named things are placed by the object detector and the patch features, and not by their shapes.
    placed = {thing.id: thing.mask for thing in present if standing[thing.id]}
    for named in identity.newcomers(sighting, present)[: _room(present)]:
        last_id += 1
        present.append(_newcomer(last_id, named, sighting))
        placed[last_id] = present[-1].mask

    masks, groups = _assigned(present, placed, sighting)
    for kind, shape in _arrivals(groups, present, sighting):
        if many := next((thing for thing in present if kind == thing.kind == "many"), None):
            masks[many.id] = masks.get(many.id, False) | shape
        else:
            last_id += 1
            present.append(unseen_thing(last_id, sighting.index, [], shape, kind))
            masks[last_id] = shape

    present, merged = _merged(present, masks, placed)
    taken = np.logical_or.reduce([~sighting.visible, *masks.values()])
    followed = []
    for thing in present:
        if thing.id in masks:
            moved = _stood(thing, sighting) if thing.id in placed else _outlined(thing, masks[thing.id], sighting)
            followed.append(_seen(moved, masks[thing.id], sighting, settling))
        else:
            followed.append(_missed(thing, taken, sighting))
    staying = tuple(thing for thing, update in followed if not update.ending)
    return Followed(Things(staying, last_id), (*left, *(update for _, update in followed), *merged), masks)


def _room(present: list[Thing]) -> int:
    return max(MOST_OPEN - 1 - sum(thing.kind == "thing" for thing in present), 0)


def _newcomer(number: int, named: Named, sighting: Sighting) -> Thing:
    thing = unseen_thing(number, sighting.index, named.box, covered(named.rectangle, sighting.visible.shape))
    return identity.labelled(replace(thing, rest=named.rectangle, rest_time=sighting.time), named)


def _assigned(
    present: list[Thing], placed: dict[int, np.ndarray], sighting: Sighting
) -> tuple[dict[int, np.ndarray], list[np.ndarray]]:
    """The blocks of each thing that shows, and the groups of shapes that belong to none."""
    masks, unclaimed = claim(present, shapes(sighting.heat, sighting.suspect | sighting.alarming))
    masks = {
        thing.id: masks[thing.id]
        for thing in present
        if thing.id in masks and _still_there(thing, masks[thing.id], sighting)
    } | placed
    groups = grouped(unclaimed)
    for thing in present:
        if thing.id not in masks and (at := identity.reappearance(thing, groups, sighting)) is not None:
            masks[thing.id] = groups.pop(at)
    return masks, groups


def _arrivals(groups: list[np.ndarray], present: list[Thing], sighting: Sighting) -> list[tuple[str, np.ndarray]]:
    """The kind and the blocks of each. Amid very many groups the rest of a storm is about to alarm, so all count."""
    alarming = [group for group in groups if (group & sighting.alarming).any()]
    if alarming and len(alarming if len(groups) < MOST_OPEN else groups) > _room(present):
        return [("many", np.logical_or.reduce(groups))]
    return [("thing", group) for group in alarming]


def _still_there(thing: Thing, mask: np.ndarray, sighting: Sighting) -> bool:
    """Or noise could keep an incident open, and lead it about the picture."""
    return bool(
        (mask & (sighting.strong | sighting.alarming)).any() or sighting.heat[mask].sum() > _FADED * thing.clearest
    )


def _merged(
    things: list[Thing], masks: dict[int, np.ndarray], placed: dict[int, np.ndarray]
) -> tuple[list[Thing], list[IncidentUpdate]]:
    """End each thing that has proved to be a part of an older one, which takes over its blocks in `masks`."""
    kept: list[Thing] = []
    ended = []
    for thing in things:
        older = []
        if thing.id in masks and thing.id not in placed:
            around = grown(masks[thing.id], 2)
            moving = [each.id for each in kept if each.id in masks and each.still < _MERGED]
            older = [number for number in moving if (around & masks[number]).any()]
        if older and thing.touching + 1 >= _MERGED:
            masks[older[0]] = masks[older[0]] | masks.pop(thing.id)
            ended.append(_update(thing, ending="merged"))
        else:
            kept.append(replace(thing, touching=thing.touching + 1 if older else 0))
    return kept, ended


def _stood(thing: Thing, sighting: Sighting) -> Thing:
    """A named thing in its place."""
    named = identity.recognise(thing, thing.rest, sighting)
    thing = identity.labelled(thing, named if named and named.label == thing.label else None)
    return replace(thing, still=thing.still + (thing.shown > 0))


def _outlined(thing: Thing, mask: np.ndarray, sighting: Sighting) -> Thing:
    """A thing with the box and the name of its shape, and with whether that has moved."""
    outline = bounds(body(mask, sighting.difference))
    named = identity.recognise(thing, outline, sighting)
    thing = replace(identity.labelled(thing, named), box=named.box if named else sighting.to_box(outline), moving=False)
    if np.abs(np.subtract(outline, thing.rest)).max() > max(2, _MOVED * longer_side(thing.rest)):
        moving = thing.shown > 0 and sighting.gap < identity.UNFOLLOWABLE
        return replace(thing, rest=outline, rest_time=sighting.time, still=0, moving=moving)
    now = sighting.difference[..., 0][thing.mask]
    steady = np.linalg.norm(now - thing.brightness) <= _CHURN * np.linalg.norm(now) + np.sqrt(now.size)
    return replace(thing, still=thing.still + int(steady))


def _seen(thing: Thing, mask: np.ndarray, sighting: Sighting, settling: Settling) -> tuple[Thing, IncidentUpdate]:
    evidence = float(sighting.heat[mask].sum())
    clearest = evidence > _CLEARER * thing.clearest
    thing = replace(
        thing,
        mask=mask,
        brightness=sighting.difference[..., 0][mask],
        shown=thing.shown + 1,
        missed=0,
        clearest=evidence if clearest else thing.clearest,
        seen_time=sighting.time,
        unasked=sighting.naming_deferred and (thing.unasked or not thing.shown),
    )
    settled = settling.reached(thing.still, sighting.time - thing.rest_time, timed=sighting.timed)
    return thing, replace(
        _update(thing, ending="settled" if settled else None),
        new=thing.opened == sighting.index,
        seen=True,
        alarm=bool((grown(mask, 1) & sighting.alarming).any()),
        clearest=clearest,
    )


def _missed(thing: Thing, out_of_sight: np.ndarray, sighting: Sighting) -> tuple[Thing, IncidentUpdate]:
    if out_of_sight[thing.mask].mean() < 0.9:
        thing = replace(thing, missed=thing.missed + 1)
    long_ago = sighting.timed and sighting.time - thing.seen_time >= identity.LONG_GAP
    gone = thing.missed >= (_LONG_GONE if long_ago else np.clip(thing.shown, *_PATIENCE))
    return thing, _update(thing, ending="gone" if gone else None)


def _update(thing: Thing, *, ending: str | None) -> IncidentUpdate:
    return IncidentUpdate(
        thing.id,
        thing.opened,
        thing.box,
        thing.kind,
        ending=ending,
        label=thing.label,
        name=thing.name,
        confidence=thing.confidence,
        unasked=thing.unasked,
    )
