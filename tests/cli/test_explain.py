"""What says why: the strips of `watch --explain`, the incident's sentence and the calibration report."""

import re

import numpy as np
import pytest
from helpers import PLACE, SPOT, command, picture_site, quiet, records, save, story, with_box
from PIL import Image
from running_sites import incidents, running, show

import sqdvision


@pytest.mark.parametrize("method", ["local", "global"])
def test_each_alarm_gets_a_strip_whose_difference_lies_at_the_thing(tmp_path, method):
    sqdvision.calibrate(quiet(24), method=method).save(tmp_path / "a.sqd")
    seen = records("watch", tmp_path / "a.sqd", save(tmp_path / "in", story()), "--explain", tmp_path / "why")
    strips = sorted((tmp_path / "why").iterdir())
    assert [each.name for each in strips] == [f"alarm-{each['index']:06}.jpg" for each in seen if each["alarm"]] != []
    panels = np.hsplit(np.array(Image.open(strips[0]), float)[20:245], 6)
    picture, expected, difference = (each[:, 2:-2].mean(axis=2) for each in panels[:3])
    x, y = np.multiply(SPOT, 300 / 240).astype(int)
    assert picture[y, x] > 220
    assert expected[y, x] == pytest.approx(PLACE[SPOT[::-1]].mean(), abs=25)
    assert np.argwhere(difference > 200).mean(axis=0) == pytest.approx([y, x], abs=8)


@pytest.mark.parametrize(("colour", "word"), [((240, 240, 240), "lighter"), ((15, 15, 15), "darker")])
def test_an_incident_says_why_it_alarmed(tmp_path, model_file, colour, word):
    with running(picture_site(tmp_path, model_file, {"gate": None})) as site:
        alarm = show(site, quiet(4) + quiet(2, 1, with_box(colour=colour)))[-1]
        (incident,) = incidents(site)
    assert re.fullmatch(
        rf"This part is {word} than .*, by \d+ standard deviations, which took the statistic to "
        rf"{alarm['statistic']:.3g}, past its threshold of {alarm['threshold']:.3g}\.",
        incident["why"],
    )


def test_the_report_says_what_a_place_can_show_and_a_noisy_one_shows_less(tmp_path):
    def faintest(noise):
        folder, report = save(tmp_path / f"{noise}", quiet(24, noise=noise), "png"), tmp_path / f"{noise}.html"
        command("calibrate", folder, "-o", tmp_path / f"{noise}.sqd", "--report", report)
        assert "The Gaussians" in report.read_text()
        return int(re.search(r"faintest stain that was found is \d+ px wide and (\d+)%", report.read_text())[1])

    assert faintest(1) < faintest(30)
