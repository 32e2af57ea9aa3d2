"""The command line. Each command imports what it needs, so that `--help` is quick."""

import ctypes
import os
import sys
from contextlib import suppress

import click

from sqdvision import __version__
from sqdvision.cli import (
    comparisons,
    demos,
    flights,
    models,
    patrols,
    pictures,
    robots,
    services,
    sites,
    studies,
    weights,
)
from sqdvision.cli.common import Commands

_M_ARENA_MAX = -8  # of glibc's mallopt


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="sqdvision")
def sqdvision() -> None:
    """Watch places through pictures: whether something changed, where, and where to look next.

    \b
    sqdvision compare last-week.jpg today.jpg
    sqdvision serve rtsp://camera.example/stream
    sqdvision calibrate quiet/ -o gate.sqd
    sqdvision watch gate.sqd later/ --report gate.html
    """


for module in (comparisons, demos, flights, models, patrols, robots, services, sites, studies, pictures, weights):
    for command in vars(module).values():
        if isinstance(command, click.Command):
            sqdvision.add_command(command)


def main() -> None:
    # The arrays are small, so these libraries' threads would only fight each other and ours.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(variable, "1")
    # glibc would spread threads over eight heaps a core, each of which keeps the most that it ever held.
    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        with suppress(AttributeError, OSError):
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 2)
    sqdvision(prog_name="sqdvision")
