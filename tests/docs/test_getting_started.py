"""The first page of the manual is followed as written, and prints what it says."""

import re
import shlex
import shutil
import subprocess

from helpers import ROOT, command

PAGE = (ROOT / "docs/getting-started.md").read_text()


def comparable(output):
    """The lines, without what differs between machines: times, last digits, and the edges of boxes."""
    output = re.sub(r"\d{4}-\d\d-\d\d[ T][\d:.+-]+", "TIME", output)
    output = re.sub(r"\[\d+(, \d+){3}\]", "BOX", output)
    output = re.sub(r"\b\d+\.\d+\b", "NUMBER", output)
    return [line.split() for line in output.splitlines()]


def test_the_commands_print_what_the_page_shows(tmp_path):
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

    for report, parts in {
        "gate-model.html": ["The reference", "Noise", "Parts that count for less", "Pictures left out"],
        "gate.html": ["incident from picture 5", "The first alarm, with its box", "against its threshold"],
    }.items():
        text = (tmp_path / report).read_text()
        assert [part for part in parts if part not in text] == []
