"""What lies around the detector, with the real networks at work on real photographs."""

import shutil
import signal
from datetime import timedelta

import numpy as np
import pytest
from helpers import ROOT, alarms, command, events, picture_site, records
from networks import with_real_weights
from photographs import NOON, YARD, shaded, shots, with_visitor
from PIL import Image
from running_sites import incidents, running

import sqdvision
from sqdvision.imaging.features import detr, networks
from sqdvision.imaging.pictures.picture import Picture, Shot
from sqdvision.site.execution.parcels import pack, unpack
from sqdvision.site.operator.controls import Controls
from sqdvision.site.storage.store import Store

pytestmark = pytest.mark.usefixtures("real_weights")
WEBCAM = timedelta(minutes=10)
PERSON, CAT = with_visitor(YARD, "person", 250, 200), with_visitor(YARD, "animal", 60, 220)
PARKED = with_visitor(YARD, "vehicle", 150, 190)


@pytest.fixture(scope="module")
def yard_file(tmp_path_factory):
    with with_real_weights():
        sqdvision.calibrate(shots([YARD] * 20, seed=0)).save(path := tmp_path_factory.mktemp("yard") / "yard.sqd")
    return path


@pytest.fixture
def fixtures(tmp_path):
    return shutil.copytree(ROOT / "tests/fixtures", tmp_path / "fixtures")


def webcam(folder, places):
    folder.mkdir()
    for at, pixels in enumerate(shots(places)):
        Image.fromarray(pixels).save(folder / f"{NOON + at * WEBCAM:%Y%m%d_%H%M%S}.jpg", quality=95)
    return folder


def show(site, pictures, region="gate", start=0):
    stamped = (Shot("posted", NOON + at * WEBCAM, Picture.from_array(each)) for at, each in enumerate(pictures, start))
    return [site.judge(region, each) for each in stamped]


def described(exemplars):
    return sum(each.patches.size > 0 for each in exemplars)


def quiet_fixtures(count):
    """With a little fresh noise, since a camera that goes round three pictures is frozen."""
    pixels = np.array([Image.open(ROOT / f"tests/fixtures/pictures/{at % 3}.jpg") for at in range(count)])
    noise = np.random.default_rng(0).integers(-1, 2, pixels.shape)
    return list(np.clip(pixels + noise, 0, 255).astype(np.uint8))


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_model_gathers_patch_features_as_it_watches(version, fixtures):
    model = sqdvision.Model.load(fixtures / f"model-{version}-local.sqd")
    assert described(model._fit.scene.exemplars) == 0
    watcher = sqdvision.Watcher(model)
    seen = [watcher.observe(each, time=NOON + at * WEBCAM) for at, each in enumerate(quiet_fixtures(22))]
    assert {each.status for each in seen} == {"ok"} and alarms(seen) == []
    watcher.learnt_model().save(fixtures / "learnt.sqd")
    assert described(sqdvision.Model.load(fixtures / "learnt.sqd")._fit.scene.exemplars) > 0
    assert alarms(sqdvision.watch(fixtures / "learnt.sqd", fixtures / "pictures"))[0] == 3


@pytest.mark.parametrize(("site_file", "state"), [("site.toml", "state-1"), ("site-2/site.toml", "state")])
def test_a_released_state_gathers_patch_features_as_it_watches(site_file, state, fixtures):
    path = fixtures / site_file
    before = events(path.parent / state)
    with running(path, state) as site:
        assert described(site.regions["gate"].checkpoint.memory.learnt.exemplars) == 0
        added = show(site, quiet_fixtures(4))
    assert [(each["status"], each["alarm"]) for each in added] == [("ok", False)] * 4
    assert events(path.parent / state) == before + added
    with running(path, state) as site:
        assert described(site.regions["gate"].checkpoint.memory.learnt.exemplars) > 0


def contents(state):
    with Store(state) as store:
        found, memory = store.incidents.newest(before=100, region="", limit=100), store.regions.memory("gate")
        pictures = [store.incidents.picture(each["id"], kind) for each in found for kind in each["pictures"]]
    arrays = [memory.statistic, *memory.scene.arrays().values(), *(each.patches for each in memory.learnt.exemplars)]
    return events(state), found, pictures, [each.tobytes() for each in arrays]


@pytest.mark.slow
def test_a_killed_run_stores_what_an_unbroken_one_stores(yard_file, tmp_path, spawn):
    # Batches of 16 are stored. The first kill comes as the vehicle stands, and the second as the cat has come.
    places = [YARD, PERSON, *[YARD] * 12, *[PARKED] * 3, shaded(PARKED, 300), PARKED, *[YARD] * 12, CAT, CAT]
    places += [YARD, PERSON, YARD]
    webcam(tmp_path / "yard", places)
    site = picture_site(tmp_path, yard_file, {"gate": None}, 'source = "yard"')
    unbroken = records("run", site, "--once", "--state", tmp_path / "whole")
    labels = {each["id"]: each["label"] for record in unbroken for each in record["incidents"]}
    assert [each for each in labels.values() if each] == ["person", "vehicle", "animal", "person"]

    for _ in range(2):
        process = spawn("run", site, "--once", "--json", "--state", tmp_path / "broken")
        process.stdout.readline()
        process.kill()
        assert process.wait() == -signal.SIGKILL
    with Store(tmp_path / "broken") as store:
        assert store.regions.has_unsaved("gate"), "no picture is left to be judged again"
    assert command("run", site, "--once", "--json", "--state", tmp_path / "broken").stderr == ""
    assert contents(tmp_path / "broken") == contents(tmp_path / "whole")


def test_the_former_extractor_is_refused_and_the_default_named(tmp_path):
    webcam(tmp_path / "quiet", [YARD] * 10)
    site = picture_site(tmp_path, "m.sqd", {"gate": None}, 'quiet = "quiet"\nextractor = "efficientnet"')
    assert "no extractor 'efficientnet'. Choose from dinov2" in command("calibrate-site", site, status=1).stderr


def test_regions_share_each_network(yard_file, tmp_path, monkeypatch):
    used, run = [], networks.Network.run
    monkeypatch.setattr(networks.Network, "run", lambda self, **given: used.append(self) or run(self, **given))
    shutil.copy(yard_file, tmp_path / "door.sqd")
    path = picture_site(tmp_path, yard_file, {"gate": None}, '[[region]]\nname = "door"\nmodel = "door.sqd"')
    with running(path) as site:
        for name in ("gate", "door"):
            assert [each["label"] for each in show(site, shots([PERSON]), name)[0]["incidents"]] == ["person"]
    assert len(used) >= 4 and len(set(used)) == 2


def test_evaluate_counts_what_watch_tells(yard_file, tmp_path):
    places = [YARD, PERSON, YARD, CAT, YARD, with_visitor(YARD, None, 250, 200), YARD]
    folder, truth = webcam(tmp_path / "yard", places), tmp_path / "truth.csv"
    kinds = ["quiet", "event", "quiet", "event", "quiet", "quiet", "quiet"]
    truth.write_text("file,label\n" + "".join(f"{at},{kind}\n" for at, kind in enumerate(kinds)))
    assert alarms(sqdvision.watch(yard_file, folder)) == [1, 3, 5]
    record = sqdvision.evaluate(yard_file, folder, truth=truth, statistics=["cusum", "glr"])
    assert (record["delays"], record["told"], record["false_alarms"], record["false_incidents"]) == ([0, 0], 2, 1, 1)
    assert [each["found"] for each in record["curves"]["glr"]][:4] == [2] * 4


@pytest.mark.slow
def test_evaluate_runs_the_object_detector_no_more_than_watch_does(yard_file, tmp_path, monkeypatch):
    runs, predictions = [], detr.predictions
    monkeypatch.setattr(detr, "predictions", lambda pixels: runs.append(pixels.shape) or predictions(pixels))
    folder = webcam(tmp_path / "yard", [YARD, shaded(YARD, 300, depth=0.3)])
    list(sqdvision.watch(yard_file, folder))
    watching = len(runs)
    sqdvision.evaluate(yard_file, folder, statistics=["cusum"])
    assert len(runs) == 2 * watching


def test_a_stricter_setting_is_not_said_to_lose_a_plain_thing(yard_file, tmp_path):
    with running(picture_site(tmp_path, yard_file, {"gate": None}, f"rate = {1 / 600}")) as site:
        show(site, shots([YARD, PERSON, YARD]))
        strictest = Controls(site).sensitivity.report("gate")["would"][0]
        assert strictest["false_alarms_a_week"] < 0.05 and strictest["incidents"] == len(incidents(site)) == 1
        Controls(site).sensitivity.choose("gate", strictest["false_alarms_a_week"])
        assert show(site, shots([PERSON]), start=3)[0]["alarm"]


def test_a_worker_judges_on_from_a_parcel_as_its_sender_would(yard_file, tmp_path):
    with running(picture_site(tmp_path, yard_file, {"gate": None})) as site:
        show(site, shots([YARD, PARKED]))
        gate = site.regions["gate"]
        sent = unpack(pack(gate.checkpoint)).memory
        shot = Shot(
            "posted", NOON + 2 * WEBCAM, Picture.from_array(shots([with_visitor(PARKED, "person", 400, 200)])[0])
        )
        there, here = gate.detector.step(sent, shot)[1].observation.record(), site.judge("gate", shot)
    assert there == here and [each["label"] for each in here["incidents"]] == ["vehicle", "person"]


@pytest.mark.parametrize("ended", [False, True])
def test_a_labelled_sight_that_was_marked_false_stays_silent_while_another_there_alarms(yard_file, tmp_path, ended):
    path = picture_site(tmp_path, yard_file, {"gate": None})
    pictures = shots([YARD, PERSON, YARD, YARD, PERSON, YARD, PERSON, YARD, with_visitor(YARD, "animal", 230, 200)])
    marked = 4 if ended else 2
    with running(path) as site:
        show(site, pictures[:marked])
        (incident,) = incidents(site)
        assert incident["label"] == "person"
        Controls(site).reviews.review(incident, "false", None)
        assert incidents(site)[0]["ending"] == ("gone" if ended else "dismissed")
        silent = show(site, pictures[marked:6], start=marked)
    with running(path) as site:
        silent += show(site, pictures[6:8], start=6)
        assert {(each["status"], each["alarm"]) for each in silent} == {("ok", False)}
        assert show(site, pictures[8:], start=8)[0]["alarm"]
        assert [each["label"] for each in incidents(site)] == ["person", "animal"]
