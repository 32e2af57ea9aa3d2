"""A camera that takes a removed one's name does not take its history."""

import pytest
from helpers import events, picture_site, quiet, story
from running_sites import incidents, running, show

from sqdvision.site.operator.controls import Controls

CAMERA = "rtsp://127.0.0.1:9/stream"


@pytest.fixture
def site(tmp_path, model_file):
    """`door` was added on the page, had three pictures, and was removed. `gate` has an incident."""
    with running(picture_site(tmp_path, model_file, {"gate": None})) as site:
        Controls(site).regions.add_camera(CAMERA, "door")
        show(site, quiet(3), "door")
        show(site, story(2, 2))
        Controls(site).regions.remove("door")
        yield site


def histories(site):
    found = {}
    for each in events(site.store.folder):
        found.setdefault(each["region"], []).append(each["index"])
    return found


def test_renaming_onto_it_keeps_both_histories_apart(site):
    Controls(site).regions.rename("gate", "door")
    assert histories(site) == {"door (removed)": [0, 1, 2], "door": [0, 1, 2, 3]}
    assert [each["region"] for each in incidents(site)] == ["door"]
    assert {tuple(each["routing"]) for each in events(site.store.folder)} == {("door", "door (removed)")}
    minutes = site.store._database.execute("SELECT region, pictures FROM minutes")
    assert dict(map(tuple, minutes)) == {"door (removed)": 3, "door": 4}
    Controls(site).regions.rename("door", "gate")
    assert histories(site) == {"door (removed)": [0, 1, 2], "gate": [0, 1, 2, 3]}


def test_each_camera_that_is_added_under_it_has_its_own(site):
    for pictures in (2, 1):
        Controls(site).regions.add_camera(CAMERA, "door")
        show(site, quiet(pictures), "door")
        Controls(site).regions.remove("door")
    assert histories(site) == {
        "door (removed)": [0, 1, 2],
        "gate": [0, 1, 2, 3],
        "door (removed 2)": [0, 1],
        "door": [0],
    }
