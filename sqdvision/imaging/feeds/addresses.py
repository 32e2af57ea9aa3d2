"""Network addresses. Any part after the port may be a key, so only the scheme, host and port are shown or stored."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, unquote

from sqdvision.errors import SqdvisionError

_VARIABLE = re.compile(r"\$\{([A-Za-z_][A-Za-z0-9_]*)\}")
_ADDRESS = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://(.*)", re.DOTALL)
_SECRET_FIELD = re.compile(r"(?i)([\w-]*(?:pass|pwd|pw\b|token|secret|key|auth|sig)[\w-]*=)([^&]*)")
_HOST = re.compile(r"(?P<name>\[[^\]]*\]|[\w.-]+|\$\{\w+\})(?P<port>:(?:\d+|\$\{\w+\}))?(?=[/?#]|$)")
_SERVER = re.compile(r"(?:\[[^\]/]*\]|(?:[\w.%-]|\$\{\w+\})*)(?::(?:\d+|\$\{\w+\})(?=[/?#]|$))?")
_ADDRESS_IN_TEXT = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://\S*[^\s.,;:)'\"]")
_secrets: set[str] = set()
_paths: set[str] = set()


@dataclass(frozen=True)
class Address:
    """`url` has no user or password, but may hold a key in its path or query. Only `shown` is fit to be seen.

    `identity` tells two cameras of one server apart, and outlasts a new password. States are named after its digest,
    so its form must not change.
    """

    scheme: str
    shown: str
    url: str = field(repr=False)
    identity: str = field(repr=False)
    user: str | None = field(default=None, repr=False)
    password: str = field(default="", repr=False)

    @classmethod
    def parse(cls, text: str) -> "Address":
        """`${NAME}` stands for an environment variable, whose value is taken literally."""
        text = text.strip()
        whole = _VARIABLE.fullmatch(text)
        match = _ADDRESS.fullmatch(expand(text) if whole else text)
        if not match:
            raise SqdvisionError("An address must begin with its scheme, such as http:// or rtsp://.")
        scheme = match[1].lower()
        rest = match[2]
        login, rest = _split_login(rest)
        user, _, password = (expand(unquote(part), secret=False) for part in login.partition(":"))
        for secret in (
            password,
            login.partition(":")[2] * (not holds_variable(login)),
            *(found[2] for found in _SECRET_FIELD.finditer(rest)),
        ):
            remember_secret(secret)
        identity = text if whole else f"{scheme}://" + _SECRET_FIELD.sub(r"\1***", rest)
        rest = _SECRET_FIELD.sub(lambda found: found[0].replace("#", "%23"), rest)  # Or the rest would not be sent.
        host, slash, tail = rest.partition("/")
        tail = _VARIABLE.sub(lambda found: quote(expand(found[0]), safe=""), tail)
        url = f"{scheme}://{expand(host, secret=False)}{slash}{tail}"
        _remember_path(url)
        return cls(scheme, shown_address(text), url, identity, user if login else None, password)

    @property
    def with_login(self) -> str:
        if self.user is None:
            return self.url
        return self.url.replace("://", f"://{quote(self.user, safe='')}:{quote(self.password, safe='')}@", 1)


def shown_address(text: str) -> str:
    """The scheme, host and port alone. Variables are not filled in, and a text that is no network address stays."""
    match = _ADDRESS.fullmatch(text.strip())
    if not match or match[1].lower() == "device":
        return text
    server = _SERVER.match(_split_login(match[2])[1])
    return f"{match[1].lower()}://{server[0] if server else ''}"


def shown_source(source: str) -> str:
    """A picture's source as an earlier release stored it, in today's form. It keeps the picture's number."""
    name, sign, number = source.rpartition("#")
    if sign and number.isdigit():
        return f"{shown_address(name)}#{number}"
    return shown_address(source)


def is_address(source: str) -> bool:
    return bool(_ADDRESS.fullmatch(source.strip()) or _VARIABLE.fullmatch(source) or source.startswith("/dev/video"))


def is_variable(text: str) -> bool:
    return bool(_VARIABLE.fullmatch(text))


def holds_variable(text: str) -> bool:
    """Also one that is percent-encoded, since a login is decoded before it is filled in."""
    return bool(_VARIABLE.search(text) or _VARIABLE.search(unquote(text)))


def expand(value: Any, *, secret: bool = True) -> Any:
    """Fill in environment variables, in a text or all through lists and tables."""
    if isinstance(value, dict):
        return {key: expand(each) for key, each in value.items()}
    if isinstance(value, list):
        return [expand(each) for each in value]

    def lookup(found: re.Match[str]) -> str:
        if found[1] not in os.environ:
            raise SqdvisionError(f"The environment variable {found[1]} is not set. Set it and start again.")
        if secret:
            remember_secret(os.environ[found[1]])
        return os.environ[found[1]]

    return _VARIABLE.sub(lookup, value) if isinstance(value, str) else value


def expand_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """An output's or a mover's. Variables inside a `url` are left to its reader, which knows how to escape them."""
    expanded = {}
    for key, value in options.items():
        spelt_out = key == "url" and not (isinstance(value, str) and is_variable(value))
        expanded[key] = value if spelt_out else expand(value)
    return expanded


def remember_secret(secret: str) -> None:
    if len(secret) > 2:
        _secrets.update({secret, quote(secret, safe="")})


def redact(text: str) -> str:
    """Hide every known secret, and cut every address short, in a text from elsewhere, such as a library's error."""
    text = _without_known_paths(text)
    for secret in sorted(_secrets.copy(), key=len, reverse=True):
        text = text.replace(secret, "***")
    return _with_short_addresses(text)


def shown_reason(text: str) -> str:
    """One that an earlier release stored. That hid the passwords, and today's could only match by chance."""
    return _with_short_addresses(_without_known_paths(text))


def _with_short_addresses(text: str) -> str:
    return _ADDRESS_IN_TEXT.sub(lambda found: shown_address(found[0]), text)


def _without_known_paths(text: str) -> str:
    """An error may quote the request without its server."""
    for path in sorted(_paths.copy(), key=len, reverse=True):
        text = re.sub(rf"(?<![:/]){re.escape(path)}(?!\w)", "/***", text)
    return text


def _remember_path(url: str) -> None:
    if url.startswith("device:") or not (found := re.search(r"://[^/?]*([^?]*)(\?.*)?", url)):
        return
    path, query = found[1], found[2] or ""
    _paths.update(each for each in (path + query, path, query) if len(each) > 2)


def _split_login(rest: str) -> tuple[str, str]:
    """A password may hold any sign, and a path an @. So the login ends at the last @ that a host plainly follows."""
    for at in reversed([at for at, sign in enumerate(rest) if sign == "@"]):
        if _is_login(rest[:at], rest[at + 1 :]):
            return rest[:at], rest[at + 1 :]
    return "", rest


def _is_login(before: str, after: str) -> bool:
    start = re.split(r"[/?#]", before)[0]
    if start == before:
        return True
    if not (host := _HOST.match(after)) or ":" not in start:
        return False
    known = host["port"] or re.fullmatch(r"[\d.]+|\[.*|\$.*|localhost", host["name"])
    other = _HOST.fullmatch(start.rpartition("@")[2])  # the host, if this @ lies in a path or a query
    if known or not other or "#" in before or ("@" in start and not re.search(r"[.:$]", other[0])):
        return True
    with_path = after[host.end() :].startswith("/")
    if re.search(r"[.\[$]|^localhost$", other["name"]):
        return with_path and "." in host["name"]
    return with_path or not (re.search(r"\?.*=", before) or re.search(r"(?i)\.(jpe?g|png|cgi|m3u8)$", host["name"]))
