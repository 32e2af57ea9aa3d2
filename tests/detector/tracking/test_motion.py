import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sqdvision.detector.config import Config
from sqdvision.detector.tracking.motion import Motion

CONFIG, SIZE = Config(), 10.0


@given(st.lists(st.floats(0.05, 2), min_size=1, max_size=5), st.integers(0, 100))
def test_the_filter_agrees_with_conditioning_the_whole_path_at_once(gaps, seed):
    """The centre is a start, a speed and an integrated Wiener process, whose covariance is known in closed form."""
    times = np.cumsum(gaps)
    centres = np.random.default_rng(seed).normal(0, 5, (len(gaps), 2))
    motion = Motion.start(np.zeros(2), SIZE, CONFIG)
    for gap, centre in zip(gaps, centres, strict=True):
        motion = motion.predicted(gap, SIZE, CONFIG).corrected(centre, SIZE, CONFIG)

    error, speed, acceleration = (SIZE * each for each in (CONFIG.position_error, CONFIG.speed, CONFIG.acceleration))
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    path = error**2 + speed**2 * early * late + acceleration**2 * early**2 * (3 * late - early) / 6
    expected = path[-1] @ np.linalg.solve(path + error**2 * np.eye(len(times)), centres)
    assert motion.mean[0] == pytest.approx(expected, abs=1e-6)


def test_one_long_gap_is_as_two_short_ones():
    motion = Motion.start(np.zeros(2), SIZE, CONFIG).predicted(1, SIZE, CONFIG).corrected(np.ones(2), SIZE, CONFIG)
    once, twice = motion.predicted(3, SIZE, CONFIG), motion.predicted(1, SIZE, CONFIG).predicted(2, SIZE, CONFIG)
    assert once.mean == pytest.approx(twice.mean)
    assert once.covariance == pytest.approx(twice.covariance)


def test_after_an_hour_its_speed_is_forgotten():
    motion = Motion(np.array([[0.0, 0], [5, 5]]), np.eye(2)).predicted(3600, SIZE, CONFIG)
    assert motion.corrected(np.array([7.0, 8]), SIZE, CONFIG).mean.tolist() == [[7, 8], [0, 0]]
