"""`fixtures/site-2` was written by the release of state version 2, and `stored.json` is what that read back."""

import json
import shutil

import numpy as np
from helpers import ROOT, events
from labelled import UNKNOWN, label_of
from PIL import Image
from running_sites import incidents, running, show

from sqdvision.site.storage.store import Store


def test_version_2_opens_whole_and_goes_on_with_no_flag(tmp_path):
    old = shutil.copytree(ROOT / "tests/fixtures", tmp_path / "fixtures") / "site-2"
    stored = json.loads((old / "stored.json").read_text())
    for observation in stored["observations"]:
        observation["overlap"] = observation["judged_by"] = None
        observation["incidents"] = [each | UNKNOWN | {"zones": []} for each in observation["incidents"]]
    assert events(old / "state") == stored["observations"]  # Before the migration too.

    def pictures(count, *spots):
        for at in range(count):
            pixels = np.array(Image.open(old.parent / f"pictures/{at % 3}.jpg"))
            for x, y in spots:
                pixels[y : y + 8, x : x + 8] = 240
            yield pixels

    with running(old / "site.toml") as site:
        for now, then in ((incidents(site), stored["incidents"]), (events(old / "state"), stored["observations"])):
            assert [{key: each[key] for key in then[0]} for each in now] == then
        assert all(
            site.store.incidents.picture(each["id"], kind) for each in incidents(site) for kind in each["pictures"]
        )
        states = {name: each["state"] for name, each in site.roster.status()["regions"].items()}
        assert states == {"gate": "alarming", "back yard": "waiting", "shed": "learning", "door": "paused"}
        assert site.pipeline.table_of("door").source == "rtsp://viewer:example@127.0.0.1:9/stream"
        assert site.pipeline.table_of("gate").mute[0].days == ["sun"]
        assert site.store.outbox.waiting() == {"webhook-page-1": 3}
        gate = site.regions["gate"]
        assert (
            len(gate.checkpoint.memory.learnt.exemplars) == stored["exemplars"] > 0 and not gate.detector.fit.mask.all()
        )
        # The first thing was dismissed, and the second is still open.
        assert [each["id"] for each in show(site, pictures(4, (8, 8), (36, 28)))[-1]["incidents"]] == [2]
        assert show(site, pictures(1), "back yard")[0]["status"] == "ok"
        assert [each["status"] for each in show(site, pictures(7), "shed")] == ["learning"] * 6 + ["ok"]


def test_its_incidents_and_waiting_messages_get_null_labels(tmp_path):
    with Store(shutil.copytree(ROOT / "tests/fixtures/site-2/state", tmp_path / "state")) as store:
        found, number = store.incidents.newest(before=100, region="", limit=100), 0
        while waiting := store.outbox.oldest("webhook-page-1", number):
            number, message = waiting
            found.append(message["incident"])
    assert list(map(label_of, found)) == [UNKNOWN] * 5
