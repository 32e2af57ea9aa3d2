"""A region's memory, and an operator's revisions of its model, as bytes. Nothing is pickled."""

import hashlib
import io
import json
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sqdvision.detector.calibration.revision import revise
from sqdvision.detector.methods.exemplars import Exemplar, Learnt
from sqdvision.detector.methods.known_objects import KnownObject
from sqdvision.detector.methods.local.state import LocalState
from sqdvision.detector.methods.scene import grouped, numbered
from sqdvision.detector.model.model import Model, fit_of, with_fit
from sqdvision.detector.tracking.motion import Motion
from sqdvision.detector.tracking.tracks import Track, Tracks
from sqdvision.detector.watching.gaps import UsualGap
from sqdvision.detector.watching.memory import Memory
from sqdvision.detector.watching.new_lights import Lights
from sqdvision.files import digest_of
from sqdvision.imaging.pictures.repeats import Repeats
from sqdvision.imaging.quality.lights import light_arrays, lights_from_arrays
from sqdvision.site.pipeline.loader import Region
from sqdvision.site.storage.database import StoreError, to_json
from sqdvision.site.storage.old_memories import OldMemory, old_scene, old_tracks

_TRACK_ARRAYS = ("mask", "colours", "pattern", "state", "earlier_state")


def pack_arrays(*arrays: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    for array in arrays:
        np.lib.format.write_array(buffer, np.asarray(array), allow_pickle=False)
    return buffer.getvalue()


@contextmanager
def _unpacking() -> Iterator[None]:
    """SQLite notices damage to its own structure, but none within a value."""
    try:
        yield
    except (ValueError, EOFError, zlib.error) as error:
        raise StoreError(
            f"The state is damaged: what a region has learnt cannot be read ({error}). Restore it, or choose another "
            "folder."
        ) from error


@_unpacking()
def unpack_arrays(data: bytes) -> list[np.ndarray]:
    buffer = io.BytesIO(data)
    arrays = []
    while buffer.tell() < len(data):
        arrays.append(np.lib.format.read_array(buffer, allow_pickle=False))
    return arrays


def pack_exemplar(exemplar: Exemplar) -> bytes:
    arrays = exemplar.arrays()
    return pack_arrays(np.array(list(arrays)), *arrays.values())


def unpack_exemplar(data: bytes) -> Exemplar:
    names, *arrays = unpack_arrays(data)
    return Exemplar.from_arrays(dict(zip(names.tolist(), arrays, strict=True)))


def pack_memory(memory: Memory) -> bytes:
    """A JSON header, and then the .npy arrays that it names. Of the exemplars it holds only the serials."""
    tracks = memory.tracks.all
    scene = memory.scene.arrays() if memory.scene else {}
    groups = {
        "learnt": light_arrays(memory.lights.learnt),
        "candidates": light_arrays(memory.lights.candidates),
        "repeats": memory.repeats.arrays(),
        "known": numbered("object", [each.arrays() for each in memory.known]),
        "last": {"thumbnail": memory.thumbnail},
    }
    header = {
        "groups": {name: list(arrays) for name, arrays in groups.items()},
        "hours": memory.lights.hours,
        **{name: getattr(memory, name) for name in ("index", "value", "time", "unaligned")},
        "tracks": [{k: v for k, v in vars(each).items() if k not in (*_TRACK_ARRAYS, "motion")} for each in tracks],
        "restlessness": memory.tracks.restlessness,
        "pace": vars(memory.pace),
        "last_id": memory.tracks.last_id,
        "scene": list(scene),
        "serials": [each.serial for each in memory.learnt.exemplars],
        "used": memory.learnt.used,
    }
    sparse = [memory.statistic]
    for track in tracks:
        sparse += [track.motion.mean, track.motion.covariance, *(getattr(track, name) for name in _TRACK_ARRAYS)]
    packed = to_json(header).encode(), zlib.compress(pack_arrays(*sparse), 1)
    others = [array for arrays in groups.values() for array in arrays.values()]
    return pack_arrays(*(np.frombuffer(each, np.uint8) for each in packed), memory.pose, *scene.values(), *others)


@_unpacking()
def unpack_memory(data: bytes, exemplar: Callable[[int], bytes]) -> Memory:
    """`exemplar` fetches one by its serial. A memory of an earlier version is an `OldMemory`."""
    text, compressed, pose, *rest = unpack_arrays(data)
    header = json.loads(text.tobytes())
    arrays = iter(rest)
    scene = {name: next(arrays) for name in header["scene"]}
    groups = {group: {name: next(arrays) for name in names} for group, names in header.get("groups", {}).items()}
    learnt, candidates = (lights_from_arrays(groups.get(name, {})) for name in ("learnt", "candidates"))
    sparse = iter(unpack_arrays(zlib.decompress(compressed.tobytes())))
    statistic = next(sparse)
    if current := "tracks" in header:
        tracks = [_unpacked_track(each, sparse) for each in header["tracks"]]
        known = [KnownObject.from_arrays(each) for each in grouped(groups["known"], "object")]
    else:
        tracks = old_tracks(header, sparse)
        scene, known = old_scene(scene)
    exemplars = tuple(unpack_exemplar(exemplar(serial)) for serial in header.get("serials", []))
    return (Memory if current else OldMemory)(
        statistic,
        LocalState.from_arrays(scene) if scene else None,
        pose,
        header["index"],
        header["value"],
        Tracks(tuple(tracks), header.get("last_id", 0), header.get("restlessness", 0.0)),
        tuple(known),
        Learnt(exemplars, tuple(header.get("used", []))),
        header.get("time"),
        groups["last"]["thumbnail"] if current else np.zeros(0, np.float32),
        Lights(learnt, candidates, header.get("hours", {})),
        Repeats.from_arrays(groups.get("repeats", {})),
        header.get("unaligned", 0),
        UsualGap(**header.get("pace", {})),
    )


def _unpacked_track(plain: dict[str, Any], arrays: Iterator[np.ndarray]) -> Track:
    motion = Motion(next(arrays), next(arrays))
    fields: dict[str, Any] = dict(plain)
    fields |= {name: plain[name] and tuple(plain[name]) for name in ("rectangle", "rest", "stood")}
    fields |= {name: next(arrays) for name in _TRACK_ARRAYS}
    return Track(**fields, motion=motion)


def pack_mask(mask: np.ndarray) -> bytes:
    return zlib.compress(pack_arrays(mask))


@_unpacking()
def unpack_mask(data: bytes) -> np.ndarray:
    return unpack_arrays(zlib.decompress(data))[0]


def pack_object(known: KnownObject) -> bytes:
    """The revision that accepts or dismisses an incident's thing."""
    arrays = known.arrays()
    return zlib.compress(pack_arrays(np.array(list(arrays)), *arrays.values()))


@_unpacking()
def unpack_object(data: bytes) -> KnownObject:
    first, *rest = unpack_arrays(zlib.decompress(data))
    if first.dtype.kind == "f":  # Up to version 3 it was a map of the whole frame, with a tag if it was dismissed.
        return KnownObject.of("dismissed" if rest else "accepted", first)
    return KnownObject.from_arrays(dict(zip(first.tolist(), rest, strict=True)))


def revised(model: Model, revisions: dict[int | None, bytes]) -> Model:
    """The mask is under None, and each known object under the id of its incident."""
    if None in revisions:
        model = revise(model, mask=unpack_mask(revisions[None]).astype(np.uint8) * 255)
    known = [unpack_object(data) for incident, data in revisions.items() if incident is not None]
    return with_fit(model, fit_of(model).knowing(known)) if known else model


def fingerprint(region: Region, earlier: str | None = None) -> str:
    """What must stay the same for a stored memory to mean anything. An `earlier` one's model is kept."""
    model = earlier.split(":")[0] if earlier else digest_of(region.model_path)
    table, choice = region.table, region.choice
    statistic = [choice.name, choice.options] if choice else None
    settings = json.dumps(
        [statistic, table.threshold, table.false_alarm_every, table.clip], sort_keys=True, default=str
    )
    return f"{model}:{hashlib.sha256(settings.encode()).hexdigest()[:16]}"


def same_model(first: str, second: str) -> bool:
    """Of two fingerprints."""
    return first.split(":")[0] == second.split(":")[0]
