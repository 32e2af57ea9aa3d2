"""How unlike all good pictures each part of a picture is, wherever in them its like may be.

This is the nearest-patch method of PatchCore (Roth and others, 2022), on DINOv2's features. Those change when a thing
turns, so a part that lies at any angle on a plain ground is first laid level.
"""

import hashlib
import io
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeVar

import cv2
import numpy as np
from PIL import Image

from sqdvision.errors import SqdvisionError
from sqdvision.files import cached_bytes
from sqdvision.imaging.features.dinov2 import CHANNELS, PATCH, patch_features
from sqdvision.imaging.features.weights import DINOV2
from sqdvision.imaging.pictures.picture import shrink, to_grey, to_jpeg, to_rgb

_Item = TypeVar("_Item")
_Colours = Literal["full", "grey", "palette"]

_LAYERS = 4
_MOST_PATCHES = 480  # Of one picture.
MOST_SCENES, MOST_PARTS = 48, 96  # Pictures kept. A part is lit differently at each angle.
_QUALITY, _VISIT_QUALITY = 90, 97
_GRAIN = 4.0  # Grey levels.
_DIMENSIONS = 128
_HELD_OUT = 24
_SMOOTHING = 0.7  # Patches.
_LEAST_DEVIATION, _LEAST_SHARE = 0.002, 0.1  # Of the held-out peaks, and as a share of them: copies show none.
_MARGIN = 25  # Pixels of ground around a part.
SAMPLED = 16  # Pictures that decide whether there is a part to be laid level.
_EVERYWHERE = np.ones((1, 1), bool)

_describing = threading.Lock()  # Not a gallery's own, so that a model can be pickled.


class Gallery:
    """Some good pictures, kept as JPEG. The network runs only in `novelty`, and threads may share that."""

    def __init__(self, jpegs: Sequence[bytes], frame: np.ndarray, watched: np.ndarray = _EVERYWHERE) -> None:
        """`frame` is the box around a levelled part, from its centre. It is empty where pictures are taken whole."""
        self._jpegs = list(jpegs)
        self._frame = frame
        self._watched = watched
        self._banks: dict[_Colours, _Bank] = {}

    @classmethod
    def of(cls, pictures: Sequence[np.ndarray], watched: np.ndarray = _EVERYWHERE) -> "Gallery":
        """From uint8 pictures of one size, grey or RGB, in the order taken. See `within` for `watched`."""
        if not len(pictures):
            raise SqdvisionError("A gallery needs at least one picture.")
        return cls._framing(pictures, _frame_of_part(spread(pictures, SAMPLED), watched), watched)

    @classmethod
    def of_scene(cls, pictures: Sequence[np.ndarray]) -> "Gallery":
        """From pictures that are aligned, and so are taken whole."""
        return cls._framing(pictures, np.empty((0, 2)), _EVERYWHERE)

    @classmethod
    def of_visits(cls, pictures: Sequence[np.ndarray]) -> "Gallery":
        """Those of a revisited place, which are kept as they are. Their sides must be multiples of `PATCH`."""
        return cls([to_jpeg(each, _VISIT_QUALITY) for each in pictures], np.empty((0, 2)))

    @classmethod
    def _framing(cls, pictures: Sequence[np.ndarray], frame: np.ndarray, watched: np.ndarray) -> "Gallery":
        kept = spread(pictures, MOST_PARTS if frame.size else MOST_SCENES)
        if len(kept) == 1:  # Something must be held out.
            kept.append(cv2.copyMakeBorder(kept[0][2:, 2:], 0, 2, 0, 2, cv2.BORDER_REFLECT))
        return cls([to_jpeg(_framed(each, frame, watched)[0], _QUALITY) for each in kept], frame, watched)

    @property
    def of_loose_parts(self) -> bool:
        """Whether its pictures show a part that lies at any angle."""
        return bool(self._frame.size)

    def pictures(self) -> list[np.ndarray]:
        """As the network is shown them, in RGB."""
        return [np.ascontiguousarray(_decoded(each, cv2.IMREAD_COLOR)[..., ::-1]) for each in self._jpegs]

    def within(self, watched: np.ndarray) -> "Gallery":
        """Heeding only the true part of a map, of any size, over the picture. What passes elsewhere is not good."""
        return Gallery(self._jpegs, self._frame, watched)

    def extended(self, pictures: Sequence[np.ndarray]) -> "Gallery":
        """With further good pictures, for which up to half of the old ones make room."""
        most = MOST_PARTS if self.of_loose_parts else MOST_SCENES
        added = [
            to_jpeg(_framed(each, self._frame, self._watched)[0], _QUALITY) for each in spread(pictures, most // 2)
        ]
        return Gallery(spread(self._jpegs, most - len(added)) + added, self._frame, self._watched)

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "jpegs": np.frombuffer(b"".join(self._jpegs), np.uint8),
            "ends": np.cumsum([len(each) for each in self._jpegs], dtype=np.int64),
            "frame": self._frame,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Gallery":
        jpegs = arrays["jpegs"]
        ends = arrays["ends"]
        frame = arrays["frame"]
        whole = len(ends) >= 1 and ends[-1] == len(jpegs) and (np.diff(ends, prepend=0) > 0).all()
        if not whole or frame.shape not in ((0, 2), (2, 2)) or not np.isfinite(frame).all():
            raise _damaged()
        return cls([each.tobytes() for each in np.split(jpegs, ends[:-1])], frame)

    def novelty(self, pixels: np.ndarray, *, banded: bool = False) -> np.ndarray:
        """A (rows, columns) map over the whole picture, whose maximum is the picture's score.

        Good pictures score about 0, with a deviation of about 1. `banded` says that it was saved with a palette.
        Raises `MissingWeights`.
        """
        framed, to_frame = _framed(pixels, self._frame, self._watched)
        # It must lose what the gallery's pictures lost.
        features = _described(to_jpeg(framed, _QUALITY))
        # A copy in fewer colours is measured against such copies, or what it lost would be new.
        bank = self._bank("grey" if colourless(pixels) else "palette" if banded else "full")
        scores = (_distances(features, bank.mean, bank.axes, bank.patches) - bank.usual) / bank.deviation
        return scores if to_frame is None else _turned_back(scores, to_frame, pixels.shape[:2])

    def _bank(self, colours: _Colours) -> "_Bank":
        with _describing:
            if colours not in self._banks:
                watched = _EVERYWHERE if self.of_loose_parts else self._watched  # A levelled part has left its place.
                sources = [Path(__file__).read_bytes(), DINOV2.sha256.encode(), colours.encode(), watched.tobytes()]
                sources += self._jpegs
                name = f"gallery-{hashlib.sha256(b''.join(sources)).hexdigest()[:24]}"
                with np.load(
                    io.BytesIO(cached_bytes(name, lambda: _saved_bank(self._jpegs, colours, watched)))
                ) as saved:
                    self._banks[colours] = _Bank(**{key: each.astype(np.float32) for key, each in saved.items()})
            return self._banks[colours]


def colourless(pixels: np.ndarray) -> bool:
    return pixels.ndim == 2 or all(cv2.absdiff(pixels[..., 1], pixels[..., each]).max() <= 2 for each in (0, 2))


def show_loose_part(pictures: Sequence[np.ndarray], watched: np.ndarray) -> bool:
    """Whether `Gallery.of` would lay a part level in them."""
    return bool(_frame_of_part(spread(pictures, SAMPLED), watched).size)


def spread(items: Sequence[_Item], most: int) -> list[_Item]:
    return [items[round(at)] for at in np.linspace(0, len(items) - 1, min(most, len(items)))]


@dataclass(frozen=True)
class _Bank:
    """The gallery's patches along their main axes, and the peaks of held-out pictures."""

    mean: np.ndarray
    axes: np.ndarray
    patches: np.ndarray
    usual: np.ndarray
    deviation: np.ndarray


def _saved_bank(jpegs: list[bytes], colours: _Colours, watched: np.ndarray) -> bytes:
    described = [_described(each, "grey" if colours == "grey" else "full") for each in jpegs]
    heeded = [_touched(watched, each.shape[:2]) for each in described]
    rows = [each[patches] for each, patches in zip(described, heeded, strict=True)]
    mean = np.mean([each.mean(axis=0) for each in rows], axis=0)
    axes = np.linalg.eigh(sum((each - mean).T @ (each - mean) for each in rows))[1][:, -_DIMENSIONS:]
    reduced = [((each - mean) @ axes).astype(np.float16) for each in rows]

    peaks = []
    near = len(jpegs) // 16
    for held in np.unique(np.linspace(0, len(jpegs) - 1, _HELD_OUT).round().astype(int)):
        # Its neighbours in time are more like it than a later picture will be.
        others = np.concatenate([each for at, each in enumerate(reduced) if abs(at - held) > near], dtype=np.float32)
        # Each palette has bands of its own, so they cannot be learnt, only allowed for.
        features = _described(jpegs[held], colours) if colours == "palette" else described[held]
        peaks.append(_distances(features, mean, axes, others)[heeded[held]].max())
    usual = np.median(peaks)
    deviation = max(1.48 * np.median(np.abs(peaks - usual)), _LEAST_SHARE * usual, _LEAST_DEVIATION)
    np.savez(saved := io.BytesIO(), mean=mean, axes=axes, patches=np.vstack(reduced), usual=usual, deviation=deviation)
    return saved.getvalue()


def _decoded(jpeg: bytes, flags: int) -> np.ndarray:
    pixels = cv2.imdecode(np.frombuffer(jpeg, np.uint8), flags)
    if pixels is None or pixels.shape[0] % PATCH or pixels.shape[1] % PATCH:
        raise _damaged()
    return pixels


def _described(jpeg: bytes, colours: _Colours = "full") -> np.ndarray:
    """Each patch's feature, of length 1."""
    pixels = _decoded(jpeg, cv2.IMREAD_GRAYSCALE if colours == "grey" else cv2.IMREAD_COLOR)
    if colours == "palette":
        pixels = np.asarray(Image.fromarray(pixels).quantize(256, Image.Quantize.FASTOCTREE).convert("RGB"))
    # On a smooth wall the network would make much of a palette's bands. The same grain on every picture drowns them.
    grain = np.random.RandomState(0).normal(0.5, _GRAIN, (*pixels.shape[:2], 1))
    features = patch_features((to_rgb(pixels)[..., ::-1] + grain).clip(0, 255).astype(np.uint8), _LAYERS)
    return np.asarray(features / np.linalg.norm(features, axis=2, keepdims=True))


def _distances(features: np.ndarray, mean: np.ndarray, axes: np.ndarray, patches: np.ndarray) -> np.ndarray:
    """Half the squared distance of each feature from the nearest of `patches`, smoothed."""
    centred = features.reshape(-1, CHANNELS) - mean
    reduced = centred @ axes
    nearest = np.full(len(centred), -np.inf, np.float32)
    for some in np.array_split(patches, len(patches) // 2048 + 1):
        nearest = np.maximum(nearest, (reduced @ some.T - (some * some).sum(axis=1) / 2).max(axis=1))
    distances = (centred * centred).sum(axis=1) / 2 - nearest
    return np.asarray(cv2.GaussianBlur(distances.reshape(features.shape[:2]), (0, 0), _SMOOTHING))


def _damaged() -> SqdvisionError:
    return SqdvisionError("The model's gallery of good pictures is damaged. Calibrate again.")


def _touched(watched: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The cells of a grid over the picture that hold anything watched."""
    return np.asarray(cv2.resize(watched.astype(np.float32), shape[::-1], interpolation=cv2.INTER_AREA) > 0)


@dataclass(frozen=True)
class _Part:
    """The largest thing that stands out from a plain ground. Boxes are two corners, once it is laid level."""

    levelling: np.ndarray  # Affine: its centre goes to the origin, and its thin end to the right.
    box: np.ndarray
    box_with_strays: np.ndarray
    clear: bool  # It is alone, and long enough to have a direction.


def _part(pixels: np.ndarray, watched: np.ndarray) -> _Part | None:
    grey = cv2.GaussianBlur(to_grey(pixels), (0, 0), 1)
    inside = _touched(watched, grey.shape)
    contrast = cv2.absdiff(grey, np.full_like(grey, np.median(grey[inside][::15])))
    mask = (contrast > cv2.threshold(contrast * inside, 0, 1, cv2.THRESH_OTSU)[0]).view(np.uint8)
    # Glints cut a part into pieces.
    labels = cv2.connectedComponents(cv2.dilate(mask, np.ones((7, 7), np.uint8)))[1]
    if not watched.all():  # What lies mostly outside is no part, and no stray.
        mask *= (np.bincount(labels[inside], minlength=labels.max() + 1) > np.bincount(labels.ravel()) / 2)[labels]
    points = np.argwhere(mask)[:, ::-1]
    owners = labels[mask > 0]
    areas = np.bincount(owners, minlength=1)
    if areas.max() < PATCH**2:
        return None
    own = points[owners == areas.argmax()]
    centre = own.mean(axis=0)
    variances, axes = np.linalg.eigh(np.cov(own.T))
    x, y = axes[:, 1] if (((own - centre) @ axes[:, 1]) ** 3).sum() >= 0 else -axes[:, 1]
    turn = np.array([[x, y], [-y, x]])

    def box(chosen: np.ndarray) -> np.ndarray:
        levelled = (chosen - centre) @ turn.T
        return np.array([levelled.min(axis=0), levelled.max(axis=0)])

    clear = len(own) > 0.9 * len(points) and len(own) < 0.4 * mask.size and variances[1] > 1.5 * variances[0]
    return _Part(np.column_stack([turn, -turn @ centre]), box(own), box(points[areas[owners] > PATCH**2 / 2]), clear)


def _frame_of_part(pictures: list[np.ndarray], watched: np.ndarray) -> np.ndarray:
    """The box to cut out, if nearly all pictures show one part, of one size, at different angles."""
    parts = [part for each in pictures if (part := _part(each, watched)) and part.clear]
    if len(parts) >= max(4, 0.8 * len(pictures)):
        boxes = np.array([each.box for each in parts])
        sizes = boxes[:, 1] - boxes[:, 0]
        alike = (np.abs(sizes / np.median(sizes, axis=0).clip(1) - 1) < 0.25).all(axis=1).mean() >= 0.8
        # Squaring makes the two ends of an axis one direction.
        turning = abs(np.mean([complex(*each.levelling[0, :2]) ** 2 for each in parts])) < 0.9
        if alike and turning:
            return np.asarray(np.median(boxes, axis=0) + np.array([[-_MARGIN], [_MARGIN]]))
    return np.empty((0, 2))


def _framed(pixels: np.ndarray, frame: np.ndarray, watched: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """What the network is shown; and if that is not the whole picture, the affine map to it."""
    part = _part(pixels, watched) if frame.size else None
    size = np.array(pixels.shape[1::-1]) if part is None else frame[1] - frame[0]
    scale = min(1 / PATCH, np.sqrt(_MOST_PATCHES / size.prod()))  # Patches in a pixel.
    columns, rows = np.maximum(1, np.round(size * scale)).astype(int).tolist()
    if part is None:
        return shrink(pixels, (columns * PATCH, rows * PATCH)), None
    # It grows, by whole patches, to take in whatever else lies there.
    before, after = np.ceil((part.box_with_strays - frame) * [[-scale], [scale]]).clip(0).astype(int)
    to_frame = (part.levelling - np.column_stack([np.zeros((2, 2)), frame[0] - before / scale])) * scale * PATCH
    grown = ((before + after + [columns, rows]) * PATCH).tolist()
    return cv2.warpAffine(pixels, to_frame, grown, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE), to_frame


def _turned_back(scores: np.ndarray, to_frame: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """On cells of half a patch, so that every patch falls on one. Bare ground gets the lowest score."""
    rows, columns = (max(1, round(2 * side / PATCH)) for side in shape)
    x, y = shape[1] / columns, shape[0] / rows
    to_patches = to_frame @ np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]]) / PATCH
    to_patches[:, 2] -= (PATCH - 1) / 2 / PATCH
    flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    return np.asarray(cv2.warpAffine(scores, to_patches, (columns, rows), flags=flags, borderValue=float(scores.min())))
