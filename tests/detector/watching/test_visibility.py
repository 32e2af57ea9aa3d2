"""A picture is quiet only where a plain thing would have shown."""

from itertools import islice

import cv2
import numpy as np
import pytest
from helpers import PLACE, SPOT, quiet, with_box

import sqdvision
from sqdvision.imaging.pictures.painted_anomalies import clouds
from sqdvision.imaging.pictures.synthetic_scenes import landscape

HEIGHT, WIDTH = PLACE.shape[:2]
ROWS, COLUMNS = np.indices((HEIGHT, WIDTH))
SIDES = {"left": COLUMNS / WIDTH, "right": 1 - COLUMNS / WIDTH, "top": ROWS / HEIGHT, "bottom": 1 - ROWS / HEIGHT}
COATS = {
    "dark": np.full(PLACE.shape, (45, 50, 60)),
    "pale": np.full(PLACE.shape, (150, 130, 120)),
    "woven": (110, 120, 90) + 25 * clouds((HEIGHT, WIDTH), 8, np.random.default_rng(0))[..., None],
    "printed": landscape(8, (WIDTH, HEIGHT))[::-1],
}


def hidden(place, share, side="left", coat="dark"):
    return np.where(SIDES[side][..., None] < share, COATS[coat], place)


def dark(place, light):
    return place * light + 6


def glare(place, radius, at=SPOT):
    return place + 400 * np.exp(-((COLUMNS - at[0]) ** 2 + (ROWS - at[1]) ** 2) / radius**2)[..., None]


def veil(place, radius):
    """Glare that the camera's exposure keeps from burning out."""
    share = np.minimum(1, 1.5 * np.exp(-((COLUMNS - SPOT[0]) ** 2 + (ROWS - SPOT[1]) ** 2) / radius**2))[..., None]
    return place * (1 - share) + 225 * share


def blur(place, pixels):
    return cv2.GaussianBlur(place, (0, 0), pixels)


def fog(place, clear):
    return place * clear + 190 * (1 - clear)


def ground_fog(place, clear):
    """Thinner near the camera."""
    return fog(place, clear ** (2 - 2 * ROWS[..., None] / HEIGHT))


def watched(model, place, count=6):
    pictures = quiet(count, 1, np.clip(place, 0, 255).astype(np.float32), noise=3)
    return islice(sqdvision.watch(model, quiet(2) + pictures), 2, None)


def all_clear(model, place, count=6):
    return all(each.status == "ok" and not each.alarm for each in watched(model, place, count))


SWEEPS = {
    dark: (0.5, 0.3, 0.2, 0.15, 0.12, 0.1, 0.07, 0.04, 0.02),
    glare: (10, 15, 20, 30, 45, 70, 100, 150),
    veil: (15, 20, 30, 45, 70, 100, 150),
    blur: (0.7, 1, 1.5, 2, 3, 5, 8),
    fog: (0.7, 0.5, 0.3, 0.2, 0.15, 0.12, 0.08, 0.04),
    ground_fog: (0.5, 0.3, 0.1, 0.05, 0.02, 0.005),
}


@pytest.mark.parametrize("spoil", SWEEPS)
def test_no_step_of_a_sweep_reads_all_clear_with_a_thing_in_the_picture(model, spoil):
    assert [step for step in SWEEPS[spoil] if all_clear(model, spoil(with_box(), step))] == []


@pytest.mark.parametrize("side", SIDES)
def test_no_hidden_share_reads_all_clear(model, side):
    coats = np.roll([*COATS], [*SIDES].index(side))
    steps = zip((0.2, 0.35, 0.42, 0.46, 0.5, 0.6, 0.7, 0.9), [*coats, *coats], strict=True)
    assert [step for step in steps if all_clear(model, hidden(with_box(), step[0], side, step[1]))] == []


@pytest.mark.parametrize("coat", COATS)
@pytest.mark.parametrize("share", [0.55, 0.65, 0.75])
def test_somebody_close_to_the_lens_is_never_quiet(model, share, coat):
    assert [side for side in SIDES if all_clear(model, hidden(PLACE, share, side, coat), 3)] == []


@pytest.mark.parametrize("light", [0.02, 0.04, 0.07])
def test_a_picture_too_dark_to_see_is_not_judged(model, light):
    seen = watched(model, dark(PLACE, light), 3)
    assert {(each.status, each.fault) for each in seen if not each.alarm} == {("unregistered", "covered")}


@pytest.mark.parametrize(
    "place",
    [dark(PLACE, 0.3), glare(PLACE, 20, (60, 0)), blur(PLACE, 0.7), fog(PLACE, 0.5), hidden(PLACE, 0.1)],
    ids=["dark", "glare", "blur", "fog", "hidden"],
)
def test_a_mild_step_is_still_judged(model, place):
    assert {each.status for each in watched(model, place)} == {"ok"}
