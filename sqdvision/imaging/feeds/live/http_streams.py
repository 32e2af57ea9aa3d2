"""HLS and other video over HTTP. FFmpeg only unpacks them: every byte is fetched through `Http`.

An error must not be raised into FFmpeg, which would print it. It is kept, and raised once the stream has ended.
"""

import base64
import io
import re
import time
from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Any
from urllib.parse import urljoin

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.live.http_client import MAX_PICTURE_BYTES, Http, nothing_came
from sqdvision.imaging.feeds.live.mjpeg import no_picture
from sqdvision.imaging.feeds.live.stream_decoder import Frame, VideoFrame, stream_frames

if TYPE_CHECKING:
    import httpx

_MAX_SEGMENT_BYTES = 128_000_000
_NO_PROTOCOLS = {"protocol_whitelist": "none"}  # FFmpeg itself may open nothing that a stream names.
_HLS = {**_NO_PROTOCOLS, "http_persistent": "0", "http_multiple": "0", "live_start_index": "-1"}
_HLS |= {"max_reload": "1000000", "m3u8_hold_counters": "1000000"}  # Only the time-out ends the wait for a segment.
_PLAYLIST_ADDRESS = re.compile(r'^[^#\s].*?(?=\s*$)|(?<=URI=")[^"]+', re.MULTILINE)


def is_playlist(body: bytes) -> bool:
    return body.startswith(b"#EXTM3U")


def body_frames(http: Http, response: "httpx.Response") -> Iterator[Frame]:
    """The frames of one long answer."""
    with closing(_Body(http, response)) as body:
        frames = stream_frames(body, _NO_PROTOCOLS, http.timeout)
        for frame in _until_failure(frames, body):
            if body.failure:  # The frame was cut short.
                raise body.failure
            yield frame
            body.since_frame = 0


def playlist_frames(http: Http, url: str, playlist: bytes, spacing: float = 0.0) -> Iterator[Frame]:
    """The frames of an HLS stream at their own pace. They come a segment at a time, and only the newest is judged."""
    segments = _Segments(http)
    first = io.BytesIO(_absolute(playlist, url))
    first.name = url
    frames = stream_frames(first, _HLS, http.timeout, spacing=spacing, format="hls", io_open=segments.open)
    due = time.monotonic()
    last = None
    asked = None
    stalled = False
    for frame in _until_failure(frames, segments):
        stalled = stalled or (asked is not None and time.monotonic() - asked >= http.timeout)
        if isinstance(frame, VideoFrame) and (at := frame.frame.time) is not None:
            step = 0.0 if last is None else min(max(at - last, 0.0), http.timeout / 2)
            due, last = max(due + 0.9 * step, time.monotonic()), at  # A little fast, to catch up after a stall.
            time.sleep(max(0.0, due - time.monotonic()))
        yield frame
        asked = time.monotonic()
    if stalled or (asked and time.monotonic() - asked >= http.timeout):  # FFmpeg reports that as a plain end.
        raise nothing_came(http.timeout)


def _until_failure(frames: Iterator[Frame], source: "_Body | _Segments") -> Iterator[Frame]:
    try:
        yield from frames
    except SqdvisionError as error:
        raise source.failure or error from None
    if source.failure:
        raise source.failure


class _Body:
    """An answer as a file. It can seek if the server can, for an MP4 may keep its index at the end."""

    def __init__(self, http: Http, response: "httpx.Response") -> None:
        self.http = http
        self.response = response
        self.chunks = http.chunks(response)
        self.failure: SqdvisionError | None = None
        self.since_frame = 0
        self._position = 0
        self._rest = b""
        ranges = response.headers.get("accept-ranges") == "bytes"
        self._size = int(response.headers.get("content-length", 0)) if ranges else 0

    def read(self, size: int) -> bytes:
        if self.failure or (self._size and self._position >= self._size):
            return b""
        try:
            if self.since_frame > MAX_PICTURE_BYTES:
                raise no_picture()
            if self._size and self.response.is_closed and not self._rest:
                wanted = {"range": f"bytes={self._position}-"}
                self.response = self.http.open("GET", str(self.response.url), headers=wanted)
                self.chunks = self.http.chunks(self.response)
            chunk = self._rest or next(self.chunks, b"")
        except SqdvisionError as error:
            self.failure = error
            return b""
        chunk, self._rest = chunk[:size], chunk[size:]
        self._position += len(chunk)
        self.since_frame += len(chunk)
        return chunk

    def seekable(self) -> bool:
        return self._size > 0

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = 0) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position != self._position:
            self._position = position
            self._rest = b""
            self.response.close()
        return position

    def close(self) -> None:
        self.response.close()


class _Segments:
    """Fetches what a playlist names. What cannot be had is empty, so one lost segment does not end the stream."""

    def __init__(self, http: Http) -> None:
        self.http = http
        self.failure: SqdvisionError | None = None

    def open(self, url: str, flags: int, options: dict[str, str]) -> io.BytesIO:
        start, end = int(options.get("offset", 0)), int(options.get("end_offset", 0))
        wanted = {"range": f"bytes={start}-{end - 1}"} if end else None
        try:
            response = self.http.open("GET", url.removeprefix("crypto+"), headers=wanted)
            body = self.http.read(response, _MAX_SEGMENT_BYTES)
            if is_playlist(body):
                return io.BytesIO(_absolute(body, str(response.url)))
            if end and response.status_code != 206:
                body = body[start:end]
            if url.startswith("crypto+"):
                body = _decrypted(body, options["key"], options["iv"])
        except SqdvisionError as error:
            self.failure = error
            return io.BytesIO()
        self.failure = None
        return io.BytesIO(body)


def _absolute(playlist: bytes, url: str) -> bytes:
    """FFmpeg does not see redirects, so it would resolve a relative address against the wrong one."""
    try:
        return _PLAYLIST_ADDRESS.sub(lambda found: urljoin(url, found[0]), playlist.decode(errors="replace")).encode()
    except ValueError:
        raise SqdvisionError("Its playlist holds a broken address. Check the server.") from None


def _decrypted(segment: bytes, key: str, iv: str) -> bytes:
    """AES-128, by FFmpeg."""
    import av

    address = "crypto+data:application/octet-stream;base64," + base64.b64encode(segment).decode()
    options = {"key": key, "iv": iv, "protocol_whitelist": "crypto,data"}
    try:
        container: Any = av.open(address, format="data", options=options)
        with container:
            return b"".join(bytes(packet) for packet in container.demux())
    except av.FFmpegError:
        raise SqdvisionError("A segment cannot be decrypted. Check the server.") from None
