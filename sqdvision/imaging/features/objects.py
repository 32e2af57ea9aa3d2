"""The contract of an object detector, and what one finds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np

from sqdvision.errors import SqdvisionError
from sqdvision.hooks import registry
from sqdvision.imaging.features import weights

DEFAULT_OBJECTS, NO_OBJECTS = "detr", "none"
LABELS = ("person", "vehicle", "animal")
_LONGEST_NAME = 100

Box = tuple[float, float, float, float]
"""Left, top, right and bottom."""


class ObjectDetector(Protocol):
    """Says what a part of a picture shows. It is built as `Class()`, once in a process, and threads share it."""

    def detect(self, pixels: np.ndarray) -> Iterable[Mapping[str, Any]]:
        """From uint8 (height, width, 3) RGB to a `label`, `name`, `confidence` and `box` for each thing."""


@dataclass(frozen=True)
class Detection:
    label: str
    name: str
    confidence: float
    box: Box


def check_objects(name: str) -> None:
    """Refuse an unknown object detector now, since it would else be missed only at the first thing that arrives."""
    if name not in (choices := [*registry().names("object detector"), NO_OBJECTS]):
        raise SqdvisionError(
            f"There is no object detector {name!r}. Choose from {', '.join(choices)}, or install its plugin."
        )


def can_detect(detector: str) -> bool:
    return weights.available(weights.DETR) if detector == DEFAULT_OBJECTS else detector != NO_OBJECTS


def prepare(detector: str) -> None:
    """So that the first alarm of a live run does not wait for the built-in network to load."""
    if detector == DEFAULT_OBJECTS and can_detect(detector):
        from sqdvision.imaging.features import detr

        detr.load()


def detect(detector: str, pixels: np.ndarray) -> list[Detection]:
    """What the named plugin finds in the pixels, surest first."""
    shared = _shared(detector)
    try:
        found = [_checked(each) for each in shared.detect(pixels)]
    except Exception as error:
        raise SqdvisionError(
            f"The object detector {detector!r} failed ({type(error).__name__}: {error}). "
            "Mend it, or choose another with --objects."
        ) from error
    return sorted(found, key=lambda each: -each.confidence)


@cache
def _shared(detector: str) -> ObjectDetector:
    return registry().make("object detector", detector)


def _checked(found: Mapping[str, Any]) -> Detection:
    label = found["label"]
    confidence = float(found["confidence"])
    left, top, right, bottom = map(float, found["box"])
    if label not in LABELS:
        raise ValueError(f"its label {label!r} is none of {', '.join(LABELS)}")
    if not 0 <= confidence <= 1:
        raise ValueError(f"its confidence {confidence} is not from 0 to 1")
    if not (np.isfinite([left, top, right, bottom]).all() and left <= right and top <= bottom):
        raise ValueError("its box is not left, top, right and bottom")
    name = str(found.get("name") or label)[:_LONGEST_NAME].encode(errors="replace").decode()
    return Detection(label, name, confidence, (left, top, right, bottom))
