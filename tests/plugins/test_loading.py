import re
import subprocess
import sys

import pytest
from helpers import (
    ROOT,
    command,
    events,
    gaussian_site,
    importing_from,
    near,
    picture_site,
    quiet,
    records,
    save,
    story,
    with_box,
)
from labelled import label_of
from running_sites import running

from sqdvision.site.operator.controls import Controls

POLICY = """
import numpy as np, sqdvision
class First:
    def __init__(self, site): self.shares = np.array([0.7, 0.3])
    def probabilities(self, values): return np.tile(self.shares, (len(values), 1))
@sqdvision.hookimpl
def sqdvision_register_policies(register): register("first", First)
"""
DETECT_VEST = """
import numpy as np
from sqdvision.imaging.features.objects import Detection, detect
pixels = np.zeros((60, 80, 3), np.uint8)
assert detect("vests", pixels) == []
pixels[10:40, 20:35] = 255, 120, 0
assert detect("vests", pixels) == [Detection("person", "worker", 0.9, (20, 10, 35, 40))]
"""
CHOOSE_VESTS = """
import sys
from pathlib import Path
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.operator.controls import Controls
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.store import Store
with Store(Path(sys.argv[1]).with_name("state")) as store, RunningSite(Pipeline.load(sys.argv[1]), store) as site:
    Controls(site).regions.change_region("gate", objects="vests")
    assert site.regions["gate"].detector.objects == "vests"
"""
WORKER = with_box(colour=(255, 120, 0))
MISSPELT = "import sqdvision\n@sqdvision.hookimpl\ndef sqdvision_register_statistic(register): pass"


@pytest.fixture
def installed(tmp_path):
    """An environment with further distributions on its path."""
    ewma = (ROOT / "plugins/example/sqdvision_ewma.py").read_text()
    modules = {"my_ewma": ewma, "my_policy": POLICY, "my_crash": "1 / 0", "my_typo": MISSPELT}
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/plugins.md").read_text(), re.DOTALL)
    modules["my_extractor"], modules["my_objects"] = examples[1:3]
    info = tmp_path / "mine-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[sqdvision]\n" + "".join(f"{name} = {name}\n" for name in modules))
    for name, code in modules.items():
        (tmp_path / f"{name}.py").write_text(code)
    return importing_from(tmp_path)


def test_broken_plugins_are_named_and_the_rest_load(installed):
    listed = records("plugins", env=installed)
    assert {"cusum", "ewma", "first", "dwell", "rtsp", "mqtt"} <= {each["name"] for each in listed}
    broken = {each["origin"].split()[0]: each["name"] for each in listed if each["kind"] == "broken"}
    assert "ZeroDivisionError" in broken["my_crash"]
    assert "sqdvision_register_statistic" in broken["my_typo"]


def test_a_statistic_installed_after_calibration_gets_its_own_threshold(installed, model_file, tmp_path):
    seen = records("watch", model_file, save(tmp_path / "later", story(10, 3)), "--statistic", "ewma", env=installed)
    assert [each["index"] for each in seen if each["alarm"]] == [11]
    assert seen[0]["threshold"] < 8


def test_a_policy_plugin_is_planned_and_simulated(installed, tmp_path):
    site = gaussian_site(tmp_path / "site.toml", [(0, 0), (0, 0)])
    assert records("plan", site, "--policy", "first", env=installed)[-1]["routing"] == {"r0": 0.7, "r1": 0.3}
    delay = records("simulate", site, "--policy", "first", env=installed)[-1]["delay"]
    assert delay["r1"] / delay["r0"] == pytest.approx(7 / 3, rel=0.15)


def test_an_unknown_name_or_option_lists_the_known_ones(model_file, tmp_path):
    assert "cusum, glr" in command("watch", model_file, tmp_path, "--statistic", "cusm", status=1).stderr
    assert (
        "window" in command("watch", model_file, tmp_path, "--statistic", "glr", "--option", "size=3", status=1).stderr
    )


def test_the_manuals_extractor_calibrates_and_watches_and_is_missed_by_name(installed, tmp_path):
    save(tmp_path / "quiet", quiet(20))
    save(tmp_path / "later", story(3, 4))
    site = picture_site(tmp_path, "m.sqd", {"gate": "later"}, 'quiet = "quiet"\nextractor = "edges"')
    assert "Choose from dinov2," in command("calibrate-site", site, status=1).stderr
    command("calibrate-site", site, env=installed)
    seen = [each["alarm"] for each in records("run", site, "--once", env=installed)]
    assert any(seen[3:]) and not any(seen[:3])
    assert "extractor 'edges'" in command("run", site, "--once", status=1).stderr


def test_the_manuals_object_detector_is_listed_detects_and_is_missed_by_name(installed, model_file, tmp_path):
    listed = [each["name"] for each in records("plugins", env=installed) if each["kind"] == "object detector"]
    assert listed == ["detr", "vests"]
    subprocess.run([sys.executable, "-c", DETECT_VEST], env=installed, check=True)
    save(tmp_path / "later", quiet(3) + quiet(4, 1, WORKER))
    site = picture_site(tmp_path, model_file, {"gate": "later"}, 'objects = "vests"')
    (incident,) = records("run", site, "--once", "--state", tmp_path / "state", env=installed)[-1]["incidents"]
    assert label_of(incident) == {"label": "person", "name": "worker", "confidence": 0.9}
    assert near(incident["box"])
    assert events(tmp_path / "state")[-1]["incidents"] == [incident]
    assert "object detector 'vests'" in command("run", site, "--once", status=1).stderr


def test_an_object_detector_from_the_page_is_passed_over_while_it_is_not_installed(
    installed, model_file, tmp_path, caplog
):
    site = picture_site(tmp_path, model_file, {"gate": None}, 'objects = "none"')
    subprocess.run([sys.executable, "-c", CHOOSE_VESTS, site], env=installed, check=True)
    with running(site) as started:
        assert "gate: the object detector 'vests', which was set on the page, is not installed" in caplog.text
        assert started.regions["gate"].detector.objects == "none"
        Controls(started).regions.change_region("gate", false_alarm_every=5000)
        assert started.configuration.edits.of("gate").keys["objects"] == "vests"  # For when it is back.
        Controls(started).regions.change_region("gate", objects="detr")
    caplog.clear()
    with running(site) as started:
        assert started.regions["gate"].detector.objects == "detr" and "vests" not in caplog.text
