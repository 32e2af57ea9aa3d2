"""Small generated versions of the tracks that last for weeks, and what learning must and must not do."""

import cv2
import numpy as np
import pytest
from helpers import PLACE, SPOT, alarms, near, quiet, with_box

import sqdvision
from sqdvision.detector.methods.exemplars import Exemplar, Learnt
from sqdvision.imaging.features.extractors import NO_FEATURES
from sqdvision.imaging.pictures.painted_anomalies import clouds, smoke, stain
from sqdvision.imaging.pictures.synthetic_scenes import landscape, photograph

SHAPE = PLACE.shape[:2]
ROWS, COLUMNS = np.indices(SHAPE)
DAY = 12  # pictures


def pool(x, y, radius):
    return np.exp(-((COLUMNS - x) ** 2 + (ROWS - y) ** 2) / radius**2)[..., None]


def outdoors(place, at, random):
    """An hourly webcam: a sun that crosses the view, haze, and grey nights under a lamp."""
    hour = at % DAY
    if hour >= 8:
        return photograph(
            np.repeat(place.mean(axis=2, keepdims=True), 3, 2) * (0.2 + 0.5 * pool(130, 130, 90)), random, noise=3
        )
    sun = 0.6 + 0.5 * np.sin(np.pi * (hour + 0.5) / 8) * (0.5 + pool(30 * hour, 60, 150))
    haze = random.uniform(0, 0.3)
    return photograph(
        (place * (1 - haze) + 170 * haze) * sun * (1 + 0.05 * clouds(SHAPE, 120, random, 2))[..., None], random
    )


@pytest.fixture(scope="module")
def webcam():
    random = np.random.default_rng(0)
    return sqdvision.calibrate([outdoors(PLACE, at, random) for at in range(4 * DAY)])


def openings(seen):
    return sorted({each["opened"] for picture in seen for each in picture.incidents})


def test_each_thing_in_days_and_nights_is_told_once_and_nothing_else(webcam):
    random, spots = np.random.default_rng(1), {25: (60, 120), 57: (180, 100), 90: (120, 150)}
    places = [
        next((with_box(at=at, half=6) for start, at in spots.items() if 0 <= now - start < 6), PLACE)
        for now in range(110)
    ]
    seen = list(sqdvision.watch(webcam, (outdoors(place, at, random) for at, place in enumerate(places))))
    assert {each.status for each in seen} == {"ok"}
    assert openings(seen) == [26, 58, 91]
    assert all(near(seen[start + 1].box, spot) for start, spot in spots.items())


def test_an_open_incident_is_not_learnt(webcam):
    random = np.random.default_rng(2)
    seen = list(sqdvision.watch(webcam, (outdoors(with_box(), at, random) for at in range(90)), settle_after="never"))
    assert openings(seen) == [1]
    assert alarms(seen)[-1] >= 87


def test_a_settled_thing_is_not_told_again_by_night(webcam):
    random = np.random.default_rng(3)
    seen = list(sqdvision.watch(webcam, (outdoors(with_box(), at, random) for at in range(50)), settle_after=4))
    assert openings(seen) == [1]
    assert not any(each.incidents for each in seen[DAY:])


def test_learning_does_not_swallow_a_slow_change(webcam):
    random = np.random.default_rng(4)
    seen = sqdvision.watch(webcam, (outdoors(stain(PLACE, *SPOT, 12, at / 400, None), at, random) for at in range(240)))
    assert near(next(each for each in seen if each.alarm).box)


def test_a_new_look_is_learnt_and_can_be_exported(model):
    random = np.random.default_rng(5)

    dappled = np.minimum(PLACE * np.exp(0.2 * clouds(SHAPE, 20, np.random.default_rng(0), 2))[..., None], 255)

    def faint_stain_is_found(watcher):
        seen = [watcher.observe(photograph(stain(dappled, *SPOT, 9, 0.2, None), random)) for _ in range(4)]
        return any(each.alarm and near(each.box) for each in seen)

    learning, frozen = sqdvision.Watcher(model), sqdvision.Watcher(model, learning=False)
    for at in range(40):
        picture = photograph(dappled if at < 30 else PLACE, random)
        learning.observe(picture)
        frozen.observe(picture)
    exported = sqdvision.Watcher(learning.learnt_model())
    assert [faint_stain_is_found(each) for each in (frozen, learning, exported)] == [False, True, True]


def test_what_is_learnt_stays_bounded_and_keeps_what_is_in_use():
    learnt, blank = Learnt(), np.zeros((8, 8, 4), np.float32)
    for index in range(0, 600, 3):
        learnt = learnt.touched(learnt.exemplars[:1], index).added(Exemplar.of(index, blank, blank, NO_FEATURES), 12)
    assert [each.serial for each in learnt.exemplars] == [0, *range(567, 600, 3)]


def streaks(picture, at, random):
    for x, y in random.uniform((0, 0), (240, 180), (50, 2)).astype(int):
        picture = cv2.line(picture, (x, y), (x + 3, y + 16), (200, 200, 200), 1, cv2.LINE_AA)
    return picture


def flakes(picture, at, random):
    for x, y, radius in random.uniform((0, 0, 1), (240, 180, 3), (40, 3)).astype(int):
        picture = cv2.circle(picture, (x, y), radius, (230, 230, 230), -1, cv2.LINE_AA)
    return picture


def thread(picture, at, random):
    points = np.int32([(20 + y / 3 + 9 * np.sin(at / 2) * np.sin(y / 57), y) for y in range(0, 190, 10)])
    return cv2.addWeighted(
        picture, 0.5, cv2.polylines(picture.copy(), [points], False, (240,) * 3, 2, cv2.LINE_AA), 0.5, 0
    )


def coarse(picture, at, random):
    return cv2.imdecode(cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 15])[1], cv2.IMREAD_COLOR)


def lit(gain):
    return lambda picture, at, random: np.clip(picture * gain(at), 0, 255).astype(np.uint8)


NUISANCES = {
    "rain": streaks,
    "snow": flakes,
    "web": thread,
    "codec": coarse,
    "lamp": lit(lambda at: 1 + 0.6 * pool(60, 130, 60)),
    "headlights": lit(lambda at: 1 + 0.8 * pool(25 * (at % 14) - 50, 140, 55)),
    "shadow": lit(lambda at: 1 - 0.35 / (1 + np.exp((COLUMNS + ROWS / 4 - 40 - 3 * at) / 3))[..., None]),
}


@pytest.mark.parametrize("nuisance", NUISANCES.values(), ids=NUISANCES)
def test_a_nuisance_is_quiet_and_hides_no_thing(model, nuisance):
    random, pictures = np.random.default_rng(6), quiet(25, 1) + quiet(7, 2, with_box(half=12))
    seen = list(sqdvision.watch(model, quiet(10) + [nuisance(each, at, random) for at, each in enumerate(pictures)]))
    (opened,) = openings(seen)
    assert 36 <= opened <= (40 if nuisance is flakes else 38)  # Flakes make the place restless.
    assert near(seen[-1].incidents[0]["box"])


def test_a_smeared_frame_is_damaged_and_no_anomaly(model):
    pictures = quiet(8)
    for picture in pictures[3:6]:
        picture[112:] = picture[112]
    seen = list(sqdvision.watch(model, pictures))
    assert [each.status for each in seen] == ["ok"] * 3 + ["unreadable"] * 3 + ["ok"] * 2
    assert ("smeared" in seen[3].reason, alarms(seen)) == (True, [])


def test_text_that_stood_still_in_calibration_may_change():
    def captioned(pictures, text):
        for picture in pictures:
            picture[-14:] = 0
            cv2.putText(picture, text, (50, 177), cv2.FONT_HERSHEY_SIMPLEX, 0.4, (255, 255, 255))
        return pictures

    model = sqdvision.calibrate(captioned(quiet(16), "11C  31/10  GATE"))
    assert alarms(sqdvision.watch(model, captioned(quiet(10, 1) + quiet(2, 2, with_box()), "-8C  01/11  GATE 2"))) == [
        11
    ]


def test_clouds_drift_unreported_above_a_smoke_that_is_found():
    random = np.random.default_rng(7)

    def lookout(at):
        place = PLACE.astype(np.float32)
        for x, y in ((20 + 3 * at, 12), (4 * at - 90, 18)):
            place += (245 - place) * np.minimum(1, 1.3 * np.exp(-((COLUMNS - x) ** 2 / 150 + (ROWS - y) ** 2 / 25)))[
                ..., None
            ]
        place = place.astype(np.uint8)
        return photograph(place if at < 45 else smoke(place, 120, 62, at / 2 - 20, 0.06 * (at - 44), random), random)

    pictures = [lookout(at) for at in range(54)]
    seen = list(sqdvision.watch(sqdvision.calibrate(pictures[:20]), pictures[20:]))
    assert 25 < alarms(seen)[0] <= 31
    assert near(seen[alarms(seen)[0]].box, (120, 62))


def test_a_dismissed_sight_may_come_and_go_and_a_thing_in_its_place_alarms(model):
    glint = with_box(half=5)
    revised = sqdvision.revise(model, dismiss=quiet(2, 9, glint))
    assert alarms(sqdvision.watch(revised, quiet(3) + quiet(8, 1, glint) + quiet(5, 2) + quiet(3, 3, glint))) == []
    assert alarms(sqdvision.watch(revised, quiet(3) + quiet(2, 1, with_box(colour=(150, 20, 20), half=5)))) == [4]


@pytest.mark.slow
def test_the_rim_that_few_pictures_reached_is_quiet_whatever_the_pointing_errors():
    panorama = landscape(7, (200, 160))
    for seed in range(12):
        random = np.random.default_rng(seed)
        centres = random.normal((100, 80), 2, (25, 2))
        pictures = [photograph(cv2.getRectSubPix(panorama, (160, 120), each.tolist()), random) for each in centres]
        assert alarms(sqdvision.watch(sqdvision.calibrate(pictures[:9], extractor="none"), pictures[9:])) == [], seed


def test_asking_for_fewer_false_alarms_gives_fewer(model):
    random = np.random.default_rng(8)
    visits = [stain(PLACE, *random.uniform(60, 160, 2), 6, 0.015 + 0.0015 * at, None) for at in range(24)]
    pictures = [each for at, place in enumerate(visits) for each in quiet(3, at) + quiet(2, 50 + at, place)]
    counts = [len(alarms(sqdvision.watch(model, pictures, false_alarm_every=every))) for every in (30, 10**4, 10**9)]
    assert counts[0] > counts[1] > counts[2]


def test_the_default_is_1000_pictures_at_any_rate(model):
    assert model.false_alarm_every == sqdvision.calibrate(quiet(8), rate=2).false_alarm_every == 1000
