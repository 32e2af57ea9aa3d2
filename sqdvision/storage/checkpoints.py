"""A region's memory, and an operator's revisions of its model, as bytes. Nothing is pickled."""

import hashlib
import io
import json
import zlib
from dataclasses import fields, replace

import numpy as np

from sqdvision.calibration.revising import revise
from sqdvision.model.model import Model
from sqdvision.pipeline.loading import Region
from sqdvision.storage.database import to_json
from sqdvision.watching.judge import Memory

_ARRAYS = ("statistic", "scene", "pose")


def pack_arrays(*arrays: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    for array in arrays:
        np.lib.format.write_array(buffer, np.asarray(array), allow_pickle=False)
    return buffer.getvalue()


def unpack_arrays(data: bytes) -> list[np.ndarray]:
    buffer, arrays = io.BytesIO(data), []
    while buffer.tell() < len(data):
        arrays.append(np.lib.format.read_array(buffer, allow_pickle=False))
    return arrays


def pack_memory(memory: Memory) -> bytes:
    """A JSON header and then .npy arrays. The statistic's state is mostly zeros, and only it is compressed."""
    plain = {each.name: getattr(memory, each.name) for each in fields(memory) if each.name not in _ARRAYS}
    header = to_json({**plain, "scene": list(memory.scene)}).encode()
    statistic = zlib.compress(pack_arrays(memory.statistic), 1)
    return pack_arrays(
        *(np.frombuffer(each, np.uint8) for each in (header, statistic)), memory.pose, *memory.scene.values()
    )


def unpack_memory(data: bytes) -> Memory:
    header, statistic, pose, *scene = unpack_arrays(data)
    plain = json.loads(header.tobytes())
    names = plain.pop("scene")
    return Memory(
        unpack_arrays(zlib.decompress(statistic.tobytes()))[0], dict(zip(names, scene, strict=True)), pose, **plain
    )


def pack_revision(array: np.ndarray) -> bytes:
    """A mask is a boolean array, and an accepted change one of floats."""
    return zlib.compress(pack_arrays(array))


def revised(model: Model, revisions: dict[int | None, bytes]) -> Model:
    arrays = [unpack_arrays(zlib.decompress(each))[0] for each in revisions.values()]
    for array in sorted(arrays, key=lambda array: array.dtype != bool):
        if array.dtype == bool:
            model = revise(model, mask=array.astype(np.uint8) * 255)
        else:
            model = replace(model, _fit=model._fit.shifted(array))
    return model


def fingerprint(region: Region) -> str:
    """What must stay the same for a stored memory to mean anything."""
    with region.model_path.open("rb") as file:
        model = hashlib.file_digest(file, "sha256").hexdigest()
    table, choice = region.table, region.choice
    statistic = [choice.name, choice.options] if choice else None
    settings = json.dumps(
        [statistic, table.threshold, table.false_alarm_every, table.clip], sort_keys=True, default=str
    )
    return f"{model}:{hashlib.sha256(settings.encode()).hexdigest()[:16]}"
