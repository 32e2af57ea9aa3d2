"""A user's labels: a CSV file with the columns file, label and, if wanted, x0, y0, x1, y1."""

import csv
import io
import math
import re
import unicodedata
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


def name_of(source: str) -> str:
    return unicodedata.normalize("NFC", re.split(r"[/\\]", source)[-1])


def read_truth(path: Path) -> dict[str, Label]:
    """By file name. Commas, semicolons and tabs all serve, and lines above the header are passed over."""
    text, labels = read_text(path), dict[str, Label]()
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = ([cell.strip() for cell in row] for row in reader)
        try:
            header = next(
                (row for row in ([cell.lower() for cell in row] for row in rows) if {"file", "label"} <= set(row)), None
            )
            for row in filter(any, rows if header else ()):
                cells = dict(zip(header or (), row, strict=False))
                name = name_of(cells.get("file", ""))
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
    kind, corners = cells.get("label", "").lower(), [cells.get(name, "") for name in _CORNERS]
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
