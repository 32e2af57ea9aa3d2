"""Burnt-in text is found in generated pictures, and scenery is left alone."""

import cv2
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

from sqdvision.imaging.features.block_means import BLOCK
from sqdvision.imaging.quality.burnt_in_text import find_text


def ground(seed, roughness=10):
    coarse = np.random.default_rng(seed).normal(120, roughness, (80, 106))
    return cv2.resize(coarse.clip(0, 255).astype(np.uint8), (640, 480), interpolation=cv2.INTER_CUBIC)


def halved(pixels):
    return cv2.resize(np.asarray(pixels), (320, 240), interpolation=cv2.INTER_AREA)


@pytest.mark.parametrize("style", ["white", "black", "outlined", "strip"])
@pytest.mark.parametrize("height", [5, 8, 12, 18])
@pytest.mark.parametrize("baseline", [24, 232])
def test_the_whole_line_is_marked_and_little_else(style, height, baseline):
    image = Image.fromarray(ground(height))
    draw = ImageDraw.Draw(image)
    if style == "strip":
        draw.rectangle((0, 2 * (baseline - height) - 6, 640, 2 * baseline + 8), fill=0)
    draw.text(
        (20, 2 * baseline),
        "2031-03-17 14:52 Gate",
        fill=0 if style == "black" else 255,
        font=ImageFont.load_default(2.8 * height),
        anchor="ls",
        stroke_width=2 if style == "outlined" else 0,
        stroke_fill=0,
    )
    text = find_text([halved(image)])
    assert text[(baseline - height) // BLOCK : baseline // BLOCK].all()
    painted = height + 7 * (style == "strip")
    assert text.any(axis=1).sum() * BLOCK <= painted + 4.5 * BLOCK


def test_a_ticking_clock_is_found_in_colour():
    pictures = [
        cv2.putText(np.dstack([halved(ground(at))] * 3), f"09:41:{7 * at:02}", (230, 15), 0, 0.45, (255, 255, 0))
        for at in range(8)
    ]
    text = find_text(pictures)
    assert text[2:4].all()
    assert not text[6:].any()


@pytest.mark.parametrize("seed", range(4))
def test_foliage_fences_windows_and_lights_are_not_text(seed):
    fence, windows, town = ground(seed), ground(seed), ground(seed) // 8
    rng = np.random.default_rng(seed)
    for x in range(40, 600, 14 + 2 * seed):
        fence[420:450, x : x + 4] = 240
        windows[30:42, x : x + 8] = 20
    for x, y in rng.integers((0, 390), (640, 480), (150, 2)).tolist():
        cv2.circle(town, (x, y), 2, 255, -1)
    for scenery in (ground(seed, 50), fence, windows, town):
        assert not find_text([halved(scenery)]).any()
