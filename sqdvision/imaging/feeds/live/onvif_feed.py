"""The feed of an `onvif://` address: ask the camera for its stream, and read that."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from urllib.parse import urlsplit

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.live.builtin_feeds import (
    RTSP_PORTS,
    BuiltInFeed,
    Stream,
    check_transport,
    checked_key_frames,
)
from sqdvision.imaging.feeds.live.onvif_client import Camera, OnvifSettings, SoapFault, path_of
from sqdvision.imaging.feeds.live.onvif_profiles import chosen, profiles_of, stream_address
from sqdvision.imaging.feeds.live.stream_decoder import Frame


class OnvifFeed(BuiltInFeed):
    """The camera is asked anew at each connection, since a stream's address may hold for only one."""

    def __init__(
        self,
        address: str,
        profile: str | int | None = None,
        transport: str = "tcp",
        rtsp_port: int | None = None,
        https: bool | None = None,
        ca_file: str | None = None,
        verify: bool = True,
        key_frames: bool = True,
    ) -> None:
        check_transport(transport)
        if rtsp_port is not None and not (type(rtsp_port) is int and 0 < rtsp_port < 65536):
            raise SqdvisionError(f"rtsp_port is {rtsp_port!r}. Give a number from 1 to 65535, without quotes.")
        self.settings = OnvifSettings(address, profile, https, ca_file, verify)
        self.transport = transport
        self.rtsp_port = rtsp_port
        self.key_frames = checked_key_frames(key_frames)

    def frames(self, interval: float) -> Iterator[Frame]:
        settings = self.settings
        url = self._stream_url()
        if self.check:
            self.check(url)
        stream = Stream(
            replace(settings.address, url=url).with_login, self.transport, settings.ca_file, settings.verify
        )
        stream.timeout = self.timeout
        stream.spacing = self.spacing * self.key_frames
        opened = False
        try:
            for frame in stream.frames(interval):
                opened = True
                yield frame
        except SqdvisionError as error:
            if opened:
                raise
            raise SqdvisionError(
                f"It answers by ONVIF, but its stream at port {urlsplit(url).port} does not open: {error} "
                "If a router forwards another port to the stream, give that as rtsp_port."
            ) from None

    def _stream_url(self) -> str:
        """On the host that the user named: behind a router a camera knows only its inner address."""
        with closing(Camera(self.settings, self.timeout, self.check)) as camera:
            profile = chosen(profiles_of(camera), self.settings.profile)
            try:
                given = stream_address(camera, profile)
                parts = urlsplit(given)
                port = self.rtsp_port or parts.port or RTSP_PORTS.get(parts.scheme)
            except (SoapFault, ValueError):
                raise _no_stream() from None
        if parts.scheme not in RTSP_PORTS:
            raise _no_stream()
        return f"{parts.scheme}://{self.settings.host}:{port}{path_of(given)}"


def _no_stream() -> SqdvisionError:
    return SqdvisionError("It names no RTSP stream. Turn RTSP on in its settings, or choose another profile.")
