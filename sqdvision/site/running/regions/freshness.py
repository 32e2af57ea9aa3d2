"""How long a region's last picture speaks for it."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from sqdvision.imaging.feeds.addresses import is_address
from sqdvision.imaging.feeds.live.live_feed import SILENCE
from sqdvision.imaging.feeds.recorded.follower import FOLDER_SILENCE
from sqdvision.site.pipeline.schema import RegionTable

HANG_SECONDS = 20.0  # for judging one picture
LEAST_SECONDS = 30.0  # between visits, before a region is missed
UNKNOWN_SECONDS = 600.0  # the same, until it has been visited twice
FEED_GRACE = 10.0  # A feed that is down says so first, since it knows why.
_LATE = 3  # times the usual gap
_GAPS_KEPT, _GAPS_FOR_AN_OUTLIER = 20, 10


class Freshness:
    """The gaps between a region's pictures, and whether one is being judged. Times are the monotonic clock's."""

    def __init__(self, gaps: Iterable[float] = ()) -> None:
        self.gaps = deque(gaps, maxlen=_GAPS_KEPT)
        self.awaited: float | None = None  # since when, if no picture has come since it was started or resumed
        self._last: float | None = None
        self._judging: float | None = None

    def note_picture(self) -> None:
        now = time.monotonic()
        if self._last is not None:
            self.gaps.append(now - self._last)
        self._last = now

    @contextmanager
    def judging(self) -> Iterator[None]:
        self._judging = time.monotonic()
        try:
            yield
        finally:
            self._judging = None

    @property
    def hang(self) -> str | None:
        """What to tell people, if the picture in hand is taking too long."""
        since = self._judging
        if since is None or time.monotonic() - since <= HANG_SECONDS:
            return None
        return (
            f"Judging one picture has taken over {HANG_SECONDS:g} s, so a plugin may have hung. "
            "If this lasts, mend or remove the plugin, and restart."
        )

    @property
    def usual_gap(self) -> float | None:
        """A long one of the last gaps, since routes are random and pictures come in bursts.

        Once there are enough the longest is left out, or one outage would excuse the next.
        """
        gaps = sorted(self.gaps)
        if not gaps:
            return None
        return gaps[-2] if len(gaps) >= _GAPS_FOR_AN_OUTLIER else gaps[-1]

    def limit(self, table: RegionTable) -> float:
        """The seconds for which the region may go without a picture."""
        usual = self.usual_gap
        if table.source:
            if is_address(table.source):
                silence = max(table.offline_after or SILENCE, _LATE / table.rate)
            else:
                silence = table.offline_after or FOLDER_SILENCE
            return max(silence, _LATE * (usual or 0.0)) + FEED_GRACE
        if table.offline_after and not table.camera:
            return table.offline_after
        return UNKNOWN_SECONDS if usual is None else max(LEAST_SECONDS, _LATE * usual)

    def lapse(self, table: RegionTable, heard: float | None) -> str | None:
        """What to tell people, if a picture is overdue. The last was stored at `heard`."""
        since = self.awaited if heard is None else heard
        limit = self.limit(table)
        if since is None or time.monotonic() - since <= limit:
            return None
        seconds = f"{round(limit, 1):g} s"
        if table.source:
            return f"No picture was judged for {seconds}. Check the feed, the plugins and the machine's load."
        if table.camera:
            return f"The head has not shown it for {seconds}. Check the head and its mover."
        if table.offline_after:
            return f"No picture was posted for {seconds}."
        return f"No picture was posted for {seconds}. Check the vehicle, or set offline_after if visits are this rare."
