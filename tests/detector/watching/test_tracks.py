"""A small generated version of each track of the field benchmark. Registration has its own tests."""

import cv2
import numpy as np
import pytest
from helpers import PLACE, SPOT, alarms, near, quiet, with_box

import sqdvision
from sqdvision.imaging.pictures.painted_anomalies import clouds, smoke, stain
from sqdvision.imaging.pictures.synthetic_scenes import landscape, photograph


def restless(place, random):
    """Water in the lower left, which is new in every picture."""
    place = place.copy()
    place[140:, :100] = np.clip(110 + 35 * clouds((40, 100), 8, random, 2), 0, 255)[..., None]
    return place


@pytest.mark.parametrize("camera", [{"shake": 0.002}, {"shake": 0.015, "exposure": 0.08}], ids=["scenes", "revisit"])
@pytest.mark.slow
def test_a_walker_is_found_beside_water(camera):
    random = np.random.default_rng(0)
    places = [PLACE] * 160 + [with_box(at=(130 + 4 * step, 110)) for step in range(6)]
    pictures = [photograph(restless(place, random), random, **camera) for place in places]
    seen = list(sqdvision.watch(sqdvision.calibrate(pictures[:60]), pictures[60:]))
    assert {each.status for each in seen} == {"ok"}
    assert alarms(seen)[0] == 101


def test_smoke_is_found_early_from_18_pictures():
    random = np.random.default_rng(0)
    rising = [smoke(PLACE, 120, 55, 2 + step / 2, 0.06 * step, random) for step in range(1, 9)]
    seen = list(
        sqdvision.watch(sqdvision.calibrate(quiet(18)), quiet(20, 1) + [photograph(each, random) for each in rising])
    )
    assert 20 < alarms(seen)[0] <= 26
    assert near(seen[alarms(seen)[0]].box, (120, 55))


@pytest.mark.slow
def test_a_stain_that_fades_in_slowly_is_found(model):
    random = np.random.default_rng(0)
    seen = list(
        sqdvision.watch(
            model, (photograph(stain(PLACE, *SPOT, 14, step / 1000, random), random) for step in range(450))
        )
    )
    assert near(seen[alarms(seen)[0]].box)


def test_a_stain_is_found_through_changing_weather():
    random = np.random.default_rng(0)

    def weather(place):
        haze, light = random.uniform(0, 0.5), 1 + 0.08 * clouds(place.shape, 120, random, 2)[..., None]
        return photograph((place * (1 - haze) + 190 * haze) * light * random.uniform(0.5, 1.1), random)

    model = sqdvision.calibrate([weather(PLACE) for _ in range(80)])
    seen = sqdvision.watch(
        model, [weather(PLACE) for _ in range(80)] + [stain(weather(PLACE), *SPOT, 11, 0.5, random) for _ in range(5)]
    )
    assert 80 < alarms(seen)[0] <= 84


def test_inspection_ranks_each_flaw_above_each_good_part():
    model, random = sqdvision.calibrate(quiet(40, shake=0.01)), np.random.default_rng(1)
    flawed = [
        photograph(stain(PLACE, *random.uniform(40, 140, 2), 6, 0.4, random), random, shake=0.01) for _ in range(10)
    ]
    good, bad = (list(sqdvision.score(model, each)) for each in (quiet(20, 2, shake=0.01), flawed))
    assert max(each.score for each in good) < min(each.score for each in bad)
    assert all(each.box for each in good + bad)
    assert [each.score for each in sqdvision.score(model, flawed[::-1])] == pytest.approx(
        [each.score for each in bad[::-1]], abs=3
    )


@pytest.mark.parametrize("memory", [0, 0.9], ids=["independent", "autocorrelated"])
@pytest.mark.parametrize(("method", "statistic"), [("local", "cusum"), ("local", "minimax"), ("global", "cusum")])
@pytest.mark.slow
def test_false_alarms_stay_within_what_was_asked_and_rise_with_it(memory, method, statistic):
    place, random = landscape(2, (96, 72)), np.random.default_rng(0)

    def pictures(count):
        drift = random.standard_normal((18, 24))
        for _ in range(count):
            drift = memory * drift + np.sqrt(1 - memory**2) * random.standard_normal((18, 24))
            yield photograph(place + 5 * cv2.resize(drift, (96, 72))[..., None], random)

    model = sqdvision.calibrate(list(pictures(200)), method=method, statistic=statistic)
    watched = list(pictures(1500))
    strict, keen = (len(alarms(sqdvision.watch(model, watched, false_alarm_every=each))) for each in (200, 10))
    assert strict <= 2 * 1500 / 200
    assert strict < keen <= 2 * 1500 / 10  # Noise that never stays put gives far fewer than were allowed.
