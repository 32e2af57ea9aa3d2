"""Following each thing from picture to picture, so that it is one incident."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sqdvision.density.pyramid import grown
from sqdvision.density.scene import Rectangle
from sqdvision.durations import Settling
from sqdvision.watching.shapes import body, bounds, distances, shapes

MOST_OPEN = 8
"""Incidents of one region. The last place is kept for the one that says "much has changed"."""

_PATIENCE = (6, 10)  # Pictures without a thing that end its incident: as many as it lasted, within these limits.
_LONG_GONE = (3, 900)  # So many pictures are enough where they span so many seconds, as a webcam's do.
_NEAR = 3  # Blocks from where a thing was, within which a shape is that thing.
_PARTS = 8  # Blocks between the parts of one thing that is coming in or moving, such as a head and a foot.
_STANDING = 2  # Pictures at rest after which a thing has shown all its parts.
_MERGED = 10  # Pictures in one shape after which two things that move are one.
_MOVED = 0.15  # Of a thing's size, and two blocks at least: an edge that shifts further has moved or grown.
_CHURN = 0.3  # Of a thing's difference from the scene: one that changes more between pictures is not standing still.
_FADED = 0.35  # Of its clearest evidence: a faint remnant of a thing is not that thing.
_CLEARER = 1.2  # Times the evidence of the clearest picture so far, so that few pictures are kept in turn.


@dataclass(frozen=True)
class Thing:
    """`box` is in the picture as given. The rest is in blocks."""

    id: int
    opened: int
    box: list[int]
    kind: str  # "thing", or "many" for all that came past the bound
    mask: np.ndarray
    brightness: np.ndarray  # its difference from the scene when last seen, at each block of `mask`
    rest: Rectangle  # where it has stood since `rest_time`
    rest_time: float
    still: int = 0  # pictures at `rest`
    shown: int = 0  # pictures in which it showed
    missed: int = 0  # pictures in a row in which it could have shown
    clearest: float = 0.0
    touching: int = 0  # pictures in a row in which it touched an older thing
    seen_time: float = 0.0
    label: str | None = None  # "person", "vehicle" or "animal"
    name: str | None = None  # the object detector's own word
    confidence: float | None = None


@dataclass(frozen=True)
class IncidentUpdate:
    """What one picture meant for one incident. `ending` is None, "gone", "settled" or "merged"."""

    id: int
    opened: int
    box: list[int]
    kind: str
    new: bool = False
    seen: bool = False
    alarm: bool = False
    clearest: bool = False
    ending: str | None = None
    label: str | None = None
    name: str | None = None
    confidence: float | None = None


@dataclass(frozen=True)
class Sighting:
    """One judged picture, as maps of blocks."""

    index: int
    time: float
    timed: bool  # whether `time` is the camera's
    heat: np.ndarray
    difference: np.ndarray  # (rows, columns, features), in quiet standard deviations
    suspect: np.ndarray  # where this picture speaks for an anomaly
    strong: np.ndarray  # where it would raise an alarm if it went on for a picture or two
    alarming: np.ndarray
    visible: np.ndarray
    to_box: Callable[[Rectangle], list[int]]


@dataclass(frozen=True)
class Things:
    open: tuple[Thing, ...] = ()
    last_id: int = 0

    def area(self) -> np.ndarray | None:
        """The blocks of the open incidents, if there are any."""
        masks = [thing.mask for thing in self.open]
        return np.logical_or.reduce(masks) if masks else None


@dataclass(frozen=True)
class Followed:
    things: Things
    updates: tuple[IncidentUpdate, ...]
    masks: dict[int, np.ndarray]  # by id, of the things that show in this picture


def follow(things: Things, sighting: Sighting, settling: Settling) -> Followed:
    masks, unclaimed = _claim(things.open, shapes(sighting.heat, sighting.suspect | sighting.alarming))
    for thing in things.open:
        if thing.id in masks and not _still_there(thing, masks[thing.id], sighting):
            del masks[thing.id]
    groups = _grouped(unclaimed)
    arrivals = [group for group in groups if (group & sighting.alarming).any()]
    present, many = list(things.open), next((thing for thing in things.open if thing.kind == "many"), None)
    room = MOST_OPEN - 1 - sum(thing.kind == "thing" for thing in present)
    kind, last_id = "thing", things.last_id
    if (
        arrivals and len(arrivals if len(groups) < MOST_OPEN else groups) > room
    ):  # The rest of a storm is about to alarm.
        kind, arrivals = "many", [np.logical_or.reduce(groups)]
        if many:
            masks[many.id] = masks.get(many.id, False) | arrivals.pop()
    for shape in arrivals:
        last_id += 1
        masks[last_id] = shape
        present.append(unseen_thing(last_id, sighting.index, [], shape, kind))
    present, merged = _merged(present, masks)
    taken = np.logical_or.reduce([~sighting.visible, *masks.values()])
    followed = [
        _seen(thing, masks[thing.id], sighting, settling) if thing.id in masks else _missed(thing, taken, sighting)
        for thing in present
    ]
    staying = tuple(thing for thing, update in followed if not update.ending)
    return Followed(Things(staying, last_id), (*(update for _, update in followed), *merged), masks)


def unseen_thing(number: int, opened: int, box: list[int], mask: np.ndarray, kind: str = "thing") -> Thing:
    """A thing of which only the place is known."""
    return Thing(number, opened, box, kind, mask, np.zeros(int(mask.sum()), np.float32), (0, 0, 0, 0), 0.0)


def _claim(things: tuple[Thing, ...], found: list[np.ndarray]) -> tuple[dict[int, np.ndarray], list[np.ndarray]]:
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


def _still_there(thing: Thing, mask: np.ndarray, sighting: Sighting) -> bool:
    """Or noise could keep an incident open, and lead it about the picture."""
    return bool(
        (mask & (sighting.strong | sighting.alarming)).any() or sighting.heat[mask].sum() > _FADED * thing.clearest
    )


def _together(thing: Thing, parts: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Parts that draw apart are no longer one thing, as when somebody leaves a bag and walks on."""
    main, *others = sorted(parts, key=lambda part: -int((part & thing.mask).sum()))
    return _joined(main, others)


def _joined(whole: np.ndarray, parts: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """`whole` with the parts that lie close to it, and the other parts."""
    if not parts:
        return whole, []
    close = distances(whole) <= max(_PARTS, _size(bounds(whole)) / 3)
    own = [part for part in parts if close[part].any()]
    return np.logical_or.reduce([whole, *own]), [part for part in parts if not close[part].any()]


def _grouped(parts: list[np.ndarray]) -> list[np.ndarray]:
    groups = []
    while parts:
        group, parts = _joined(parts[0], parts[1:])
        groups.append(group)
    return groups


def _merged(things: list[Thing], masks: dict[int, np.ndarray]) -> tuple[list[Thing], list[IncidentUpdate]]:
    """End each thing that has proved to be a part of an older one, which takes over its blocks in `masks`."""
    kept: list[Thing] = []
    ended = []
    for thing in things:
        around = grown(masks[thing.id], 2) if thing.id in masks else None
        older = [
            each.id for each in kept
            if around is not None and each.id in masks and each.still < _MERGED and (around & masks[each.id]).any()
        ]  # fmt: skip
        if older and thing.touching + 1 >= _MERGED:
            masks[older[0]] = masks[older[0]] | masks.pop(thing.id)
            ended.append(IncidentUpdate(thing.id, thing.opened, thing.box, thing.kind, ending="merged"))
        else:
            kept.append(replace(thing, touching=thing.touching + 1 if older else 0))
    return kept, ended


def _went_to(thing: Thing, found: list[np.ndarray], away: dict[int, np.ndarray]) -> int | None:
    """Which shape a thing that left its place has become: one of about its size, that it could have reached."""
    reach, area = _size(bounds(thing.mask)) * (1 + thing.missed / 4), thing.mask.sum()
    options = [
        (away[thing.id][shape].min(), at)
        for at, shape in enumerate(found)
        if area / 3 <= shape.sum() <= 3 * area and shape.sum() > _NEAR**2
    ]
    distance, at = min(options, default=(np.inf, 0))
    return at if distance <= reach else None


def _seen(thing: Thing, mask: np.ndarray, sighting: Sighting, settling: Settling) -> tuple[Thing, IncidentUpdate]:
    outline, brightness = bounds(body(mask, sighting.difference)), sighting.difference[..., 0]
    evidence, now = float(sighting.heat[mask].sum()), brightness[thing.mask]
    clearest = evidence > _CLEARER * thing.clearest
    if np.abs(np.subtract(outline, thing.rest)).max() > max(2, _MOVED * _size(thing.rest)):
        thing = replace(thing, rest=outline, rest_time=sighting.time, still=0)
    elif np.linalg.norm(now - thing.brightness) <= _CHURN * np.linalg.norm(now) + np.sqrt(now.size):
        thing = replace(thing, still=thing.still + 1)
    thing = replace(
        thing, box=sighting.to_box(outline), mask=mask, brightness=brightness[mask], shown=thing.shown + 1, missed=0,
        clearest=evidence if clearest else thing.clearest, seen_time=sighting.time,
    )  # fmt: skip
    settled = settling.reached(thing.still, sighting.time - thing.rest_time, timed=sighting.timed)
    return thing, IncidentUpdate(
        thing.id, thing.opened, thing.box, thing.kind, new=thing.opened == sighting.index, seen=True,
        alarm=bool((grown(mask, 1) & sighting.alarming).any()), clearest=clearest,
        ending="settled" if settled else None,
    )  # fmt: skip


def _missed(thing: Thing, out_of_sight: np.ndarray, sighting: Sighting) -> tuple[Thing, IncidentUpdate]:
    if out_of_sight[thing.mask].mean() < 0.9:
        thing = replace(thing, missed=thing.missed + 1)
    long_ago = sighting.timed and sighting.time - thing.seen_time >= _LONG_GONE[1]
    gone = thing.missed >= (_LONG_GONE[0] if long_ago else np.clip(thing.shown, *_PATIENCE))
    return thing, IncidentUpdate(thing.id, thing.opened, thing.box, thing.kind, ending="gone" if gone else None)


def _size(rectangle: Rectangle) -> float:
    return max(rectangle[2] - rectangle[0], rectangle[3] - rectangle[1])
