"""Views that plainly show the place, but cannot be aligned block by block."""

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
    covered[:, :260] = 70  # The rest still shows the place, so this is something large near the lens.
    (cover,) = judged(covered).incidents
    assert cover["box"][0] == 0 and 260 <= cover["box"][2] < 300
    ripples = (
        each + 10 * clouds(each.shape, 50, np.random.default_rng(0)) for each in np.indices(PLACE.shape[:2])[::-1]
    )
    rippled = cv2.remap(PLACE, *(each.astype(np.float32) for each in ripples), cv2.INTER_LINEAR)  # as by wet glass
    for each in (rippled, cv2.resize(data.coffee(), (480, 320))):
        assert judged(each).status == "unregistered"


def test_a_lost_view_is_tried_ever_less_often():
    assert [failures + 1 for failures in range(100) if worth_trying(failures)] == [1, 2, 4, 8, 16, 32, 64, 96]
