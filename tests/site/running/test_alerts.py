"""Zones and alerts: what is sent, when, and to whom."""

import io
import tomllib
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from helpers import PLACE, SPOT, eventually, picture_site, quiet, with_box
from labelled import DOG, PERSON, commit, update
from PIL import Image
from receivers import Hook
from running_sites import ONE, incidents, running, show

from sqdvision import SqdvisionError
from sqdvision.imaging.pictures.picture import Picture, Shot
from sqdvision.site.operator.alert_previews import preview
from sqdvision.site.operator.controls import Controls
from sqdvision.site.outputs.digest import contact_sheet
from sqdvision.site.outputs.message_text import worded
from sqdvision.site.pipeline.export import exported
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.pipeline.schema import AlertTable, ZoneTable
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.store import Store

PORCH = '[[region.zone]]\nname = "porch"\npolygon = [[0.1, 0.6], [0.5, 0.6], [0.5, 1], [0.1, 1]]\n'
ON_PORCH, ON_ROAD = {"foot": (0.3, 0.8)}, {"foot": (0.8, 0.4)}
OUTPUTS = "".join(
    f'[[output]]\nname = "webhook"\nurl = "http://127.0.0.1:1"\nid = "{each}"\n' for each in ("phone", "siren")
)


@pytest.fixture
def site_with(tmp_path, model_file, monkeypatch):
    """A site whose senders are not started, so that its messages stay in the outbox."""
    monkeypatch.setattr("sqdvision.site.running.layout._check_detector", lambda region: None)
    with Store(tmp_path / "state") as store:
        yield lambda tail: RunningSite(Pipeline.load(picture_site(tmp_path, model_file, {"gate": None}, tail)), store)


def queued(site, output="webhook-1"):
    messages, number = [], 0
    while found := site.store.outbox.oldest(output, number):
        number = found[0]
        messages.append(found[1])
    return messages


def told(site, output="webhook-1"):
    return [(each["type"], each.get("incident", {}).get("id")) for each in queued(site, output)]


def test_an_incident_is_sent_once_when_it_comes_to_match_and_its_end_only_then(site_with):
    site = site_with(PORCH + '[[region.alert]]\nlabels = ["person"]\nzones = ["porch"]\n' + OUTPUTS)
    commit(
        site,
        update(1, new=True, **PERSON, **ON_ROAD),
        update(2, new=True, **ON_PORCH),
        update(3, new=True, **DOG, **ON_PORCH),
    )
    assert told(site) == []
    commit(site, update(1, **PERSON, **ON_PORCH), update(2, **ON_PORCH), update(3, **DOG, **ON_PORCH))
    record = commit(site, update(1, **PERSON, **ON_ROAD), update(2, **PERSON, **ON_PORCH), update(3, **DOG, **ON_ROAD))
    assert [each["zones"] for each in record["incidents"]] == [["porch"]] * 3
    assert site.members["gate"].occupied == {"animal": [], "person": ["porch"]}
    commit(site, *(update(number, seen=False, ending="gone") for number in (1, 2, 3)))
    assert told(site) == [("incident_opened", 1), ("incident_opened", 2), ("incident_ended", 1), ("incident_ended", 2)]
    assert [each["muted"] for each in incidents(site)] == [False, False, True]
    assert "A person was seen at gate, in porch" in worded(queued(site)[0])[1]


def test_each_output_hears_when_its_own_alert_holds_and_notices_pass_every_rule(site_with):
    alerts = '[[region.alert]]\noutputs = ["phone"]\n[[region.alert]]\nlasting = "2m"\noutputs = ["siren"]\n'
    site = site_with(alerts + OUTPUTS)
    commit(site, update(1, new=True), update(2, new=True))
    commit(site, update(1), update(2, seen=False))
    assert told(site, "webhook-2") == []
    commit(site, update(1), update(2, seen=False, ending="gone"))  # The pictures are a minute apart.
    site.notifier.notice("gate", "offline", "No answer.")
    assert told(site, "webhook-2") == [("incident_opened", 1), ("region_offline", None)]
    assert told(site) == [
        ("incident_opened", 1),
        ("incident_opened", 2),
        ("incident_ended", 2),
        ("region_offline", None),
    ]


def test_one_that_stays_into_an_alerts_hours_is_sent_then(site_with):
    site = site_with('timezone = "+02:00"\n[[region.alert]]\nhours = [{ start = "02:02", end = "01:00" }]\n' + OUTPUTS)
    counts = []
    for index in range(4):
        commit(site, update(1, new=index == 0))
        counts.append(len(told(site)))
    assert counts == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("tail", "words"),
    [
        (PORCH + '[[region.alert]]\nzones = ["proch"]', "zone 'proch'.*Choose from 'porch'"),
        ('[[region.alert]]\nlabels = ["cat"]', "'person', 'vehicle', 'animal' or 'other'"),
        ('[[region.alert]]\noutputs = ["pager"]\n' + OUTPUTS, "output 'pager'.*'phone'"),
        ('objects = "none"\n[[region.alert]]\nlabels = ["person"]', "nothing gets one"),
        ('[[region.alert]]\nlabels = ["person"]', "asks for labels.*sqdvision weights"),
        ("[[region.alert]]\nlabels = []", "at least 1"),
        (PORCH * 2, "used twice"),
        (PORCH.replace("0.5", "320"), "not pixels"),
        (PORCH.replace("0.6", "1"), "in a line"),
        (OUTPUTS.replace("siren", "phone"), "a text of its own"),
    ],
)
def test_a_rule_that_would_fail_silent_is_refused(tail, words, tmp_path, model_file):
    with pytest.raises(SqdvisionError, match=words), running(picture_site(tmp_path, model_file, {"gate": None}, tail)):
        pass


def test_a_zone_follows_the_scene_when_the_camera_is_nudged(site_with):
    x, y = SPOT[0] / 240, (SPOT[1] + 9) / 180
    square = [[x + across, y + down] for across, down in ((-0.04, -0.06), (0.04, -0.06), (0.04, 0.06), (-0.04, 0.06))]
    site = site_with(f'[[region.zone]]\nname = "mat"\npolygon = {square}\n')
    nudged = [np.roll(each, 20, axis=1) for each in (PLACE, ONE, with_box(at=(SPOT[0] - 20, SPOT[1])))]
    show(site, quiet(3, 1, nudged[0]) + quiet(4, 2, nudged[1]) + quiet(12, 3, nudged[0]) + quiet(4, 4, nudged[2]))
    assert [each["zones"] for each in incidents(site)] == [["mat"], []]


def test_a_corrected_label_is_kept_and_filters_previews_and_exports_follow(site_with):
    site = site_with(PORCH + OUTPUTS)
    commit(
        site,
        update(1, new=True, **DOG, **ON_PORCH),
        update(2, new=True, **PERSON, **ON_ROAD),
        update(3, new=True, **ON_ROAD),
    )
    Controls(site).reviews.correct_label(1, "person")
    record = commit(site, update(1, **DOG | {"confidence": 0.99}, **ON_PORCH), update(2, **PERSON), update(3))
    assert record["incidents"][0]["label"] == "person"

    def found(**filters):
        return [each["id"] for each in site.store.incidents.newest(before=99, region="", limit=9, **filters)]

    assert (found(label="person"), found(label="other"), found(zone="porch")) == ([2, 1], [3], [1])
    road = {"name": "road", "polygon": [[0.6, 0.0], [1.0, 0.0], [1.0, 0.5], [0.6, 0.5]]}
    alert = {"labels": ["person"], "zones": ["road"], "outputs": ["phone"]}
    would = preview(site.roster, site.store, "gate", [ZoneTable(**road)], [AlertTable(**alert)])
    assert (would["tried"], [each["id"] for each in would["incidents"]]) == (3, [2])
    Controls(site).regions.change_region("gate", zone=[road], alert=[alert])
    (region,) = tomllib.loads(exported(site.configuration.given, site.configuration.edits))["region"]
    assert (region["zone"], region["alert"]) == ([road], [alert])


def test_a_digest_takes_the_place_of_incidents_and_comes_on_an_empty_day_too(site_with, monkeypatch):
    site = site_with('[[output]]\nname = "webhook"\nurl = "http://127.0.0.1:1"\ndigest = "08:00"\n')
    digest = site.roster.layout.senders[0].digest
    start = datetime(2026, 5, 1, 8, 0).astimezone()
    digest.queue_if_due(start)
    pictures = quiet(12, 1) + quiet(3, 2, ONE) + quiet(9, 3) + [PLACE * 0] * 12 + quiet(108, 4)
    for at, each in enumerate(pictures):
        site.judge("gate", Shot("posted", start + timedelta(minutes=10 * at), Picture.from_array(each)))
    for hours in (23, 24, 25, 48):
        digest.queue_if_due(start + timedelta(hours=hours))
    first, second = (each for each in queued(site) if not each["type"].startswith("region"))
    assert (first["regions"]["gate"]["counts"], first["regions"]["gate"]["unwatched_hours"]) == ({"other": 1}, 2)
    assert "gate: 1 other change. Not watched for 2 h, such as 12:00 to 14:00." in worded(first)[1]
    assert (second["count"], second["regions"]["gate"]["unwatched_hours"]) == (0, 24)
    sheet = np.asarray(Image.open(io.BytesIO(contact_sheet(site.store, first["incidents"]))))
    assert sheet[60:90, 105:135].min() > 200  # The thing fills the middle of its cell.


def test_a_digest_that_fell_due_while_the_site_was_stopped_is_delivered(tmp_path, model_file):
    with Hook() as hook:
        path = picture_site(
            tmp_path, model_file, {"gate": None}, f'[[output]]\nname = "webhook"\nurl = "{hook.url}"\ndigest = true'
        )
        with Store(tmp_path / "state") as store:
            RunningSite(Pipeline.load(path), store).roster.layout.senders[0].digest.queue_if_due(
                datetime.now(UTC) - timedelta(days=3)
            )
        with running(path):
            eventually(lambda: hook.taken)
        assert [each["type"] for each in hook.taken] == ["digest"]


def test_a_thing_with_no_label_is_other_at_once(site_with):
    rules = '[[region.alert]]\nlabels = ["other"]\noutputs = ["phone"]\n[[region.alert]]\noutputs = ["siren"]\n'
    site = site_with(rules + OUTPUTS)
    commit(site, update(1, new=True, **DOG), update(2, new=True))
    assert (told(site), len(told(site, "webhook-2"))) == ([("incident_opened", 2)], 2)
