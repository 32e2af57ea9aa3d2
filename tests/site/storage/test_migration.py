"""`fixtures/incidents-1` was written by the release of state version 1, and `incidents.json` is what its API gave."""

import json
import os
import shutil
import sqlite3
from contextlib import closing
from datetime import datetime

import httpx
import numpy as np
import pytest
from helpers import ROOT, events, eventually, taken_at
from labelled import UNKNOWN, label_of
from PIL import Image
from servers import Web, free_port

from sqdvision.site.storage import database
from sqdvision.site.storage.store import Store


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(ROOT / "tests/fixtures", tmp_path / "fixtures") / "incidents-1"


def dump(state):
    with closing(sqlite3.connect(state / "state.db")) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0], list(connection.iterdump())


def picture(old, index, spots):
    """Taken a second after the one before, however fast they are posted."""
    pixels = np.array(Image.open(old.parent / f"pictures/{index % 3}.jpg"))
    for x, y in spots:
        pixels[y : y + 8, x : x + 8] = 240
    return taken_at(datetime(2026, 5, 1, 12, 0, index), pixels, "PNG")


def test_events_reads_version_1_and_leaves_it_so(old):
    before, seen = dump(old / "state"), events(old / "state", regions=("gate",))
    ids = [[each["id"] for each in record["incidents"]] for record in seen]
    assert ids == [[]] * 3 + [[1]] * 10 + [[]] * 3 + [[2]] + [[]] * 3 + [[3]] * 2
    assert dump(old / "state") == before
    with Store(old / "state"):
        assert events(old / "state", regions=("gate",)) == seen


def test_version_1_gets_small_pages_and_keeps_its_log(old):
    with Store(old / "state"), closing(sqlite3.connect(old / "state/state.db")) as connection:
        settings = [
            connection.execute(f"PRAGMA {each}").fetchone()[0] for each in ("page_size", "journal_mode", "auto_vacuum")
        ]
    assert settings == [1024, "wal", 2]


def test_a_migration_that_is_cut_off_leaves_version_1_whole(old, monkeypatch):
    before = dump(old / "state")
    monkeypatch.setattr(database, "STEPS", (database.STEPS[0], database.STEPS[1] + "SELECT * FROM missing;"))
    with pytest.raises(database.StoreError):
        Store(old / "state")
    assert dump(old / "state") == before


def test_version_1_opens_whole_and_goes_on_with_no_flag(old, spawn):
    released, port = json.loads((old / "incidents.json").read_text()), free_port()
    headers = {"authorization": "Bearer operator"}
    with (
        Web() as receiver,
        httpx.Client(base_url=f"http://127.0.0.1:{port}/api/v1", headers=headers, trust_env=False, timeout=60) as http,
    ):
        env = {**os.environ, "SQDVISION_TOKEN": "operator", "HOOK_PORT": str(receiver.server_port)}
        process = spawn("serve", old / "site.toml", "--state", old / "state", "--port", port, env=env)
        assert process.stdout.readline().startswith("Serving"), process.stderr.read()
        now = http.get("incidents").json()["incidents"]
        assert [{key: each[key] for key in released[0]} for each in now] == released
        assert [each["ending"] for each in now] == [None, "accepted", "gone"]
        assert all(
            http.get(f"incidents/{each['id']}/pictures/{kind}").is_success for each in now for kind in each["pictures"]
        )
        assert [each["state"] for each in http.get("regions").json()["regions"]] == ["alarming", "unjudged"]
        replay = http.post("regions/gate/observations", content=b"x", headers={"idempotency-key": "21"}).json()
        assert replay["incidents"] == [
            {"id": 3, "opened": 20, "box": [35, 27, 43, 35], "kind": None, "zones": [], **UNKNOWN}
        ]
        assert replay["coverage"] is None and list(map(label_of, now)) == [UNKNOWN] * 3
        later = [
            http.post("regions/gate/observations", content=picture(old, at, [(8, 8), (36, 28)][: 1 + (at < 4)])).json()
            for at in range(16)
        ]
        assert [each["id"] for each in later[3]["incidents"]] == [3]
        assert later[-1]["incidents"] == []
        messages = eventually(lambda: len(receiver.posts) >= 7 and [json.loads(body) for _, body in receiver.posts])
        process.terminate()
        assert "has changed" not in process.communicate(timeout=30)[1]
    assert [(each["type"], each.get("incident", {}).get("ending")) for each in messages] == [
        ("incident_opened", None),
        ("incident_ended", "gone"),
        ("incident_opened", None),
        ("incident_ended", "accepted"),
        ("incident_opened", None),
        ("region_unjudged", None),
        ("incident_ended", "gone"),
    ]
    assert messages[0]["incident"]["last_box"] == [7, 7, 15, 15]
    assert label_of(messages[0]["incident"]) == UNKNOWN
