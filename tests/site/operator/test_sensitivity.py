from datetime import timedelta

import numpy as np
import pytest
from helpers import PLACE, picture_site, quiet
from running_sites import START, incidents, running

from sqdvision import SqdvisionError
from sqdvision.imaging.pictures.picture import Picture, Shot
from sqdvision.site.operator.controls import Controls


def show(site, pictures, start=0, spacing=60):
    for at, pixels in enumerate(pictures, start):
        site.judge("gate", Shot("posted", START + timedelta(seconds=at * spacing), Picture.from_array(pixels)))


def faint_things(stay, seed=0):
    """Each stays for so many pictures, away from the last few. Only a barely visible one tells the settings apart."""
    pictures = quiet(3, seed)
    for at, contrast in enumerate([4.4, 2.8, 1.5, 3.2, 1.8, 2.4, 3.2, 2.5, 2.8, 3.0, 12, 2.9, 3.6, 2.4, 1.2, 2.6]):
        place, (y, x) = PLACE.astype(np.float32), (40 + 45 * (at // 4 % 3), 30 + 50 * (at % 4))
        place[y : y + 14, x : x + 14] += contrast
        pictures += quiet(stay, seed + at + 1, place) + quiet(7, seed + at + 100)
    return pictures


def test_a_setting_takes_hold_lasts_and_can_be_taken_back(tmp_path, model_file):
    path = picture_site(tmp_path, model_file, {"gate": None})
    with running(path) as site:
        with pytest.raises(SqdvisionError, match="not known how many pictures"):
            Controls(site).sensitivity.report("gate")
        show(site, quiet(6))
        first = Controls(site).sensitivity.report("gate")
        # A picture a minute is 10,080 a week, and the default is one false alarm in 1,000.
        assert (first["false_alarms_a_week"], first["default"], first["range"]) == (10.1, True, [0.01, 100])
        assert first["default_setting"] == 10.1
        with pytest.raises(SqdvisionError, match=r"Give 0\.01 to 100"):
            Controls(site).sensitivity.choose("gate", 101)
        Controls(site).sensitivity.choose("gate", 0.1)
    with running(path) as site:
        detector, now = site.regions["gate"].detector, Controls(site).sensitivity.report("gate")
        assert (detector.interval, now["false_alarms_a_week"], now["default"]) == (pytest.approx(100_800), 0.1, False)
        assert {"false_alarms_a_week": 0.1, "threshold": detector.rule.threshold, "incidents": 0} in first["would"]
        Controls(site).sensitivity.choose("gate", None)
        assert Controls(site).sensitivity.report("gate") == first


def test_a_stated_rate_needs_no_past(tmp_path, model_file):
    with running(picture_site(tmp_path, model_file, {"gate": None}, "rate = 2\nthreshold = 50")) as site:
        Controls(site).sensitivity.choose("gate", 7)
        assert site.regions["gate"].detector.interval == 2 * 86400
        assert Controls(site).sensitivity.report("gate")["past"] == {
            "since": None,
            "until": None,
            "pictures": 0,
            "incidents": 0,
        }


@pytest.mark.slow
@pytest.mark.parametrize("stay", [2, 3])
def test_the_estimate_is_close_to_judging_the_pictures_again(tmp_path, model_file, stay):
    path = picture_site(tmp_path, model_file, {"gate": None}, f"rate = {1 / 60}")
    pictures = faint_things(stay)
    really, estimates = {}, []
    for setting in (0.01, 1, 100):
        with running(path, f"state-{setting}") as site:
            Controls(site).sensitivity.choose("gate", setting)
            show(site, pictures)
            really[setting] = len(incidents(site))
            would = Controls(site).sensitivity.report("gate")["would"]
            estimates.append({each["false_alarms_a_week"]: each["incidents"] for each in would})
            # The past was then scored under another setting than today's.
            Controls(site).sensitivity.choose("gate", 10)
            assert [each["incidents"] for each in Controls(site).sensitivity.report("gate")["would"]] == list(
                estimates[-1].values()
            )
    for estimate in estimates:
        assert {setting: estimate[setting] for setting in really} == pytest.approx(really, abs=1)
    assert really[0.01] + 6 < really[100]
