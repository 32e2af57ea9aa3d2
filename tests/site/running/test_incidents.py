"""Several incidents in one region, from the judge's verdicts to the store and the messages."""

import io
import json
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest
from helpers import PLACE, SPOT, command, events, near, picture_site, quiet, save, with_box
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from running_sites import BOTH, ONE, OTHER, SECOND, START, incidents, running, show
from servers import Web

from sqdvision import SqdvisionError
from sqdvision.detector.watching.observation import Observation
from sqdvision.imaging.feeds.recorded.backlog import Item, Reader
from sqdvision.site.operator.controls import Controls
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.running.regions.region_state import Standing
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.store import Store


def brightness(jpeg, at):
    return np.array(Image.open(io.BytesIO(jpeg)))[at[1] - 4 : at[1] + 4, at[0] - 4 : at[0] + 4].mean()


def test_each_thing_has_its_own_id_messages_and_end(tmp_path, model_file):
    with Web() as receiver:
        tail = f'[[output]]\nname = "webhook"\nurl = "{receiver.address}/hook"'
        with running(picture_site(tmp_path, model_file, {"gate": None, "yard": None}, tail)) as site:
            show(site, quiet(2, 1, ONE), "yard")
            seen = show(site, quiet(2) + quiet(4, 2, ONE) + quiet(4, 3, BOTH) + quiet(12, 4, SECOND))
            _, first, second = incidents(site)
    assert [each["id"] for each in seen[9]["incidents"]] == [2, 3]
    assert [each["id"] for each in seen[-1]["incidents"]] == [3]
    assert (first["ending"], second["ending"]) == ("gone", None)
    assert near(first["last_box"]) and near(second["last_box"], OTHER)
    messages = [json.loads(body) for _, body in receiver.posts]
    assert [(each["type"][9:], each["incident"]["id"]) for each in messages] == [
        ("opened", 1),
        ("opened", 2),
        ("opened", 3),
        ("ended", 2),
    ]
    assert events(tmp_path / "state", regions=("gate",)) == seen


def test_an_incident_keeps_the_calm_before_its_clearest_and_its_last_sighting(tmp_path, model_file):
    shades = [170, 170, 255, 255, 200, 200, 185]
    pictures = [quiet(1, at, with_box(colour=(shade,) * 3))[0] for at, shade in enumerate(shades)]
    with running(picture_site(tmp_path, model_file, {"gate": None})) as site:
        show(site, quiet(3) + pictures)
        while_open = Controls(site).reviews.latest_picture(incidents(site)[0])
        show(site, quiet(11, 5))
        kept = {kind: site.store.incidents.picture(1, kind) for kind in incidents(site)[0]["pictures"]}
    for kind, source in (("before", quiet(3)[2]), ("picture", 1), ("clearest", 2), ("latest", 6)):
        source = pictures[source] if isinstance(source, int) else source
        expected = source[SPOT[1] - 4 : SPOT[1] + 4, SPOT[0] - 4 : SPOT[0] + 4].mean()
        assert brightness(kept[kind], SPOT) == pytest.approx(expected, abs=3), kind
    assert while_open == kept["latest"]


def test_a_restart_after_every_picture_changes_nothing_stored(tmp_path, model_file):
    folder = save(tmp_path / "in", quiet(3) + quiet(3, 2, ONE) + [PLACE * 0] * 4 + quiet(3, 3, BOTH) + quiet(11, 4))
    items = [Item(folder / f"{at}.jpg", None, f"{at}.jpg", "mark") for at in range(24)]
    pipeline, results = Pipeline.load(picture_site(tmp_path, model_file, {"gate": None})), []
    for state, stretches in (("whole", [items]), ("broken", [[each] for each in items])):
        with Store(tmp_path / state) as store:
            for stretch in stretches:
                site = RunningSite(pipeline, store)
                for item in stretch:
                    site.judge("gate", Reader(240).read(item), item=item)
            pictures = {each.name: each.read_bytes() for each in (tmp_path / state / "pictures").iterdir()}
            notices = [each["notice"] for each in events(tmp_path / state, notices=True)]
            results.append((events(tmp_path / state), incidents(site), pictures, notices))
    assert results[0] == results[1]
    assert ([each["ending"] for each in results[0][1]], results[0][3]) == (["gone", "gone"], ["unjudged", "judged"])


def test_accepting_takes_in_one_thing_and_frees_the_patrol(tmp_path, model_file):
    with running(picture_site(tmp_path, model_file, {"gate": None, "yard": None})) as site:
        calm = show(site, quiet(3))[-1]["routing"]["gate"]
        show(site, quiet(3, 2, ONE) + quiet(3, 3, BOTH))
        Controls(site).reviews.review(incidents(site)[0], "accepted", None)
        assert [each["id"] for each in site.roster.status()["regions"]["gate"]["incidents"]] == [2]
        later = show(site, quiet(12, 4, BOTH))
        assert any(each["alarm"] for each in later[-3:])
        assert max(each["routing"]["gate"] for each in later) > calm + 0.1
        assert [each["ending"] for each in incidents(site)] == ["accepted", None]
        Controls(site).reviews.review(incidents(site)[1], "accepted", None)
        assert site.roster.status()["routing"]["gate"] == pytest.approx(calm)
        assert [each["routing"]["gate"] for each in show(site, quiet(8, 5, BOTH))] == pytest.approx([calm] * 8)
        assert (site.regions["gate"].state, len(incidents(site))) == ("quiet", 2)


def test_two_things_are_accepted_from_one_picture(tmp_path, model_file):
    with running(picture_site(tmp_path, model_file, {"gate": None})) as site:
        show(site, quiet(3, 3, BOTH))
        for each in incidents(site):
            Controls(site).reviews.review(each, "accepted", None)
        assert [each["ending"] for each in incidents(site)] == ["accepted"] * 2
        assert not any(each["alarm"] for each in show(site, quiet(6, 5, BOTH)))


def test_a_settled_thing_frees_the_patrol(tmp_path, model_file):
    with running(picture_site(tmp_path, model_file, {"yard": None, "gate": None}, "settle_after = 5")) as site:
        calm = show(site, quiet(3))[-1]["routing"]["gate"]
        seen = show(site, quiet(16, 2, ONE))
        assert [each["ending"] for each in incidents(site)] == ["settled"]
        end = max(each["index"] for each in seen if each["incidents"]) + 1
        after = [each["routing"]["gate"] for each in seen if each["index"] >= end]
        assert len(after) >= 5
        assert after == pytest.approx([calm] * len(after))
        assert site.regions["gate"].state == "quiet"


def test_settle_after_is_checked_and_the_flag_overrides_the_file(tmp_path, model_file):
    folder = save(tmp_path / "in", quiet(2) + quiet(12, 2, ONE))
    for wrong in ("true", '"soon"', "1"):
        with pytest.raises(SqdvisionError, match=r"settle_after \(region 'gate'\)"):
            Pipeline.load(picture_site(tmp_path, model_file, {"gate": folder}, f"settle_after = {wrong}"))
    site = picture_site(tmp_path, model_file, {"gate": folder}, 'settle_after = "never"')
    command("run", site, "--once", "--settle-after", 4, "--report", tmp_path / "run.html")
    assert "has settled" in (tmp_path / "run.html").read_text()


def course(steps, seconds=1):
    """The states and notices for a run of statistics, with a threshold of 10. None is a picture not judged."""
    standing, states, notices = Standing(), [], []
    for index, value in enumerate(steps):
        observation = Observation(
            region="gate",
            source="",
            index=index,
            time=START + timedelta(seconds=seconds * index),
            threshold=10,
            status="unregistered" if value is None else "ok",
            score=value,
            statistic=value or 0,
        )
        before, standing = standing, standing.after(observation)
        states.append(standing.state(False))
        notices += [kind for kind, _ in standing.news(before)]
    return states, notices


@given(st.lists(st.integers(0, 9), min_size=3, max_size=30))
def test_a_view_that_flickers_is_announced_once_and_so_is_its_return(gaps):
    steps = [each for gap in gaps for each in [None, *[0] * gap]] + [0] * 10
    states, notices = course(steps)
    assert notices == ["unjudged", "judged"]
    assert all(state == "unjudged" for state, step in zip(states, steps, strict=True) if step is None)
    assert sum(first != second for first, second in pairwise(states)) <= 3
    assert states[-1] == "quiet"


def test_an_hourly_webcam_is_back_after_three_pictures():
    assert course([None] * 8 + [0] * 3, 3600)[1] == ["unjudged", "judged"]


def test_weak_evidence_is_quiet_and_strong_evidence_is_held():
    assert set(course([0, 2, 0, 4, 0, 1] * 5)[0]) == {"quiet"}
    assert course([6, 0, 0] * 4 + [0] * 3)[0] == ["rising"] * 14 + ["quiet"]
