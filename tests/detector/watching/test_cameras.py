"""What cameras really do."""

from functools import partial

import cv2
import helpers
import numpy as np
import pytest
from helpers import PLACE, SPOT, alarms, near, quiet, story, with_box

import sqdvision
from sqdvision.imaging.pictures.painted_anomalies import clouds, stain
from sqdvision.imaging.pictures.synthetic_scenes import landscape


def levels(values):
    return np.clip(values, 0, 255).astype(np.uint8)


def infrared(place):
    return levels(np.repeat((place @ [-0.2, 1.3, -0.3])[..., None], 3, axis=2))


def night(place):
    lamp = np.exp(-((np.indices(place.shape[:2]).T - (130, 120)) ** 2).sum(axis=2).T / 9000)
    return levels(infrared(place) * (0.1 + 0.6 * lamp[..., None]))


LIGHTS = {
    "lights off": lambda place: levels(place * 0.35),
    "exposure": lambda place: levels(place * 1.5),
    "gamma": lambda place: levels(255 * (place / 255) ** 1.6),
    "white balance": lambda place: levels(place * [1.25, 1, 0.7]),
    "infrared": infrared,
}


@pytest.mark.parametrize("light", LIGHTS.values(), ids=LIGHTS)
def test_a_jump_of_light_is_quiet_and_hides_no_arrival(model, light):
    seen = list(sqdvision.watch(model, quiet(12) + quiet(20, 1, light(PLACE)) + quiet(10, 2)))
    assert {(each.status, each.alarm) for each in seen} == {("ok", False)}
    seen = list(sqdvision.watch(model, quiet(12) + quiet(4, 1, light(with_box()))))
    assert 13 <= alarms(seen)[0] <= 15
    assert near(seen[alarms(seen)[0]].box)


@pytest.mark.parametrize("later", [False, True], ids=["calibrated together", "night added later"])
def test_one_model_holds_day_and_night(model, later):
    nights = quiet(30, 1, night(PLACE))
    both = sqdvision.revise(model, quiet=nights) if later else sqdvision.calibrate(quiet(30) + nights)
    seen = list(sqdvision.watch(both, quiet(10, 2) + quiet(10, 3, night(PLACE)) + quiet(3, 4, night(with_box()))))
    assert (both.left_out, {each.status for each in seen}) == ((), {"ok"})
    assert alarms(seen)[0] in (21, 22)


def test_cloud_shadows_are_quiet(model):
    shade = 1 - 0.35 / (1 + np.exp(-3 * clouds((180, 700), 140, np.random.default_rng(0), 1)))
    passing = [quiet(1, at, levels(PLACE * shade[:, 7 * at : 7 * at + 240, None]))[0] for at in range(60)]
    assert alarms(sqdvision.watch(model, quiet(10) + passing)) == []


@pytest.mark.parametrize("baseline", [12, 13, 14, 15, 174])
def test_a_burnt_in_clock_is_quiet_even_when_its_hour_and_date_turn(baseline):
    pictures = quiet(160)
    for second, picture in enumerate(pictures, 86400 - 100):
        text = f"2026-05-{19 + second // 86400} {second // 3600 % 24:02}:{second // 60 % 60:02}:{second % 60:02}"
        cv2.putText(picture, text, (4, baseline), cv2.FONT_HERSHEY_SIMPLEX, 0.4, (255, 255, 255), 1)
    pictures += [np.where(with_box() != PLACE, with_box(), pictures[-1])] * 2
    assert alarms(sqdvision.watch(sqdvision.calibrate(pictures[:35]), pictures[35:])) == [126]


def test_a_bird_or_a_raindrop_in_one_frame_is_quiet_unless_the_clip_is_lifted(model):
    pictures = quiet(30)
    pictures[10], pictures[20] = with_box(at=(60, 25), colour=0), stain(PLACE, 120, 90, 25, 0.7, None)
    assert alarms(sqdvision.watch(model, pictures)) == []
    assert alarms(sqdvision.watch(model, pictures, clip=False)) == [10, 20]


def test_masks_and_boxes_follow_a_nudged_camera():
    mask = np.zeros((180, 240), bool)
    mask[:, 130:] = True
    model = sqdvision.calibrate(quiet(20), mask=mask)

    def nudged(place):
        return cv2.warpAffine(place, np.float32([[1, 0, 30], [0, 1, -8]]), (240, 180), borderMode=cv2.BORDER_REFLECT)

    assert alarms(sqdvision.watch(model, quiet(3) + quiet(8, 1, nudged(with_box(at=(108, 110)))))) == []
    seen = list(sqdvision.watch(model, quiet(3) + quiet(2, 1, nudged(with_box()))))
    assert seen[4].alarm
    assert near(seen[4].box, (SPOT[0] + 30, SPOT[1] - 8))


FAULTS = {
    "covered": np.full_like(PLACE, 6),
    "blinded": levels(PLACE * 1.0 + 215),
    "blurred": cv2.GaussianBlur(PLACE, (0, 0), 4),
    "turned_away": landscape(8, (240, 180)),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_camera_fault_is_reported_as_such_and_moves_no_statistic(model, fault):
    seen = list(sqdvision.watch(model, story(3, 1) + quiet(4, 1, FAULTS[fault])))
    assert {(each.status, each.fault, each.alarm, each.statistic) for each in seen[4:]} == {
        ("unregistered", fault, False, seen[3].statistic)
    }


@pytest.mark.parametrize("place", [with_box(), stain(PLACE, *SPOT, 9, 0.17, None)], ids=["plain", "faint"])
@pytest.mark.slow
def test_what_stays_is_one_incident_and_its_leaving_none(model, place):
    seen = list(sqdvision.watch(model, quiet(20) + quiet(300, 1, place) + quiet(40, 2)))
    assert {each.incident for each in seen[25:320]} == {21}
    assert 310 <= alarms(seen)[-1] <= 320
    assert seen[-1].incident is None


@pytest.mark.parametrize("method", ["local", "global"])
def test_an_accepted_change_is_the_new_normal(method):
    quiet = partial(helpers.quiet, exposure=0.002)
    accepted = sqdvision.revise(sqdvision.calibrate(quiet(30), method=method), accept=quiet(1, 5, with_box()))
    assert alarms(sqdvision.watch(accepted, quiet(20, 1, with_box()))) == []
    assert alarms(sqdvision.watch(accepted, quiet(3)))


def test_a_new_mask_needs_no_pictures(model):
    mask = np.ones((180, 240))
    mask[85:135, 125:175] = 0
    masked = sqdvision.revise(model, mask=mask)
    assert alarms(sqdvision.watch(masked, story())) == []
    assert alarms(sqdvision.watch(sqdvision.revise(masked, mask=np.ones((180, 240))), story())) == [6, 8]
