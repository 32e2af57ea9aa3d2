"""The routes by which a browser signs in and out."""

from fastapi import APIRouter, Request, Response

from sqdvision.web.service import Served
from sqdvision.web.sessions import SESSION_SECONDS

router = APIRouter(prefix="/api/v1/session", tags=["operator"])


@router.post("", status_code=204)
def sign_in(request: Request, response: Response, service: Served) -> None:
    """Trade the operator's token, or the code of the link that the terminal printed, for a cookie."""
    tokens = service.tokens
    secure = "https" in (request.url.scheme, request.headers.get("x-forwarded-proto"))
    value = tokens.sessions.open(replaced=request.cookies.get(tokens.cookie, ""))
    response.set_cookie(tokens.cookie, value, SESSION_SECONDS, secure=secure, httponly=True, samesite="strict")


@router.delete("", status_code=204)
def sign_out(request: Request, response: Response, service: Served) -> None:
    """End this browser's session, in all of its tabs. A copy of its cookie is refused from now on."""
    service.tokens.sessions.close(request.cookies.get(service.tokens.cookie, ""))
    response.delete_cookie(service.tokens.cookie)
