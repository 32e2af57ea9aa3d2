"""The part of a calibration report that shows the parts whose evidence has less weight."""

import numpy as np

from sqdvision.imaging.pictures.picture import to_jpeg, to_rgb
from sqdvision.imaging.view import View
from sqdvision.report.page import Figure, Section

_HEADING = "Parts that count for less"


def lesser_weight_section(view: View, mask: np.ndarray, lesser: dict[str, np.ndarray]) -> Section:
    """`mask` is of the blocks that the user asked to have watched."""
    sky = lesser["sky"]
    text = lesser["text"]
    rim = mask & lesser["unseen"]
    parts = [
        ("Sky", sky, "violet", (140, 0, 255), "A change needs more evidence, since clouds drift here."),
        ("Burnt-in text", text, "yellow", (255, 220, 0), "Only a change of colour counts."),
        ("Rim", rim, "red", (255, 0, 60), "It is not watched, since too few pictures reached it."),
    ]
    picture = to_rgb(view.reference) / (3 - 2 * view.on_reference(mask.astype(np.uint8))[..., None])
    rows = []
    for name, blocks, shade, colour, effect in parts:
        if blocks.any():
            inside = view.on_reference(blocks)
            picture[inside] = (picture[inside] + colour) / 2
            rows.append([name, shade, f"{blocks.sum() / mask.sum():.1%}", effect])
    if not rows:
        return Section(_HEADING, ["Nothing: calibration found no sky, no burnt-in text and no rarely seen rim."])
    figure = Figure("The reference, with those parts tinted", to_jpeg(picture.astype(np.uint8)))
    return Section(_HEADING, table=[["Part", "Tint", "Share of the area", "Effect"], *rows], figures=[figure])
