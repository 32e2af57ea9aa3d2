"""The page on drones is followed as written, with a pilot who flies what each mission says."""

import re
import shlex
from collections import Counter

import autopilots
import pytest
from cards import Card, metres, place, spot
from helpers import ROOT, command, near, with_box
from skimage import data

PAGE = (ROOT / "docs/drones.md").read_text()
SPOTS, PLACES = [spot(0), spot(100), spot(100, 130)], [place(number) for number in range(3)]


def comparable(output):
    output = re.sub(r"\b\d+\.\d+\b", "NUMBER", re.sub(r"\[\d+(, \d+){3}\]", "BOX", output))
    return [line.split() for line in output.splitlines()]


def looks(folder):
    taken = autopilots.fly(folder / "next.plan").taken
    return [min(range(3), key=lambda at: metres(SPOTS[at], each.location)) for each in taken]


def fly(folder, flight):
    """The first flight is by hand, and the second is the mission that the page has had written."""
    card, scenes = Card(folder / f"card-{flight}", flight - 1), list(PLACES)
    if flight == 1:
        card.take(place(8), spot(0, -30), dji=(0, 0, 0))
    else:
        scenes[1] = with_box(scenes[1])
    for at in looks(folder) if flight > 1 else range(3):
        card.take(scenes[at], SPOTS[at])
    if flight == 2:
        card.take(data.chelsea(), SPOTS[2])


@pytest.mark.slow
@pytest.mark.usefixtures("real_weights")
def test_a_card_leads_to_the_next_mission(tmp_path):
    for lines, shown in re.findall(r"```sh\n(.*?)```(?:\n\n```text\n(.*?)```)?", PAGE, re.DOTALL):
        for line in lines.splitlines():
            if flight := re.search(r"card-(\d)", line):
                fly(tmp_path, int(flight[1]))
            printed = command(*shlex.split(line)[1:], cwd=tmp_path).stdout
            assert not shown or comparable(printed) == comparable(shown), printed
            if box := re.search(r"\[(\d+), (\d+), (\d+), (\d+)\]", printed):
                assert near(list(map(int, box.groups())))
    assert Counter(looks(tmp_path)) == {0: 2, 1: 8, 2: 2}
    assert len(autopilots.fly(tmp_path / "next.kmz").taken) == len(autopilots.fly(tmp_path / "ardu.plan").taken) == 12
    report = (tmp_path / "flight.html").read_text()
    assert "The first alarm, with its box" in report and "region-2: changed" in report
