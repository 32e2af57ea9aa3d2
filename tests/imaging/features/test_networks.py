"""The numbers come from benchmarks/detection/reference_networks.py: transformers 5.27.1 on PyTorch 2.13."""

import subprocess
import sys

import numpy as np
import pytest
from skimage import data

from sqdvision.imaging.features import detr, dinov2
from sqdvision.imaging.features.networks import Graph

PICTURES = {"square": data.astronaut()[:448:2, :448:2], "wide": data.chelsea()[:252, 60:396]}


@pytest.mark.parametrize(
    ("picture", "layers", "expected"),
    [
        ("square", 4, [-6.6843, 0.9167, -0.5309, 1.7713, -1.4234, 1.33]),
        ("square", 12, [1.3437, -2.5827, -0.3145, -2.1417, -3.8558, -0.6033]),
        ("wide", 4, [-3.1804, 5.7711, -3.2745, 2.6023, 0.7815, -0.4868]),
        ("wide", 12, [-1.3024, -1.2333, -0.9102, 3.763, 0.5309, -0.0304]),
    ],
)
def test_dinov2_agrees_with_its_reference(real_weights, picture, layers, expected):
    features = dinov2.patch_features(PICTURES[picture], layers)
    assert features[[0, 5, -1], [0, 11, -1]][:, [7, 300]].ravel() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("picture", "query", "kind", "logarithm", "box"),
    [
        ("square", 71, 1, -0.0018, [0.475, 0.5276, 0.7166, 0.9439]),
        ("square", 0, 62, -2.7324, [0.0281, 0.8154, 0.056, 0.364]),
        ("wide", 71, 17, -0.0027, [0.4808, 0.5005, 0.9615, 0.9999]),
        ("wide", 0, 17, -6.8257, [0.0362, 0.2623, 0.0719, 0.5124]),
    ],
)
def test_detr_agrees_with_its_reference(real_weights, picture, query, kind, logarithm, box):
    probabilities, boxes = detr.predictions(PICTURES[picture], exact=True)
    assert np.log(probabilities[query, kind]) == pytest.approx(logarithm, abs=1e-3)
    assert boxes[query] == pytest.approx(box, abs=2e-4)


@pytest.mark.parametrize(
    ("picture", "kind", "box"),
    [("square", 1, [0.475, 0.5276, 0.7166, 0.9439]), ("wide", 17, [0.4808, 0.5005, 0.9615, 1])],
)
def test_detr_in_bytes_finds_what_its_reference_does(real_weights, picture, kind, box):
    probabilities, boxes = detr.predictions(PICTURES[picture])
    surest = probabilities[:, kind].argmax()
    assert probabilities[surest, kind] > 0.98
    assert boxes[surest] == pytest.approx(box, abs=0.02)


def test_detr_gives_a_box_in_the_pixels_that_it_was_given(real_weights):
    pixels = np.full((400, 900, 3), 128, np.uint8)
    pixels[50:350, 400:851] = data.chelsea()
    surest = max(detr.Detr().detect(pixels), key=lambda each: each["confidence"])
    assert (surest["label"], surest["name"]) == ("animal", "cat")
    assert surest["box"] == pytest.approx([400, 50, 851, 350], abs=50)


def test_a_kept_graph_holds_no_weights_and_a_session_has_its_own_copy(tmp_path, monkeypatch):
    monkeypatch.setenv("CACHE_DIRECTORY", str(tmp_path))
    for number, operator, expected in [(2, "Add", 7), (3, "Add", 8), (3, "Mul", 15)]:
        graph, weights = Graph({}, {"given": [100]}), np.full(100, number, np.float32)
        session = graph.session(graph.add(operator, "given", weights))
        weights[:] = np.nan
        assert (session.run(None, {"given": np.full(100, 5, np.float32)})[0] == expected).all()
    assert len(list(tmp_path.glob("sqdvision/network-*"))) == 2


def test_a_later_start_imports_neither_onnx_nor_the_hubs_client(real_weights):
    script = (
        "import sys, numpy; from sqdvision.imaging.features.dinov2 import patch_features\n"
        "patch_features(numpy.zeros((28, 28, 3), 'uint8'), 1)\n"
        "print({'onnx', 'huggingface_hub.file_download'} & set(sys.modules))"
    )
    said = [subprocess.check_output([sys.executable, "-c", script], text=True) for _ in range(2)]
    assert said[1] == "set()\n"
