"""Following a recorded source, such as a folder, as an endless run of pictures."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.notices import Report
from sqdvision.imaging.feeds.recorded.backlog import Backlog, Item, Reader
from sqdvision.imaging.pictures.picture import Shot

HALF_WRITTEN = 30.0
FOLDER_SILENCE = 600.0


def following(
    source: Path,
    marks: dict[str, str],
    longest_side: int | None,
    stop: threading.Event,
    report: Report,
    *,
    silence: float | None = None,
    forget: Callable[[list[str]], None] | None = None,
    recursive: bool = False,
    timezone: str | None = None,
) -> Iterator[tuple[Shot, Item]]:
    """Every picture of a recorded source, and then each one that lands there."""
    backlog = Backlog(source, marks, HALF_WRITTEN, recursive=recursive, timezone=timezone)
    reader = Reader(longest_side)
    silence = silence or FOLDER_SILENCE
    landed = swept = time.monotonic()
    was_folder = os.path.isdir(source)
    while not stop.is_set():
        began = time.monotonic()
        problem = None
        try:
            for item in backlog.pending():
                if shot := reader.read(item):
                    yield shot, item
                landed = began = time.monotonic()
                if stop.is_set():
                    return
            if began - swept > 60:
                swept = began
                gone = backlog.gone()
                if forget and gone:
                    forget(gone)
        except (SqdvisionError, OSError) as error:
            problem = str(error)
        if backlog.video:
            report("offline", problem or "The video has ended.")
            return
        was_folder = was_folder or os.path.isdir(source)
        if not os.path.exists(source) and (was_folder or not any(sign in str(source) for sign in "*?[")):
            problem = f"{source} is missing. Check the path, and that its disk is mounted."
        elif time.monotonic() - landed > silence:
            problem = f"No picture has landed for {silence:g} s. Check the camera, or raise offline_after."
        if problem:
            report("offline", problem)
        stop.wait(max(0.1, 5 * (time.monotonic() - began)))  # A large folder is listed less often.
