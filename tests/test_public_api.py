"""What was released keeps working, and says how it is used."""

import doctest
import importlib
import inspect
import subprocess
import sys
import typing

import pytest
from helpers import ROOT, gaussian_site, quiet

import sqdvision
from sqdvision import records

RELEASED = {
    "sqdvision": "Client Ensemble Gaussian Hypotheses Look Model Observation Site SqdvisionError Statistic Watcher "
    "calibrate check_statistic evaluate hookimpl plan register revise score simulate watch",
    "sqdvision.cli": "main",
    "sqdvision.theory": "average_delay efficient_policy fastest_chain wald_run_lengths",
    "sqdvision.web.robot": "patrol",
    "sqdvision_plugins.cusum": "Cusum",
    "sqdvision_plugins.glr": "glr",
    "sqdvision_plugins.hidden_markov": "HiddenMarkovCusum",
    "sqdvision_plugins.minimax": "Minimax",
    "sqdvision_plugins.weighted": "WeightedCusum",
}


@pytest.mark.parametrize("module", RELEASED)
def test_released_names_import(module):
    assert [name for name in RELEASED[module].split() if not hasattr(importlib.import_module(module), name)] == []


def test_the_example_robot_runs_as_a_module():
    done = subprocess.run([sys.executable, "-m", "sqdvision.web.robot"], capture_output=True, text=True)
    assert "python -m sqdvision.web.robot" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("name", sorted(set(sqdvision.__all__) - {"hookimpl"}))
def test_each_name_has_an_example_on_public_names_and_describes_its_arguments(name):
    value = getattr(sqdvision, name)
    source = "".join(each.source for each in doctest.DocTestParser().get_examples(inspect.getdoc(value)))
    assert "sqdvision" in source and "from sqdvision." not in source
    if inspect.isfunction(value):
        described = inspect.getdoc(value).partition("Parameters")[2].partition("Examples")[0]
        assert [each for each in inspect.signature(value).parameters if each not in described] == []


def test_records_have_the_fields_of_their_types(tmp_path, model):
    site = gaussian_site(tmp_path / "site.toml", [(0, 0), (1, 0)], '[routing]\nedges = [["r0", "r1"]]')
    for record, kind in (
        (sqdvision.plan(site), records.PlanRecord),
        (sqdvision.simulate(site, runs=20), records.SimulationRecord),
        (sqdvision.evaluate(model, quiet(2, 7), statistics=["cusum"]), records.EvaluationRecord),
    ):
        assert type(record) is dict and set(record) == set(typing.get_type_hints(kind))


def test_the_layout_check_names_a_full_folder_and_a_repeated_class(tmp_path):
    (tmp_path / "sqdvision").mkdir()
    for number in range(16):
        (tmp_path / f"sqdvision/m{number}.py").write_text("class Step: ..." if number < 2 else "")
    done = subprocess.run([sys.executable, ROOT / ".ci/check_layout.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and "16 modules" in done.stderr and "2 classes are named Step" in done.stderr
