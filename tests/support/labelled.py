"""Labelled outcomes that no detector made, so that what carries them is tested by itself."""

from dataclasses import replace
from datetime import timedelta

from running_sites import ONE, START

from sqdvision.detector.config import Config
from sqdvision.detector.tracking.motion import Motion
from sqdvision.detector.tracking.tracks import IncidentUpdate, Track
from sqdvision.detector.watching.observation import Observation
from sqdvision.detector.watching.outcomes import Outcome
from sqdvision.imaging.features.block_means import BLOCK
from sqdvision.imaging.features.rectangles import centre, covered, size
from sqdvision.imaging.pictures.picture import to_jpeg

KEYS = ("label", "name", "confidence")
UNKNOWN = dict.fromkeys(KEYS)
PERSON = {"label": "person", "name": "person", "confidence": 0.97}
DOG = {"label": "animal", "name": "dog", "confidence": 0.93}
HOSTILE = {"label": "vehicle", "name": "=1+1 <img src=x onerror=alert(1)>\n@all \x1b[2J", "confidence": 0.9}


def label_of(incident):
    return {key: incident[key] for key in KEYS}


def update(number=1, **fields):
    box = [40 * number, 100, 40 * number + 20, 120]
    return IncidentUpdate(number, 0, box, **{"kind": "thing", "seen": True, "alarm": "new" in fields} | fields)


def outcome(*updates, index=0, region="gate"):
    staying = [each for each in updates if not each.ending]
    observation = Observation(
        region=region,
        source=f"{index}.jpg",
        index=index,
        time=START + timedelta(minutes=index),
        status="ok",
        score=1.0,
        statistic=0.0,
        threshold=10.0,
        alarm=any(each.alarm for each in updates),
        box=staying[-1].box if staying else None,
        routing={region: 1.0},
        incident=0 if staying else None,
        incidents=[{key: getattr(each, key) for key in ("id", "opened", "box", "kind", *KEYS)} for each in staying],
        coverage=1.0,
    )
    pictures = {each.id: dict.fromkeys(("before", "picture"), to_jpeg(ONE)) for each in updates if each.new}
    return Outcome(observation, 0.0, updates, pictures)


def track_of(update, shape):
    rectangle = tuple(edge // BLOCK for edge in update.box)
    motion = Motion.start(centre(rectangle), size(rectangle), Config())
    incident = {key: getattr(update, key) for key in ("id", "opened", "kind", *KEYS)}
    return Track(update.box, rectangle, covered(rectangle, shape), motion, rest=rectangle, **incident)


def commit(site, *updates, region="gate"):
    """Store one picture, with a memory that agrees with it. Return its record."""
    running = site.regions[region]
    memory, mask = running.checkpoint.memory, running.detector.fit.mask
    tracks = tuple(track_of(each, mask.shape) for each in updates if not each.ending)
    after = replace(memory, index=memory.index + 1, tracks=replace(memory.tracks, all=tracks))
    checkpoints = {region: replace(running.checkpoint, memory=after)}
    return site.recorder.commit([outcome(*updates, index=memory.index, region=region)], checkpoints)[0]
