"""The built-in live feeds: RTSP, local devices, and snapshots and streams over HTTP."""

import os
import re
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from urllib.parse import urlsplit

from sqdvision import tls
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.addresses import Address
from sqdvision.imaging.feeds.live.http_client import (
    TIMEOUT,
    Check,
    Http,
    in_plain_words,
    nothing_came,
)
from sqdvision.imaging.feeds.live.http_streams import body_frames, is_playlist, playlist_frames
from sqdvision.imaging.feeds.live.mjpeg import multipart_pictures
from sqdvision.imaging.feeds.live.stream_decoder import Frame, LoginRefused, stream_frames

_PROTOCOLS = "rtsp,rtsps,rtp,srtp,udp,tcp,tls,crypto"  # Never `file`: a camera must not name one.
RTSP_PORTS = {"rtsp": 554, "rtsps": 322}
_SHA_DIGEST = re.compile(rb'(?i)www-authenticate:\s*digest\b.*\balgorithm="?(SHA-[\d-]*\d)')
_MOST_HEADERS, _LONGEST_HEADER = 50, 4096


class BuiltInFeed:
    """`open_live` sets these. They are not arguments, because a feed's arguments are the user's options."""

    timeout = TIMEOUT
    check: Check | None = None
    spacing = 0.0  # the seconds that may pass between frames


class Stream(BuiltInFeed):
    """RTSP, plain or over TLS."""

    def __init__(
        self,
        address: str,
        transport: str = "tcp",
        ca_file: str | None = None,
        verify: bool = True,
        key_frames: bool = True,
    ) -> None:
        check_transport(transport)
        self.key_frames = checked_key_frames(key_frames)
        tls.check_options(ca_file, verify)
        self.address = address
        self.ca_file = ca_file
        self.secure = address.startswith("rtsps:")
        self.verify = verify
        self.options = {"protocol_whitelist": _PROTOCOLS, "rtsp_transport": transport, "buffer_size": "4000000"}
        if transport == "tcp":  # A busy camera drops packets even so, and FFmpeg sees a gap only if it has a queue.
            self.options["reorder_queue_size"] = "2"
        if self.secure:
            self.options |= {"tls_verify": str(int(self.verify)), "ca_file": tls.trusted_roots(ca_file)}

    def frames(self, interval: float) -> Iterator[Frame]:
        if self.check:  # At each connection, since a name may have changed its address.
            self.check(Address.parse(self.address).url)
        if self.secure:
            _bypass_proxy(urlsplit(self.address).hostname or "")
            if self.verify:
                self._check_certificate()
        try:
            yield from stream_frames(self.address, self.options, self.timeout, spacing=self.spacing * self.key_frames)
        except LoginRefused:
            if algorithm := self._unsupported_digest():
                raise SqdvisionError(
                    f"It asks for a {algorithm} digest login, which FFmpeg cannot give, so the password may be right. "
                    "In the camera's settings, set the RTSP digest algorithm to MD5 alone, or use its HTTP snapshots."
                ) from None
            raise

    def _check_certificate(self) -> None:
        """FFmpeg calls a bad certificate an I/O error, so it is first checked here, to name the cause."""
        try:
            self._connect().close()
        except TimeoutError:
            raise nothing_came(self.timeout) from None
        except OSError as error:
            problem = tls.certificate_problem(error) or in_plain_words(error)
            raise SqdvisionError(problem) from None

    def _unsupported_digest(self) -> str | None:
        """FFmpeg does not tell which login was asked for, so the camera is asked once more, with no password."""
        address = Address.parse(self.address)
        if address.user is None:
            return None
        try:
            with self._connect() as connection, connection.makefile("rb") as answer:
                connection.sendall(f"DESCRIBE {address.url} RTSP/1.0\r\nCSeq: 1\r\n\r\n".encode())
                for _ in range(_MOST_HEADERS):
                    if not (line := answer.readline(_LONGEST_HEADER).strip()):
                        break
                    if found := _SHA_DIGEST.match(line):
                        return found[1].decode().upper()
        except OSError:
            pass  # The refused login is then reported as it is.
        return None

    def _connect(self) -> socket.socket:
        parts = urlsplit(self.address)
        plain = socket.create_connection((parts.hostname, parts.port or RTSP_PORTS[parts.scheme]), self.timeout)
        if not self.secure:
            return plain
        with plain:  # The wrapped socket takes the connection over.
            return tls.context(self.ca_file, self.verify).wrap_socket(plain, server_hostname=parts.hostname)


class Device(BuiltInFeed):
    """A local camera: `device://0`, or by name. `options` are FFmpeg's, such as `video_size`."""

    def __init__(self, address: str, format: str | None = None, **options: object) -> None:
        name = address.partition("://")[2]
        usual = {"darwin": ("avfoundation", name), "win32": ("dshow", f"video={name}")}
        kind, path = usual.get(sys.platform, ("v4l2", f"/dev/video{name}" if name.isdigit() else name))
        self.format = format or kind
        self.address = name if format else path
        self.options = {key: str(value) for key, value in options.items()}

    def frames(self, interval: float) -> Iterator[Frame]:
        return stream_frames(self.address, self.options, self.timeout, format=self.format)


class Web(BuiltInFeed):
    """An HTTP address: snapshots if it answers with one picture, and a stream otherwise."""

    def __init__(self, address: str, verify: bool = True, ca_file: str | None = None, key_frames: bool = True) -> None:
        self.key_frames = checked_key_frames(key_frames)
        tls.check_options(ca_file, verify)
        self.address = Address.parse(address)
        self.verify = verify
        self.ca_file = ca_file

    def frames(self, interval: float) -> Iterator[Frame]:
        http = Http(self.address, ca_file=self.ca_file, verify=self.verify, timeout=self.timeout, check=self.check)
        with closing(http):
            while True:
                asked = time.monotonic()
                response = http.open("GET", self.address.url)
                kind = response.headers.get("content-type", "").lower()
                if kind.startswith("multipart/"):
                    yield from multipart_pictures(http.chunks(response))
                    return
                if kind.startswith("video/"):
                    yield from body_frames(http, response)
                    return
                body = http.read(response)
                if is_playlist(body):
                    yield from playlist_frames(http, str(response.url), body, self.spacing * self.key_frames)
                    return
                yield body
                time.sleep(max(0.0, asked + interval - time.monotonic()))


def check_transport(transport: object) -> None:
    if transport not in ("tcp", "udp"):
        raise SqdvisionError(f'The transport is {transport!r}. Choose "tcp" or "udp".')


def checked_key_frames(key_frames: object) -> bool:
    if not isinstance(key_frames, bool):
        raise SqdvisionError(f"key_frames is {key_frames!r}. Give true or false, without quotes.")
    return key_frames


def _bypass_proxy(host: str) -> None:
    """FFmpeg sends TLS through `http_proxy`, and for RTSP only the environment can tell it not to."""
    exempt = [each for each in os.environ.get("no_proxy", "").split(",") if each]
    if os.environ.get("http_proxy") and host not in exempt and "*" not in exempt:
        os.environ["no_proxy"] = ",".join([*exempt, host])
