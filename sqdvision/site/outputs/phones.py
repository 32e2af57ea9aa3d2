"""The `apprise` output: ntfy, Telegram, e-mail and the other services that the Apprise library reaches."""

import re
import sys
from typing import Any
from urllib.parse import quote

from sqdvision import tls
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.addresses import expand, is_variable
from sqdvision.site.outputs.apprise_failures import MAIL_AUTHORITY, overheard
from sqdvision.site.outputs.message_text import worded

# "incident_settled" stands for those `incident_ended` whose thing is still there.
_NOTICES = ("region_offline", "region_online", "region_unjudged", "region_judged", "region_moved")
_USUAL = ("incident_opened", "incident_settled", *_NOTICES)
_TYPES = (*_USUAL, "incident_ended")
_LEVELS = {"incident_opened": "warning", "region_offline": "failure", "region_unjudged": "failure"}
# ntfy wakes a sleeping Android phone only from priority 4, "high". A summary may stand for alarms, and a test for one.
_URGENT = ("incident_opened", "region_offline", "region_unjudged", "region_moved", "held_back", "test")
_TIMEOUTS = {"cto": ("socket_connect_timeout", 10.0), "rto": ("socket_read_timeout", 30.0)}


class Apprise:
    def __init__(
        self,
        regions: list[str],
        url: str,
        types: list[str] | None = None,
        picture: bool = True,
        ca_file: str | None = None,
        verify: bool = True,
    ) -> None:
        if types is not None and not (isinstance(types, list) and types and all(each in _TYPES for each in types)):
            raise SqdvisionError(f"apprise: types is {types!r}. Give a list of some of {', '.join(_TYPES)}.")
        if not isinstance(picture, bool):
            raise SqdvisionError(f"apprise: picture is {picture!r}. Give true or false, without quotes.")
        if not isinstance(url, str):
            raise SqdvisionError("apprise: the url must be one text. Give each address an [[output]] of its own.")
        tls.check_options(ca_file, verify)
        url = _filled_in(url)
        self._service = service = service_at(url)
        self.types = types or _USUAL
        self.with_picture = picture and service.attachment_support
        self.shown = f"{parsed(url)[1]['schema']}://{_server(service)}"
        self._opens_link = service.service_name == "ntfy" and not service.click
        self._sets_priority = service.service_name == "ntfy" and not parsed(url)[1].get("priority")
        if ca_file and not speaks_http(type(service)):
            raise SqdvisionError(f"apprise: Apprise takes a ca_file only for services over HTTPS. {MAIL_AUTHORITY}")
        if not verify:
            service.verify_certificate = False
        elif service.verify_certificate and speaks_http(type(service)):
            service.verify_certificate = tls.trusted_roots(ca_file)  # It is handed on to `requests`.

    def wants(self, message: dict[str, Any]) -> bool:
        settled = message["type"] == "incident_ended" and message["incident"]["ending"] == "settled"
        return message["type"] in (*self.types, "held_back", "digest") or (settled and "incident_settled" in self.types)

    def send(self, message: dict[str, Any], picture: bytes | None) -> None:
        from apprise import AppriseAttachment, NotifyFormat, NotifyType
        from apprise.attachment.memory import AttachMemory

        (title, body) = worded(message)
        level = NotifyType(_LEVELS.get(message["type"], "info"))
        if self._opens_link:
            self._service.click = message.get("link")
        if self._sets_priority:
            self._service.priority = "high" if message["type"] in _URGENT else "default"
        with overheard() as logged:
            attached = None
            if picture and self.with_picture:
                attached = AppriseAttachment()
                attached.add(AttachMemory(content=picture, name="picture.jpg", mimetype="image/jpeg"))
            try:
                if self._service.notify(
                    body=body, title=title, notify_type=level, attach=attached, body_format=NotifyFormat.TEXT
                ):
                    return
            except Exception as error:  # Its text may quote the address.
                logged.error = logged.error or error
        raise logged.failure()


def parsed(url: str) -> tuple[Any, dict[str, Any]]:
    """Apprise's class for the address, and the arguments for it. Nothing is opened."""
    try:
        from apprise.plugins import N_MGR, url_to_dict
    except ImportError as error:
        raise SqdvisionError("The apprise output needs Apprise. Install sqdvision with the extra [phones].") from error
    with overheard():
        try:
            arguments = url_to_dict(url)
        except Exception:
            arguments = None
        if arguments:
            return N_MGR[arguments["schema"]], arguments
    raise _unreadable()


def service_at(url: str) -> Any:
    kind, arguments = parsed(url)
    if not kind.enabled:
        raise SqdvisionError(f"Apprise lacks a package that {kind.service_name} needs. `apprise --details` names it.")
    from apprise import AppriseAsset

    # No logo, which a phone would fetch from Apprise's own site.
    asset = AppriseAsset(
        app_id="sqdvision", app_desc="sqdvision", image_url_mask="", image_url_logo="", http_redirects=False
    )
    with overheard():
        try:
            service = kind(**arguments | {"asset": asset})
        except Exception:  # Its text may quote the token.
            raise _unreadable(kind) from None
    if kind.service_name == "ntfy" and not service.topics:
        raise _unreadable(kind)
    for option, (attribute, seconds) in _TIMEOUTS.items():  # Apprise's own 4 s are short for a picture.
        if option not in arguments:
            setattr(service, attribute, seconds)
    return service


def speaks_http(kind: type) -> bool:
    own = [each for each in kind.__mro__ if each.__module__ not in ("apprise.plugins.base", "apprise.url")]
    return any(hasattr(sys.modules.get(each.__module__), "requests") for each in own)


def _server(service: Any) -> str:
    """In many addresses a token or a topic stands in the host's place."""
    host = getattr(service, "smtp_host", None)
    if getattr(service, "mode", None) == "private" or all("{host}" in each for each in service.templates or [""]):
        host = host or service.host
    return f"{host}:{service.port}" if host and service.port else host or ""


def _filled_in(url: str) -> str:
    """A variable's value is taken literally, unless it stands for the whole address or for the host and port."""
    if is_variable(url):
        return str(expand(url))

    def value(found: re.Match[str]) -> str:
        is_host = re.fullmatch(r"\w+://([^/?]*@)?", url[: found.start()]) and not re.match(
            r"[^/?]*@", url[found.end() :]
        )
        return str(expand(found[0], secret=False) if is_host else quote(expand(found[0]), safe=""))

    return re.sub(r"\$\{\w+\}", value, url)


def _unreadable(kind: Any = None) -> SqdvisionError:
    if kind and kind.templates:
        secure = kind.secure_protocol or kind.protocol
        forms = [each.replace("{schema}", secure if isinstance(secure, str) else secure[0]) for each in kind.templates]
        return SqdvisionError(f"That is no whole address for {kind.service_name}. Write {' or '.join(forms[:3])}.")
    return SqdvisionError(
        "Apprise cannot read the address. Give one such as ntfys://HOST/TOPIC, tgram://BOT_TOKEN/CHAT_ID or "
        "mailtos://USER:PASSWORD@DOMAIN."
    )
