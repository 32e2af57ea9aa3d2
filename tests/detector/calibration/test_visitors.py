"""Calibration as it comes: what passes through or parks must not blunt the model."""

import numpy as np
import pytest
from helpers import PLACE, SPOT, alarms, quiet, with_box

import sqdvision


def pictures(places, seed=0):
    return [quiet(1, seed + at, each)[0] for at, each in enumerate(places)]


def faint_thing():
    place = PLACE.astype(float)
    place[SPOT[1] - 7 : SPOT[1] + 7, SPOT[0] - 7 : SPOT[0] + 7] *= 0.75
    return place.astype(np.uint8)


CALIBRATIONS = {
    "parks and leaves": [PLACE] * 12 + [with_box()] * 16 + [PLACE] * 12,
    "there at first": [with_box()] * 14 + [PLACE] * 26,
    "walks through them all": [with_box(at=(15 + 5 * at, SPOT[1])) for at in range(40)],
}


@pytest.mark.parametrize("places", CALIBRATIONS.values(), ids=CALIBRATIONS)
def test_a_visitor_leaves_the_model_as_keen_as_an_empty_place_does(model, places):
    busy = sqdvision.calibrate(pictures(places))
    assert busy.threshold == pytest.approx(model.threshold, rel=0.05)
    for thing in (with_box(), faint_thing()):
        later = pictures([PLACE] * 12 + [thing] * 3, seed=100)
        assert alarms(sqdvision.watch(busy, later))[:1] == alarms(sqdvision.watch(model, later))[:1] == [13]


def test_a_lamp_that_keeps_blinking_is_a_part_of_the_place():
    blinking = [with_box() if at % 3 == 0 else PLACE for at in range(40)]
    later = pictures([PLACE] * 5 + [with_box()] * 4, seed=100)
    assert alarms(sqdvision.watch(sqdvision.calibrate(pictures(blinking)), later)) == []
