"""Video files, through PyAV."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

import av
import numpy as np

from sqdvision.errors import SqdvisionError, UnreadablePicture
from sqdvision.imaging.pictures.picture import Picture, Shot, check_size
from sqdvision.imaging.pictures.times import Stamp, Zone, stamp_of

_NO_TIMESTAMPS = 0x80  # AVFMT_NOTIMESTAMPS: a raw stream, such as H.264.
_ATTACHED_PICTURE = 0x400  # AV_DISPOSITION_ATTACHED_PIC: a cover.


def open_container(address: str, **settings: Any) -> "av.container.InputContainer":
    """`av.open` for reading, past metadata that is not UTF-8. Later releases of PyAV take no `metadata_errors`."""
    if hasattr(av.container.Container, "metadata_errors"):
        settings["metadata_errors"] = "ignore"
    return av.open(address, "r", **settings)


@dataclass
class _PacketCount:
    """What was read of a stream. Times are in its own ticks."""

    packets: int = 0
    shown: int = 0  # An edit list hides some, which later frames build on.
    end: int = 0
    longest: int = 0

    def add(self, packet: av.Packet) -> None:
        if packet.size:
            self.packets += 1
            self.shown += not packet.is_discard
            self.end = max(self.end, (packet.pts or 0) + (packet.duration or 0))
            self.longest = max(self.longest, packet.duration or 0)

    def shortfall(self, container: "av.container.InputContainer") -> str | None:
        stream = container.streams.video[0]
        # An AVI's count includes the empty places of skipped frames.
        if self.packets >= stream.frames or container.format.name == "avi":
            return None
        # A trimmed MP4 counts the frames that its edit list leaves out, but its duration does not.
        if stream.duration and self.end + self.longest / 2 >= (stream.start_time or 0) + stream.duration:
            return None
        return f"it ends after {self.packets} of {stream.frames} frames"


class Video:
    """A frame's time is the video's start plus its place in the video. `stamp` takes the place of its own start."""

    def __init__(self, path: Path, zone: Zone = None, stamp: Stamp | None = None) -> None:
        self.path = path
        with self._open() as container:
            stream = container.streams.video[0]
            try:
                check_size((stream.codec_context.width, stream.codec_context.height))
            except UnreadablePicture as error:
                raise SqdvisionError(f"Cannot use {path}: {error}") from error
            others = [each for each in container.streams.video[1:] if not int(each.disposition) & _ATTACHED_PICTURE]
            self.unread = f"{len(others)} more video stream(s), such as another lens's" if others else None
            self._key_coding: Any = "still" if stream.codec_context.codec.intra_only else "key frame"
            self.raw = bool(container.format.flags & _NO_TIMESTAMPS)
            self.rate = float((self.raw and stream.codec_context.framerate) or stream.average_rate or 25)
            self.first = float((stream.start_time or 0) * (stream.time_base or 0))
            taken = _creation_time(container)
            if container.format.name == "dhav" and (packet := next(container.demux(stream))).pts:
                self.first = float(packet.pts * packet.time_base)  # Dahua's frames hold the recorder's local time.
                taken = datetime(1970, 1, 1) + timedelta(seconds=self.first)
            self.stamp = stamp or stamp_of(path, taken, zone)
            self._seconds = 0 if self.raw else (container.duration or 0) / av.time_base

    def __len__(self) -> int:
        return self._length

    @property
    def seconds(self) -> float:
        return self._seconds or len(self) / self.rate

    @cached_property
    def _length(self) -> int:
        """With one more for the record that says that the file breaks off."""
        tally = _PacketCount()
        with self._open() as container:
            try:
                for packet in container.demux(video=0):
                    tally.add(packet)
            except av.FFmpegError:
                return tally.shown + 1
            return tally.shown + bool(tally.shortfall(container))

    def read(self, indices: Iterable[int] | None = None, *, longest_side: int | None = None) -> Iterator[Shot]:
        frames = enumerate(self._timed())
        for wanted in count() if indices is None else indices:
            found = next((item for at, item in frames if at == wanted), None)
            if found is None:
                return
            yield self._shot(wanted, *found)

    def _shot(self, index: int, seconds: float, frame: av.VideoFrame | str) -> Shot:
        source, time = f"{self.path}#{index}", self.stamp.time + timedelta(seconds=seconds)
        if isinstance(frame, str):
            return Shot(source, time, None, f"The video is damaged here ({frame}). Copy it again.")
        try:
            return Shot(source, time, frame_picture(frame), coding=self._key_coding if frame.key_frame else "predicted")
        except UnreadablePicture as error:
            return Shot(source, time, None, str(error))

    def _timed(self) -> Iterator[tuple[float, av.VideoFrame | str]]:
        """Seconds from the start, which rise even where timestamps are missing or start again."""
        last = -1 / self.rate
        shift = -self.first
        for frame in self._frames():
            given = None if self.raw or isinstance(frame, str) else frame.time
            if given is not None and given + shift < last - 1:  # Recordings were joined.
                shift = last + 1 / self.rate - given
            last = last + 1 / self.rate if given is None else max(given + shift, last + 1e-6)
            yield last, frame

    def _frames(self) -> Iterator[av.VideoFrame | str]:
        """Each frame, or in place of a damaged one what was wrong."""
        with self._open() as container:
            tally = _PacketCount()
            try:
                for packet in container.demux(video=0):
                    tally.add(packet)
                    try:
                        yield from (frame for frame in packet.decode() if isinstance(frame, av.VideoFrame))
                    except av.FFmpegError as error:
                        yield str(error.strerror)
            except av.FFmpegError as error:
                yield str(error.strerror)
            else:
                if shortfall := tally.shortfall(container):
                    yield shortfall

    def _open(self) -> "av.container.InputContainer":
        remedy = "Name a folder, a picture or a video file."
        try:
            # Only local files: a playlist posing as a video must not reach the network.
            container = open_container(f"file:{self.path}", options={"protocol_whitelist": "file"})
        except av.FFmpegError as error:
            raise SqdvisionError(f"{self.path} is no picture or video ({error.strerror}). {remedy}") from error
        if not container.streams.video or container.format.name == "tty":  # FFmpeg plays text files.
            container.close()
            raise SqdvisionError(f"{self.path} holds no video. {remedy}")
        return container


def frame_picture(frame: av.VideoFrame) -> Picture:
    check_size((frame.width, frame.height))
    if frame.is_corrupt:
        raise UnreadablePicture("The frame is corrupt. Check the file or the link to the camera.")
    deep = frame.format.name.startswith("gray") and frame.format.components[0].bits > 8
    pixels = frame.to_ndarray(format="gray16le" if deep else "rgb24")
    return Picture.from_array(np.rot90(pixels, round(frame.rotation / 90)))


def _creation_time(container: "av.container.InputContainer") -> datetime | None:
    try:
        time = datetime.fromisoformat(container.metadata.get("creation_time", ""))
    except ValueError:
        return None
    return None if time.year <= 1970 else time if time.tzinfo else time.replace(tzinfo=UTC)
