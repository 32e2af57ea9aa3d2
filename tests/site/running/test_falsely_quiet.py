"""A region reads quiet only while a recent picture of all that it watches has been judged."""

import os
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import PLACE, events, eventually, picture_site, quiet, with_box
from PIL import Image
from running_sites import running, show

import sqdvision
from sqdvision.imaging.pictures.synthetic_scenes import landscape
from sqdvision.site.execution.scheduler import Scheduler
from sqdvision.site.operator.controls import Controls
from sqdvision.site.pipeline.schema import RegionTable
from sqdvision.site.running.regions import freshness

WIDE = landscape(3, (360, 180))
LEFT_HALF = np.tile(np.where(np.arange(240) < 120, 255, 0).astype(np.uint8), (180, 1))


@pytest.fixture
def clock(monkeypatch):
    """`clock.ahead` is added to the time by which pictures age."""
    clock = SimpleNamespace(ahead=0.0)
    clock.monotonic = lambda: time.monotonic() + clock.ahead
    for module in ("running.regions.freshness", "running.recorder", "execution.watchdog"):
        monkeypatch.setattr(f"sqdvision.site.{module}.time", clock)
    return clock


@contextmanager
def scheduled(path):
    with running(path, vehicles=True) as site, Scheduler(site, threading.Event()):
        yield site


def state(site, name="gate"):
    shown, sent = site.roster.status()["regions"][name], site.notifier.status_to_send()["regions"][name]
    assert shown["state"] == sent["state"] or sent["state"] == "offline"  # Time may pass between the two.
    return shown["state"]


def notices(folder):
    return events(folder / "state", notices=True)


def visit(site, clock, gaps):
    for seed, gap in enumerate(gaps, round(clock.ahead) + 1):
        clock.ahead += gap
        show(site, quiet(1, seed))


@pytest.mark.parametrize("gap", [20, 300, 86400])
def test_a_region_is_missed_after_three_times_its_usual_gap(tmp_path, model_file, clock, gap):
    with running(picture_site(tmp_path, model_file, {"gate": None})) as site:
        visit(site, clock, [gap] * 4)
        clock.ahead += 2.5 * gap
        assert state(site) == "quiet"
        clock.ahead += gap
        assert state(site) == "offline"
        visit(site, clock, [0])
        assert state(site) == "quiet"


def test_one_visit_does_not_speak_for_ever_and_the_outputs_are_told_once(tmp_path, model_file, clock):
    with scheduled(picture_site(tmp_path, model_file, {"gate": None, "unvisited": None})) as site:
        visit(site, clock, [0])
        clock.ahead += 601
        eventually(lambda: notices(tmp_path))
        visit(site, clock, [0])
        assert state(site, "unvisited") == "waiting"
    assert [(each["region"], each["notice"]) for each in notices(tmp_path)] == [("gate", "offline"), ("gate", "online")]


def test_the_usual_gap_outlasts_a_restart(tmp_path, model_file, clock):
    path = picture_site(tmp_path, model_file, {"gate": None})
    with scheduled(path) as site:
        visit(site, clock, [0, 500, 500])
    with scheduled(path) as site:
        eventually(lambda: site.members["gate"].freshness.awaited)
        clock.ahead += 1400
        assert state(site) == "waiting"
        clock.ahead += 200
        eventually(lambda: [each["notice"] for each in notices(tmp_path)] == ["offline"])


def test_a_random_patrol_is_seldom_missed_and_one_outage_excuses_no_other():
    table = RegionTable(name="gate", model="gate.sqd")
    gaps = 60.0 * np.random.default_rng(0).geometric(1 / 8, 5000)  # eight regions, a minute apart
    late = [gaps[at] > freshness.Freshness(gaps[at - 20 : at]).limit(table) for at in range(20, len(gaps))]
    assert np.mean(late) < 0.005
    assert freshness.Freshness([60] * 12 + [86400, 60]).limit(table) == 180


def test_a_knocked_camera_is_never_quiet_and_still_alarms(tmp_path):
    home, aside = WIDE[:, :240], WIDE[:, 105:345]
    sqdvision.calibrate(quiet(12, 0, home)).save(tmp_path / "gate.sqd")
    with running(picture_site(tmp_path, "gate.sqd", {"gate": None})) as site:
        states = []
        for picture in quiet(1, 1, home) + quiet(6, 2, aside) + quiet(1, 3, home):
            show(site, [picture])
            states.append(state(site))
        assert states == ["quiet", *["partial"] * 4, "moved", "moved", "quiet"]
        show(site, quiet(5, 4, aside) + quiet(4, 5, with_box(aside, (60, 110))))
        assert state(site) == "alarming"


def test_a_view_that_is_partly_hidden_is_not_quiet(tmp_path, model_file):
    hidden = PLACE.copy()
    hidden[:, :70] = 0
    with running(picture_site(tmp_path, model_file, {"gate": None})) as site:
        last = show(site, quiet(2, 1) + quiet(1, 2, hidden))[-1]
        assert last["status"] == "ok" and last["coverage"] < 0.8
        assert state(site) == "partial"


def test_a_new_mask_waits_for_a_picture(tmp_path, model_file):
    with running(picture_site(tmp_path, model_file, {"gate": None})) as site:
        Controls(site).reviews.set_mask("gate", LEFT_HALF)
        show(site, quiet(2, 1, with_box()))
        assert state(site) == "quiet"
        Controls(site).reviews.set_mask("gate", None)
        assert state(site) == "waiting"


def learn_again(site, place, seed):
    old = site.regions["gate"].detector.model
    Controls(site).regions.learn_again("gate", 12)
    show(site, quiet(12, seed, place))
    eventually(lambda: site.regions["gate"].detector.model is not old)


@pytest.mark.parametrize("drawn", ["in the model", "on the page", "in an older file", "in a newer file"])
def test_the_old_mask_does_not_hide_a_wholly_new_view(tmp_path, model, drawn):
    elsewhere = landscape(11, (240, 180))
    (model if drawn == "on the page" else sqdvision.revise(model, mask=LEFT_HALF)).save(tmp_path / "gate.sqd")
    Image.fromarray(LEFT_HALF).save(tmp_path / "mask.png")
    if drawn == "in an older file":
        os.utime(tmp_path / "mask.png", (0, 0))
    with running(picture_site(tmp_path, "gate.sqd", {"gate": None}, 'mask = "mask.png"' * ("file" in drawn))) as site:
        if drawn == "on the page":
            Controls(site).reviews.set_mask("gate", LEFT_HALF)
        learn_again(site, elsewhere, 1)
        if "file" in drawn:  # The file is still there, and the view is now a known one.
            learn_again(site, elsewhere, 2)
        assert any(each["alarm"] for each in show(site, quiet(4, 3, with_box(elsewhere, (190, 110)))))
    assert sum("the old mask was dropped" in each["reason"] for each in notices(tmp_path)) == 1


def test_a_mask_file_that_was_drawn_anew_is_taken_up(tmp_path, model_file):
    Image.fromarray(LEFT_HALF).save(tmp_path / "mask.png")
    with running(picture_site(tmp_path, model_file, {"gate": None}, 'mask = "mask.png"')) as site:
        learn_again(site, PLACE, 1)
        assert site.roster.status()["regions"]["gate"]["watched"] == pytest.approx(0.5, abs=0.03)


def test_ground_that_a_knock_brought_into_view_is_watched(tmp_path):
    aside = WIDE[:, 90:330]
    mask = np.full((180, 240), 255, np.uint8)
    mask[:, 200:] = 0
    sqdvision.calibrate(quiet(12, 0, WIDE[:, :240]), mask=mask).save(tmp_path / "gate.sqd")
    with running(picture_site(tmp_path, "gate.sqd", {"gate": None})) as site:
        learn_again(site, aside, 1)
        assert not any(each["alarm"] for each in show(site, quiet(4, 2, with_box(aside, (132, 110)))))
        assert any(each["alarm"] for each in show(site, quiet(4, 3, with_box(aside, (205, 110)))))
