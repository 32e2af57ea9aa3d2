import numpy as np
import pytest
from helpers import ROOT, gaussian_site

import sqdvision
from sqdvision import SqdvisionError

THREE = [(0, 0), (5, 0), (9, 0)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_from_windows_reads_alike(tmp_path, encoding):
    original = ROOT / "pipelines/example1.toml"
    (tmp_path / "site.toml").write_bytes(original.read_text().replace("\n", "\r\n").encode(encoding))
    assert sqdvision.plan(tmp_path / "site.toml") == sqdvision.plan(original)


@pytest.mark.parametrize(
    ("head", "extra", "message"),
    [
        ("treshold = 5", "", r"treshold: unknown key; did you mean 'threshold'"),
        ("threshold = nan", "", "threshold: expected a finite number"),
        ("threshold = ", "", "not valid TOML.*line 1"),
        ('statistic = "nope"', "", "no statistic 'nope'"),
        ("", "prior = 0", r"region\[1\].prior \(region 'r0'\): expected greater than 0"),
        ("", 'processing_time = "1"', "processing_time.*expected a valid number"),
        ("", 'model = "x.sqd"', "either a model, a source to learn from, or nominal and anomalous"),
        ("", 'sees = ["attic"]', "no region 'attic'"),
        ('[routing]\npolicy = "best"', "", "Choose from adaptive, dwell"),
        ("[routing]\nvehicles = 4", "", "4 vehicles cannot share 3 regions"),
        ('[routing]\nedges = [["r0", "r1"]]', "", "split into 2 pieces.*'r0' to 'r2'"),
        ('[routing]\nedges = [["r0", "r9"]]', "", "routing.edges: there is no region 'r9'"),
        ("[routing]\ntravel = [[0, 1], [1, 0]]", "", "routing.travel: expected 3 rows"),
        ('[routing]\npartition = [["r0"], ["r0", "r1"]]', "", "each region exactly once"),
    ],
)
def test_a_mistake_is_reported_with_its_key(tmp_path, head, extra, message):
    with pytest.raises(SqdvisionError, match=message):
        sqdvision.plan(gaussian_site(tmp_path / "site.toml", THREE, head, extra={0: extra}))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mean = [1]", "mean = [0]", "equals the nominal"),
        ("[[1]]", "[[-1]]", "positive definite"),
        ('"r1"', '"r0"', "used twice"),
    ],
)
def test_unsound_regions_are_refused(tmp_path, old, new, message):
    path = gaussian_site(tmp_path / "site.toml", THREE)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(SqdvisionError, match=message):
        sqdvision.plan(path)


def test_a_split_graph_with_a_vehicle_for_each_piece_is_sound(tmp_path):
    record = sqdvision.plan(
        gaussian_site(tmp_path / "site.toml", THREE, '[routing]\nvehicles = 2\nedges = [["r0", "r2"]]')
    )
    assert record["routing"] == pytest.approx({"r0": 0.25, "r1": 0.5, "r2": 0.25})


def test_a_false_alarm_interval_in_time_sets_the_threshold(tmp_path):
    record = sqdvision.plan(
        gaussian_site(
            tmp_path / "site.toml", [(0, 0)], "false_alarm_every = 1861.774", extra={0: "processing_time = 2"}
        )
    )
    assert record["threshold"]["r0"] == pytest.approx(5, abs=1e-3)


def test_several_hypotheses_are_routed_by_the_smallest_divergence(tmp_path):
    path = gaussian_site(tmp_path / "site.toml", THREE)
    path.write_text(path.read_text().replace("anomalous = [", "anomalous = [{ mean = [0.5], covariance = [[1]] }, ", 1))
    assert list(sqdvision.plan(path, policy="efficient")["routing"].values()) == pytest.approx([0.5, 0.25, 0.25])


@pytest.mark.parametrize("number", range(1, 7))
def test_each_example_plans_and_simulates(number):
    path = ROOT / f"pipelines/example{number}.toml"
    assert sum(sqdvision.plan(path)["routing"].values()) == pytest.approx(1)
    assert np.isfinite(sqdvision.simulate(path, runs=20, threshold=3)["average_delay"])


@pytest.mark.parametrize(
    "line", [r'source = "D:\frames\new"', r'model = "C:\Users\gate.sqd"', r'mask = "masks\top.png"']
)
def test_backslashes_in_a_path_are_named(line, tmp_path):
    (tmp_path / "site.toml").write_text(f'[[region]]\nname = "gate"\n{line}\n')
    with pytest.raises(sqdvision.SqdvisionError, match="backslash"):
        sqdvision.plan(tmp_path / "site.toml")
