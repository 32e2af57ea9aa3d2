"""What must never read as quiet: a removal, a frozen or a knocked camera, and a model of no place."""

import logging
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import av
import cv2
import numpy as np
import pytest
from helpers import PLACE, near, quiet, records, save, with_box

import sqdvision
from sqdvision.imaging.pictures.synthetic_scenes import landscape
from sqdvision.imaging.view import working_size

NOON = datetime(2026, 6, 1, 12, tzinfo=UTC)


@pytest.fixture(scope="module")
def gate():
    return sqdvision.calibrate(quiet(16))


def watched(model, pictures, minutes=3):
    watcher = sqdvision.Watcher(model)
    return [watcher.observe(each, time=NOON + timedelta(minutes=minutes * at)) for at, each in enumerate(pictures)]


def stamped(picture, number, at=(8, 100)):
    return cv2.putText(picture.copy(), f"12:{number // 60:02}:{number % 60:02}", at, 0, 0.5, (255, 255, 255), 1)


def coarse(picture):
    return cv2.imdecode(cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 12])[1], cv2.IMREAD_COLOR)


def film(path, pictures, crf, key_every):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", rate=1, options={"crf": str(crf), "g": str(key_every)})
        stream.height, stream.width = pictures[0].shape[:2]
        for frame in [*(av.VideoFrame.from_ndarray(each, format="rgb24") for each in pictures), None]:
            container.mux(stream.encode(frame))
    return path


@pytest.mark.parametrize("between", [[], [np.zeros_like(PLACE)] * 4], ids=["in plain view", "in the dark"])
def test_taking_a_settled_thing_opens_one_removal(gate, between):
    seen = watched(gate, quiet(4, 1) + quiet(20, 2, with_box()) + between + quiet(14, 3))
    assert not seen[23].incidents
    (alarm,) = [each for each in seen[24:] if each.alarm]
    assert alarm.index == 25 + len(between)
    assert near(alarm.box)
    assert {incident["id"] for each in seen[24:] for incident in each.incidents} == {2}
    assert not seen[-1].incidents


def test_a_settled_thing_that_is_hidden_for_a_while_is_not_removed(gate):
    hidden = with_box(colour=(200, 40, 40), half=16)
    seen = watched(gate, quiet(4, 1) + quiet(20, 2, with_box()) + quiet(4, 3, hidden) + quiet(14, 4, with_box()))
    assert not any(each.alarm for each in seen[29:])


@pytest.mark.parametrize("stamp", [lambda picture, number: picture, stamped], ids=["bare", "stamped"])
def test_a_frozen_camera_is_not_judged_until_it_thaws(gate, stamp):
    pictures = quiet(3, 1) + quiet(1, 2) * 8 + quiet(2, 3)
    seen = watched(gate, [stamp(each, at) for at, each in enumerate(pictures)], minutes=1)
    assert [each.fault for each in seen[:4] + seen[8:]] == [None] * 4 + ["frozen"] * 3 + [None] * 2


@pytest.mark.parametrize("turns", [[0, 1] * 6, [0, 1, 2] * 4, [0, 1, 1, 1, 0, 0, 0, 1, 0, 1, 1, 0]], ids=str)
def test_a_camera_that_goes_round_a_few_old_pictures_is_frozen(gate, turns):
    old = quiet(3, 2)
    pictures = [old[at] for at in turns] + quiet(2, 3)
    seen = watched(gate, [stamped(each, at) for at, each in enumerate(pictures)], minutes=1)
    assert [each.fault for each in seen[:3] + seen[8:]] == [None] * 3 + ["frozen"] * 4 + [None] * 2


def test_a_stamp_may_grow_a_little_and_a_thing_that_moves_on_is_no_stamp(gate):
    def faults(corners):
        pictures = [cv2.rectangle(old.copy(), (8, 100), corner, (255, 255, 255), -1) for corner in corners]
        return [each.fault for each in watched(gate, pictures, minutes=1)]

    old = quiet(1, 2)[0]
    assert faults([(20 + 5 * (at % 4), 104 + 5 * (at > 6)) for at in range(12)])[4:] == ["frozen"] * 8
    assert "frozen" not in faults([(30, 104 + 5 * at) for at in range(12)])


def test_a_frozen_video_is_told_from_a_still_scene_that_is_heavily_compressed(gate, tmp_path):
    frozen = film(tmp_path / "frozen.mp4", [stamped(quiet(1, 1)[0], at) for at in range(110)], crf=20, key_every=10)
    assert list(sqdvision.watch(gate, frozen))[95].fault == "frozen"
    still = film(tmp_path / "still.mp4", quiet(90, 1, exposure=0), crf=40, key_every=60)
    assert "frozen" not in {each.fault for each in sqdvision.watch(gate, still)}
    assert "frozen" not in {each.fault for each in watched(gate, map(coarse, quiet(30, 1, exposure=0)))}


def test_a_knocked_camera_gives_a_notice_and_another_when_it_is_back(tmp_path):
    wide = landscape(3, (360, 180))
    home, aside = wide[:, :240], wide[:, 100:340]
    sqdvision.calibrate(quiet(12, 0, home)).save(tmp_path / "gate.sqd")
    later = save(tmp_path / "later", quiet(2, 1, home) + quiet(8, 2, aside) + quiet(2, 3, home))
    said = records("watch", tmp_path / "gate.sqd", later)
    assert [each["notice"] for each in said if each["type"] == "notice"] == ["moved", "back"]
    assert said[4]["overlap"] == pytest.approx(140 / 240, abs=0.03)


@pytest.mark.parametrize(
    ("pictures", "words"),
    [
        (quiet(10, 0, PLACE * 0 + 4), "black"),
        (quiet(10, 0, PLACE * 0 + 255), "burnt out"),
        (quiet(10, 0, PLACE * 0 + 120), "no lasting detail"),
        (quiet(1) * 10, "all the same"),
    ],
    ids=["lens cap", "white", "fog", "test card"],
)
def test_calibrating_on_no_place_is_warned_of(pictures, words, caplog):
    with caplog.at_level(logging.WARNING, "sqdvision"):
        sqdvision.calibrate(quiet(10))
        assert "nothing to watch" not in caplog.text
        sqdvision.calibrate(pictures)
    assert words in caplog.text


def test_the_working_size_has_no_cliff():
    widths = [working_size((width, width * 9 // 16))[0] for width in range(64, 9000)]
    assert max(abs(after / before - 1) for before, after in pairwise(widths)) < 0.02
    assert working_size((4096, 1152)) == working_size((3840, 1080)) == (480, 135)


@pytest.mark.parametrize(("coldest", "warm"), [(-12, 20), (15, 400), (-3, 30), (270, 310)])
def test_degrees_keep_one_scale_whatever_comes_into_view(coldest, warm):
    degrees = [coldest + each.mean(axis=2, dtype=np.float32) / 64 for each in quiet(18, exposure=0)]
    for picture in degrees[14:]:
        picture[100:120, 145:155] = warm
    seen = list(sqdvision.watch(sqdvision.calibrate(degrees[:12]), degrees[12:]))
    assert {each.status for each in seen} == {"ok"}
    assert any(each.alarm and near(each.box) for each in seen)
