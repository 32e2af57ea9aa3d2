"""A region's memory, and an operator's revisions of its model, as bytes. Nothing is pickled."""

import hashlib
import io
import json
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from sqdvision.detector.calibration.revision import revise
from sqdvision.detector.methods.exemplars import Exemplar, Learnt
from sqdvision.detector.methods.states import state_from_arrays
from sqdvision.detector.model.model import Model, fit_of, with_fit
from sqdvision.detector.tracking.things import Thing, Things, unseen_thing
from sqdvision.detector.watching.judge import Memory
from sqdvision.detector.watching.new_lights import Lights
from sqdvision.files import digest_of
from sqdvision.imaging.pictures.repeats import Repeats
from sqdvision.imaging.quality.lights import light_arrays, lights_from_arrays
from sqdvision.site.pipeline.loader import Region
from sqdvision.site.storage.database import StoreError, to_json

_THING_ARRAYS = ("mask", "brightness")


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
    things = [
        {key: value for key, value in vars(thing).items() if key not in _THING_ARRAYS} for thing in memory.things.open
    ]
    scene = memory.scene.arrays() if memory.scene else {}
    groups = {
        "learnt": light_arrays(memory.lights.learnt),
        "candidates": light_arrays(memory.lights.candidates),
        "repeats": memory.repeats.arrays(),
    }
    header = {
        "groups": {name: list(arrays) for name, arrays in groups.items()},
        "hours": memory.lights.hours,
        **{name: getattr(memory, name) for name in ("index", "value", "time", "unaligned")},
        "things": things,
        "last_id": memory.things.last_id,
        "scene": list(scene),
        "serials": [each.serial for each in memory.learnt.exemplars],
        "used": memory.learnt.used,
    }
    sparse = [memory.statistic, *(getattr(thing, name) for thing in memory.things.open for name in _THING_ARRAYS)]
    packed = to_json(header).encode(), zlib.compress(pack_arrays(*sparse), 1)
    grouped = [array for arrays in groups.values() for array in arrays.values()]
    return pack_arrays(*(np.frombuffer(each, np.uint8) for each in packed), memory.pose, *scene.values(), *grouped)


@_unpacking()
def unpack_memory(data: bytes, exemplar: Callable[[int], bytes]) -> Memory:
    """`exemplar` fetches one by its serial.

    A memory of version 1 knows only when its incident opened; `Judge.adopt` gives it the rest.
    """
    text, compressed, pose, *rest = unpack_arrays(data)
    header = json.loads(text.tobytes())
    arrays = iter(rest)
    scene = {name: next(arrays) for name in header["scene"]}
    groups = {group: {name: next(arrays) for name in names} for group, names in header.get("groups", {}).items()}
    learnt, candidates = (lights_from_arrays(groups.get(name, {})) for name in ("learnt", "candidates"))
    sparse = iter(unpack_arrays(zlib.decompress(compressed.tobytes())))
    statistic = next(sparse)
    things = [
        Thing(**plain | {"rest": tuple(plain["rest"])} | {name: next(sparse) for name in _THING_ARRAYS})
        for plain in header.get("things", [])
    ]
    if header.get("incident") is not None:
        things = [unseen_thing(0, header["incident"], [], np.zeros((0, 0), bool))]
    exemplars = tuple(unpack_exemplar(exemplar(serial)) for serial in header.get("serials", []))
    return Memory(
        statistic,
        state_from_arrays(scene),
        pose,
        header["index"],
        header["value"],
        Things(tuple(things), header.get("last_id", 0)),
        Learnt(exemplars, tuple(header.get("used", []))),
        header.get("time"),
        Lights(learnt, candidates, header.get("hours", {})),
        Repeats.from_arrays(groups.get("repeats", {})),
        header.get("unaligned", 0),
    )


def pack_revision(array: np.ndarray) -> bytes:
    """A mask is a boolean array, and an accepted change one of floats."""
    return zlib.compress(pack_arrays(array))


def pack_sight(change: np.ndarray) -> bytes:
    """The revision that dismisses an incident. Adding zero clears the negative zeros, which compress badly."""
    return zlib.compress(pack_arrays((change + 0.0).astype(np.float16), np.array("dismissed")))


@_unpacking()
def unpack_revision(data: bytes) -> tuple[np.ndarray, bool]:
    """Its array, and whether that is a dismissed sight."""
    array, *tag = unpack_arrays(zlib.decompress(data))
    return array, bool(tag)


def revised(model: Model, revisions: dict[int | None, bytes]) -> Model:
    for incident in sorted(revisions, key=lambda incident: incident is not None):
        array, dismissed = unpack_revision(revisions[incident])
        if incident is None:
            model = revise(model, mask=array.astype(np.uint8) * 255)
        else:
            fit = fit_of(model)
            model = with_fit(model, fit.dismissing(array) if dismissed else fit.shifted(array))
    return model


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
