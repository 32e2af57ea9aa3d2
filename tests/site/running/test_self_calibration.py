import json
import signal
from dataclasses import replace
from datetime import timedelta

import cv2
import numpy as np
import pytest
from helpers import PLACE, command, events, eventually, near, picture_site, quiet, records, save, story, with_box
from running_sites import ONE, OTHER, START, incidents, running, show

import sqdvision
from sqdvision.detector.calibration.gathered_pictures import Gathered, Learning
from sqdvision.imaging.pictures.picture import Picture, Shot
from sqdvision.site.operator.controls import Controls
from sqdvision.site.pipeline.implied_site import default_state, site_of

LEFT_HALF = np.tile(np.arange(240) < 120, (180, 1)).astype(np.uint8) * 255


def posted(folder, keys=""):
    (folder / "site.toml").write_text(f'[[region]]\nname = "gate"\nlearn = 12\n{keys}')
    return folder / "site.toml"


@pytest.mark.slow
def test_a_folder_is_learnt_and_then_watched_and_a_broken_run_stores_the_same(tmp_path):
    pictures = story(16, 4)
    whole = records("run", save(tmp_path / "whole/gate", pictures), "--learn", 12, "--once")
    seen = [each for each in whole if each["type"] == "observation"]
    assert [each["status"] for each in seen] == ["learning"] * 12 + ["ok"] * 8
    assert [each["index"] for each in seen] == list(range(20))
    assert near(next(each for each in seen if each["alarm"])["box"])
    folder, state = tmp_path / "parts/gate", tmp_path / "state"
    first = command("run", save(folder, pictures[:7]), "--learn", 12, "--once", "--state", state)
    assert "Nothing was judged" in first.stdout and "58% of its learning" in first.stderr
    for start, end in ((7, 14), (14, 20)):
        command("run", save(folder, pictures[start:end], start=start), "--learn", 12, "--once", "--state", state)
    keys = ("index", "status", "statistic", "box")
    assert [[each[key] for key in keys] for each in events(state)] == [[each[key] for key in keys] for each in seen]
    assert not list(state.glob("learning/*"))
    command("export-model", folder, "--state", state, "--region", "gate", "-o", tmp_path / "gate.sqd")
    assert any(each.alarm for each in sqdvision.watch(sqdvision.Model.load(tmp_path / "gate.sqd"), story(3, 3)))


def test_a_followed_folder_loses_no_picture_when_its_model_comes(tmp_path, spawn):
    process = spawn("run", save(tmp_path / "gate", story(14, 3)), "--learn", 12, "--state", tmp_path / "state")
    eventually(lambda: len(events(tmp_path / "state")) >= 17)
    process.send_signal(signal.SIGTERM)
    said = process.communicate(timeout=30)
    assert [each["source"].rsplit("/", 1)[1] for each in events(tmp_path / "state")] == [f"{n}.jpg" for n in range(17)]
    assert "50% done" in said[0] and "gate is watching" in said[1] and "1 incident" in said[0]


@pytest.mark.slow
def test_it_is_never_quiet_while_it_learns_and_says_why_it_starts_again(tmp_path):
    random = np.random.default_rng(0)
    with running(posted(tmp_path)) as site:
        heard = []
        site.notifier.listeners.append(lambda record, _: heard.append(record.get("notice")))
        show(site, [random.integers(0, 255, PLACE.shape, np.uint8) for _ in range(12)])
        status = site.roster.status()["regions"]["gate"]
        assert status["state"] == "learning" and "can be used" in status["learning"]["problem"]
        show(site, quiet(11))
        assert site.roster.status()["regions"]["gate"]["state"] == "learning"
        show(site, quiet(3, 1))
        assert site.roster.status()["regions"]["gate"]["state"] == "quiet"
        assert list(filter(None, heard)) == ["unjudged", "judged", "watching"]


def test_a_long_learning_keeps_few_pictures_from_all_over_it(tmp_path):
    learning = Learning("20m")
    for second in range(1200):
        assert not learning.complete
        picture = Picture.from_array(np.full((16, 16), second % 256, np.uint8))
        shot = Shot("", START + timedelta(seconds=second + 3600 * (second > 600)), picture)
        before, learning = learning, learning.added(shot, tmp_path, rate=1, live=True, smallest=None)
        learning.thin(tmp_path, before)
    assert learning.complete  # The hour's outage did not count.
    expected = [second for second in range(1200) if second % 80 < 20]
    assert sorted(int(each.stem) for each in tmp_path.glob("learning/*/*")) == expected
    assert [shot.picture.pixels[0, 0] for shot in Gathered(learning, tmp_path).read()] == [n % 256 for n in expected]
    assert all(len(replace(learning, taken=taken).kept) <= 400 for taken in (400, 401, 800, 801, 86400, 10**7))


def test_learning_again_goes_on_watching_and_moves_the_mask_with_the_view(tmp_path, model_file):
    def nudged(place):
        return cv2.warpAffine(place, np.float32([[1, 0, 16], [0, 1, 0]]), (240, 180), borderMode=cv2.BORDER_REFLECT)

    path = picture_site(tmp_path, model_file, {"gate": None})
    with running(path) as site:
        Controls(site).reviews.set_mask("gate", LEFT_HALF)
        Controls(site).regions.learn_again("gate", 12)
        assert {each["status"] for each in show(site, quiet(6, 1, nudged(PLACE)))} == {"ok"}
    with running(path) as site:
        old = site.regions["gate"].detector.model
        show(site, quiet(6, 2, nudged(PLACE)))
        eventually(lambda: site.regions["gate"].detector.model is not old)
    with running(path) as site:
        fit = site.regions["gate"].detector.fit
        assert site.regions["gate"].detector.model.pictures == 12
        assert fit.view.on_reference(fit.mask).mean() * 240 == pytest.approx(136, abs=5)
        assert not any(each["alarm"] for each in show(site, quiet(4, 3, nudged(ONE))))
        assert any(each["alarm"] for each in show(site, quiet(4, 4, nudged(with_box(at=OTHER)))))
        assert [each["first_index"] for each in incidents(site)] == [17]


@pytest.mark.parametrize("drawn", ["in the model", "on the page"])
def test_calibrate_site_keeps_the_mask(tmp_path, model, drawn):
    (sqdvision.revise(model, mask=LEFT_HALF) if drawn == "in the model" else model).save(tmp_path / "gate.sqd")
    path = picture_site(tmp_path, "gate.sqd", {"gate": None}, f'quiet = "{save(tmp_path / "quiet", quiet(12)).name}"')
    if drawn == "on the page":
        with running(path) as site:
            Controls(site).reviews.set_mask("gate", LEFT_HALF)
    command("calibrate-site", path, "--region", "gate")
    with running(path, restart_changed=True) as site:
        assert site.regions["gate"].detector.model.pictures == 12
        assert site.regions["gate"].detector.fit.mask.mean() == pytest.approx(0.5, abs=0.03)


def test_a_new_model_in_the_file_wins_over_one_that_was_learnt(tmp_path, model_file, model):
    with running(posted(tmp_path)) as site:
        show(site, quiet(13))
    path = posted(tmp_path, f"model = {json.dumps(str(model_file))}")
    with pytest.raises(sqdvision.SqdvisionError, match="--restart-changed"), running(path):
        pass
    with running(path, restart_changed=True) as site:
        assert site.regions["gate"].detector.model.pictures == model.pictures
        assert show(site, quiet(1))[0]["index"] == 13


def test_what_an_argument_stands_for(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "yard", quiet(1))
    posted(tmp_path).rename("site.conf")
    (tmp_path / "clip.bin").write_bytes(bytes(range(255, -1, -1)))
    names = {"rtsp://me:hunter2@Cam.example:554/a": "cam.example", "yard/": "yard", "yard/*.jpg": "yard"}
    for given, name in (names | {"site.conf": "gate", "clip.bin": "clip"}).items():
        assert site_of(given).names == [name]
    assert site_of(None).names == [] and default_state("site.conf").name == "site.state"
    assert default_state("rtsp://me:old@cam/a") == default_state("rtsp://me:new@cam/a") != default_state("rtsp://cam/b")
    assert "rtsp://" in command("serve", "192.168.1.20/stream", status=1).stderr
    assert "1 to" in command("run", "yard", "--learn", "0.5", status=1).stderr
    assert "export-model" in command("plan", "site.conf", status=1).stderr
    assert not list(tmp_path.glob("*.state"))
