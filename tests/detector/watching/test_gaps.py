from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sqdvision.detector.watching.gaps import UsualGap


def gaps(times):
    pace, found = UsualGap(), []
    for last, now in pairwise(times):
        found.append(pace.gap(last, now))
        pace = pace.after(last, now)
    return found


@given(st.floats(0.05, 1.5), st.floats(0, 1))
def test_times_in_whole_seconds_give_about_the_true_gap(true, start):
    settled = gaps([float(int(start + true * number)) for number in range(120)])[60:]
    assert all(true / 1.6 < each < true * 1.6 for each in settled)


def test_finer_times_are_taken_as_they_are():
    assert gaps([0.25, 0.5, 2.0, 2.125]) == [0.25, 1.5, 0.125]


def test_a_burst_keeps_its_pace_over_a_long_pause():
    found = gaps([0.0, 0.0, 1.0, 1.0, 2.0, 500.0, 500.0])
    assert found[-2:] == pytest.approx([498, 0.5])


def test_a_clock_that_never_moved_gives_no_gap():
    assert set(gaps([7.0] * 20)) == {0}
