"""The `webhook` output."""

import base64
import hmac
import json
import re
import time
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import Any

from sqdvision import tls
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.addresses import Address, remember_secret, shown_address
from sqdvision.proxies import client_for
from sqdvision.site.outputs.failures import Failure, Refused, Unavailable, kind_of_status


class Webhook:
    """Posts each message as JSON, signed as the Standard Webhooks specification lays down."""

    def __init__(
        self,
        regions: list[str],
        url: str,
        secret: str | None = None,
        picture: bool = False,
        timeout: float = 30,
        ca_file: str | None = None,
        verify: bool = True,
    ) -> None:
        import httpx

        self.address = Address.parse(url)
        self.with_picture = picture
        self.timeout = timeout
        if self.address.scheme not in ("http", "https"):
            raise SqdvisionError("webhook: the url must begin with http:// or https://.")
        if type(timeout) not in (int, float) or not 0 < timeout <= 600:
            raise SqdvisionError(f"webhook: timeout is {timeout!r}. Give a number of seconds above 0, at most 600.")
        tls.check_options(ca_file, verify)
        self.shown = shown_address(self.address.url)
        self.key = _key(secret) if secret else None
        login = None if self.address.user is None else (self.address.user, self.address.password)
        self.client = client_for(
            self.address.url,
            timeout=httpx.Timeout(timeout, connect=min(timeout, 10)),
            auth=login,
            verify=tls.context(ca_file, verify),
        )

    def send(self, message: dict[str, Any], picture: bytes | None) -> None:
        import httpx

        if picture and self.with_picture:
            message = {**message, "picture": base64.b64encode(picture).decode()}
        body = json.dumps(message).encode()
        stamp = str(int(time.time()))
        headers = {"content-type": "application/json", "webhook-id": message["id"], "webhook-timestamp": stamp}
        if self.key:
            digest = hmac.digest(self.key, f"{message['id']}.{stamp}.".encode() + body, "sha256")
            headers["webhook-signature"] = "v1," + base64.b64encode(digest).decode()
        try:
            with self.client.stream("POST", self.address.url, content=body, headers=headers) as response:
                status = response.status_code
                wait = retry_after(response.headers.get("retry-after", ""))
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError) as error:
            cause = (
                tls.certificate_problem(error) or f"Check its address ({re.sub(r'.Errno -?[0-9]+. ', '', str(error))})."
            )
            raise Unavailable(f"Cannot reach the receiver. {cause}") from error
        except httpx.TimeoutException as error:
            raise Failure(f"The receiver did not answer in {self.timeout:g} s. Check it, or raise timeout.") from error
        except httpx.TransportError as error:  # Its text may quote the reply.
            raise Failure(f"The receiver broke off the exchange ({type(error).__name__}). Check its log.") from error
        if status // 100 == 2:
            return
        reason = f"The receiver answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
        remedy = "Give the address that it redirects to." if status // 100 == 3 else "It must answer 2xx."
        kind = kind_of_status(status)
        raise (Failure if wait and kind is Refused else kind)(f"{reason}. {remedy}", wait)

    def close(self) -> None:
        self.client.close()


def retry_after(header: str) -> float:
    """The seconds that the header asks for, as a number or as a date. 0 if it is neither."""
    if header.isascii() and header.isdigit():
        return float(header)
    try:
        when = parsedate_to_datetime(header)
        return max(0.0, when.replace(tzinfo=when.tzinfo or UTC).timestamp() - time.time())
    except (ValueError, OverflowError):
        return 0.0


def with_standard_secret(options: dict[str, Any]) -> dict[str, Any]:
    """An output as a state holds it. In versions 2 and 3, a secret without whsec_ was itself the key."""
    secret = options.get("secret")
    if options["name"] != "webhook" or not secret or secret.startswith("whsec_"):
        return options
    return options | {"secret": "whsec_" + base64.b64encode(secret.encode()).decode()}


def _key(secret: object) -> bytes:
    if not isinstance(secret, str):
        raise SqdvisionError("webhook: the secret must be a text. Put it in quotes.")
    remember_secret(secret)
    if not secret.startswith("whsec_"):
        raise SqdvisionError(
            "webhook: the secret must be whsec_ and then the key in base64. To keep the signatures as they are, give "
            """what this prints: echo "whsec_$(printf %s 'YOUR SECRET' | openssl base64 -A)\""""
        )
    try:
        key = base64.b64decode(secret.removeprefix("whsec_") + "==")  # As those libraries read it.
    except ValueError:
        key = b""
    if not key:
        raise SqdvisionError("webhook: after whsec_ the secret must be base64. Make it with `openssl rand -base64 32`.")
    return key
