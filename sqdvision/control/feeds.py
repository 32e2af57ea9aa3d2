"""Opening a source that a user names, as an endless run of pictures."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from sqdvision.detection.hooks import registry
from sqdvision.errors import SqdvisionError
from sqdvision.pictures.addresses import Address, expand
from sqdvision.pictures.backlog import Backlog, Item, Reader
from sqdvision.pictures.live import SILENCE, LiveFeed, paced
from sqdvision.pictures.picture import Shot
from sqdvision.pictures.spool import MOST_SPOOLED, Spool
from sqdvision.vision.view import WORKING_SIDE, working_size

Report = Callable[[str, str], None]

HALF_WRITTEN = 30.0
FOLDER_SILENCE = 600.0
_CAPTURE_PATIENCE = 30.0


def open_live(
    source: str, interval: float, report: Report, options: Mapping[str, Any] | None = None, silence: float | None = None
) -> LiveFeed:
    address = Address.parse(f"device://{source}" if source.startswith("/dev/") else source)
    feed = registry().make("feed", address.scheme, address.with_login, **expand(dict(options or {})))
    return LiveFeed(feed, address.shown, interval, report, silence or SILENCE)


def following(
    source: Path,
    marks: dict[str, str],
    longest_side: int,
    stop: threading.Event,
    report: Report,
    *,
    silence: float | None = None,
    forget: Callable[[list[str]], None] | None = None,
) -> Iterator[tuple[Shot, Item]]:
    """Every picture of a recorded source, and then each one that lands there."""
    backlog, reader, silence = Backlog(source, marks, HALF_WRITTEN), Reader(longest_side), silence or FOLDER_SILENCE
    landed = swept = time.monotonic()
    was_folder = os.path.isdir(source)
    while not stop.is_set():
        began, problem = time.monotonic(), None
        try:
            for item in backlog.pending():
                if shot := reader.read(item):
                    yield shot, item
                landed = began = time.monotonic()
                if stop.is_set():
                    return
            if began - swept > 60:
                swept, gone = began, backlog.gone()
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


def capture(
    feed: LiveFeed, rate: float, pictures: int | None, duration: float | None, progress: Callable[[int], None]
) -> Spool:
    """Record a live feed for calibration, until either limit is reached."""
    with closing(feed):
        if (pictures or (duration or 0) * rate) > MOST_SPOOLED:
            raise SqdvisionError(
                f"That is over the limit of {MOST_SPOOLED:,} live pictures. Lower the rate or the length."
            )
        spool, began = Spool(), time.monotonic()
        last = began

        def stopped(wait: float) -> bool:
            time.sleep(wait)
            now = time.monotonic()
            if feed.offline and now - last > (_CAPTURE_PATIENCE + 1 / rate if len(spool) else feed.silence):
                return True
            return len(spool) >= (pictures or MOST_SPOOLED) or now - began > (duration or float("inf"))

        for shot in paced(feed, 1 / rate, stopped, WORKING_SIDE // 2 + 1):
            if shot.picture:
                spool.add(shot, working_size(shot.picture.size))
                last = time.monotonic()
                progress(len(spool))
    if not len(spool):
        raise SqdvisionError(f"No picture came from {feed.shown}. Check the camera, its address and its password.")
    return spool
