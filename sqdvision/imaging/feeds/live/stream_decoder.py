"""Decoding a live stream through PyAV, leaving out every frame that is damaged or builds on a damaged one."""

import errno
import logging
import re
import time
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from sqdvision.errors import SqdvisionError, UnreadablePicture
from sqdvision.imaging.feeds.live.http_client import in_plain_words, nothing_came
from sqdvision.imaging.feeds.live.key_frames import KeyFrames
from sqdvision.imaging.pictures.picture import Picture

if TYPE_CHECKING:
    import av

# The probe is cut short, or the first seconds of pictures would arrive late and all at once.
_PROBE = {"probesize": "32768", "analyzeduration": "1", "fpsprobesize": "0"}
# H.265 decodes a frame with a hole in it without complaint, and no codec notices every missing frame.
# FFmpeg tells of such losses in its log alone.
_LOST = re.compile(r"RTP: missed|bad cseq")
_HOLED = re.compile(r"Packet corrupt \(stream = \d+, dts = (-?\d+)")
_CLOCK_TURN = 2**33  # MPEG's timestamps turn over, and FFmpeg may log one before it has undone that.
_CONCEALED = re.compile(r"Could not find ref|[Mm]issing reference|reference picture missing|error while decoding")

Log = list[tuple[int, str, str]]


class LoginRefused(SqdvisionError):
    """The camera answered 401."""


class VideoFrame:
    """A decoded frame, which becomes RGB only if it is judged."""

    def __init__(self, frame: "av.VideoFrame") -> None:
        self.frame = frame
        plane = frame.planes[0]
        rows = np.frombuffer(memoryview(plane), np.uint8)[: plane.line_size * plane.height].reshape(plane.height, -1)
        self.grey = rows[:, : plane.width]
        self.fingerprint = zlib.crc32(self.grey[::3].tobytes())

    def picture(self) -> Picture:
        from sqdvision.imaging.feeds.recorded.video import frame_picture

        return frame_picture(self.frame)


Frame = np.ndarray | bytes | VideoFrame | UnreadablePicture


def stream_frames(
    source: Any, options: dict[str, str], timeout: float, *, spacing: float = 0.0, **settings: Any
) -> Iterator[Frame]:
    """The frames of an address or a file-like object. `settings` go to `av.open`.

    Key frames alone are given while they come every `spacing` seconds or sooner.
    """
    import av

    try:
        with _log() as log, _open(source, options={**_PROBE, **options}, timeout=timeout, **settings) as container:
            if not container.streams.video:
                raise SqdvisionError("It sends no video. Check the address.")
            # A file-like object raises its own time-out, and a playlist may wait long for its next segment.
            yield from _decoded(container, log, spacing, timeout if isinstance(source, str) else np.inf)
    except (av.ExitError, TimeoutError) as error:
        raise nothing_came(timeout) from error
    except av.FFmpegError as error:  # Its own text holds the password.
        if error.errno in (errno.ECONNREFUSED, errno.EHOSTUNREACH, errno.ENETUNREACH):
            raise SqdvisionError(in_plain_words(error)) from None
        kind = LoginRefused if isinstance(error, av.HTTPUnauthorizedError) else SqdvisionError
        raise kind(f"{error.strerror}. Check the camera, its address and its password.") from None


def _open(source: Any, **settings: Any) -> "av.container.InputContainer":
    import av

    lenient: dict[str, Any] = {"metadata_errors": "ignore"}  # Older releases fail on a title that is not UTF-8.
    try:
        return av.open(source, "r", **lenient, **settings)
    except TypeError as error:
        if "metadata_errors" not in str(error):
            raise
    return av.open(source, "r", **settings)


@contextmanager
def _log() -> Iterator[Log]:
    """What FFmpeg says on this thread."""
    import av.logging

    _listen()
    with av.logging.Capture() as log:
        yield log


@cache
def _listen() -> None:
    import av.logging

    # What other threads say would now reach Python's log, and it may hold a password.
    logging.getLogger("libav").addHandler(logging.NullHandler())
    logging.getLogger("libav").propagate = False
    av.logging.set_skip_repeated(False)
    av.logging.set_level(max(av.logging.get_level() or 0, av.logging.WARNING))


class _Losses:
    """Reads from FFmpeg's log which packets were harmed."""

    def __init__(self, log: Log) -> None:
        self.log = log
        self._holed: deque[int] = deque(maxlen=100)  # The log names these before their packets come out.
        self._in_probe = self._heard(_LOST)

    def on_the_way(self, packet: "av.Packet") -> bool:
        lost = self._heard(_LOST) or packet.is_corrupt
        if self._in_probe and packet.is_keyframe:  # Which of the packets read ahead it hit is not known.
            lost = True
            self._in_probe = False
        if packet.dts is not None and packet.dts % _CLOCK_TURN in self._holed:
            self._holed.remove(packet.dts % _CLOCK_TURN)
            return True
        return lost

    def in_decoding(self) -> bool:
        return self._heard(_CONCEALED)

    def _heard(self, words: re.Pattern[str]) -> bool:
        said = "\n".join(message for _, _, message in self.log)
        self.log.clear()
        self._holed.extend(int(dts) % _CLOCK_TURN for dts in _HOLED.findall(said))
        return bool(words.search(said))


class _Decoder:
    def __init__(self, codec: "av.VideoCodecContext", losses: _Losses, keys: KeyFrames) -> None:
        self.codec = codec
        self.losses = losses
        self.keys = keys
        codec.thread_count = 1  # Threads would hold frames back, and log elsewhere.
        codec.options = {"err_detect": "explode"}
        self._whole = False  # Frames that build on a damaged one are smeared, so wait for the next key frame.

    def frames(self, packet: "av.Packet", lost: bool) -> Iterator[Frame]:
        if packet.is_keyframe and self.keys.stands_alone(packet):
            yield from self._alone(packet, lost)
        elif not self.keys.skipping:
            yield from self._in_turn(packet, lost)
        elif not self.keys.hold(packet, lost=lost):
            newest = deque((frame for each in self.keys.resume() for frame in self._in_turn(each, False)), maxlen=1)
            yield from newest

    def _alone(self, key: "av.Packet", lost: bool) -> Iterator[Frame]:
        self._restart()
        frames = None if lost else self._sound(key, None)  # None drains it of a frame that it holds back.
        self._restart()
        if lost:
            self.keys.hold(key, lost=True)
            yield _corrupt()
            return
        if not (frames and len(frames) == 1 and frames[0].key_frame):
            self.keys.distrust()
        elif self.keys.saw((frame := VideoFrame(frames[0])).fingerprint):
            yield frame
            return
        self.keys.resume()
        yield from self._in_turn(key, False)

    def _in_turn(self, packet: "av.Packet", lost: bool) -> Iterator[Frame]:
        frames = self._sound(packet)
        if lost or frames is None:
            if self._whole or packet.is_keyframe:
                yield _corrupt()
            self._restart()  # A key frame that it still holds back would pass for a fresh start.
            return
        for frame in frames:
            self._whole = self._whole or frame.key_frame
            if self._whole:
                decoded = VideoFrame(frame)
                if frame.key_frame:
                    self.keys.saw(decoded.fingerprint)
                yield decoded

    def _sound(self, *packets: "av.Packet | None") -> "list[av.VideoFrame] | None":
        import av

        try:
            frames = [frame for packet in packets for frame in self.codec.decode(packet)]
        except av.FFmpegError:
            frames = None
        harmed = self.losses.in_decoding() or frames is None or any(frame.is_corrupt for frame in frames)
        return None if harmed else frames

    def _restart(self) -> None:
        self.codec.flush_buffers()
        self._whole = False


def _decoded(container: "av.container.InputContainer", log: Log, spacing: float, timeout: float) -> Iterator[Frame]:
    stream = container.streams.video[0]
    if stream.codec_context is None:
        raise SqdvisionError("Its codec is not known. Set the camera to H.264, H.265 or MJPEG.")
    losses = _Losses(log)
    decoder = _Decoder(stream.codec_context, losses, KeyFrames(spacing))
    for packet in _until_timeout(container.demux(stream), timeout):
        if not packet.size:
            continue
        lost = losses.on_the_way(packet)
        if decoder.codec.name == "mjpeg":  # Each stands alone, so only those judged need decoding.
            yield _corrupt() if packet.is_corrupt else bytes(packet)
        else:
            yield from decoder.frames(packet, lost)


def _until_timeout(packets: Iterator["av.Packet"], timeout: float) -> Iterator["av.Packet"]:
    """When a stream times out, FFmpeg first gives the packets that it held back. They are no sign of life."""
    asked = time.monotonic()
    for packet in packets:
        if time.monotonic() - asked >= timeout:
            raise TimeoutError
        yield packet
        asked = time.monotonic()


def _corrupt() -> UnreadablePicture:
    return UnreadablePicture("The frame is corrupt. Check the link to the camera, or use TCP.")
