"""Views that plainly show the place, but cannot be aligned block by block."""

import cv2
import numpy as np
import pytest
from skimage import data

import sqdvision
from sqdvision.detector.watching.rough_views import worth_trying
from sqdvision.imaging.pictures.painted_anomalies import clouds

pytestmark = pytest.mark.usefixtures("real_weights")
PLACE = cv2.resize(data.stereo_motorcycle()[0], (480, 320), interpolation=cv2.INTER_AREA)
FACE, BOX = cv2.resize(data.astronaut()[30:230, 140:310], (64, 76), interpolation=cv2.INTER_AREA), (60, 200, 124, 276)


def visit(seed, *, bend=7.0, thing=False):
    """From another spot, where each part has shifted by its own amount, and in another light."""
    random, place = np.random.default_rng(seed), PLACE.copy()
    if thing:
        place[BOX[1] : BOX[3], BOX[0] : BOX[2]] = FACE
    down, across = np.indices(PLACE.shape[:2], np.float32)
    waves = np.sin((across + down) / 25 + random.uniform(0, 7)), np.sin((across - down) / 25 + random.uniform(0, 7))
    maps = [
        each + bend * (wave + float(random.choice([-1.5, 1.5])))
        for each, wave in zip((across, down), waves, strict=True)
    ]
    moved = cv2.remap(place, *maps, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
    return (moved * random.uniform(0.7, 1) + random.normal(0, 2, moved.shape)).clip(0, 255).astype(np.uint8)


def on_the_thing(box):
    return BOX[0] - 16 < (box[0] + box[2]) / 2 < BOX[2] + 16 and BOX[1] - 16 < (box[1] + box[3]) / 2 < BOX[3] + 16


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
def test_a_second_pass_from_another_spot_is_judged_but_a_cover_or_another_place_is_not():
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
    for each in (covered, rippled, cv2.resize(data.coffee(), (480, 320))):
        assert judged(each).status == "unregistered"


def test_a_lost_view_is_tried_ever_less_often():
    assert [failures + 1 for failures in range(100) if worth_trying(failures)] == [1, 2, 4, 8, 16, 32, 64, 96]
