"""One self-contained HTML page of text, tables, pictures, sliders and plots."""

import base64
import hashlib
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader

from sqdvision.files import write_atomically
from sqdvision.report.text import cell

MOST_LINES = 10
# Names stay text: never mathematics, and drawn by the browser, which has every script's letters.
_STYLE: Any = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


@dataclass(frozen=True)
class Figure:
    caption: str
    data: bytes
    kind: str = "jpeg"
    wide: bool = False

    @property
    def address(self) -> str:
        return f"data:image/{self.kind};base64,{base64.b64encode(self.data).decode()}"


@dataclass(frozen=True)
class Mark:
    text: str
    kind: str  # an incident's
    box: tuple[float, float, float, float]  # in fractions of the picture's width and height


@dataclass(frozen=True)
class Slider:
    """Two pictures of one size, with a divider that the reader moves. `unjudged` is laid over both."""

    before: Figure
    after: Figure
    aspect: float  # width over height
    marks: Sequence[Mark] = ()
    unjudged: Figure | None = None

    @property
    def split(self) -> int:
        """Where the divider starts, in percent: left of all that appeared, so that it is in view."""
        lefts = [int(100 * each.box[0]) - 4 for each in self.marks if each.kind != "removal"]
        return max(0, min([50, *lefts]))


@dataclass(frozen=True)
class Section:
    heading: str
    lines: Sequence[str] = ()
    table: Sequence[Sequence[object]] = ()
    figures: Sequence[Figure] = ()
    sliders: Sequence[Slider] = ()


def plot(
    caption: str,
    draw: Callable[[Any], object],
    x: str = "",
    y: str = "",
    *,
    wide: bool = False,
    height: float | None = None,
) -> Figure:
    """`draw` gets the axes. Whatever it labels goes into a legend."""
    import matplotlib  # It is slow to load, and some pages have no plot.
    from matplotlib.figure import Figure as Canvas

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        canvas = Canvas(figsize=(10, height or 2.2) if wide else (5, height or 3.4), layout="constrained")
        axes = canvas.add_subplot(xlabel=x, ylabel=y)
        draw(axes)
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "log":  # The usual labels are mathematics.
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter("")
        if labelled := [each for each in axes.get_children() if str(each.get_label()).startswith(" ")]:
            place: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if wide else {}
            axes.legend(labelled, [str(each.get_label())[1:41] for each in labelled], **place)
        buffer = io.BytesIO()
        canvas.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return Figure(caption, buffer.getvalue(), "svg+xml", wide)


def named(name: str) -> dict[str, str]:
    """A label for the legend. Matplotlib would hide one that begins with an underscore."""
    return {"label": f" {name}"}


def write_page(path: Path, title: str, sections: Sequence[Section]) -> None:
    environment = Environment(loader=PackageLoader("sqdvision.report"), autoescape=True)
    environment.filters["cell"] = cell
    script = environment.get_template("slider.js").render() if any(each.sliders for each in sections) else ""
    # The page's policy admits this one script by its hash, so no name in the page can ever run.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = environment.get_template("page.html").render(title=title, sections=sections, script=script, digest=digest)
    with write_atomically(path) as file:
        file.write(page.encode(errors="replace"))
