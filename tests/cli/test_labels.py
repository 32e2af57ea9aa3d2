"""Labels in the terminal, in CSV and in reports, and what the commands that judge have in common."""

import csv
import io
import json

import pytest
from click.testing import CliRunner
from helpers import picture_site, quiet, save
from labelled import DOG, HOSTILE, PERSON, commit, outcome, update
from photographs import YARD, shots, with_visitor
from running_sites import running

import sqdvision
from sqdvision import cli
from sqdvision.cli.common import Narrator
from sqdvision.detector.watching.detector import Detector
from sqdvision.imaging.features.extractors import DEFAULT_EXTRACTOR
from sqdvision.imaging.features.objects import DEFAULT_OBJECTS


def invoke(*arguments):
    return CliRunner().invoke(cli.sqdvision, list(map(str, arguments)), catch_exceptions=False)


def test_the_terminal_and_the_report_tell_each_label_once(tmp_path, capsys):
    narrator = Narrator(as_json=False)
    narrator.live = True
    story = [
        [update(new=True)],
        [update(**DOG)],
        [update(**DOG | {"confidence": 0.95}), update(2, new=True, **HOSTILE)],
        [update(seen=False, ending="settled"), update(2, **HOSTILE)],
    ]
    for index, updates in enumerate(story):
        each = outcome(*updates, index=index)
        narrator(each.observation.record(), each)
    narrator.finish(tmp_path / "report.html")
    lines = capsys.readouterr().out.splitlines()
    assert [line.partition("gate: ")[2] for line in lines[:4]] == [
        "incident 1 at [40, 100, 60, 120]",
        "incident 1 is labelled animal (dog, 93%)",
        "incident 2 at [80, 100, 100, 120]: vehicle (=1+1 <img src=x onerror=alert(1)> @all ?[2J, 90%)",
        "incident 1 has settled, and is now part of the scene",
    ]
    assert lines[4].split()[-1] == "Label" and "animal (dog, 95%)" in lines[5]
    report = (tmp_path / "report.html").read_text()
    assert "incident from picture 0, animal (dog, 95%)" in report
    assert "&lt;img src=x" in report and "<img src=x" not in report


def test_events_gives_labels_in_its_table_and_as_text_at_the_end_of_its_csv(tmp_path, model_file):
    with running(picture_site(tmp_path, model_file, {"gate": None})) as site:
        commit(site)
        commit(site, update(new=True, **PERSON), update(2, new=True, **HOSTILE))
    rows = list(csv.reader(io.StringIO(invoke("events", "--state", tmp_path / "state", "--csv").stdout)))
    assert [row[-3:] for row in rows] == [
        ["label", "name", "confidence"],
        ["", "", ""],
        ["vehicle", f"'{HOSTILE['name']}", "0.9"],
    ]
    assert "person, vehicle" in invoke("events", "--state", tmp_path / "state").stdout


@pytest.mark.parametrize("name", ["watch", "evaluate", "run", "serve", "ros", "ingest"])
def test_an_unknown_object_detector_is_refused_before_anything_is_made(name, tmp_path, model_file):
    site, state = picture_site(tmp_path, model_file, {"gate": "later"}), ["--state", tmp_path / "state"]
    arguments = {
        "watch": [model_file, tmp_path],
        "evaluate": [model_file, tmp_path],
        "ingest": [site, tmp_path, *state],
    }
    done = invoke(name, *arguments.get(name, [site, *state]), "--objects", "yolo")
    assert done.exit_code == 1 and "'yolo'. Choose from detr, none" in done.stderr
    assert not (tmp_path / "state").exists()


def test_a_region_that_has_yet_to_learn_is_checked_too(tmp_path):
    (tmp_path / "site.toml").write_text('[[region]]\nname = "gate"\nsource = "."\nobjects = "yolo"')
    done = invoke("run", tmp_path / "site.toml", "--once", "--state", tmp_path / "state")
    assert "region 'gate': There is no object detector 'yolo'" in done.stderr
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize("name", ["watch", "evaluate", "run", "score"])
def test_the_choice_reaches_the_judge_whose_limitation_is_logged_once(name, tmp_path, model_file, monkeypatch, caplog):
    monkeypatch.setattr(Detector, "limitation", property(lambda detector: f"No weights, with {detector.objects}."))
    later, truth = save(tmp_path / "later", quiet(2, 5)), tmp_path / "truth.csv"
    truth.write_text("file,label\n0.jpg,quiet\n1.jpg,quiet\n")
    arguments = {
        "watch": [model_file, later, "--objects", "none"],
        "evaluate": [model_file, later, "--objects", "none", "--truth", truth, "--statistic", "cusum"],
        "run": [picture_site(tmp_path, model_file, {"gate": later}), "--once", "--objects", "none"],
        "score": [model_file, later],
    }
    done = invoke(name, *arguments[name], "--json")
    assert done.exit_code == 0 and [json.loads(line) for line in done.stdout.splitlines()]
    assert [each for each in caplog.messages if "weights" in each] == ["No weights, with none."]


def test_python_takes_the_same_choice(model, monkeypatch, caplog):
    for function in (sqdvision.watch, sqdvision.evaluate):
        with pytest.raises(sqdvision.SqdvisionError, match="Choose from detr, none"):
            function(model, quiet(1), objects="yolo")
    monkeypatch.setattr(Detector, "limitation", property(lambda detector: detector.objects))
    sqdvision.Watcher(model), sqdvision.Watcher(model, objects="none")
    assert caplog.messages == ["detr", "none"]


@pytest.mark.parametrize(("name", "default"), [("calibrate", DEFAULT_EXTRACTOR), ("watch", DEFAULT_OBJECTS)])
def test_the_help_names_the_defaults_that_are_too_slow_to_import(name, default):
    assert f"{default} (the default)" in " ".join(invoke(name, "--help").stdout.split())


def test_watch_lists_only_the_pictures_with_a_label(real_weights, tmp_path):
    sqdvision.calibrate(shots([YARD] * 10), rate=0.01).save(tmp_path / "trail.sqd")
    visitors = [with_visitor(YARD, label, left, 200) for label, left in (("person", 60), ("animal", 280))]
    card = save(tmp_path / "card", shots([YARD, visitors[0], YARD, visitors[1], YARD, YARD * 0], seed=2))
    listed = invoke("watch", tmp_path / "trail.sqd", card, "--label", "animal", "--json").stdout.splitlines()
    assert [(each["index"], each["status"]) for each in map(json.loads, listed)] == [(3, "ok"), (5, "unregistered")]
    said = invoke("watch", tmp_path / "trail.sqd", card, "--label", "animal").stdout
    assert "3.jpg: animal" in said and "Incidents left out by --label: person 1." in said
    assert (
        "needs an object detector"
        in invoke("watch", tmp_path / "trail.sqd", card, "--label", "animal", "--objects", "none").stderr
    )
