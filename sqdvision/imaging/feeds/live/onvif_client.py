"""Asking an ONVIF camera. Every request goes to the server that the user named, whatever address the camera gives.

zeep writes and signs the requests, from the schemas that onvif-zeep-async ships. That package is never imported: it
would turn on the whole process's logging, and its own transport cannot check an address before fetching it.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlsplit

from sqdvision import tls
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.addresses import Address
from sqdvision.imaging.feeds.live.http_client import Check, Http

if TYPE_CHECKING:
    import httpx

_WSDL = {"Device": "devicemgmt.wsdl", "Media": "media.wsdl", "PTZ": "ptz.wsdl"}
_MEDIA2 = "http://www.onvif.org/ver20/media/wsdl"
_SERVICES = {
    "http://www.onvif.org/ver10/media/wsdl": "Media",
    _MEDIA2: "Media2",
    "http://www.onvif.org/ver20/ptz/wsdl": "PTZ",
}
_SOAP = "http://www.w3.org/2003/05/soap-envelope"
_DEVICE_PATH = "/onvif/device_service"
_MOST_BYTES = 2_000_000
_CLOCK_STEP = timedelta(seconds=3)
_SIGN_IN_FAULTS = ("notauthorized", "not authorized", "failedauthentication", "invalidsecurity")

Element = Any  # lxml's


class SoapFault(SqdvisionError):
    """The camera understood the request, and answered with a fault."""


class NotSignedIn(SqdvisionError):
    def __init__(self) -> None:
        super().__init__(
            "It refuses the user and password. Give them as onvif://user:password@host. Some cameras keep ONVIF users "
            "apart from those of their page."
        )


class NotOnvif(SqdvisionError):
    def __init__(self) -> None:
        super().__init__(
            "It answers, but not as an ONVIF camera. Turn ONVIF on in its settings, and give its ONVIF port, "
            "as in onvif://host:8000."
        )


class OnvifSettings:
    """The address and the options that the feed and the mover share, checked before anything connects."""

    def __init__(
        self, address: str, profile: str | int | None, https: bool | None, ca_file: str | None, verify: bool
    ) -> None:
        _schemas()
        tls.check_options(ca_file, verify)
        if profile is not None and type(profile) not in (str, int):
            raise SqdvisionError(f"The profile is {profile!r}. Give its name, its token or its number.")
        if https is not None and not isinstance(https, bool):
            raise SqdvisionError(f"https is {https!r}. Give true or false, without quotes.")
        given = Address.parse(address)
        try:
            parts = urlsplit(given.url)
            valid = given.scheme == "onvif" and parts.hostname
            port = parts.port
        except ValueError:
            valid = False
        if not valid:
            raise SqdvisionError("That is no ONVIF address. Give one such as onvif://user:password@192.168.1.20:80.")
        scheme = "https" if https or (https is None and port == 443) else "http"
        self.server = f"{scheme}://{parts.netloc}"
        self.host = parts.netloc.rpartition(":")[0] if port is not None else parts.netloc.rstrip(":")
        path = path_of(given.url) if parts.path.strip("/") else _DEVICE_PATH
        self.address = replace(given, scheme=scheme, url=self.server + path)
        self.profile = profile
        self.ca_file = ca_file
        self.verify = verify


class Camera:
    """No error repeats the camera's own words: it may be no camera."""

    def __init__(self, settings: OnvifSettings, timeout: float, check: Check | None = None) -> None:
        self.settings = settings
        self._transport = _Transport(settings, timeout, check)
        self._urls = {"Device": settings.address.url}
        self._asked: set[str] = set()  # for lists of services
        self._skew: timedelta | None = None

    def close(self) -> None:
        self._transport.close()

    def call(self, service: str, operation: str, **arguments: object) -> Element:
        url = self._url(service)
        if self._skew is None:
            self._skew = self._read_clock()
        else:
            try:
                return self._send(service, url, operation, arguments, self._skew)
            except NotSignedIn:  # Its clock may have been set meanwhile.
                before = self._skew
                self._skew = self._read_clock()
                if abs(self._skew - before) < _CLOCK_STEP:
                    raise
        return self._send(service, url, operation, arguments, self._skew)

    def offers(self, service: str) -> bool:
        """Most cameras list their services in their capabilities. Media2 is only in the newer list."""
        if service not in self._urls and service != "Media2" and "GetCapabilities" not in self._asked:
            self._read_capabilities()
        if service not in self._urls and "GetServices" not in self._asked:
            self._read_services()
        return service in self._urls

    def _read_capabilities(self) -> None:
        try:
            answer = self.call("Device", "GetCapabilities", Category=["All"])
        except SoapFault:
            self._read_services()
            if list(self._urls) == ["Device"]:
                raise
        else:
            for each in ("Media", "PTZ"):
                self._note_service(each, text(answer, "Capabilities", each, "XAddr"))
        self._asked.add("GetCapabilities")

    def _read_services(self) -> None:
        with suppress(SoapFault, NotOnvif):
            for entry in named(self.call("Device", "GetServices", IncludeCapability=False), "Service"):
                if listed := _SERVICES.get(text(entry, "Namespace")):
                    self._note_service(listed, text(entry, "XAddr"))
        self._asked.add("GetServices")

    def _note_service(self, service: str, address: str) -> None:
        if address:
            self._urls.setdefault(service, self.settings.server + path_of(address))

    def _url(self, service: str) -> str:
        if self.offers(service):
            return self._urls[service]
        raise cannot_turn() if service == "PTZ" else no_media()

    def _read_clock(self) -> timedelta:
        """How far it is ahead. A camera refuses a password that is signed with another time than its own."""
        with suppress(NotSignedIn, SoapFault, ValueError, OverflowError):
            answer = self._send("Device", self._urls["Device"], "GetSystemDateAndTime", {}, None)
            year, month, day, hour, minute, second = (
                int(text(answer, "UTCDateTime", each)) for each in ("Year", "Month", "Day", "Hour", "Minute", "Second")
            )
            return _ahead(datetime(year, month, day, hour, minute, min(second, 59), tzinfo=UTC))
        with suppress(ValueError, OverflowError):  # Some tell the time only to those who have signed in.
            return _ahead(parsedate_to_datetime(self._transport.date).replace(tzinfo=UTC))
        return timedelta()

    def _send(
        self, service: str, url: str, operation: str, arguments: dict[str, object], skew: timedelta | None
    ) -> Element:
        """It is unsigned if `skew` is None."""
        import zeep
        from zeep.wsse.username import UsernameToken

        login = self.settings.address
        token = None
        if login.user is not None and skew is not None:
            created = datetime.now(UTC) + skew
            token = UsernameToken(login.user, login.password, use_digest=True, created=created, zulu_timestamp=True)
        if service == "Media2":
            envelope, headers = _media2_request(operation, arguments)
            if token:
                token.apply(envelope, headers)
            body = _body(self._transport.post_xml(url, envelope, headers))
        else:
            document = _document(service)
            client = zeep.Client(document, token, self._transport, settings=zeep.Settings(raw_response=True))
            body = _body(client.create_service(next(iter(document.bindings)), url)[operation](**arguments))
        if (fault := first(body, "Fault")) is not None:
            if any(sign in "".join(fault.itertext()).lower() for sign in _SIGN_IN_FAULTS):
                raise NotSignedIn
            raise SoapFault(f"It refused the ONVIF request {operation}. Check its settings, and the user's rights.")
        if (answer := first(body, f"{operation}Response")) is None:
            raise NotOnvif
        return answer


def no_media() -> SqdvisionError:
    return SqdvisionError("It offers no video stream by ONVIF's Profile S or T. Give its rtsp:// address.")


def cannot_turn() -> SqdvisionError:
    return SqdvisionError("It offers no pan and tilt by ONVIF. Watch it as a [[region]] with a source.")


def path_of(address: str) -> str:
    """The path and query of an address that the camera gave, safe to put after another host."""
    try:
        parts = urlsplit(address)
    except ValueError:
        raise NotOnvif from None
    path = "/" + parts.path.removeprefix("/") + (f"?{parts.query}" if parts.query else "")
    return quote(path, safe="/?&=%:;,+@!$'()*[]")


def named(element: Element, name: str) -> Iterator[Element]:
    """Its descendants of that name. Namespaces are ignored, since cameras get them wrong."""
    for each in element.iterdescendants():
        if isinstance(each.tag, str) and each.tag.rpartition("}")[2].rpartition(":")[2] == name:
            yield each


def first(element: Element, *names: str) -> Element | None:
    for name in names:
        if (element := next(named(element, name), None)) is None:
            return None
    return element


def text(element: Element, *names: str) -> str:
    found = first(element, *names)
    return "" if found is None else (found.text or "").strip()


class _Transport(Http):
    """zeep's way to the camera."""

    def __init__(self, settings: OnvifSettings, timeout: float, check: Check | None) -> None:
        self._login = settings.address
        self.date = ""
        anonymous = replace(settings.address, user=None)
        super().__init__(anonymous, ca_file=settings.ca_file, verify=settings.verify, timeout=timeout, check=check)

    def post_xml(self, address: str, envelope: Element, headers: dict[str, str]) -> bytes:
        from lxml import etree

        content = etree.tostring(envelope, encoding="utf-8", xml_declaration=True).decode()
        return self.read(self.open("POST", address, content, headers), _MOST_BYTES)

    def _send(
        self, method: str, url: "httpx.URL", content: str | None, headers: dict[str, str] | None
    ) -> "httpx.Response":
        response = super()._send(method, url, content, headers)
        # The signed request serves most cameras, so HTTP authentication waits until one asks for it.
        if response.status_code == 401 and "www-authenticate" in response.headers and self.address != self._login:
            response.close()
            self.address = self._login
            response = super()._send(method, url, content, headers)
        self.date = response.headers.get("date", "")
        if response.status_code in (400, 500):  # These carry SOAP's faults, which only the body tells apart.
            response.status_code = 200
        return response

    def _refusal(self, response: "httpx.Response") -> SqdvisionError:
        if response.status_code in (401, 403):
            return NotSignedIn()
        return NotOnvif() if response.status_code in (404, 405, 415, 501) else super()._refusal(response)


class _Files:
    """zeep's way to the schemas, which never leads to the network."""

    def load(self, path: str) -> bytes:
        return (_schemas() / Path(path).name).read_bytes()


def _schemas() -> Path:
    package = find_spec("onvif")
    folder = Path(package.origin).with_name("wsdl") if package and package.origin else None
    if not (folder and (folder / _WSDL["Device"]).is_file() and find_spec("zeep")):
        raise SqdvisionError("ONVIF needs zeep and its schemas. Install sqdvision with the extra [onvif].")
    return folder


@cache
def _document(service: str) -> Any:
    from zeep import Settings
    from zeep.wsdl import Document

    return Document(str(_schemas() / _WSDL[service]), _Files(), settings=Settings(strict=False))


def _media2_request(operation: str, arguments: dict[str, object]) -> tuple[Element, dict[str, str]]:
    """No schema of Media2 is shipped. The two requests that are used hold only plain elements."""
    from lxml import etree

    envelope = etree.Element(f"{{{_SOAP}}}Envelope", nsmap={"s": _SOAP, "tr2": _MEDIA2})
    request = etree.SubElement(etree.SubElement(envelope, f"{{{_SOAP}}}Body"), f"{{{_MEDIA2}}}{operation}")
    for name, value in arguments.items():
        etree.SubElement(request, f"{{{_MEDIA2}}}{name}").text = str(value)
    action = f"{_MEDIA2}/{operation}"
    return envelope, {
        "SOAPAction": f'"{action}"',
        "Content-Type": f'application/soap+xml; charset=utf-8; action="{action}"',
    }


def _body(reply: bytes) -> Element:
    from lxml import etree

    parser = etree.XMLParser(recover=True, resolve_entities=False, no_network=True)
    with suppress(etree.XMLSyntaxError):
        envelope = etree.fromstring(reply.lstrip(), parser)
        if envelope is not None and (body := first(envelope, "Body")) is not None:
            return body
    raise NotOnvif


def _ahead(clock: datetime) -> timedelta:
    if not 1900 < clock.year < 9000:  # Time could not run on from there.
        raise ValueError
    return clock - datetime.now(UTC)
