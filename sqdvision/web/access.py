"""Who may ask for what, checked before any route or body is touched."""

import hmac
import os
import re
import secrets
import time
from dataclasses import dataclass
from pathlib import Path

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.live.http_client import MAX_PICTURE_BYTES
from sqdvision.web.sessions import Sessions

LINK_SECONDS = 3600
MAX_JSON_BYTES = 64_000
_OPEN = re.compile(r"/|/healthz|/openapi\.json|/static/[\w.]+")
_VEHICLES = re.compile(r"POST /api/v1/(regions/.*/observations|vehicles/.*/next)|GET /api/v1/routing")
_HEADERS = {
    "content-security-policy": "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "no-referrer",
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
}


class SignInCode:
    """It signs one browser in, within the hour. So a link that lies in a log or a history is of no use."""

    def __init__(self) -> None:
        self.code = secrets.token_urlsafe(24)
        self._expires = time.monotonic() + LINK_SECONDS

    def spend(self, request: Request) -> bool:
        """It runs on the event loop only."""
        signing_in = (request.method, request.scope["path"]) == ("POST", "/api/v1/session")
        given = request.headers.get("authorization", "")
        if not (signing_in and time.monotonic() < self._expires and _same(given, f"Bearer {self.code}")):
            return False
        self._expires = 0.0
        return True


@dataclass(frozen=True, repr=False)
class Tokens:
    operator: str
    vehicle: str | None
    origin: str  # where the operator's is kept
    site: str
    sessions: Sessions

    @classmethod
    def load(cls, folder: Path, site: str) -> "Tokens":
        operator, vehicle = (
            os.environ.get(name, "").strip() for name in ("SQDVISION_TOKEN", "SQDVISION_VEHICLE_TOKEN")
        )
        path = folder / "token"
        origin = "SQDVISION_TOKEN"
        if not operator:
            if not path.exists() or not path.read_text().strip():
                with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
                    file.write(secrets.token_urlsafe(32) + "\n")
            path.chmod(0o600)
            operator = path.read_text().strip()
            origin = str(path)
        if operator == vehicle or not re.fullmatch(r"[ -~]+", operator + vehicle):
            raise SqdvisionError(
                "SQDVISION_TOKEN and SQDVISION_VEHICLE_TOKEN must differ, and be plain ASCII. Change them."
            )
        return cls(operator, vehicle or None, origin, site, Sessions(folder / "sessions.json", operator))

    @property
    def cookie(self) -> str:
        """Cookies are shared between a host's ports, so each site has its own."""
        return f"sqdvision-{self.site}"

    def role(self, request: Request) -> str | None:
        """One of "operator", "vehicle" and "browser", or None."""
        if header := request.headers.get("authorization"):
            scheme, _, given = header.partition(" ")
            known = {"operator": self.operator, "vehicle": self.vehicle} if scheme.lower() == "bearer" else {}
            return next((role for role, token in known.items() if token and _same(given.strip(), token)), None)
        return "browser" if self.sessions.is_open(request.cookies.get(self.cookie, "")) else None


class Guard:
    def __init__(self, app: ASGIApp, tokens: Tokens) -> None:
        self.app = app
        self.tokens = tokens
        self.code = SignInCode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await (self._refusal(Request(scope)) or self.app)(scope, receive, send_guarded)

    def _refusal(self, request: Request) -> JSONResponse | None:
        path = request.scope["path"]
        headers = request.headers
        reads = request.method in ("GET", "HEAD")
        if _OPEN.fullmatch(path) or self.code.spend(request):
            return None
        role = self.tokens.role(request)
        if role is None:
            detail = "The token is missing or wrong. Send `Authorization: Bearer TOKEN`, or sign in on the page."
            return JSONResponse({"detail": detail}, 401, {"www-authenticate": "Bearer"})
        if role == "vehicle" and not _VEHICLES.fullmatch(f"{request.method} {path}"):
            return JSONResponse(
                {"detail": "A vehicle's token can only post pictures and ask for routes. Use the operator's."}, 403
            )
        # Another site can make a browser send the cookie, but not a header of its own.
        elsewhere = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        if role == "browser" and (elsewhere or (not reads and headers.get("x-sqdvision") != "page")):
            return JSONResponse(
                {"detail": "The cookie serves the control centre's own page only. Send the token."}, 403
            )
        picture = path.endswith(("/observations", "/mask"))
        if int(headers.get("content-length", 0)) > (limit := MAX_PICTURE_BYTES if picture else MAX_JSON_BYTES):
            return JSONResponse({"detail": too_large(limit)}, 413)
        if not picture and "transfer-encoding" in headers:
            return JSONResponse({"detail": "The body's size is unknown. Send Content-Length."}, 411)
        return None


def too_large(limit: int) -> str:
    return f"The body is over the limit of {limit:,} bytes. Scale the picture down, or shorten the text."


def _same(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), expected.encode())
