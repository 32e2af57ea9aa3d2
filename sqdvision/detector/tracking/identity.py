"""What a thing is, and whether it is still the same one after a gap in which anything could have come and gone."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from sqdvision.detector.methods.object_names import Named
from sqdvision.detector.tracking.things import Sighting, Thing
from sqdvision.imaging.features.rectangles import Rectangle, bounds, covered, overlap, share_within

UNFOLLOWABLE = 60.0
"""Seconds between pictures from which a person or a vehicle cannot be followed from one place to another."""

LONG_GAP = 900.0
"""The same for any other thing. Smoke keeps to its place for longer."""

_SAME_PLACE, _SAME_THING = 0.6, 0.3  # Overlaps: with a thing's box a picture ago, and with its outline now.
_REPLACED = 1.5  # The newness past which a thing in the same box is another.
_LABELLED, _SURE = 0.7, 0.9  # Confidences from which a label is given, and no longer doubted.
_BACK_OFF = 3  # A thing with no sure label is looked at in its 1st, 3rd, 9th picture, and so on.


def stands(thing: Thing, sighting: Sighting) -> bool | None:
    """Whether it is where it was before a gap. None leaves that to the shapes that stand out."""
    if sighting.gap < (UNFOLLOWABLE if thing.label else LONG_GAP) or thing.kind == "many":
        return None
    if thing.moving:
        return False
    if (newness := sighting.newness(thing.mask)) is None:
        return None
    if not thing.label:  # A faint thing may leave with no change to the patches, and one that has stood may be relit.
        return False if newness > _REPLACED and not thing.still else None
    return newness <= 1 or any(_in_place_of(thing, each) for each in sighting.named)


def newcomers(sighting: Sighting, standing: Iterable[Thing]) -> list[Named]:
    """After a gap, each named thing that has come and alarms is an incident of its own."""
    if sighting.gap < UNFOLLOWABLE:
        return []
    return [
        each
        for each in sighting.named
        if each.is_new
        and each.confidence >= _LABELLED
        and (covered(each.rectangle, sighting.alarming.shape) & sighting.alarming).any()
        and not any(thing.label and _in_place_of(thing, each) for thing in standing)
    ]


def reappearance(thing: Thing, groups: Sequence[np.ndarray], sighting: Sighting) -> int | None:
    """Which of the unclaimed `groups` has the label of a thing that is missing. A walker goes far in some seconds."""
    for at, group in enumerate(groups if thing.label and sighting.gap < UNFOLLOWABLE else ()):
        named = _best_fitting(bounds(group), sighting.named)
        if named and named.is_new and named.label == thing.label:
            return at
    return None


def recognise(thing: Thing, outline: Rectangle, sighting: Sighting) -> Named | None:
    """What the object detector says of the thing within `outline`, if it was asked or it is time to ask."""
    named = _best_fitting(outline, sighting.named)
    due = thing.unasked or _BACK_OFF ** round(math.log(thing.shown + 1, _BACK_OFF)) == thing.shown + 1
    if named is None and due and thing.kind == "thing" and (thing.confidence or 0) < _SURE:
        # The patch features saw no thing here, and the detector takes many a puff of smoke for an animal.
        named = _best_fitting(outline, [each for each in sighting.look_at(outline) if each.confidence >= _SURE])
    return named


def labelled(thing: Thing, named: Named | None) -> Thing:
    """The surest word so far holds."""
    if named is None or thing.kind == "many" or named.confidence <= (thing.confidence or 0):
        return thing
    return replace(thing, label=named.label, name=named.name, confidence=named.confidence)


def _in_place_of(thing: Thing, named: Named) -> bool:
    return overlap(named.rectangle, thing.rest) >= _SAME_PLACE and named.newness <= _REPLACED


def _best_fitting(outline: Rectangle, found: Iterable[Named]) -> Named | None:
    """An outline may take in a thing's shadow too, or a whole group."""
    fitting = [
        each
        for each in found
        if each.confidence >= _LABELLED
        and (overlap(each.rectangle, outline) >= _SAME_THING or (each.is_new and _nested(each.rectangle, outline)))
    ]
    return max(fitting, key=lambda each: overlap(each.rectangle, outline), default=None)


def _nested(first: Rectangle, second: Rectangle) -> bool:
    return max(share_within(first, second), share_within(second, first)) > 0.5
