from dataclasses import replace
from datetime import timedelta
from itertools import count

import cv2
import numpy as np
import pytest
from helpers import command, quiet, records, save
from rough_visits import on_the_thing, visit
from running_sites import ONE, START, incidents, running
from skimage import data

from sqdvision.detector.watching.observation import Observation
from sqdvision.imaging.pictures.picture import Picture, Shot
from sqdvision.site.operator.controls import Controls
from sqdvision.site.running.regions.region_state import Standing

TIMES = (START + timedelta(minutes=each) for each in count())


def show(site, pictures):
    return [site.judge("gate", Shot("posted", next(TIMES), Picture.from_array(each))) for each in pictures]


def posted(folder, learn, keys=""):
    (folder / "site.toml").write_text(f'[[region]]\nname = "gate"\nobjects = "none"\nlearn = {learn}\n{keys}')
    return folder / "site.toml"


@pytest.mark.slow
def test_one_picture_is_enough_and_is_kept_at_a_revisits_size(tmp_path, real_weights):
    with running(posted(tmp_path, 1)) as site:
        first, second = show(site, [cv2.resize(each, (640, 426)) for each in (visit(0), visit(1, thing=True))])
        assert (first["status"], second["status"]) == ("learning", "ok")
        assert second["alarm"] and on_the_thing([0.75 * each for each in second["box"]])
        assert site.regions["gate"].detector.fit.view.size == (512, 341)
        assert site.regions["gate"].learning is None


def test_without_weights_it_says_why_it_gathers_eight(tmp_path):
    with running(posted(tmp_path, 1)) as site:
        seen = show(site, quiet(3))
    with running(posted(tmp_path, 1)) as site:
        seen += show(site, quiet(6, 1))
    assert [each["status"] for each in seen] == ["learning"] * 8 + ["ok"]
    assert all("needs 8 pictures" in each["reason"] and "weights" in each["reason"] for each in seen[:8])


@pytest.mark.slow
def test_it_watches_while_it_gathers_and_its_full_model_waits_for_an_incident_to_end(tmp_path, real_weights):
    face = quiet(1, 9)[0]
    face[50:130, 130:200] = cv2.resize(data.astronaut()[30:230, 140:310], (70, 80))
    right_half = np.tile(np.arange(240) >= 100, (180, 1)).astype(np.uint8) * 255
    with running(posted(tmp_path, 10)) as site:
        assert show(site, quiet(1))[0]["status"] == "learning"
        assert site.regions["gate"].state == "waiting"
        Controls(site).reviews.set_mask("gate", right_half)
        assert [each["judged_by"] for each in show(site, quiet(3, 1))] == ["features"] * 3
    with running(posted(tmp_path, 10)) as site:
        region = site.regions["gate"]
        assert not any(each["alarm"] for each in show(site, quiet(5, 2)))
        assert show(site, [face])[0]["alarm"]
        assert region.provisional and region.learning.complete and region.state == "alarming"
        for seed in range(3, 12):
            if region.provisional:
                show(site, quiet(1, seed))
        assert [each["ending"] for each in incidents(site)] == ["gone"]
        assert not region.provisional and region.detector.model.pictures >= 9
        assert region.detector.fit.watched_share == pytest.approx(140 / 240, abs=0.05)
        seen = show(site, quiet(2, 20) + quiet(3, 21, ONE))
        assert {each["judged_by"] for each in seen} == {"blocks"} and any(each["alarm"] for each in seen[2:])
    assert not list(tmp_path.glob("state/learning/*")) and len(list(tmp_path.glob("state/models/*"))) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("first", "unjudged"), [(np.zeros_like(visit(0)), 2), (data.coffee()[:320, :480], 4)])
def test_a_bad_first_picture_costs_a_few_verdicts_and_no_more(tmp_path, real_weights, first, unjudged):
    with running(posted(tmp_path, 100)) as site:
        for picture in [first, *map(visit, range(1, unjudged))]:
            assert show(site, [picture])[0]["status"] != "ok"
            assert site.roster.status()["regions"]["gate"]["state"] != "quiet"
        assert show(site, [visit(9, thing=True)])[0]["alarm"]


def test_a_revisit_need_not_show_all_of_the_place():
    def state(share, **model):
        seen = Observation(region="gate", source="", index=0, time=START, status="ok", statistic=0.0, threshold=1.0)
        standing = Standing()
        for _ in range(6):
            standing = standing.after(replace(seen, coverage=share, overlap=share), **model)
        return standing.state(False)

    assert [state(0.7), state(0.7, revisited=True), state(0.56, revisited=True)] == ["moved", "quiet", "moved"]


def test_what_is_said_of_a_model_of_one_picture(tmp_path, real_weights):
    arguments = "calibrate", save(tmp_path / "first", [visit(0)]), "-o", tmp_path / "gate.sqd"
    said = command(*arguments, "--report", tmp_path / "gate.html").stdout
    assert "1 picture by" in said and "1 in 10 to 20" in said and "1,000" not in said
    page = (tmp_path / "gate.html").read_text()
    assert "nothing faint" in page and "The Gaussians" not in page and "Noise" not in page
    assert records(*arguments)[0]["revisited"] is True


def test_a_doubtful_revisit_reads_rising_only_until_the_next():
    calm = Observation(region="gate", source="", index=0, time=START, status="ok", statistic=0.0, threshold=1.0)
    doubtful = Standing().after(replace(calm, score=0.6, statistic=0.6), revisited=True)
    assert [doubtful.state(False), doubtful.after(calm, revisited=True).state(False)] == ["rising", "quiet"]
