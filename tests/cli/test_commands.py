import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import PLACE, ROOT, command, near, quiet, records, save, story

from sqdvision.detector.evaluation.truth import Label, Labels, read_truth
from sqdvision.errors import SqdvisionError
from sqdvision.report.run_log import Series

CONTRACT = {
    "type",
    "region",
    "source",
    "index",
    "time",
    "status",
    "score",
    "statistic",
    "threshold",
    "alarm",
    "box",
    "routing",
}


def test_the_main_job_leaves_self_contained_reports_in_which_names_stay_text(tmp_path):
    nominal, later = save(tmp_path / "quiet", story(20, 1)), save(tmp_path / "<script>$x^$", story())
    model = tmp_path / "_<b>$\\bad$.sqd"
    said = command("calibrate", nominal, "-o", model, "--report", tmp_path / "model.html").stdout
    assert "false alarms in 1,000 pictures" in said
    stricter = command("calibrate", nominal, "-o", tmp_path / "other.sqd", "--false-alarm-every", "5000000").stdout
    assert "stricter than the default" in stricter and "5,000,000" not in stricter
    assert "20.jpg, not nominal" in said
    assert "1 incident in 10 judged" in command("watch", model, later, "--report", tmp_path / "run.html").stdout
    for name, pictures in (("model.html", 5), ("run.html", 5)):
        page = (tmp_path / name).read_text()
        assert re.findall(r'src="(.{11})', page) == ["data:image/"] * pictures
        assert "<script>" not in page
        assert "<b>" not in page
    seen = records("watch", model, later)
    assert all(set(each) >= CONTRACT and re.search(r"[+-]\d\d:\d\d$", each["time"]) for each in seen)
    assert [each["alarm"] for each in records("score", model, later)] == [False] * 5 + [True] * 5
    command("revise", model, "--accept", later / "9.jpg")
    assert [each["alarm"] for each in records("score", model, later)] == [True] * 5 + [False] * 5


def test_unjudged_pictures_are_never_all_quiet(model_file, tmp_path):
    said = command("watch", model_file, save(tmp_path, [PLACE * 0] * 3)).stdout
    assert "Nothing was judged" in said
    assert "3 pictures not judged (covered)" in said


def test_register_writes_exactly_one_record(tmp_path):
    save(tmp_path, [PLACE, np.roll(PLACE, 7, axis=1), PLACE * 0], "png")
    (found,), (refused,) = (records("register", tmp_path / "0.png", tmp_path / f"{at}.png") for at in (1, 2))
    assert found["homography"][0][2] == pytest.approx(-7, abs=0.2)
    assert (refused["status"], refused["homography"]) == ("unregistered", None)


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("watch none.sqd .", "sqdvision calibrate"),
        ("calibrate . -o m.sqd", "No pictures in"),
        ("calibrate . -o .", "Name a file"),
        ("calibrate rtsp://127.0.0.1/x -o m.sqd", "--pictures"),
        ("run none.toml", "Check the path"),
        ("events --state .", "holds no state"),
        ("register a.jpg b.jpg", "Check the path"),
    ],
)
def test_a_mistake_gets_its_remedy_and_no_traceback(tmp_path, arguments, remedy):
    done = command(*arguments.split(), status=1, cwd=tmp_path)
    assert remedy in done.stderr
    assert not done.stdout


def test_help_loads_no_heavy_library():
    code = "import sys, sqdvision.cli; print({'numpy', 'cv2', 'pydantic', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.slow
def test_the_demo_finds_both_smokes_and_overwrites_nothing_foreign(tmp_path):
    said = command("demo", "--out", tmp_path / "demo").stdout
    assert re.findall(r"^(\w+) +20", said, re.MULTILINE) == ["ridge", "depot"]
    assert "Routing over time" in (tmp_path / "demo/report.html").read_text()
    (tmp_path / "site.toml").write_text("mine")
    assert "would overwrite" in command("demo", "--out", tmp_path, status=1).stderr


@pytest.mark.slow
def test_the_experiment_runs_on_the_example_pictures(tmp_path):
    for name in ("pipelines", "calibration_data"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("models"))
    site = tmp_path / "pipelines/experiment.toml"
    assert len(records("calibrate-site", site)) == 8
    assert {each["region"] for each in records("run", site, "--once") if each["alarm"]} == {"region 2", "region 3"}
    assert records("plan", site, "--report", tmp_path / "plan.html")[-1]["slem"] < 1
    assert (tmp_path / "plan.html").read_text().count("<figure") == 2


@pytest.mark.slow
def test_reproduce_says_which_claims_held(tmp_path):
    claims = records("reproduce", "--runs", 100, "--report", tmp_path / "paper.html")
    assert {each["about"] for each in claims if each["held"]} >= {
        "Example 1",
        "Example 3",
        "Example 4",
        "Experiment",
        "Appendix",
    }
    assert (tmp_path / "paper.html").read_text().count("<figure") > 20


def test_evaluate_counts_events_delays_and_false_alarms(model_file, tmp_path):
    save(tmp_path / "later", story(5, 4, 12) + story(0, 4, 12) + story(0, 4))
    labels = ["quiet,,,,"] * 5 + ["event,140,100,160,120"] * 4 + ["quiet,,,,"] * 28 + ["event,0,0,20,20"] * 4
    (tmp_path / "truth.csv").write_text(
        "file,label,x0,y0,x1,y1\n" + "".join(f"{at}.jpg,{label}\n" for at, label in enumerate(labels))
    )
    (record,) = records(
        "evaluate", model_file, tmp_path / "later", "--truth", tmp_path / "truth.csv", "--report", tmp_path / "r.html"
    )
    assert (record["events"], record["delays"], record["false_alarms"], record["quiet"]) == (2, [1, None], 1, 33)
    assert (record["told"], record["false_incidents"]) == (1, 1)
    assert {"cusum", "glr", "minimax"} <= set(record["curves"])
    assert near(records("watch", model_file, tmp_path / "later")[6]["box"])


@pytest.mark.slow
def test_evaluate_paints_anomalies_when_there_are_no_labels(model_file, tmp_path):
    (record,) = records("evaluate", model_file, save(tmp_path, quiet(40, 3)), "--statistic", "cusum")
    assert record["false_alarms"] == record["painted"][0]["found"] == 0
    assert record["smallest"]["width"] <= 11
    assert 0.02 <= record["faintest"]["contrast"] <= 0.2


def test_labels_open_as_spreadsheets_save_them(tmp_path):
    (tmp_path / "t.csv").write_bytes(
        "My site\r\n\r\nLabel;File;x0;y0;x1;y1\r\n Event ;C:\\a\\1.jpg;1,5;2;3;4\r\n;;;;;\r\n".encode("utf-16")
    )
    assert Labels(read_truth(tmp_path / "t.csv"), []).of("later/1.jpg", 0) == Label("event", [1.5, 2, 3, 4])
    (tmp_path / "t.csv").write_text("file,label\n1.jpg,quiet\n2.jpg,smoke\n")
    with pytest.raises(SqdvisionError, match="line 3: the label is 'smoke'"):
        read_truth(tmp_path / "t.csv")


def test_a_long_series_stays_small_and_keeps_its_peak():
    series = Series()
    for index in range(50_000):
        series.add(index, index == 12_345)
    assert len(series.points) <= 2000
    assert sum(peak for _, peak in series.points) == 1
