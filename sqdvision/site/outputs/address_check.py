"""Which Apprise addresses the server will send to on the word of its page."""

import re
from urllib.parse import unquote_plus

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.addresses import holds_variable
from sqdvision.imaging.feeds.live.address_check import Resolve, UnknownHost, check_host, resolve
from sqdvision.site.outputs.phones import parsed, service_at, speaks_http

_ELSEWHERE = "or put the output in a pipeline file."
# Desktops, logs and printers, and services that go on to addresses which they look up or read from a file.
_REFUSED_SCHEMES = re.compile(r"macosx|windows|gnome|r?syslog|ipps?|cupss?|nostr|vapid|bluesky|bsky")
# Apprise has hundreds, and gains more. These are known to name no file, and no address but `smtp`, which is checked.
_OPTIONS = (
    *("auth", "batch", "bcc", "botname", "cc", "channel", "device", "discovery", "expire", "format", "from", "group"),
    *("image", "inline", "level", "mode", "name", "overflow", "pass", "password", "preview", "priority", "reply"),
    *("silent", "smtp", "sound", "tags", "thread", "to", "token", "topic", "ttl", "tz", "user", "verify", "xtags"),
)


def check_output_address(url: str, resolver: Resolve = resolve) -> None:
    """For an address as the operator typed it. No connection is made, and no file is read."""
    if holds_variable(url):
        raise SqdvisionError(f"The page cannot use ${{VARIABLES}}. Spell the address out, {_ELSEWHERE}")
    if any(letter <= " " or letter == "\x7f" for letter in url):
        raise SqdvisionError("The address holds a space or a control character. Write a space as %20.")
    kind, arguments = parsed(url)
    scheme = arguments["schema"]
    if _REFUSED_SCHEMES.fullmatch(scheme) or not (scheme in ("mailto", "mailtos") or speaks_http(kind)):
        raise SqdvisionError(f"The page takes web services and e-mail, and not {scheme}://. Choose one, {_ELSEWHERE}")
    typed = [unquote_plus(each.partition("=")[0]) for each in re.split("[?&;]", url.partition("?")[2]) if each]
    for option in (*typed, *arguments.get("qsd", ())):
        if option.lower() not in _OPTIONS:
            known = option in kind.template_args or option in kind.template_tokens  # Else it may be a secret's part.
            named = f"the option {option}=" if known else "one of the options after the ?"
            raise SqdvisionError(
                f"The page does not take {named}, since some options read files or fetch other addresses. "
                f"Leave it out, {_ELSEWHERE}"
            )
    service = service_at(url)
    if service.secure and getattr(service, "discovery", False):
        raise SqdvisionError(f"The server could name another address to send to. Add discovery=no, {_ELSEWHERE}")
    host = getattr(service, "smtp_host", None) or service.host or ""
    # A token in the host's place must not go to a name server.
    if host and (any("{host" in each for each in kind.templates) or re.search("[.:]", host)):
        _check_host(host.removeprefix("[").removesuffix("]"), resolver)


def _check_host(host: str, resolver: Resolve) -> None:
    # Other letters, or a port, would make the sender read another host than the one that is checked here.
    if not re.fullmatch(r"[A-Za-z0-9_.-]+|[0-9A-Fa-f.]*(:[0-9A-Fa-f.]*){2,}", host):
        raise SqdvisionError("The address has no valid host. Give one such as ntfys://ntfy.example/TOPIC.")
    try:
        check_host(host, resolver)
    except UnknownHost:
        raise
    except SqdvisionError as error:
        raise SqdvisionError(
            f"That address is link-local, or reserved for other uses. Give an ordinary one, {_ELSEWHERE}"
        ) from error
