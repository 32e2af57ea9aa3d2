"""The gimbal's pitch decides which of the default detector's labels are believed."""

from types import SimpleNamespace

import numpy as np
import pytest
from cards import Card, spot
from helpers import PLACE

from sqdvision.detector.model.model import fit_of
from sqdvision.detector.tracking.detections import detect
from sqdvision.imaging.features import objects
from sqdvision.imaging.pictures.decoder import read_shot

FOUND = [("animal", "bird", 0.99), ("vehicle", "truck", 0.95), ("vehicle", "car", 0.7)]
ALL = ["bird", "truck", "car"]


@pytest.mark.parametrize(
    ("detector", "dji", "names"),
    [
        ("detr", (40, 90, -90), ["truck"]),
        ("detr", (40, 90, -30), ALL),
        ("detr", None, ALL),
        ("own", (40, 90, -90), ALL),
    ],
)
def test_from_above_only_sure_vehicles_are_named(tmp_path, model, monkeypatch, detector, dji, names):
    found = [
        SimpleNamespace(label=label, name=name, confidence=confidence, box=(40 * at, 10, 40 * at + 30, 40))
        for at, (label, name, confidence) in enumerate(FOUND)
    ]
    monkeypatch.setattr(objects, "detect", lambda *_: found)
    picture = read_shot(Card(tmp_path).take(PLACE, spot(0), dji=dji)).picture
    fit = fit_of(model)
    aligned = fit.view.at_pose(picture, np.eye(3))
    assert [each.name for each in detect(detector, picture, aligned, fit.view, fit.config)] == names
