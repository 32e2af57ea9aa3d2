"""What a comparison found, in words, for the terminal and for its report alike."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sqdvision.report.text import counted, label_text

if TYPE_CHECKING:
    from sqdvision.detector.model.model import Model
    from sqdvision.detector.watching.observation import Observation
    from sqdvision.detector.watching.results import Result

_KINDS = {"thing": "Appeared", "removal": "Gone", "many": "Much has changed"}
# The fault's own advice is for a fixed camera with a model.
_ANOTHER_VIEW = "It shares too little with the earlier view. Take it of the same place, from about the same spot."
_NINTHS = (
    ("at the top left", "at the top", "at the top right"),
    ("on the left", "in the middle", "on the right"),
    ("at the bottom left", "at the bottom", "at the bottom right"),
)


def earlier_lines(model: "Model", given: int) -> list[str]:
    """Which of the `given` earlier pictures play no part."""
    lines = [f"Left out {source}, {reason}" for source, reason in model.left_out]
    if model.pictures + len(model.left_out) < given:
        lines.append(f"Of the {given:,} earlier pictures, {model.pictures} are used, spread evenly over them.")
    return lines


def verdict(observation: "Observation") -> str:
    if observation.status != "ok":
        reason = _ANOTHER_VIEW if observation.fault == "turned_away" else observation.reason
        return f"Not judged ({observation.fault or observation.status}). {reason}"
    found = counted(len(observation.incidents), "change") if observation.incidents else "Unchanged"
    percent = math.floor(100 * (observation.coverage or 0))  # Rounding up would claim a view that was not all seen.
    return f"{found}. {percent}% of the earlier view could be compared."


def change_lines(result: "Result") -> list[str]:
    """Such as "1. Appeared on the left, [12, 80, 60, 190]: person (93%)"."""
    lines = []
    for number, change in enumerate(result.observation.incidents, 1):
        assert result.picture
        line = f"{number}. {kind_text(change)} {_where(change['box'], result.picture.size)}, {change['box']}"
        label = label_text(change["label"], change["name"], change["confidence"])
        lines.append(f"{line}: {label}" if label else line)
    return lines


def kind_text(change: dict[str, Any]) -> str:
    return _KINDS[change["kind"]]


def outcome(observation: "Observation") -> str:
    if observation.status != "ok":
        return "not judged"
    return "changed" if observation.incidents else "unchanged"


def summary(outcomes: Sequence[str]) -> str:
    counts = ", ".join(f"{outcomes.count(each):,} {each}" for each in ("changed", "unchanged", "not judged"))
    return f"{counted(len(outcomes), 'later picture')}: {counts}."


def _where(box: Sequence[int], size: tuple[int, int]) -> str:
    column, row = (min(2, int(1.5 * (box[axis] + box[axis + 2]) / size[axis])) for axis in (0, 1))
    return _NINTHS[row][column]
