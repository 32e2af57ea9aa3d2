"""The tracker and the tracks' statistic, on made-up candidates."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sqdvision.detector.config import Config
from sqdvision.detector.methods.scene import PatchChange, Reading
from sqdvision.detector.methods.track_densities import TrackDensities
from sqdvision.detector.statistics.statistic import Choice, StoppingRule
from sqdvision.detector.tracking.candidates import Candidate
from sqdvision.detector.tracking.detections import PlacedDetection
from sqdvision.detector.tracking.incidents import SettlingTest, step_track, update_incidents
from sqdvision.detector.tracking.tracker import update_tracks
from sqdvision.detector.tracking.tracks import MOST_OPEN, Tracks
from sqdvision.durations import settling
from sqdvision.imaging.features.rectangles import covered

CONFIG, SHAPE = Config(), (120, 240)
HYPOTHESES = TrackDensities.prior().hypotheses
RED, BLUE = (0.5, 0.6, -0.4, 0), (-0.5, -0.4, 0.6, 0)


def thing(x, y=60, colour=RED, label="person", side=10, strength=1.0):
    """A `strength` of 0 is a typical harmless look, and 1 a typical plain arrival."""
    rectangle = (x, y, x + side, y + side)
    return SimpleNamespace(rectangle=rectangle, colour=colour, label=label, strength=strength)


class Painted(Reading):
    heat = difference = None

    def __init__(self, things, before):
        self.features, last = np.zeros((2, *SHAPE, 4), np.float32)
        for blocks, shown in ((self.features, things), (last, before)):
            for each in shown:
                blocks[covered(each.rectangle, SHAPE)] = each.colour
        self.pixels = np.uint8(128 + 200 * self.features[..., :3]).repeat(4, axis=0).repeat(4, axis=1)
        self.residual, self.difference = self.features, 20 * self.features
        self.heat = np.abs(self.difference).max(axis=2)
        self.watched, self.known = np.ones(SHAPE, bool), ()
        moved, there = (0.3 * each.any(axis=2) for each in (self.features != last, self.features))
        self.patches = PatchChange(moved, moved, there, 20 * there, fresh=True)

    def stages(self):
        raise NotImplementedError

    def reason(self, mask):
        raise NotImplementedError


def candidate(reading, shown):
    box = [round(4 * edge) for edge in shown.rectangle]
    found = shown.label and PlacedDetection(shown.label, shown.label, 0.95, box, shown.rectangle)
    made = Candidate(reading, reading.pixels, box, shown.rectangle, covered(shown.rectangle, SHAPE), found)
    quiet, plain = HYPOTHESES[made.kind].nominal.mean, HYPOTHESES[made.kind].anomalous[-1].mean
    vars(made)["observation"] = quiet + shown.strength * (plain - quiet)
    return made


def followed(pictures, gap=1.0, threshold=3.0, restless=False):
    """The open incidents after each picture."""
    rules = [StoppingRule.of(Choice("cusum"), each, threshold) for each in HYPOTHESES]
    tracks, history, before = Tracks(), [], []
    for index, things in enumerate(pictures):
        reading = Painted(things, before)
        candidates = [candidate(reading, each) for each in things]
        matches = update_tracks(tracks.all, candidates, reading, gap, index * gap, CONFIG, detected=True)
        steps = [step_track(each, rules, np.zeros(SHAPE, bool), gap, CONFIG, restless=restless) for each in matches]
        settled = SettlingTest(settling("never"), index * gap, True)
        tracks = update_incidents(steps, tracks.last_id, reading, index, settled, CONFIG)[0]
        history.append(tracks.open)
        before = things
    return history


def ids(history):
    return sorted({each.id for tracks in history for each in tracks})


@pytest.mark.parametrize("gap", [0.04, 1, 600])
def test_one_plain_look_is_enough_at_any_rate(gap):
    assert [len(each) for each in followed([[], [thing(100)]], gap)] == [0, 1]


@settings(max_examples=15)
@given(gap=st.sampled_from([0.1, 0.5, 2]), speed=st.floats(4, 12), offset=st.integers(-4, 4))
def test_two_who_cross_keep_their_incidents(gap, speed, offset):
    steps = np.arange(0, 60, speed * gap)
    history = followed([[thing(70 + at), thing(130 - at, 60 + offset, BLUE)] for at in steps], gap)
    assert ids(history) == [1, 2]
    first, second = history[-1]
    assert first.rectangle[0] == pytest.approx(70 + steps[-1]) and second.rectangle[0] == pytest.approx(130 - steps[-1])


def test_a_walker_who_is_hidden_for_three_seconds_is_found_again():
    history = followed([[] if 4 <= at < 7 else [thing(40 + 8 * at)] for at in range(12)])
    assert ids(history) == [1] and history[-1][0].rectangle[0] == 128


def test_people_in_turn_at_one_spot_each_have_an_incident():
    visit = [[thing(100)], [thing(102)], [thing(104)]] + [[]] * 6
    history = followed(visit * 5)
    assert ids(history) == [1, 2, 3, 4, 5] and not history[-1]


def test_after_a_long_gap_only_an_unchanged_place_holds_the_same_thing():
    same, other = [thing(100, label="vehicle")], [thing(100, colour=BLUE, label="vehicle")]
    assert [[each.id for each in tracks] for tracks in followed([same, same, other, []], 600)] == [[1], [1], [2], []]


def test_where_a_parked_vehicle_has_gone_a_removal_opens_and_takes_no_label():
    parked, ghost = thing(100, label="vehicle", strength=0), thing(100, colour=BLUE, label=None)
    history = followed([[parked]] * 3 + [[ghost], [thing(100, label="vehicle")]], 600)
    assert [(each.id, each.kind, each.label) for each in history[3]] == [(1, "removal", None)]
    assert [(each.id, each.kind, each.label) for each in history[4]] == [(1, "removal", None), (2, "thing", "vehicle")]


def test_weak_looks_add_up_only_if_they_differ():
    weak = thing(100, strength=0.5)
    ratio = HYPOTHESES[2].log_ratio(candidate(Painted([], []), weak).observation[None])[0]
    assert ratio > 0
    moving = followed([[thing(40 + 9 * at, strength=0.5)] for at in range(10)], threshold=3.5 * ratio)
    assert [bool(each) for each in moving].index(True) == 3
    assert ids(followed([[weak]] * 10, threshold=1.5 * ratio)) == []


def test_the_driver_is_a_part_of_a_moving_van_but_not_of_a_parked_one():
    def van(x):
        return thing(x, 40, BLUE, "vehicle", side=40)

    assert ids(followed([[van(40 + 15 * at), thing(55 + 15 * at, 50)] for at in range(5)])) == [1]
    history = followed([[van(100)]] * 4 + [[van(100), thing(115, 50)]])
    assert [each.label for each in history[-1]] == ["vehicle", "person"]


def test_each_of_a_crowd_has_an_incident_up_to_the_bound():
    crowd = [thing(20 + 14 * (at % 15), 20 + 12 * (at // 15), side=6) for at in range(105)]
    (opened,) = followed([crowd])
    assert [each.kind for each in opened] == ["thing"] * (MOST_OPEN - 1) + ["many"]


def test_a_sliver_at_the_edge_waits_only_if_another_picture_comes_soon():
    edge = [[replace_width(thing(0), 3)]]
    assert [len(followed(edge, gap)[0]) for gap in (0.5, 600)] == [0, 1]
    assert ids(followed(edge * 5, 0.5)) == [1]


def replace_width(shown, width):
    left, top, _, bottom = shown.rectangle
    return SimpleNamespace(**vars(shown) | {"rectangle": (left, top, left + width, bottom)})


def test_a_car_that_has_driven_out_of_the_picture_leaves_no_box_behind():
    """It is last seen well inside the frame, and its next step would take it out."""
    history = followed([[thing(x, label="vehicle", side=30)] for x in range(10, 191, 30)] + [[]] * 2)
    assert ids(history) == [1] and history[-3] and not history[-1]


def test_in_a_restless_place_a_thing_must_keep_to_its_course_and_flakes_do_not():
    flakes = [[thing(x, side=3, label="animal")] for x in (100, 105, 100, 105, 100, 105)]
    walker = [[thing(x)] for x in (100, 103, 106, 109)]
    assert ids(followed(flakes, gap=0.5)) and not ids(followed(flakes, gap=0.5, restless=True))
    assert [len(each) for each in followed(walker, gap=0.5, restless=True)] == [0, 0, 1, 1]
