"""What becomes of a mask from the page when the region's model file is replaced."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from helpers import events, picture_site, quiet, with_box
from running_sites import running, show

import sqdvision
from sqdvision.imaging.pictures.synthetic_scenes import landscape
from sqdvision.site.operator.controls import Controls

WIDE = landscape(3, (360, 180))
HOME, ASIDE, ELSEWHERE = WIDE[:, :240], WIDE[:, 40:280], landscape(11, (240, 180))
LEFT_HALF = np.tile(np.where(np.arange(240) < 120, 255, 0).astype(np.uint8), (180, 1))


def calibrate(path, place, seed):
    sqdvision.calibrate(quiet(12, seed, place), extractor="none").save(path.with_name("gate.sqd"))


def alarms(site, place, at):
    return any(each["alarm"] for each in show(site, quiet(4, at[0], with_box(place, at))))


def notices(path):
    return [each["notice"] for each in events(path.with_name("state"), notices=True)]


@pytest.fixture
def path(tmp_path):
    path = picture_site(tmp_path, "gate.sqd", {"gate": None})
    calibrate(path, HOME, 0)
    with running(path) as site:
        Controls(site).reviews.set_mask("gate", LEFT_HALF)
    return path


def test_it_is_dropped_from_another_view(path, caplog):
    calibrate(path, ELSEWHERE, 1)
    with running(path, restart_changed=True) as site:
        assert alarms(site, ELSEWHERE, (190, 110))
    assert notices(path) == ["unmasked"]
    assert "so it was dropped" in caplog.text


def test_it_follows_the_scene_from_model_to_model(path):
    calibrate(path, ASIDE, 1)
    with running(path, restart_changed=True) as site:
        assert not alarms(site, ASIDE, (105, 110))  # The mask's edge has gone from 120 to 80.
        assert alarms(site, ASIDE, (45, 110))
    calibrate(path, HOME, 2)
    with running(path, restart_changed=True) as site:
        assert not alarms(site, HOME, (150, 110))
        assert alarms(site, HOME, (90, 110))
    assert notices(path) == []


@pytest.mark.parametrize("started_once", [False, True])
def test_one_that_was_stored_without_its_view_needs_a_start_with_its_model(path, started_once):
    with closing(sqlite3.connect(path.with_name("state") / "state.db")) as database, database:
        database.execute("UPDATE revisions SET view = NULL")  # as the migration leaves it
    if started_once:
        with running(path):
            pass
    calibrate(path, HOME, 1)
    with running(path, restart_changed=True) as site:
        assert site.regions["gate"].detector.fit.mask.mean() == pytest.approx(0.5 if started_once else 1, abs=0.03)
    assert notices(path) == ([] if started_once else ["unmasked"])
