"""Labels from a region's outcomes to the store and the messages, and the choice of an object detector."""

import json
import tomllib

import pytest
from helpers import events, eventually, picture_site
from labelled import DOG, PERSON, UNKNOWN, commit, label_of, update
from running_sites import incidents, running
from servers import Web

from sqdvision import SqdvisionError
from sqdvision.detector.watching.detector import Detector
from sqdvision.site.operator.controls import Controls
from sqdvision.site.pipeline.export import exported
from sqdvision.site.running.regions.region import plugins_of


def test_a_late_label_reaches_the_store_and_the_end_message_with_no_second_alarm(tmp_path, model_file):
    with Web() as receiver:
        tail = f'[[output]]\nname = "webhook"\nurl = "{receiver.address}/hook"'
        with running(picture_site(tmp_path, model_file, {"gate": None}, tail)) as site:
            seen = [commit(site, update(new=True))]
            for label, shows in ((PERSON, True), (DOG, False)):
                seen.append(commit(site, update(seen=shows, **label)))
                assert label_of(incidents(site)[0]) == label
                assert label_of(site.roster.status()["regions"]["gate"]["incidents"][0]) == label
            seen.append(commit(site, update(seen=False, ending="settled"), update(2, new=True, **PERSON)))
            seen.append(commit(site, update(2, seen=False, ending="gone", **PERSON)))
            eventually(lambda: len(receiver.posts) == 4)
    messages = [json.loads(body) for _, body in receiver.posts]
    assert [(each["type"], label_of(each["incident"])) for each in messages] == [
        ("incident_opened", UNKNOWN),
        ("incident_ended", DOG),
        ("incident_opened", PERSON),
        ("incident_ended", PERSON),
    ]
    assert events(tmp_path / "state") == seen


def test_a_new_label_outlasts_a_kill_and_a_new_confidence_costs_no_write(tmp_path, model_file):
    with running(picture_site(tmp_path, model_file, {"gate": None})) as site:
        commit(site, update(new=True))
        for label, kept in ((PERSON, PERSON), (PERSON | {"confidence": 0.99}, PERSON), (DOG, DOG)):
            commit(site, update(**label))
            assert label_of(vars(site.store.regions.memory("gate").tracks.open[0])) == kept
            assert label_of(incidents(site)[0]) == label


def test_the_object_detector_changes_with_no_restart(tmp_path, model_file):
    with running(picture_site(tmp_path, model_file, {"gate": None})) as site:
        commit(site, update(new=True, **DOG))
        assert ("object detector", "detr") in plugins_of(site.regions["gate"].detector)
        before = site.store.regions.fingerprints()
    with running(picture_site(tmp_path, model_file, {"gate": None}, 'objects = "none"')) as site:
        assert "object detector" not in dict(plugins_of(site.regions["gate"].detector))
        with pytest.raises(SqdvisionError, match=r"'gate'.*'yolo'\. Choose from detr, none"):
            Controls(site).regions.change_region("gate", objects="yolo")
        Controls(site).regions.change_region("gate", objects="detr")
        assert site.regions["gate"].detector.objects == "detr"
        assert (
            tomllib.loads(exported(site.configuration.given, site.configuration.edits))["region"][0]["objects"]
            == "detr"
        )
        assert site.store.regions.fingerprints() == before
        assert [(each["ended"], each["name"]) for each in incidents(site)] == [(None, "dog")]


def test_a_limitation_is_in_each_status_and_is_logged_once(tmp_path, model_file, monkeypatch, caplog):
    monkeypatch.setattr(Detector, "limitation", "No weights.")
    path = picture_site(tmp_path, model_file, {"gate": None, "yard": None}, '[[region]]\nname = "new"\nlearn = 20')
    with running(path) as site:
        Controls(site).regions.rename("yard", "door")
        limitations = {name: each["limitation"] for name, each in site.roster.status()["regions"].items()}
    assert limitations == {"gate": "No weights.", "door": "No weights.", "new": None}
    assert caplog.messages.count("No weights.") == 1
