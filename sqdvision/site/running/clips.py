"""A short video of each incident, from the pictures that were judged just before and after it opened."""

import logging
import math
import queue
import threading
import time
from collections import deque
from dataclasses import dataclass
from datetime import datetime

import cv2
import numpy as np

from sqdvision.detector.watching.outcomes import Outcome
from sqdvision.imaging.feeds.addresses import is_address
from sqdvision.imaging.pictures.display import shown
from sqdvision.imaging.pictures.mp4 import to_mp4
from sqdvision.imaging.pictures.picture import Picture, Size, to_jpeg
from sqdvision.site.running.notifier import Notifier
from sqdvision.site.running.roster import Roster
from sqdvision.site.storage.database import Record
from sqdvision.site.storage.store import Store

BEFORE, AFTER = 15, 30  # pictures on each side of the one that opens the incident
AFTER_SECONDS = 10  # by the clock, so that a slow or dead feed holds no clip up
SLOWEST, FASTEST = 2, 5  # pictures a second in a clip
MOST_UNWRITTEN = 128  # clips in the site
_MOST_UNCOMPRESSED = 64  # pictures in the site
_CLOSING_SECONDS = 20
_log = logging.getLogger(__name__)


@dataclass
class _Frame:
    content: Picture | bytes  # a JPEG, once that is made
    size: Size  # of the picture as given
    time: datetime
    boxes: dict[int, list[int]]  # by incident

    def pixels(self, incident: int) -> np.ndarray:
        if isinstance(content := self.content, bytes):
            bgr = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_COLOR)
            content = Picture(np.asarray(bgr)[..., ::-1], self.size)
        return shown(content, self.boxes.get(incident))


@dataclass
class _Clip:
    incident: int
    region: object
    frames: list[_Frame]
    wanted: int  # frames in all
    due: float


class ClipRecorder:
    """The judging thread only hands a picture over. One thread compresses it, and another encodes the clips.

    A region is known by its lock, which a renaming leaves the same.
    """

    def __init__(self, roster: Roster, store: Store, notifier: Notifier) -> None:
        self._roster = roster
        self._store = store
        self._notifier = notifier
        self._rings: dict[object, deque[_Frame]] = {}
        self._clips: list[_Clip] = []
        self._uncompressed: queue.SimpleQueue[_Frame | None] = queue.SimpleQueue()
        self._changed = threading.Condition()
        self._closed_by = math.inf
        self._threads = [threading.Thread(target=work, daemon=True) for work in (self._compress, self._write_all)]

    def __enter__(self) -> "ClipRecorder":
        for thread in self._threads:
            thread.start()
        with self._roster.lock:
            self._notifier.listeners.append(self._hear)
        return self

    def __exit__(self, *_: object) -> None:
        """Write the clips that have begun, with the pictures that they have."""
        with self._roster.lock:
            self._notifier.listeners.remove(self._hear)
        self._uncompressed.put(None)
        with self._changed:
            self._closed_by = time.monotonic() + _CLOSING_SECONDS
            self._changed.notify()
        for thread in self._threads:
            thread.join()

    def _hear(self, record: Record, outcome: Outcome | None) -> None:
        running = self._roster.regions.get(record["region"])
        if not (outcome and running and running.checkpoint.recent.lead_up) or record["status"] == "unreadable":
            return
        # The region has already reduced its latest picture for showing.
        if not (picture := running.checkpoint.recent.lead_up[-1].picture):
            return
        table = running.table
        opened = [each.id for each in outcome.updates if each.new]
        stride = math.ceil(table.rate / FASTEST) if is_address(table.source or "") else 1
        wanted = record["index"] % stride == 0 and self._uncompressed.qsize() < _MOST_UNCOMPRESSED
        boxes = {each.id: each.box for each in outcome.updates if each.seen}
        frame = _Frame(picture, picture.size, outcome.observation.time, boxes)
        still_open = record["incidents"]
        with self._changed:
            ring = self._rings.setdefault(running.lock, deque(maxlen=BEFORE))
            for incident in opened:
                if len(self._clips) < MOST_UNWRITTEN:
                    due = time.monotonic() + AFTER_SECONDS
                    self._clips.append(_Clip(incident, running.lock, list(ring), len(ring) + 1 + AFTER, due))
                    wanted = True
                else:
                    _log.warning("Incident %d gets no clip, since %d are waiting already.", incident, MOST_UNWRITTEN)
            for clip in self._clips:
                if clip.region is running.lock and clip.due:
                    clip.frames += [frame] if wanted else []
                    if len(clip.frames) >= clip.wanted or all(each["id"] != clip.incident for each in still_open):
                        clip.due = 0.0
                        self._changed.notify()
            if wanted:
                ring.append(frame)
                self._uncompressed.put(frame)

    def _compress(self) -> None:
        while frame := self._uncompressed.get():
            assert isinstance(frame.content, Picture)
            frame.content = to_jpeg(shown(frame.content), 80)

    def _write_all(self) -> None:
        while clip := self._next_due():
            try:
                self._write(clip)
            except Exception as error:  # A clip is never worth the watching, or the clips after it.
                _log.warning("Incident %d gets no clip. %s", clip.incident, error)

    def _next_due(self) -> _Clip | None:
        with self._changed:
            while (now := time.monotonic()) < self._closed_by:
                closing = self._closed_by < math.inf
                for at, clip in enumerate(self._clips):
                    if closing or clip.due <= now:
                        return self._clips.pop(at)
                if closing:
                    return None
                for gone in self._rings.keys() - {each.lock for each in self._roster.regions.values()}:
                    del self._rings[gone]
                self._changed.wait(0.5)
            if self._clips:
                _log.warning("%d incident(s) get no clip, since stopping would take too long.", len(self._clips))
        return None

    def _write(self, clip: _Clip) -> None:
        frames = clip.frames
        spacing = np.median(np.diff([each.time.timestamp() for each in frames])) if len(frames) > 1 else 1.0
        rate = round(1 / np.clip(spacing, 1 / FASTEST, 1 / SLOWEST))
        height, width = frames[-1].pixels(clip.incident).shape[:2]
        video = to_mp4((each.pixels(clip.incident) for each in frames), (width, height), rate)
        self._store.incidents.add_clip(clip.incident, video)
        self._notifier.publish()
