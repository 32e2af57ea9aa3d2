"""A checkpoint on its way between processes, without the large parts that its receiver holds already."""

import io
import pickle
from typing import Any

import cv2
import numpy as np

from sqdvision.detector.watching.outcomes import Checkpoint
from sqdvision.imaging.pictures.picture import Picture, Size, to_jpeg


def pack(content: object, held: Checkpoint | None = None) -> bytes:
    """Pictures go as JPEGs, which is enough for showing them."""
    file = io.BytesIO()
    _Packer(file, held).dump(content)
    return file.getvalue()


def unpack(parcel: bytes, held: Checkpoint | None = None) -> Any:
    """`held` is the receiver's copy of the checkpoint that `pack` was given."""
    return _Unpacker(io.BytesIO(parcel), held).load()


def _large_parts(checkpoint: Checkpoint | None) -> list[object]:
    if checkpoint is None:
        return []
    memory, recent = checkpoint.memory, checkpoint.recent
    held = [*recent.lead_up, recent.calm, *recent.latest.values()]
    scene = [memory.scene] if memory.scene else []
    return [*scene, *memory.learnt.exemplars, *(each.picture for each in held if each and each.picture)]


class _Packer(pickle.Pickler):
    def __init__(self, file: io.BytesIO, held: Checkpoint | None) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._places = {id(each): at for at, each in enumerate(_large_parts(held))}

    def persistent_id(self, part: object) -> int | None:
        return self._places.get(id(part))

    def reducer_override(self, part: object) -> Any:
        return (_picture, (to_jpeg(part.pixels, 90), part.size)) if isinstance(part, Picture) else NotImplemented


class _Unpacker(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, held: Checkpoint | None) -> None:
        super().__init__(file)
        self._parts = _large_parts(held)

    def persistent_load(self, place: int) -> object:
        return self._parts[place]


def _picture(jpeg: bytes, size: Size) -> Picture:
    bgr = np.asarray(cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR))
    return Picture(cv2.cvtColor(bgr, cv2.COLOR_BGR2RGB), size)
