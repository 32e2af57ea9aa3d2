"""A user's labels: a CSV file with the columns file, label and, if wanted, x0, y0, x1, y1."""

import csv
import io
import math
import os
import re
import unicodedata
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

from sqdvision.errors import SqdvisionError
from sqdvision.files import read_text

LABELS = ("quiet", "event", "ignore")
_CORNERS = ("x0", "y0", "x1", "y1")
_MARGIN = 16  # Pixels around the true box that still count as the right place.


@dataclass(frozen=True)
class Label:
    kind: str
    box: list[float] | None = None

    def holds(self, box: list[int]) -> bool:
        if self.box is None:
            return True
        x, y = (box[0] + box[2]) / 2, (box[1] + box[3]) / 2
        return (
            self.box[0] - _MARGIN <= x <= self.box[2] + _MARGIN and self.box[1] - _MARGIN <= y <= self.box[3] + _MARGIN
        )

    def excuses(self, box: list[int]) -> bool:
        """The box of a quiet picture marks where real, unlabelled things come and go."""
        return self.box is not None and self.holds(box)


def _tails(source: str) -> list[str]:
    """A path, and then with ever fewer of its folders."""
    parts = [each for each in re.split(r"[/\\]", unicodedata.normalize("NFC", source)) if each not in ("", ".")]
    return ["/".join(parts[at:]) for at in range(len(parts))] or [""]


class Labels:
    """Finds a picture's label by its name. Where a tree repeats a name, the folders must agree too."""

    def __init__(self, truth: dict[str, Label], paths: list[Path]) -> None:
        self._rows = defaultdict(list)
        for row, label in truth.items():
            self._rows[_tails(row)[-1]].append((row, label))
        self._repeated = {name for name, times in Counter(_tails(each.name)[-1] for each in paths).items() if times > 1}

    def of(self, source: str, index: int) -> Label | None:
        tails = _tails(os.path.abspath(source))
        rows = self._rows.get(tails[-1], [])
        if len(rows) > 1 or tails[-1].rsplit("#", 1)[0] in self._repeated:
            shared = [(len(set(_tails(row)) & set(tails)), row, label) for row, label in rows]
            best = max((depth for depth, _, _ in shared), default=0)
            rivals = tails[-1].rsplit("#", 1)[0] in self._repeated
            rows = [
                (row, label)
                for depth, row, label in shared
                if depth == best and (row in tails or depth > 1 or not rivals)
            ]
            if any(label != rows[0][1] for _, label in rows):
                raise SqdvisionError(f"{tails[-1]} has two different labels. Keep one, or give each its folder.")
        rows = rows or self._rows.get(str(index), [])
        return rows[0][1] if rows else None


def read_truth(path: Path) -> dict[str, Label]:
    """By path. Commas, semicolons and tabs all serve, and lines above the header are passed over."""
    text = read_text(path)
    labels = dict[str, Label]()
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = ([cell.strip() for cell in row] for row in reader)
        try:
            header = next(
                (row for row in ([cell.lower() for cell in row] for row in rows) if {"file", "label"} <= set(row)), None
            )
            for row in filter(any, rows if header else ()):
                cells = dict(zip(header or (), row, strict=False))
                name = _tails(cells.get("file", ""))[0]
                if [cell.lower() for cell in row] != header and labels.setdefault(
                    name, label := _label(cells)
                ) != label:
                    raise ValueError(f"{name} has two different labels. Keep one")
        except (ValueError, csv.Error) as error:
            raise SqdvisionError(f"{path}, line {reader.line_num}: {error}.") from error
        if labels:
            return labels
    raise SqdvisionError(
        f"{path} holds no labels. Give it the header file,label,x0,y0,x1,y1 and a row for each picture."
    )


def _label(cells: dict[str, str]) -> Label:
    kind = cells.get("label", "").lower()
    corners = [cells.get(name, "") for name in _CORNERS]
    if kind not in LABELS or not cells.get("file"):
        raise ValueError(f"the label is {kind!r}. Give a file name and one of {', '.join(LABELS)}")
    if not any(corners):
        return Label(kind)
    try:
        box = [float(corner.replace(",", ".")) for corner in corners]
    except ValueError:
        box = [math.nan] * 4
    if not (box[0] <= box[2] and box[1] <= box[3]) or any(
        re.fullmatch(r"[1-9]\d{0,2},\d{3}", each) for each in corners
    ):
        raise ValueError(f"the box is {corners}. Give four plain numbers with x0 <= x1 and y0 <= y1, or none")
    return Label(kind, box)
