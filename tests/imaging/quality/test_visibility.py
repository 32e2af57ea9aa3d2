"""The map of what is visible, against covers whose place is known."""

import numpy as np
import pytest
from helpers import PLACE, quiet

from sqdvision.detector.methods.exemplars import by_look
from sqdvision.imaging.features.block_means import block_features
from sqdvision.imaging.pictures.painted_anomalies import clouds
from sqdvision.imaging.quality.visibility import Visibility
from sqdvision.imaging.registration.aligned import Aligned

EVERYWHERE = np.ones((45, 60), bool)


def fitted(pictures, watched=EVERYWHERE):
    return Visibility.fit(by_look(np.stack([block_features(each) for each in pictures])), watched)


def sight(visibility, place, seen=None):
    pixels = quiet(1, 9, place)[0]
    aligned = Aligned(pixels, seen, np.eye(3), np.eye(3), (240, 180), pixels[..., 1], 1.0)
    return visibility.assess(aligned, block_features(pixels, seen))


@pytest.fixture(scope="module")
def visibility():
    return fitted(quiet(16))


@pytest.mark.parametrize(("columns", "fault"), [(0, None), (15, None), (36, "covered")])
def test_coverage_is_the_share_left_uncovered(visibility, columns, fault):
    place = PLACE.copy()
    place[:, : 4 * columns] = 50
    seen = sight(Visibility.from_arrays(visibility.arrays()), place)
    assert (seen.fault, seen.coverage) == (fault, pytest.approx(1 - columns / 60, abs=0.08))
    assert not seen.visible[:, : max(columns - 4, 0)].any()


def test_what_is_outside_the_picture_is_not_visible_and_spoils_nothing_else(visibility):
    inside = np.full((180, 240), 255, np.uint8)
    inside[:, :60] = 0
    seen = sight(visibility, PLACE, inside)
    assert (seen.fault, seen.coverage) == (None, pytest.approx(0.75, abs=0.02))
    assert sight(fitted(quiet(8), np.indices((45, 60))[1] < 18), PLACE, inside).fault == "turned_away"


def test_only_the_watched_area_counts():
    visibility, place = fitted(quiet(8), np.indices((45, 60))[1] >= 42), PLACE.copy()
    place[:, :150] = 50
    assert sight(visibility, place).fault is None
    assert sight(visibility, np.where(place == PLACE, 50, PLACE)).fault == "covered"


@pytest.mark.parametrize(
    ("gain", "offset", "fault"), [(0.05, 6, "covered"), (0.15, 160, "fogged"), (1, 190, "blinded")]
)
def test_the_fault_names_the_cause(visibility, gain, offset, fault):
    assert sight(visibility, PLACE * float(gain) + offset).fault == fault


def test_a_night_is_visible_if_calibration_saw_nights(visibility):
    night = PLACE * 0.04 + 6
    night[120:] = PLACE[120:, ::-1] * 0.5
    assert sight(visibility, night).fault == "covered"
    assert sight(fitted(quiet(8) + quiet(8, 1, night)), night).fault is None


def test_a_bare_wall_is_visible_until_the_light_fails():
    wall = np.full_like(PLACE, 140)
    visibility = fitted(quiet(8, 0, wall))
    assert [sight(visibility, wall * light).fault for light in (1.0, 0.4, 0.05)] == [None, None, "covered"]


def test_a_cover_over_a_changeable_sky_is_known_by_its_outline():
    random = np.random.default_rng(0)

    def weather():
        sky = random.uniform(110, 200) + 10 * clouds((120, 240), 90, random, 1)[..., None]
        return np.vstack([np.repeat(sky, 3, axis=2), PLACE[120:]])

    visibility, place = fitted([quiet(1, at, weather())[0] for at in range(16)]), weather()
    assert sight(visibility, place).fault is None
    place[:100] = place[:100].mean() - 40
    assert sight(visibility, place).fault == "covered"
