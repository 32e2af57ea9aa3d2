"""The built-in live feeds: streams and devices through PyAV, and snapshots over HTTP."""

import sys
import time
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from sqdvision.errors import SqdvisionError, UnreadablePicture
from sqdvision.feeds.addresses import Address
from sqdvision.pictures.picture import Picture

if TYPE_CHECKING:
    import av
    import httpx

TIMEOUT = 5.0
MAX_PICTURE_BYTES = 32_000_000
_PROTOCOLS = "rtsp,rtsps,rtp,srtp,rtmp,udp,tcp,tls,http,https,crypto"  # Never `file`: a camera must not name one.


class VideoFrame:
    """A decoded frame, which becomes RGB only if it is judged."""

    def __init__(self, frame: "av.VideoFrame") -> None:
        self.frame = frame
        plane = frame.planes[0]
        rows = np.frombuffer(memoryview(plane), np.uint8)[: plane.line_size * plane.height].reshape(plane.height, -1)
        self.fingerprint = zlib.crc32(rows[::3, : plane.width].tobytes())

    def picture(self) -> Picture:
        from sqdvision.feeds.video import frame_picture

        return frame_picture(self.frame)


Frame = np.ndarray | bytes | VideoFrame | UnreadablePicture


class Stream:
    """RTSP, or anything else that FFmpeg streams."""

    def __init__(self, address: str, transport: str = "tcp") -> None:
        if transport not in ("tcp", "udp"):
            raise SqdvisionError(f'The transport is {transport!r}. Choose "tcp" or "udp".')
        self.address, self.format = address, None
        self.options = {"protocol_whitelist": _PROTOCOLS, "rtsp_transport": transport, "buffer_size": "4000000"}

    def frames(self, interval: float) -> Iterator[Frame]:
        import av

        # The probe is cut short, or the first seconds of pictures would arrive late and all at once.
        options = {"probesize": "32768", "analyzeduration": "1", "fpsprobesize": "0", **self.options}
        try:
            with av.open(
                self.address, format=self.format, options=options, timeout=TIMEOUT, metadata_errors="ignore"
            ) as source:
                if not source.streams.video:
                    raise SqdvisionError("It sends no video. Check the address.")
                yield from _decoded(source)
        except (av.ExitError, TimeoutError) as error:
            raise SqdvisionError(f"Nothing came for {TIMEOUT:g} s. Check the camera and the network.") from error
        except av.FFmpegError as error:  # Its own text holds the password.
            raise SqdvisionError(f"{error.strerror}. Check the camera, its address and its password.") from None


class Device(Stream):
    """A local camera: `device://0`, or by name. `options` are FFmpeg's, such as `video_size`."""

    def __init__(self, address: str, format: str | None = None, **options: object) -> None:
        name = address.partition("://")[2]
        usual = {"darwin": ("avfoundation", name), "win32": ("dshow", f"video={name}")}
        kind, path = usual.get(sys.platform, ("v4l2", f"/dev/video{name}" if name.isdigit() else name))
        self.format, self.address = format or kind, name if format else path  # type: ignore[assignment]
        self.options = {key: str(value) for key, value in options.items()}


class Web:
    """An HTTP address: snapshots if it answers with one picture, and a stream otherwise."""

    def __init__(self, address: str, verify: bool = True) -> None:
        self.address, self.verify = Address.parse(address), verify

    def frames(self, interval: float) -> Iterator[Frame]:
        with Http(self.address, verify=self.verify) as http:
            while True:
                asked = time.monotonic()
                body = http.request("GET", self.address.url, streams_too=False)
                if body is None:
                    break
                yield body
                time.sleep(max(0.0, asked + interval - time.monotonic()))
        stream = Stream(self.address.with_login)
        stream.options["tls_verify"] = str(int(self.verify))
        yield from stream.frames(interval)


class Http:
    """Requests to a camera, with basic or digest authentication as it asks, and limits on time and size."""

    def __init__(self, address: Address, *, verify: bool = True, timeout: float = TIMEOUT) -> None:
        import httpx

        self.address, self.timeout = address, timeout
        secure = verify and address.scheme == "https"  # Loading certificates takes a while.
        self.client = httpx.Client(timeout=timeout, verify=secure, trust_env=False)

    def __enter__(self) -> "Http":
        return self

    def __exit__(self, *_: object) -> None:
        self.client.close()

    def request(self, method: str, url: str, *, streams_too: bool = True, **content: Any) -> bytes | None:
        """The body, or None if it is a stream and those are not wanted."""
        import httpx

        try:
            for attempt in range(2):
                with self.client.stream(method, url, **content) as response:
                    if response.status_code != 401 or attempt or self.address.user is None:
                        return self._body(response, streams_too)
                    digest = "digest" in response.headers.get("www-authenticate", "").lower()
                    self.client.auth = (httpx.DigestAuth if digest else httpx.BasicAuth)(
                        self.address.user, self.address.password
                    )
        except httpx.TimeoutException:
            raise SqdvisionError(f"Nothing came for {self.timeout:g} s. Check the camera and the network.") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise SqdvisionError(f"{error}. Check the camera and its address.") from None
        raise AssertionError

    def _body(self, response: "httpx.Response", streams_too: bool) -> bytes | None:
        if not response.is_success:
            remedy = "user and password" if response.status_code in (401, 403) else "address"
            raise SqdvisionError(f"It answered {response.status_code} {response.reason_phrase}. Check the {remedy}.")
        kind = response.headers.get("content-type", "").lower()
        if not streams_too and (kind.startswith(("multipart/", "video/")) or "mpegurl" in kind):
            return None
        body, deadline = bytearray(), time.monotonic() + self.timeout
        for chunk in response.iter_bytes():
            body += chunk
            if len(body) > MAX_PICTURE_BYTES or time.monotonic() > deadline:
                raise SqdvisionError(
                    f"Its answer is over {MAX_PICTURE_BYTES // 10**6} MB or {self.timeout:g} s. Ask for less."
                )
        return bytes(body)


def _decoded(source: "av.container.InputContainer") -> Iterator[Frame]:
    import av

    stream = source.streams.video[0]
    stream.codec_context.thread_count = 1  # Threads would hold frames back.
    stream.codec_context.options = {"err_detect": "explode"}
    whole = False  # Frames that build on a damaged one are smeared, so wait for the next key frame.
    for packet in source.demux(stream):
        if not packet.size:
            continue
        if stream.codec_context.name == "mjpeg":  # Each stands alone, so only those judged need decoding.
            yield bytes(packet)
            continue
        try:
            frames = packet.decode()
        except av.InvalidDataError:
            frames = None
        if frames is None or packet.is_corrupt or any(frame.is_corrupt for frame in frames):
            if whole:
                yield UnreadablePicture("The frame is corrupt. Check the link to the camera, or use TCP.")
            whole = False
            continue
        for frame in frames:
            if whole := whole or frame.key_frame:
                yield VideoFrame(frame)
