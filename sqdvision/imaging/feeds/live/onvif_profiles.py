"""An ONVIF camera's streams, from its first media service or from Media2."""

from contextlib import suppress
from dataclasses import dataclass

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.live.onvif_client import Camera, Element, SoapFault, first, named, no_media, text

_ENOUGH_WIDTH = 640
_UNICAST_RTSP = {"Stream": "RTP-Unicast", "Transport": {"Protocol": "RTSP"}}


@dataclass(frozen=True)
class Profile:
    """One of a camera's ways of sending a picture. `source` tells its lenses, or a recorder's channels, apart."""

    token: str
    name: str
    source: str
    size: tuple[int, int]  # zeros if the camera does not say
    turns: bool
    service: str  # that listed it


def profiles_of(camera: Camera) -> list[Profile]:
    """Those with video, in the camera's order. The first service cannot describe H.265, and may give it no size."""
    found = []
    if camera.offers("Media"):
        try:
            found = _listed(camera.call("Media", "GetProfiles"), "Media")
        except SoapFault:
            if not camera.offers("Media2"):
                raise
    elif not camera.offers("Media2"):
        raise no_media()
    if not (found and all(map(_pixels, found))) and camera.offers("Media2"):
        with suppress(SoapFault):
            found = _listed(camera.call("Media2", "GetProfiles", Type="All"), "Media2") or found
    if not found:
        raise SqdvisionError("It offers no video stream. Turn one on in its settings, or give its rtsp:// address.")
    return found


def stream_address(camera: Camera, profile: Profile) -> str:
    """As the camera gives it."""
    if profile.service == "Media2":
        return text(camera.call("Media2", "GetStreamUri", Protocol="RTSP", ProfileToken=profile.token), "Uri")
    return text(camera.call("Media", "GetStreamUri", StreamSetup=_UNICAST_RTSP, ProfileToken=profile.token), "Uri")


def chosen(profiles: list[Profile], wanted: str | int | None) -> Profile:
    """By default the first lens's smallest that is wide enough, since decoding costs more than judging."""
    if wanted is None:
        own = [each for each in profiles if each.source == profiles[0].source]
        enough = [each for each in own if max(each.size) >= _ENOUGH_WIDTH]
        unknown = [each for each in own if not _pixels(each)]  # Such as a main stream in H.265.
        return min(enough, key=_pixels) if enough else unknown[0] if unknown else max(own, key=_pixels)
    numbered = {str(number): each for number, each in enumerate(profiles, 1)}
    found = [each for each in profiles if each.token == wanted] + [each for each in profiles if each.name == wanted]
    if profile := found[0] if found else numbered.get(str(wanted)):
        return profile
    sizes = ", ".join("{} ({}x{})".format(number, *each.size) for number, each in list(numbered.items())[:20])
    raise SqdvisionError(f"It has no profile {wanted!r}. Give a name from its settings, or a number: {sizes}.")


def _listed(answer: Element, service: str) -> list[Profile]:
    suffix = "Configuration" if service == "Media" else ""
    found = []
    for each in named(answer, "Profiles"):
        sizes = [text(each, f"VideoEncoder{suffix}", "Resolution", side) for side in ("Width", "Height")]
        width, height = (int(side) if side.isdecimal() and len(side) < 6 else 0 for side in sizes)
        source = text(each, f"VideoSource{suffix}", "SourceToken")
        if each.get("token") and (source or width):
            turns = first(each, f"PTZ{suffix}") is not None
            found.append(Profile(each.get("token"), text(each, "Name"), source, (width, height), turns, service))
    return found


def _pixels(profile: Profile) -> int:
    return profile.size[0] * profile.size[1]
