"""The `webhook` output."""

import base64
import hmac
import json
import time
from typing import Any

from sqdvision.errors import SqdvisionError
from sqdvision.feeds.addresses import Address, remember_secret


class Webhook:
    """Posts each message as JSON, signed as the Standard Webhooks specification lays down."""

    def __init__(self, regions: list[str], url: str, secret: str | None = None, picture: bool = False) -> None:
        import httpx

        self.address, self.with_picture = Address.parse(url), picture
        if self.address.scheme not in ("http", "https"):
            raise SqdvisionError("webhook: the url must begin with http:// or https://.")
        self.key = None
        if secret:
            remember_secret(secret)
            self.key = base64.b64decode(secret[6:] + "==") if secret.startswith("whsec_") else secret.encode()
        login = None if self.address.user is None else (self.address.user, self.address.password)
        self.client = httpx.Client(timeout=10, auth=login)

    def send(self, message: dict[str, Any], picture: bytes | None) -> None:
        if picture and self.with_picture:
            message = {**message, "picture": base64.b64encode(picture).decode()}
        body, stamp = json.dumps(message).encode(), str(int(time.time()))
        headers = {"content-type": "application/json", "webhook-id": message["id"], "webhook-timestamp": stamp}
        if self.key:
            digest = hmac.digest(self.key, f"{message['id']}.{stamp}.".encode() + body, "sha256")
            headers["webhook-signature"] = "v1," + base64.b64encode(digest).decode()
        with self.client.stream("POST", self.address.url, content=body, headers=headers) as response:
            if not response.is_success:
                raise SqdvisionError(f"The receiver answered {response.status_code}. It must answer 2xx.")

    def close(self) -> None:
        self.client.close()
