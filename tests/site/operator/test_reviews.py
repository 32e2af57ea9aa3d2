"""What a region learns by itself and from its operator: storing it, undoing it and exporting it."""

import pickle
import shutil
import signal
import sqlite3
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, SPOT, alarms, command, events, picture_site, quiet, records, save, story, with_box
from running_sites import ONE, OTHER, changing_light, incidents, running, show

import sqdvision
from sqdvision.detector.methods.exemplars import Learnt
from sqdvision.imaging.feeds.recorded.backlog import Item
from sqdvision.site.execution import workers
from sqdvision.site.operator import reviews
from sqdvision.site.operator.controls import Controls
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.store import Store

DARK = with_box(colour=(10, 10, 10))


def query(state, statement):
    with closing(sqlite3.connect(state / "state.db")) as database:
        return database.execute(statement).fetchall()


def learnt(state):
    return query(state, "SELECT * FROM exemplars ORDER BY region, serial")


def alarmed(site, place, seed=9):
    """Whether a visit of `place` alarms. It has gone again afterwards."""
    return any(each["alarm"] for each in show(site, quiet(4, seed, place) + quiet(10, seed + 1)))


@pytest.mark.slow
def test_killed_while_learning_it_stores_what_an_unbroken_run_stores(tmp_path, model_file, spawn):
    for seed, name in enumerate("ab"):
        save(tmp_path / name, changing_light(50 - 30 * seed, seed))
    site, whole, broken = picture_site(tmp_path, model_file, {"a": "a", "b": "b"}), tmp_path / "1", tmp_path / "2"
    unbroken = records("run", site, "--once", "--state", whole)
    process = spawn("run", site, "--once", "--json", "--state", broken)
    process.stdout.readline()
    process.kill()
    assert process.wait() == -signal.SIGKILL
    assert learnt(broken) and len(events(broken)) < len(unbroken)
    command("run", site, "--once", "--state", broken)
    assert events(broken) == unbroken
    assert learnt(broken) == learnt(whole)
    assert query(broken, "SELECT * FROM regions") == query(whole, "SELECT * FROM regions")
    scores, saved = [each["score"] for each in unbroken if each["region"] == "a"], tmp_path / "saved.sqd"
    watch = ("watch", model_file, tmp_path / "a", "--rate", 10)
    assert [each["score"] for each in records(*watch, "--save-model", saved)] == scores
    assert [each["score"] for each in records(*watch, "--no-learning")] != scores
    (exported,) = records("export-model", site, "--state", broken, "--region", "a", "-o", tmp_path / "out.sqd")
    assert exported["pictures"] > 40
    assert sqdvision.Model.load(saved).pictures == exported["pictures"]


def test_an_exemplar_is_written_once_and_goes_when_dropped_or_with_its_model(tmp_path, model_file):
    shutil.copy(model_file, tmp_path / "m.sqd")
    path, state = picture_site(tmp_path, "m.sqd", {"gate": None}), tmp_path / "state"
    with running(path) as site:
        statements = []
        site.store._database._connection.set_trace_callback(lambda each: statements.append(each[:30]))
        show(site, changing_light(14))
        memory = site.regions["gate"].checkpoint.memory
        serials = [each.serial for each in memory.learnt.exemplars]
        assert sum("INTO exemplars" in each for each in statements) == len(serials) >= 2
        fewer = Learnt(memory.learnt.exemplars[1:], memory.learnt.used[1:])
        site.store.regions.set_memory("gate", replace(memory, learnt=fewer))
    path.write_text(path.read_text() + "threshold = 50")
    with Store(state) as store:
        RunningSite(Pipeline.load(path), store, restart_changed=True)
        assert [row[1] for row in learnt(state)] == serials[1:]
        sqdvision.calibrate(quiet(8, 7), extractor="none").save(tmp_path / "m.sqd")
        export = ("export-model", path, "--state", state, "--region", "gate", "-o", tmp_path / "out.sqd")
        assert "model has changed" in command(*export, status=1).stderr
        RunningSite(Pipeline.load(path), store, restart_changed=True)
    assert learnt(state) == []


def test_exemplars_travel_only_to_a_worker_that_lacks_them(tmp_path, model_file):
    folder, sent = save(tmp_path / "in", changing_light(14)), []
    items = [Item(folder / f"{at}.jpg", None, f"{at}.jpg", "mark") for at in range(14)]

    def submit(batch):
        sent.append(batch.parcel.count(b"Exemplar") > 0)
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(batch())))
        return future

    with running(picture_site(tmp_path, model_file, {"gate": None})) as site:
        job = workers._jobs(site.roster, site.store, ["gate"], 1)["gate"]
        checkpoint, _ = workers._send(submit, job, site.regions["gate"].checkpoint, items[:12])()
        _, (known,) = workers._send(submit, job, checkpoint, items[12:13])()
        workers._loaded.clear()
        _, (fresh,) = workers._send(submit, job, checkpoint, items[12:13])()
    assert sent == [False, False, False, True]
    assert known.observation == fresh.observation


def test_the_key_and_the_flag_turn_learning_off(tmp_path, model_file):
    save(tmp_path / "a", changing_light(12))
    with running(picture_site(tmp_path, model_file, {"on": None, "off": None}, "learning = false")) as site:
        for name in site.regions:
            show(site, changing_light(12), name)
    assert {row[0] for row in learnt(tmp_path / "state")} == {"on"}
    command("run", picture_site(tmp_path, model_file, {"a": "a"}), "--once", "--no-learning", "--state", tmp_path / "2")
    assert learnt(tmp_path / "2") == []


def test_a_live_region_has_a_known_rate(tmp_path, model_file):
    path = picture_site(tmp_path, model_file, {"posted": None, "live": None}, 'source = "rtsp://127.0.0.1:1/never"')
    assert [(each.rate, each.interval) for each in Pipeline.load(path).detectors.values()] == [(None, 1000), (1, 1000)]


@pytest.mark.parametrize("ended", [False, True])
def test_a_false_incident_stops_its_sight_alone_until_it_is_undone(tmp_path, model_file, ended):
    path = picture_site(tmp_path, model_file, {"gate": None})
    with running(path) as site:
        show(site, story(3, 4, 10 * ended))
    with running(path) as site:
        Controls(site).reviews.review(incidents(site)[0], "false", None)
        assert incidents(site)[0]["ending"] == ("gone" if ended else "dismissed")
        assert not alarmed(site, ONE)
    with running(path) as site:
        assert not alarmed(site, ONE, 20)
        assert alarmed(site, DARK)
        site.store.trim(0, 1000)
        assert [each["id"] for each in incidents(site)] == [1]
        assert query(tmp_path / "state", "SELECT incident FROM sights") == [(1,)]
        Controls(site).reviews.review(incidents(site)[0], "acknowledged", None)
        assert alarmed(site, ONE)


def test_past_the_limit_the_oldest_dismissal_becomes_a_label(tmp_path, model_file, monkeypatch):
    monkeypatch.setattr(reviews, "MOST_KNOWN", 1)
    with running(picture_site(tmp_path, model_file, {"gate": None})) as site:
        show(site, quiet(3, 3, with_box(ONE, OTHER)))
        for each in incidents(site):
            Controls(site).reviews.review(each, "false", None)
        assert [each["dismissible"] for each in incidents(site)] == [False, True]
        assert list(site.store.regions.revisions("gate")) == [2]


def test_under_a_global_model_false_is_only_a_label(tmp_path):
    sqdvision.calibrate(quiet(20), anomalous=[quiet(8, 2, ONE)], method="global").save(tmp_path / "m.sqd")
    with running(picture_site(tmp_path, "m.sqd", {"gate": None})) as site:
        show(site, story(2, 4))
        Controls(site).reviews.review(incidents(site)[0], "false", None)
        assert [incidents(site)[0][key] for key in ("review", "ending", "dismissible")] == ["false", None, False]


def test_version_1_exports_untouched_and_its_incidents_stay_labels(tmp_path):
    old = shutil.copytree(ROOT / "tests/fixtures", tmp_path / "fixtures") / "incidents-1"
    command("export-model", old / "site.toml", "--state", old / "state", "--region", "gate", "-o", tmp_path / "m.sqd")
    assert [each.kind for each in sqdvision.Model.load(tmp_path / "m.sqd")._fit.known] == ["accepted"]
    assert query(old / "state", "PRAGMA user_version") == [(1,)]
    with Store(old / "state") as store:
        store.incidents.review(3, "false", None)
        store.incidents.set_sight(3, b"a clearer picture after the migration")
        assert [store.incidents.get(each)["dismissible"] for each in (1, 2, 3)] == [False] * 3


def test_an_export_beside_the_writer_holds_the_mask_the_acceptance_and_the_dismissal(tmp_path, model_file):
    path, mask, kept = (
        picture_site(tmp_path, model_file, {"gate": None}),
        np.full((180, 240), 255, np.uint8),
        with_box(at=OTHER),
    )
    mask[:70, 170:] = 0
    export = ("export-model", path, "--state", tmp_path / "state", "-o", tmp_path / "out.sqd", "--region")
    with running(path) as site:
        Controls(site).reviews.set_mask("gate", mask)
        show(site, quiet(3, 3, with_box(kept, SPOT)))
        for each in incidents(site):
            Controls(site).reviews.review(each, "false" if each["box"][0] > 100 else "accepted", None)
        command(*export, "gate")
        assert "Choose from gate" in command(*export, "yard", status=1).stderr
    model = sqdvision.Model.load(tmp_path / "out.sqd")
    harmless = quiet(3, 4, kept) + quiet(4, 5, with_box(with_box(kept), (210, 30)))
    assert alarms(sqdvision.watch(model, harmless)) == []
    assert alarms(sqdvision.watch(model, quiet(4, 6, with_box(kept, colour=(10, 10, 10)))))
