"""A strip of the stages that led to one alarm, as `watch --explain` writes it."""

import textwrap
from collections import deque
from pathlib import Path

import cv2
import numpy as np

from sqdvision.detector.watching.detector import Result
from sqdvision.detector.watching.observation import Observation
from sqdvision.files import write_atomically
from sqdvision.imaging.features.block_means import BLOCK
from sqdvision.imaging.pictures.picture import shrink, to_jpeg, to_rgb
from sqdvision.report.text import counted

_SIDE = 300  # Of a panel, in pixels.
_COURSE = 60  # Pictures.
_FULL_SCALE = 12.0  # Standard deviations that get the brightest colour.
_LINE = 20  # Pixels for a line of text.
_INK = (30, 30, 30)
_PAPER = (255, 255, 255)
_RED = (230, 20, 20)
_BLUE = (31, 119, 180)


class Explainer:
    """Give it every verdict in turn."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._course: deque[Observation] = deque(maxlen=_COURSE)

    def __call__(self, result: Result) -> None:
        self._course.append(result.observation)
        if result.observation.alarm:
            with write_atomically(self._folder / f"alarm-{result.observation.index:06}.jpg") as file:
                file.write(to_jpeg(strip(result, list(self._course)), 90))


def strip(result: Result, course: list[Observation]) -> np.ndarray:
    """RGB. Every panel is in the frame of the reference."""
    evidence = result.evidence
    assert evidence and result.why
    stages = evidence.reading.stages()
    rows, columns = evidence.visible.shape
    scale = _SIDE / max(rows, columns)
    size = max(round(columns * scale), _SIDE // 2), max(round(rows * scale), _SIDE // 3)
    patches = stages.patch_difference
    panels = {
        "Picture": to_rgb(shrink(evidence.aligned.pixels[: rows * BLOCK, : columns * BLOCK], size)),
        "Expected picture": to_rgb(cv2.resize(stages.expected, size, interpolation=cv2.INTER_NEAREST)),
        "Block difference": _coloured(stages.block_difference, size),
        "Patch difference": _note("not described", size) if patches is None else _coloured(patches, size),
        "Evidence": _coloured(evidence.heat, size),
        "Statistic": _course(course, size),
    }
    if evidence.aligned.visit:  # Block means play no part in a revisit.
        del panels["Block difference"]
    titled = [np.vstack([_note(title, (size[0], _LINE)), panel]) for title, panel in panels.items()]
    row = np.hstack([cv2.copyMakeBorder(each, 0, 0, 2, 2, cv2.BORDER_CONSTANT, value=_PAPER) for each in titled])
    words = f"Picture {result.observation.index}. {result.why()} Black to yellow is 0 to {_FULL_SCALE:g} deviations."
    return np.vstack([row, *(_note(line, (row.shape[1], _LINE)) for line in textwrap.wrap(words, row.shape[1] // 9))])


def _coloured(blocks: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    levels = (255 * np.clip(np.nan_to_num(blocks) / _FULL_SCALE, 0, 1)).astype(np.uint8)
    colours = cv2.applyColorMap(cv2.resize(levels, size, interpolation=cv2.INTER_NEAREST), cv2.COLORMAP_INFERNO)
    return np.asarray(cv2.cvtColor(colours, cv2.COLOR_BGR2RGB))


def _note(text: str, size: tuple[int, int]) -> np.ndarray:
    panel = np.full((size[1], size[0], 3), _PAPER, np.uint8)
    _write(panel, text, size[1] // 2 + 5, _INK)
    return panel


def _write(panel: np.ndarray, text: str, baseline: int, colour: tuple[int, int, int]) -> None:
    cv2.putText(panel, text, (3, baseline), cv2.FONT_HERSHEY_SIMPLEX, 0.45, colour, 1, cv2.LINE_AA)


def _course(course: list[Observation], size: tuple[int, int]) -> np.ndarray:
    """The newest picture is on the right. Values over twice the threshold are drawn at the top."""
    (width, height) = size
    threshold = course[-1].threshold
    values = np.array([each.statistic for each in course])
    low = min(0.0, values.min(), threshold)
    span = 2 * (threshold - low) or 1.0

    def row_of(value: np.ndarray | float) -> np.ndarray:
        return np.rint(height - 5 - (height - 10) * np.minimum((value - low) / span, 1)).astype(np.int32)

    panel = np.full((height, width, 3), 245, np.uint8)
    level = int(row_of(threshold))
    cv2.line(panel, (0, level), (width, level), _RED)
    _write(panel, f"threshold {threshold:.3g}", level - 5, _RED)
    _write(panel, f"last {counted(len(course), 'picture')}", 15, _INK)
    across = np.linspace(5, width - 6, _COURSE)[-len(course) :].astype(np.int32)
    points = np.column_stack([across, row_of(values)])
    cv2.polylines(panel, [points], False, _BLUE, 1, cv2.LINE_AA)
    cv2.circle(panel, points[-1].tolist(), 4, _RED, cv2.FILLED, cv2.LINE_AA)
    return panel
