"""Keeps a live feed open, holds its newest frame, and says when it is down."""

import threading
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

import numpy as np

from sqdvision.errors import SqdvisionError, UnreadablePicture
from sqdvision.imaging.feeds.addresses import redact
from sqdvision.imaging.feeds.live.http_client import TIMEOUT, nothing_came
from sqdvision.imaging.feeds.live.stream_decoder import Frame, VideoFrame
from sqdvision.imaging.feeds.notices import Report
from sqdvision.imaging.pictures.decoder import decode
from sqdvision.imaging.pictures.picture import Picture, Shot, Size
from sqdvision.imaging.pictures.repeats import Repeats

SILENCE = TIMEOUT
_FIRST_RETRY, _LAST_RETRY = 0.5, 10.0
_SLOWEST_POLL = 3.0
_MOST_HUNG = 3


class Feed(Protocol):
    """A live source. It is built as `Class(address, **options)`."""

    def frames(self, interval: float) -> Iterator[Frame]:
        """Connect, and yield RGB arrays or encoded pictures as they come. Raise if that fails: it is called again.

        A feed that has to ask for each picture waits `interval` seconds between them.
        """


@dataclass(frozen=True)
class _Arrival:
    frame: Frame
    time: datetime
    repeat: bool


class LiveFeed:
    """`report(kind, reason)` hears of "offline", "online" and "resized". It is called from `take`."""

    def __init__(self, feed: Feed, shown: str, interval: float, report: Report, silence: float = SILENCE) -> None:
        self.feed = feed
        self.shown = shown
        self.report = report
        self.silence = silence
        self.interval = min(interval, _SLOWEST_POLL, silence / 2)
        self.dropped = 0
        self.offline = False
        self._changed = threading.Condition()
        self._newest: _Arrival | None = None
        self._failure: str | None = None
        self._closed = False
        self._size: Size | None = None
        self._readers: list[threading.Thread] = []
        self._generation = 0
        self._fingerprints: deque[int] = deque(maxlen=600)
        self._repeats = 0.0
        self._key_frames = Repeats()
        self._key_frame_was_new = False
        self._last_type: object = None
        self._arrived = self._fresh = self._started = time.monotonic()
        self._damaged_since: float | None = None
        self._start_reader()

    def take(self, wait: float, *, longest_side: int | None = None, repeats: bool = False) -> Shot | None:
        """The newest frame not yet taken, if one comes within `wait` seconds. A repeated one is no new evidence."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._usable(repeats), wait)
            arrival = self._newest if self._usable(repeats) else None
            self._newest = None
        shot = None if arrival is None else self._shot(arrival, longest_side)
        self.check(recovered=bool(shot and shot.picture))
        return None if self.offline else shot

    def ready(self, wait: float) -> bool:
        """Whether there is a frame to take within `wait` seconds."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._usable(False), wait)
            return self._usable(False)

    def check(self, *, recovered: bool = False) -> None:
        """Report a change of health. Call it every second or so between takes."""
        now = time.monotonic()
        problem = self._failure
        if now - self._arrived > self.silence:
            problem = problem or str(nothing_came(self.silence))
            # A built-in feed gives up by itself after one silence.
            if not self._failure and now - max(self._started, self._arrived) > 2 * self.silence:
                self._start_reader()
        elif now - self._fresh > self.silence:
            problem = problem or "It repeats one frame. Restart the camera."
        elif self._damaged_since is not None and now - self._damaged_since > self.silence:
            problem = problem or "It sends only corrupt frames. Check the camera and the link to it."
        if problem and not self.offline:
            self.offline = True
            self.report("offline", problem)
        elif self.offline and recovered and not problem:
            self.offline = False
            self.report("online", "Pictures are coming again.")

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._readers[-1].join(0.5)

    def _usable(self, repeats: bool) -> bool:
        return self._newest is not None and (repeats or not self._newest.repeat)

    def _shot(self, arrival: _Arrival, longest_side: int | None) -> Shot:
        try:
            picture = _picture(arrival.frame, longest_side)
        except SqdvisionError as error:
            self._damaged_since = self._damaged_since or time.monotonic()
            return Shot(self.shown, arrival.time, None, str(error))
        self._damaged_since = None
        if self._size not in (None, picture.size):
            self.report("resized", "The pictures are now {}x{}.".format(*picture.size))
        self._size = picture.size
        # Most of a stream's key frames are never taken, so those are compared here and not by the detector.
        return Shot(
            self.shown, arrival.time, picture, coding="predicted" if isinstance(arrival.frame, VideoFrame) else "still"
        )

    def _start_reader(self) -> None:
        """A plugin that hangs cannot be stopped, so it is left behind, but only a few times."""
        self._readers = [reader for reader in self._readers if reader.is_alive()]
        if len(self._readers) < _MOST_HUNG:
            self._generation = self._generation + 1
            self._started = time.monotonic()
            self._readers.append(threading.Thread(target=self._read, args=(self._generation,), daemon=True))
            self._readers[-1].start()

    def _read(self, generation: int) -> None:
        pause = _FIRST_RETRY
        while not self._closed and generation == self._generation:
            connected = time.monotonic()
            failure = "The feed ended. Check the camera."
            try:
                for frame in self.feed.frames(self.interval):
                    if self._closed or generation != self._generation:
                        return
                    self._receive(frame)
                    now = time.monotonic()
                    stuck_since = min(self._fresh, self._damaged_since or now)
                    if now - max(stuck_since, connected) > 1.5 * self.silence:
                        failure = "It sends nothing new that can be read. Restart the camera."
                        break
            except Exception as error:
                failure = redact(
                    str(error) if isinstance(error, SqdvisionError) else f"{type(error).__name__}: {error}"
                )
            if generation != self._generation:
                return
            lasted = time.monotonic() - connected > _LAST_RETRY and self._fresh > connected
            pause = _FIRST_RETRY if lasted else min(2 * pause, _LAST_RETRY)
            with self._changed:
                self._failure = failure
                self._newest = None
                self._changed.wait_for(lambda: self._closed, pause)
                self._started = time.monotonic()

    def _receive(self, frame: Frame) -> None:
        now = time.monotonic()
        fingerprint = _fingerprint(frame)
        repeat = fingerprint is not None and bool(self._fingerprints) and fingerprint == self._fingerprints[-1]
        # A codec refreshes a frozen picture through the same few frames. A looped clip is not frozen.
        self._repeats += 0.1 * (repeat - self._repeats)
        new = not repeat and (self._repeats < 0.5 or fingerprint not in self._fingerprints)
        if self._stream_is_alive(frame, now, new=new) if isinstance(frame, VideoFrame) else new:
            self._fresh = now
        if fingerprint is not None and not repeat:
            self._fingerprints.append(fingerprint)
        with self._changed:
            waiting = self._usable(repeats=False)
            self.dropped += waiting
            self._newest = _Arrival(frame, datetime.now().astimezone(), repeat and not waiting)
            self._arrived = now
            self._failure = None
            self._changed.notify_all()

    def _stream_is_alive(self, frame: VideoFrame, now: float, *, new: bool) -> bool:
        """Between its key frames a codec repeats a still scene, so it is frozen only if those repeat too."""
        if frame.frame.key_frame:
            self._key_frames = self._key_frames.after(
                frame.grey, now, timed=True, key_frame=frame.frame.pict_type != self._last_type
            )
            self._key_frame_was_new = new
        self._last_type = frame.frame.pict_type  # In MJPEG each is a key frame.
        return not self._key_frames.frozen and (new or self._key_frame_was_new)


def _fingerprint(frame: Frame) -> int | None:
    if isinstance(frame, UnreadablePicture):
        return None
    if isinstance(frame, VideoFrame):
        return frame.fingerprint
    return zlib.crc32(frame if isinstance(frame, bytes) else np.asarray(frame)[::3].tobytes())


def _picture(frame: Frame, longest_side: int | None) -> Picture:
    if isinstance(frame, UnreadablePicture):
        raise frame
    if isinstance(frame, VideoFrame):
        return frame.picture()
    return decode(frame, longest_side=longest_side)[0] if isinstance(frame, bytes) else Picture.from_array(frame)


class Pace:
    """The newest picture every `interval` seconds. Waiting for it is apart from taking it, which decodes it."""

    def __init__(self, feed: LiveFeed, interval: float) -> None:
        self.feed = feed
        self.interval = interval
        self._due = time.monotonic()

    def ready(self, sleep: Callable[[float], object]) -> bool:
        """Whether a picture is due and there. It waits a second at most, and not on once `sleep` returns true."""
        if sleep(min(max(self._due - time.monotonic(), 0), 0.5)):
            return False
        if time.monotonic() >= self._due and self.feed.ready(0.5):
            return True
        self.feed.check()
        return False

    def take(self, longest_side: int | None) -> Shot | None:
        if shot := self.feed.take(0, longest_side=longest_side):
            # Lateness is forgiven, never made up in a burst. After a bad frame a good one is sought soon.
            step = self.interval if shot.picture else min(self.interval, 1.0)
            self._due = max(self._due + step, time.monotonic() - self.interval / 2)
        return shot


def paced(
    feed: LiveFeed, interval: float, stopped: Callable[[float], bool], longest_side: int | None = None
) -> Iterator[Shot]:
    """The newest picture every `interval` seconds. `stopped(seconds)` waits so long, and says whether to stop."""
    pace = Pace(feed, interval)
    while not stopped(0):
        if pace.ready(stopped) and (shot := pace.take(longest_side)):
            yield shot
