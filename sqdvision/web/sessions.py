"""The browsers that are signed in. A file in the state lists them, so a restart signs nobody in or out."""

import hmac
import json
import secrets
import threading
import time
from contextlib import suppress
from pathlib import Path

from sqdvision.errors import SqdvisionError
from sqdvision.files import write_atomically

SESSION_SECONDS = 7 * 86400
_MOST_SESSIONS = 1000


class Sessions:
    """Only a digest of each cookie is kept. It is keyed by the operator's token, so a new token signs all out."""

    def __init__(self, path: Path, token: str) -> None:
        self._path = path
        self._token = token
        self._changing = threading.Lock()
        try:
            self._expiries = {digest: float(expiry) for digest, expiry in json.loads(path.read_bytes())}
        except (OSError, ValueError, TypeError):  # All that is lost is that browsers must sign in again.
            self._expiries = {}

    def is_open(self, cookie: str) -> bool:
        return self._expiries.get(self._digest(cookie), 0) > time.time()

    def open(self, replaced: str) -> str:
        """Return a new cookie. The browser's `replaced` one ends, since it could never be signed out."""
        cookie = secrets.token_urlsafe(32)
        with self._changing:
            self._expiries.pop(self._digest(replaced), None)
            self._expiries[self._digest(cookie)] = time.time() + SESSION_SECONDS
            with suppress(SqdvisionError):  # The page is needed most when the disk is full.
                self._save()
        return cookie

    def close(self, cookie: str) -> None:
        with self._changing:
            if self._expiries.pop(self._digest(cookie), None):
                try:
                    self._save()
                except SqdvisionError:  # Signing every browser out at the next start needs no room on the disk.
                    self._path.unlink(missing_ok=True)

    def _save(self) -> None:
        newest = [each for each in self._expiries.items() if each[1] > time.time()][-_MOST_SESSIONS:]
        self._expiries = dict(newest)
        with write_atomically(self._path, private=True) as file:
            file.write(json.dumps(newest).encode())

    def _digest(self, cookie: str) -> str:
        return hmac.digest(self._token.encode(), cookie.encode(errors="replace"), "sha256").hex()
