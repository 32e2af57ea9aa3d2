"""The built-in live feeds: RTSP, local devices, and snapshots and streams over HTTP."""

import logging
import os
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
    MAX_PICTURE_BYTES,
    TIMEOUT,
    Check,
    Http,
    in_plain_words,
    nothing_came,
)
from sqdvision.imaging.feeds.live.http_streams import body_frames, is_playlist, playlist_frames
from sqdvision.imaging.feeds.live.stream_decoder import Frame, stream_frames

__all__ = ["MAX_PICTURE_BYTES", "BuiltInFeed", "Device", "Stream", "Web"]

_PROTOCOLS = "rtsp,rtsps,rtp,srtp,udp,tcp,tls,crypto"  # Never `file`: a camera must not name one.
_RTSPS_PORT = 322

_log = logging.getLogger(__name__)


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
        verify: bool | None = None,
        key_frames: bool = True,
    ) -> None:
        check_transport(transport)
        self.key_frames = checked_key_frames(key_frames)
        tls.check_options(ca_file, True if verify is None else verify)
        self.address = address
        self.ca_file = ca_file
        self.secure = address.startswith("rtsps:")
        self.verify = ca_file is not None if verify is None else verify
        self.options = {"protocol_whitelist": _PROTOCOLS, "rtsp_transport": transport, "buffer_size": "4000000"}
        if transport == "tcp":  # A busy camera drops packets even so, and FFmpeg sees a gap only if it has a queue.
            self.options["reorder_queue_size"] = "2"
        if self.secure:
            self.options |= {"tls_verify": str(int(self.verify)), "ca_file": tls.trusted_roots(ca_file)}
        if self.secure and verify is None and ca_file is None:
            _log.warning(
                "The certificate of %s is not checked. Give its feed verify = true or a ca_file to check it, "
                "or verify = false to go on without this warning.",
                Address.parse(address).shown,
            )

    def frames(self, interval: float) -> Iterator[Frame]:
        if self.check:  # At each connection, since a name may have changed its address.
            self.check(Address.parse(self.address).url)
        if self.secure:
            parts = urlsplit(self.address)
            _bypass_proxy(parts.hostname or "")
            if self.verify:
                self._check_certificate(parts.hostname or "", parts.port or _RTSPS_PORT)
        yield from stream_frames(self.address, self.options, self.timeout, spacing=self.spacing * self.key_frames)

    def _check_certificate(self, host: str, port: int) -> None:
        """FFmpeg calls a bad certificate an I/O error, so it is first checked here, to name the cause."""
        try:
            with socket.create_connection((host, port), self.timeout) as plain:
                tls.context(self.ca_file).wrap_socket(plain, server_hostname=host).close()
        except TimeoutError:
            raise nothing_came(self.timeout) from None
        except OSError as error:
            problem = tls.certificate_problem(error) or in_plain_words(error)
            raise SqdvisionError(problem) from None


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
        verify = bool(verify) if verify in (0, 1) else verify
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
                if response.headers.get("content-type", "").lower().startswith(("multipart/", "video/")):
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
