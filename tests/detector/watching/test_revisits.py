"""Pictures that plainly show the place, but cannot be aligned block by block."""

import cv2
import numpy as np
import pytest
from rough_visits import PLACE, on_the_thing, visit
from skimage import data

import sqdvision
from sqdvision.detector.watching.new_viewpoints import worth_trying
from sqdvision.imaging.pictures.painted_anomalies import clouds

pytestmark = pytest.mark.usefixtures("real_weights")


@pytest.mark.slow
def test_visits_that_never_align_are_learnt_and_judged_by_their_features(tmp_path):
    sqdvision.calibrate([visit(seed) for seed in range(8)]).save(tmp_path / "place.sqd")
    watcher = sqdvision.Watcher(tmp_path / "place.sqd", settle_after=2, objects="none")
    calm, new = watcher.observe(visit(20)), watcher.observe(changed := visit(21, thing=True))
    assert [(each.status, each.judged_by, each.alarm) for each in (calm, new)] == [
        ("ok", "features", False),
        ("ok", "features", True),
    ]
    assert on_the_thing(new.box) and len(new.incidents) == 1
    later = [watcher.observe(each) for each in (changed, changed, visit(22, thing=True))][1:]
    assert [(each.status, each.incidents) for each in later] == [("ok", [])] * 2  # It has settled.
    (removal,) = watcher.observe(visit(23)).incidents
    assert removal["kind"] == "removal" and on_the_thing(removal["box"])


@pytest.mark.slow
def test_a_second_pass_from_another_spot_is_judged_but_another_place_is_not():
    model = sqdvision.calibrate([visit(seed, bend=0.3) for seed in range(8)])

    def judged(picture):
        return sqdvision.Watcher(model, objects="none").observe(picture)

    assert judged(visit(9, bend=0.3)).judged_by == "blocks"
    calm, new = judged(visit(20, bend=4)), judged(visit(20, bend=4, thing=True))
    assert (calm.status, calm.judged_by, calm.alarm) == ("ok", "features", False)
    assert new.alarm and on_the_thing(new.box)
    covered = visit(20, bend=4)
    covered[:, :260] = 70
    ripples = (
        each + 10 * clouds(each.shape, 50, np.random.default_rng(0)) for each in np.indices(PLACE.shape[:2])[::-1]
    )
    rippled = cv2.remap(PLACE, *(each.astype(np.float32) for each in ripples), cv2.INTER_LINEAR)  # as by wet glass
    for seen in (judged(covered), judged(rippled)):
        assert seen.status == "unregistered" or (seen.alarm and seen.coverage < 0.7)
    assert judged(cv2.resize(data.coffee(), (480, 320))).status == "unregistered"


def test_one_earlier_picture_shows_what_appeared_and_what_is_gone():
    same, new, other = sqdvision.compare(visit(0), [visit(1), visit(2, thing=True), data.coffee()], objects="none")
    (gone,) = sqdvision.compare(visit(2, thing=True), visit(0), objects="none")
    assert (same.status, same.incidents, other.status) == ("ok", [], "unregistered")
    assert [(each["kind"], on_the_thing(each["box"])) for each in new.incidents] == [("thing", True)]
    assert [(each["kind"], on_the_thing(each["box"])) for each in gone.incidents] == [("removal", True)]


def test_a_thing_in_front_of_a_parked_vehicle_does_not_make_the_vehicle_new():
    (seen,) = sqdvision.compare(visit(0, bend=0)[:280, :420], visit(2, bend=0, thing=True)[40:, 40:460])
    assert [each["label"] for each in seen.incidents] == ["person"]


def test_what_is_gone_is_named_from_the_earlier_picture():
    pad = cv2.resize(data.rocket(), (480, 320), interpolation=cv2.INTER_AREA)
    with_person = pad.copy()
    with_person[140:, 30:210] = cv2.resize(data.astronaut(), (180, 180), interpolation=cv2.INTER_AREA)
    (seen,) = sqdvision.compare(with_person, pad)
    assert ("removal", "person") in [(each["kind"], each["label"]) for each in seen.incidents]


@pytest.mark.parametrize("level", [0, 255])
def test_what_the_earlier_picture_did_not_show_is_not_judged_and_never_alarms(level):
    earlier = visit(0)
    earlier[:, :150] = level
    (seen,) = sqdvision.compare(earlier, visit(1, thing=True), objects="none")
    assert (seen.status, seen.incidents) == ("ok", [])
    assert 0.5 < seen.coverage < 1 - 140 / 480


def test_a_camera_that_has_turned_upside_down_is_compared_by_its_corners():
    (seen,) = sqdvision.compare(PLACE, visit(1, bend=0.3, thing=True)[::-1, ::-1], objects="none")
    ((left, top, right, bottom),) = (each["box"] for each in seen.incidents)
    assert on_the_thing([480 - right, 320 - bottom, 480 - left, 320 - top])


def test_one_bad_picture_among_a_few_is_left_out_even_if_it_is_the_first(tmp_path):
    model = sqdvision.calibrate([cv2.resize(data.coffee(), (480, 320)), visit(0), visit(1)])
    assert (model.pictures, [source for source, _ in model.left_out]) == (2, ["array 0"])
    model.save(tmp_path / "place.sqd")
    assert sqdvision.Watcher(tmp_path / "place.sqd", objects="none").observe(visit(2, thing=True)).alarm


def test_pictures_of_different_places_make_no_model():
    places = [cv2.resize(each, (480, 320)) for each in (data.coffee(), data.chelsea(), data.rocket())]
    with pytest.raises(sqdvision.SqdvisionError, match="Only 1 of 3 pictures show the same place"):
        sqdvision.calibrate(places)


def test_a_quiet_visit_shows_what_calibration_did_not():
    half = visit(0)
    half[:, :150] = 0
    watcher = sqdvision.Watcher(sqdvision.calibrate([half]), objects="none")
    first, second = watcher.observe(visit(1)), watcher.observe(visit(2, thing=True))
    assert first.incidents == [] and on_the_thing(second.box) and second.alarm
    assert sqdvision.Watcher(watcher.learnt_model(), objects="none").observe(visit(3)).coverage > first.coverage + 0.1


def test_visits_with_no_times_are_not_taken_for_video():
    watcher = sqdvision.Watcher(sqdvision.calibrate([visit(0)]), objects="none")
    assert watcher.observe(visit(1, thing=True)).incidents
    assert watcher.observe(visit(1)).incidents == []


def test_a_lost_view_is_tried_ever_less_often():
    assert [failures + 1 for failures in range(100) if worth_trying(failures)] == [1, 2, 4, 8, 16, 32, 64, 96]
