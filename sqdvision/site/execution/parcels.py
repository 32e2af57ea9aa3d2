"""A checkpoint on its way between processes, without the large parts that its receiver holds already."""

import io
import pickle
from collections.abc import Hashable, Mapping
from typing import Any

import cv2
import numpy as np

from sqdvision.detector.watching.outcomes import Checkpoint
from sqdvision.imaging.pictures.picture import Picture, Size, to_jpeg

Parts = Mapping[Hashable, object]
"""Large parts of a checkpoint, under keys that mean the same on both sides."""


class MissingPart(Exception):
    """The receiver lacks a part that the parcel leaves out."""


def pack(content: object, held: Parts | None = None, *, exact: bool = False) -> bytes:
    """Leave out what is `held`. Unless it must be `exact`, pictures go as JPEGs, which is enough for showing them."""
    file = io.BytesIO()
    _Packer(file, held or {}, exact).dump(content)
    return file.getvalue()


def unpack(parcel: bytes, held: Parts | None = None) -> Any:
    """`held` is the receiver's copy of what `pack` was given."""
    return _Unpacker(io.BytesIO(parcel), held or {}).load()


def exemplar_parts(checkpoint: Checkpoint) -> Parts:
    """They never change, so any earlier checkpoint of the region may supply them."""
    return {each.serial: each for each in checkpoint.memory.learnt.exemplars}


def large_parts(checkpoint: Checkpoint) -> Parts:
    """For a receiver that holds this very checkpoint."""
    recent = checkpoint.recent
    held = [*recent.lead_up, recent.calm, *recent.latest.values()]
    pictures = {f"picture {at}": each.picture for at, each in enumerate(held) if each and each.picture}
    scene = {"scene": checkpoint.memory.scene} if checkpoint.memory.scene else {}
    return {key: part for parts in (exemplar_parts(checkpoint), pictures, scene) for key, part in parts.items()}


class _Packer(pickle.Pickler):
    def __init__(self, file: io.BytesIO, held: Parts, exact: bool) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._keys = {id(part): key for key, part in held.items()}
        self._exact = exact

    def persistent_id(self, part: object) -> Hashable | None:
        return self._keys.get(id(part))

    def reducer_override(self, part: object) -> Any:
        if isinstance(part, Picture) and not self._exact:
            return _picture, (to_jpeg(part.pixels, 90), part.size)
        return NotImplemented


class _Unpacker(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, held: Parts) -> None:
        super().__init__(file)
        self._held = held

    def persistent_load(self, key: Hashable) -> object:
        if key not in self._held:
            raise MissingPart(key)
        return self._held[key]


def _picture(jpeg: bytes, size: Size) -> Picture:
    bgr = np.asarray(cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR))
    return Picture(cv2.cvtColor(bgr, cv2.COLOR_BGR2RGB), size)
