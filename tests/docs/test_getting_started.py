"""The first page of the manual is followed as written, and prints what it says."""

import json
import re
import shlex
import shutil
import subprocess

import pytest
from helpers import ROOT, command

PAGE = (ROOT / "docs/getting-started.md").read_text()
TIME = r"\d{4}-\d\d-\d\d[ T][\d:.+-]+"
BOX = r"\[\d+(?:, \d+){3}\]"
NUMBER = r"\b\d+\.\d+\b"


def comparable(output):
    """The lines, without what differs between machines: times, last digits, and the edges of boxes."""
    for pattern in (TIME, BOX, NUMBER):
        output = re.sub(pattern, "#", output)
    return [line.split() for line in output.splitlines()]


def figures(output):
    """The numbers and the edges of boxes, which may differ between machines by a little."""
    output = re.sub(TIME, "", output)
    edges = [int(edge) for box in re.findall(BOX, output) for edge in json.loads(box)]
    return [float(each) for each in re.findall(NUMBER, output)], edges


def test_the_commands_print_what_the_page_shows(real_weights, tmp_path):
    shutil.copytree(ROOT / "calibration_data/region2", tmp_path / "calibration_data/region2")
    for name, text in re.findall(r"Save this as `([\w.]+)`:\n\n```\w+\n(.*?)```", PAGE, re.DOTALL):
        (tmp_path / name).write_text(text)

    for line, shown in re.findall(r"```sh\n(.*?)```(?:\n\n```text\n(.*?)```)?", PAGE, re.DOTALL):
        program, *arguments = shlex.split(line)
        if program == "sqdvision":
            printed = command(*arguments, cwd=tmp_path).stdout
        else:
            printed = subprocess.check_output([program, *arguments], cwd=tmp_path, text=True)
        assert comparable(printed) == comparable(shown), line
        (numbers, edges), (shown_numbers, shown_edges) = figures(printed), figures(shown)
        assert numbers == pytest.approx(shown_numbers, rel=0.1) and edges == pytest.approx(shown_edges, abs=6), line

    for report, parts in {
        "gate-model.html": ["The reference", "Noise", "Parts that count for less", "Pictures left out"],
        "gate.html": ["incident from picture 4", "The first alarm, with its box", "against its threshold"],
    }.items():
        text = (tmp_path / report).read_text()
        assert [part for part in parts if part not in text] == []
