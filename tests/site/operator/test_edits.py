import stat
import tomllib
from datetime import UTC, datetime

import pytest
from helpers import events, picture_site, quiet, story
from running_sites import BOTH, ONE, incidents, running, show

from sqdvision import SqdvisionError
from sqdvision.site.operator import output_edits
from sqdvision.site.operator.controls import Controls
from sqdvision.site.pipeline.export import exported
from sqdvision.site.pipeline.schedules import is_muted
from sqdvision.site.pipeline.schema import RegionTable
from sqdvision.site.storage.tables import region_names

WEBHOOK = '[[output]]\nname = "webhook"\nurl = "http://127.0.0.1:9/T0PSECRET"\n'
CAMERA = "rtsp://me:hunter2@127.0.0.1:9/stream?token=abcdef"


@pytest.fixture
def path(tmp_path, model_file):
    return picture_site(tmp_path, model_file, {"gate": None, "yard": None})


def test_a_renamed_region_keeps_its_history_even_if_the_renaming_is_cut_off(path, monkeypatch):
    text = path.read_text()
    monkeypatch.setattr(region_names, "_BATCH", 3)
    with running(path) as site:
        show(site, story(4, 4))
        with monkeypatch.context() as cut:
            cut.setattr(region_names.Naming, "finish", lambda self: None)
            Controls(site).regions.rename("gate", "front/門")
        assert {each["region"] for each in events(path.parent / "state")} == {"gate", "front/門"}
        with pytest.raises(SqdvisionError, match="belongs to another"):
            Controls(site).regions.rename("yard", "front/門")
    with running(path) as site:
        after = show(site, quiet(1, 5, ONE), "front/門")[0]
        assert (after["index"], [each["id"] for each in after["incidents"]]) == (8, [1])
        assert [each["region"] for each in incidents(site)] == ["front/門"]
        stored = events(path.parent / "state")
        assert {(each["region"], *each["routing"]) for each in stored} == {("front/門", "front/門", "yard")}
        Controls(site).regions.rename("front/門", "gate")
        assert site.configuration.edits.regions == {}
    assert path.read_text() == text


def test_a_new_interval_keeps_the_incident_and_needs_no_flag_at_the_next_start(path):
    with running(path) as site:
        before = show(site, story(3, 3))[-1]
        Controls(site).regions.change_region("gate", false_alarm_every=10**8)
        with pytest.raises(SqdvisionError, match="out of range"):
            Controls(site).regions.change_region("gate", false_alarm_every=1)
    with running(path) as site:
        after = show(site, quiet(1, 5, ONE))[0]
        assert after["threshold"] > before["threshold"] and after["incidents"][0]["id"] == 1
        Controls(site).regions.change_region("gate", false_alarm_every=None)
        assert show(site, quiet(1, 6, ONE))[0]["threshold"] == before["threshold"]


def test_a_removed_region_ends_its_incidents_and_can_be_restored(path):
    with running(path) as site:
        show(site, story(3, 3))
        Controls(site).regions.remove("gate")
        Controls(site).regions.remove("yard")
        assert [each["ending"] for each in incidents(site)] == ["removed"]
    with running(path) as site:
        assert site.roster.status() == {"regions": {}, "routing": {}, "vehicles": {}}
        Controls(site).regions.restore("gate")
        seen = show(site, quiet(1))[0]
        assert (seen["index"], seen["incidents"], seen["routing"]) == (6, [], {"gate": 1.0})


def test_secrets_lie_in_one_private_file_and_are_not_exported(path, monkeypatch):
    path.write_text(path.read_text() + WEBHOOK)
    with running(path) as site:
        name = Controls(site).regions.add_camera(CAMERA, rate=2.0)
        output_edits.add_output(site.configuration, "webhook", url="http://127.0.0.1:9/topicname")
        Controls(site).regions.change_region(name, paused=True)
        Controls(site).regions.rename("gate", 'the "gate"')
        text = exported(site.configuration.given, site.configuration.edits)
    for secret in ("hunter2", "abcdef", "topicname"):
        (holder,) = [each for each in path.parent.rglob("*") if each.is_file() and secret.encode() in each.read_bytes()]
        assert stat.S_IMODE(holder.stat().st_mode) == 0o600 and secret not in text
    assert "T0PSECRET" not in text
    assert tomllib.loads(text)["region"][2] == {
        "name": "127.0.0.1",
        "rate": 2.0,
        "paused": True,
        "source": "${REGION_3_SOURCE}",
    }
    path.write_text(text)
    monkeypatch.setenv("OUTPUT_1_URL", "http://127.0.0.1:9/")
    with running(path) as site:  # The exported file and the state now say the same, and nothing is doubled.
        assert site.pipeline.names == ['the "gate"', "yard", "127.0.0.1"]
        assert [each.key for each in site.roster.layout.senders] == ["webhook-1", "webhook-page-1"]
        monkeypatch.setenv("WEBHOOK_PAGE_1_URL", "http://127.0.0.1:9/")
        output_edits.remove_output(site.configuration, site.store, "webhook-page-1")
    assert not any(b"topicname" in each.read_bytes() for each in (path.parent / "state").glob("secrets*"))


def test_a_muted_incident_is_recorded_but_not_sent(path):
    path.write_text('timezone = "UTC"\n' + path.read_text() + WEBHOOK)
    with running(path) as site:
        Controls(site).regions.change_region("gate", mute=[{"days": ["thu"], "start": "22:00", "end": "06:00"}])
        show(site, story(3, 3))  # Friday, at midnight
        assert site.roster.status()["regions"]["gate"]["state"] == "alarming"
        assert site.notifier.status_to_send()["regions"]["gate"]["state"] == "muted"
        assert not site.store.outbox.waiting()
        Controls(site).regions.change_region("gate", mute=None)
        show(site, quiet(3, 5, BOTH) + quiet(15, 6))
        assert [(each["muted"], each["ending"]) for each in incidents(site)] == [(True, "gone"), (False, "gone")]
        assert site.store.outbox.waiting() == {"webhook-1": 2}


@pytest.mark.parametrize(
    ("hours", "moment", "muted"),
    [
        ({"days": ["mon"], "start": "8:00", "end": "17:00"}, "2026-01-05T07:00", True),
        ({"days": ["mon"], "start": "8:00", "end": "17:00"}, "2026-01-05T16:00", False),
        ({"days": ["mon"], "start": "8:00", "end": "17:00"}, "2026-07-06T06:00", True),
        ({"days": ["sun"], "start": "22:00", "end": "06:00"}, "2026-01-05T04:59", True),
        ({"days": ["mon"], "start": "22:00", "end": "06:00"}, "2026-01-05T04:59", False),
        ({"days": ["sun"]}, "2026-01-04T22:59", True),
        ({"days": ["sun"]}, "2026-01-04T23:00", False),
    ],
)
def test_hours_follow_the_regions_clock(hours, moment, muted):
    region = RegionTable.model_validate({"name": "gate", "timezone": "Europe/Berlin", "mute": [hours]})
    assert is_muted(region, datetime.fromisoformat(moment).replace(tzinfo=UTC)) == muted
