"""CSV output, evaluating from Python, and models that are given by their paths."""

import csv
import io
import shutil

import numpy as np
import pytest
from helpers import ROOT, alarms, command, quiet, save, story
from PIL import Image

import sqdvision

QUIET = ROOT / "calibration_data/region2/quiet"


def rows(*arguments, **settings):
    return list(csv.DictReader(io.StringIO(command(*arguments, "--csv", **settings).stdout)))


def labels(folder, kinds):
    (folder / "truth.csv").write_text("file,label\n" + "".join(f"{at},{kind}\n" for at, kind in enumerate(kinds)))
    return folder / "truth.csv"


def recognised(model, source, count, folder):
    truth = labels(folder, ["quiet"] * count)
    return sqdvision.evaluate(model, source, truth=truth, statistics=["cusum"])["calibration_pictures"]


@pytest.mark.parametrize("name", ["watch", "score"])
def test_observations_as_csv_keep_names_as_text(name, model_file, tmp_path):
    folder, named = save(tmp_path / '=1+1,"é"', story(3, 3)), shutil.copy(model_file, tmp_path / "@gate.sqd")
    table = rows(name, named, folder.name, "--report", "page.html", cwd=tmp_path)
    seen = list(getattr(sqdvision, name)(model_file, folder))
    assert [(row["region"], row["source"]) for row in table] == [
        ("'@gate", f"'{folder.name}/{at}.jpg") for at in range(6)
    ]
    assert [float(row["score"]) for row in table] == pytest.approx([each.score for each in seen])
    assert [int(row["index"]) for row in table if row["alarm"] == "True"] == alarms(seen) != []


def test_an_evaluation_as_csv_and_from_python(model_file, tmp_path):
    folder, truth = save(tmp_path / "later", story(4, 4)), labels(tmp_path, ["quiet"] * 4 + ["event"] * 4)
    table = rows("evaluate", model_file, folder, "--truth", truth, "--statistic", "cusum", "--statistic", "glr")
    record = sqdvision.evaluate(model_file, folder, truth=truth, statistics=["cusum"])
    assert [row["statistic"] for row in table] == ["cusum"] * 6 + ["glr"] * 6
    own = next(row for row in table if float(row["factor"]) == 1)
    assert (own["found"], own["false_alarms"], float(own["threshold"])) == ("1", "0", record["threshold"])
    assert (record["found"], record["delays"], record["calibration_pictures"]) == (1, [1], 0)
    assert "not both" in command("evaluate", model_file, folder, "--csv", "--json", status=2).stderr


def test_calibration_arrays_are_told_from_new_ones(model, tmp_path, caplog):
    assert recognised(model, quiet(10, seed=5), 10, tmp_path) == 0
    assert [each.partition(",")[0] for each in caplog.messages] == ["Watching with block means alone"]
    assert recognised(model, quiet(4, seed=5) + quiet(40)[::-7], 10, tmp_path) == 6
    assert "calibrated on at least 6 of these 10 pictures" in caplog.text


@pytest.mark.parametrize("method", ["local", "global"])
def test_renamed_and_converted_copies_are_told(method, tmp_path):
    paths = sorted(QUIET.glob("*.jpg"))
    sqdvision.calibrate(paths[:10], method=method).save(model := tmp_path / "model.sqd")
    copies = save(tmp_path / "copies", [np.asarray(Image.open(each)) for each in paths[:5]], "png")
    for at, path in enumerate(paths[5:], 5):
        shutil.copy(path, copies / f"{at}.jpg")
    truth = labels(tmp_path, ["quiet"] * len(paths))
    done = command("evaluate", model, copies, "--truth", truth, "--statistic", "cusum", "--report", tmp_path / "a.html")
    assert f"at least 10 of these {len(paths)} pictures" in done.stderr
    assert "at least 10 of these" in (tmp_path / "a.html").read_text()


def test_a_path_serves_as_a_model(model, model_file):
    pictures, before = story(2, 3), model_file.read_bytes()
    assert alarms(sqdvision.watch(str(model_file), pictures)) == alarms(sqdvision.watch(model, pictures)) != []
    assert sqdvision.Watcher(model_file).observe(pictures[0]).status == "ok"
    assert alarms(sqdvision.watch(sqdvision.revise(model_file, accept=pictures[2:]), pictures[2:])) == []
    assert model_file.read_bytes() == before
    with pytest.raises(sqdvision.SqdvisionError, match="Cannot read the model"):
        sqdvision.score(model_file.with_name("missing.sqd"), pictures)
    with pytest.raises(sqdvision.SqdvisionError, match="Give a Model, or the path"):
        sqdvision.watch(pictures, model)
