"""Recording a live feed, to calibrate on."""

import time
from collections.abc import Callable
from contextlib import closing

from sqdvision.detector.calibration.reference import Still
from sqdvision.detector.calibration.working_size import check_area, check_smallest, size_for
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.live.live_feed import LiveFeed, paced
from sqdvision.imaging.feeds.live.spool import MOST_SPOOLED, Spool
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.view import WORKING_SIDE

_PATIENCE = 30.0


def capture(
    feed: LiveFeed,
    rate: float,
    pictures: int | None,
    duration: float | None,
    progress: Callable[[int], None],
    smallest: float | None = None,
    mask: Still | None = None,
) -> Spool:
    """Record a live feed for calibration, until either limit is reached."""
    with closing(feed):
        check_smallest(smallest)
        if (pictures or (duration or 0) * rate) > MOST_SPOOLED:
            raise SqdvisionError(
                f"That is over the limit of {MOST_SPOOLED:,} live pictures. Lower the rate or the length."
            )
        spool = Spool()
        began = time.monotonic()
        last = began

        def stopped(wait: float) -> bool:
            time.sleep(wait)
            now = time.monotonic()
            if feed.offline and now - last > (_PATIENCE + 1 / rate if len(spool) else feed.silence):
                return True
            return len(spool) >= (pictures or MOST_SPOOLED) or now - began > (duration or float("inf"))

        for shot in paced(feed, 1 / rate, stopped, None if smallest else WORKING_SIDE):
            if shot.picture:
                spool_shot(spool, shot, smallest, mask)
                last = time.monotonic()
                progress(len(spool))
    if not len(spool):
        raise SqdvisionError(f"No picture came from {feed.shown}. Check the camera, its address and its password.")
    return spool


def spool_shot(spool: Spool, shot: Shot, smallest: float | None, mask: Still | None) -> None:
    """Keep a picture at working size. Too large a working area is refused at the first picture, not after the last."""
    assert shot.picture
    if smallest and not len(spool):
        check_area(shot.picture.size, smallest, mask)
    spool.add(shot, size_for(shot.picture.size, smallest))
