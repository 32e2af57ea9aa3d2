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

import cv2
import numpy as np

from sqdvision.errors import SqdvisionError
from sqdvision.files import cached_bytes
from sqdvision.imaging.features.dinov2 import CHANNELS, PATCH, patch_features
from sqdvision.imaging.features.weights import DINOV2
from sqdvision.pictures.picture import shrink, to_grey, to_jpeg, to_rgb

_LAYERS = 4
_MOST_PATCHES = 480  # Of one picture.
_MOST_SCENES, _MOST_PARTS = 48, 96  # Pictures kept. A part is lit differently at each angle.
_QUALITY = 90
_GRAIN = 4.0  # Grey levels.
_DIMENSIONS = 128
_HELD_OUT = 24
_SMOOTHING = 0.7  # Patches.
_LEAST_DEVIATION, _LEAST_SHARE = 0.002, 0.1  # Of the held-out peaks, and as a share of them: copies show none.
_MARGIN = 25  # Pixels of ground around a part.
_SAMPLED = 16  # Pictures that decide whether there is a part to be laid level.


class Gallery:
    """Some good pictures, kept as JPEG. The network runs only in `novelty`, and threads may share that."""

    def __init__(self, jpegs: Sequence[bytes], frame: np.ndarray) -> None:
        """`frame` is the box around a levelled part, from its centre. It is empty where pictures are taken whole."""
        self._jpegs, self._frame = list(jpegs), frame
        self._banks: dict[bool, _Bank] = {}
        self._describing = threading.Lock()

    @classmethod
    def of(cls, pictures: Sequence[np.ndarray]) -> "Gallery":
        """From uint8 pictures of one size, grey or RGB, in the order that they were taken."""
        if not len(pictures):
            raise SqdvisionError("A gallery needs at least one picture.")
        frame = _frame_of_part(_spread(pictures, _SAMPLED))
        kept = _spread(pictures, _MOST_PARTS if frame.size else _MOST_SCENES)
        if len(kept) == 1:  # Something must be held out.
            kept.append(cv2.copyMakeBorder(kept[0][2:, 2:], 0, 2, 0, 2, cv2.BORDER_REFLECT))
        return cls([to_jpeg(_framed(each, frame)[0], _QUALITY) for each in kept], frame)

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "jpegs": np.frombuffer(b"".join(self._jpegs), np.uint8),
            "ends": np.cumsum([len(each) for each in self._jpegs], dtype=np.int64),
            "frame": self._frame,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Gallery":
        jpegs, ends, frame = arrays["jpegs"], arrays["ends"], arrays["frame"]
        whole = len(ends) >= 2 and ends[-1] == len(jpegs) and (np.diff(ends, prepend=0) > 0).all()
        if not whole or frame.shape not in ((0, 2), (2, 2)) or not np.isfinite(frame).all():
            raise _damaged()
        return cls([each.tobytes() for each in np.split(jpegs, ends[:-1])], frame)

    def novelty(self, pixels: np.ndarray) -> np.ndarray:
        """A (rows, columns) map over the whole picture, whose maximum is the picture's score.

        Good pictures score about 0, with a deviation of about 1. Raises `MissingWeights`.
        """
        framed, to_frame = _framed(pixels, self._frame)
        # It must lose what the gallery's pictures lost.
        features = _described(to_jpeg(framed, _QUALITY), grey=False)
        # Were a grey copy compared with colours, all of it would be new.
        bank = self._bank(grey=pixels.ndim == 2 or int(np.ptp(pixels, axis=2).max()) <= 2)
        scores = (_distances(features, bank.mean, bank.axes, bank.patches) - bank.usual) / bank.deviation
        return scores if to_frame is None else _turned_back(scores, to_frame, pixels.shape[:2])

    def _bank(self, *, grey: bool) -> "_Bank":
        with self._describing:
            if grey not in self._banks:
                sources = [Path(__file__).read_bytes(), DINOV2.sha256.encode(), bytes([grey]), *self._jpegs]
                name = f"gallery-{hashlib.sha256(b''.join(sources)).hexdigest()[:24]}"
                with np.load(io.BytesIO(cached_bytes(name, lambda: _saved_bank(self._jpegs, grey)))) as saved:
                    self._banks[grey] = _Bank(**{key: each.astype(np.float32) for key, each in saved.items()})
            return self._banks[grey]


@dataclass(frozen=True)
class _Bank:
    """The gallery's patches along their main axes, and the peaks of held-out pictures."""

    mean: np.ndarray
    axes: np.ndarray
    patches: np.ndarray
    usual: np.ndarray
    deviation: np.ndarray


def _saved_bank(jpegs: list[bytes], grey: bool) -> bytes:
    described = [_described(each, grey=grey) for each in jpegs]
    rows = [each.reshape(-1, CHANNELS) for each in described]
    mean = np.mean([each.mean(axis=0) for each in rows], axis=0)
    axes = np.linalg.eigh(sum((each - mean).T @ (each - mean) for each in rows))[1][:, -_DIMENSIONS:]
    reduced = [((each - mean) @ axes).astype(np.float16) for each in rows]

    peaks, near = [], len(jpegs) // 16
    for held in np.unique(np.linspace(0, len(jpegs) - 1, _HELD_OUT).round().astype(int)):
        # Its neighbours in time are more like it than a later picture will be.
        others = np.concatenate([each for at, each in enumerate(reduced) if abs(at - held) > near], dtype=np.float32)
        peaks.append(_distances(described[held], mean, axes, others).max())
    usual = np.median(peaks)
    deviation = max(1.48 * np.median(np.abs(peaks - usual)), _LEAST_SHARE * usual, _LEAST_DEVIATION)
    np.savez(saved := io.BytesIO(), mean=mean, axes=axes, patches=np.vstack(reduced), usual=usual, deviation=deviation)
    return saved.getvalue()


def _described(jpeg: bytes, *, grey: bool) -> np.ndarray:
    """Each patch's feature, of length 1."""
    pixels = cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_GRAYSCALE if grey else cv2.IMREAD_COLOR)
    if pixels is None or pixels.shape[0] % PATCH or pixels.shape[1] % PATCH:
        raise _damaged()
    # On a smooth wall the network would make much of a palette's bands. The same grain on every picture drowns them.
    grain = np.random.RandomState(0).normal(0.5, _GRAIN, (*pixels.shape[:2], 1))
    features = patch_features((to_rgb(pixels)[..., ::-1] + grain).clip(0, 255).astype(np.uint8), _LAYERS)
    return np.asarray(features / np.linalg.norm(features, axis=2, keepdims=True))


def _distances(features: np.ndarray, mean: np.ndarray, axes: np.ndarray, patches: np.ndarray) -> np.ndarray:
    """Half the squared distance of each feature from the nearest of `patches`, smoothed."""
    centred = features.reshape(-1, CHANNELS) - mean
    reduced, nearest = centred @ axes, np.full(len(centred), -np.inf, np.float32)
    for some in np.array_split(patches, len(patches) // 2048 + 1):
        nearest = np.maximum(nearest, (reduced @ some.T - (some * some).sum(axis=1) / 2).max(axis=1))
    distances = (centred * centred).sum(axis=1) / 2 - nearest
    return np.asarray(cv2.GaussianBlur(distances.reshape(features.shape[:2]), (0, 0), _SMOOTHING))


def _damaged() -> SqdvisionError:
    return SqdvisionError("The model's gallery of good pictures is damaged. Calibrate again.")


def _spread(pictures: Sequence[np.ndarray], most: int) -> list[np.ndarray]:
    return [pictures[round(at)] for at in np.linspace(0, len(pictures) - 1, min(most, len(pictures)))]


@dataclass(frozen=True)
class _Part:
    """The largest thing that stands out from a plain ground. Boxes are two corners, once it is laid level."""

    levelling: np.ndarray  # Affine: its centre goes to the origin, and its thin end to the right.
    box: np.ndarray
    box_with_strays: np.ndarray
    clear: bool  # It is alone, and long enough to have a direction.


def _part(pixels: np.ndarray) -> _Part | None:
    grey = cv2.GaussianBlur(to_grey(pixels), (0, 0), 1)
    contrast = cv2.absdiff(grey, np.full_like(grey, np.median(grey[::4, ::4])))
    mask = cv2.threshold(contrast, 0, 1, cv2.THRESH_OTSU)[1]
    # Glints cut a part into pieces.
    labels = cv2.connectedComponents(cv2.dilate(mask, np.ones((7, 7), np.uint8)))[1]
    points, owners = np.argwhere(mask)[:, ::-1], labels[mask > 0]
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


def _frame_of_part(pictures: list[np.ndarray]) -> np.ndarray:
    """The box to cut out, if nearly all pictures show one part, of one size, at different angles."""
    parts = [part for part in map(_part, pictures) if part and part.clear]
    if len(parts) >= max(4, 0.8 * len(pictures)):
        boxes = np.array([each.box for each in parts])
        sizes = boxes[:, 1] - boxes[:, 0]
        alike = (np.abs(sizes / np.median(sizes, axis=0).clip(1) - 1) < 0.25).all(axis=1).mean() >= 0.8
        # Squaring makes the two ends of an axis one direction.
        turning = abs(np.mean([complex(*each.levelling[0, :2]) ** 2 for each in parts])) < 0.9
        if alike and turning:
            return np.asarray(np.median(boxes, axis=0) + np.array([[-_MARGIN], [_MARGIN]]))
    return np.empty((0, 2))


def _framed(pixels: np.ndarray, frame: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """What the network is shown; and if that is not the whole picture, the affine map to it."""
    part = _part(pixels) if frame.size else None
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
