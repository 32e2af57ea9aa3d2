"""Every HTTP request to a camera or a head: signing in, redirects, TLS, and limits on time and size."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from sqdvision import tls
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.addresses import Address

if TYPE_CHECKING:
    import httpx

TIMEOUT = 10.0
MAX_PICTURE_BYTES = 32_000_000
_MOST_REDIRECTS = 5

Check = Callable[[str], None]
"""Hears each address before it is fetched, and raises SqdvisionError to refuse it. Its query may hold a secret."""
_CAUSES = {
    "refused": "The connection was refused: nothing listens there. Check the address and the port, and that the "
    "camera's stream is turned on.",
    "no route|unreachable": "Nothing answers at that address. Check it, and that the camera is on and on this network.",
    "not known|name resolution|getaddrinfo|no address": "No address is known for that name. Check its spelling.",
}


def nothing_came(seconds: float) -> SqdvisionError:
    return SqdvisionError(f"Nothing came for {seconds:g} s. Check the camera and the network, or raise offline_after.")


class Http:
    """Signs in with basic or digest authentication, as the camera asks. Proxy variables are never obeyed."""

    def __init__(
        self,
        address: Address,
        *,
        ca_file: str | None = None,
        verify: bool = True,
        timeout: float = TIMEOUT,
        check: Check | None = None,
    ) -> None:
        import httpx

        self.address = address
        self.timeout = timeout
        self.check = check
        self._context = tls.context(ca_file, verify)
        self._client = httpx.Client(verify=self._context, trust_env=False)
        self._keeps_alive = True
        self._auth: httpx.Auth | None = None

    def close(self) -> None:
        self._client.close()

    def request(self, method: str, url: str, content: str | None = None, headers: dict[str, str] | None = None) -> None:
        self.read(self.open(method, url, content, headers))

    def open(
        self, method: str, url: str, content: str | None = None, headers: dict[str, str] | None = None
    ) -> "httpx.Response":
        """A successful answer, with its body unread. This is the only place where a redirect is followed."""
        import httpx

        with self._explained():
            target = httpx.URL(url)
            for _ in range(_MOST_REDIRECTS + 1):
                if target.scheme not in ("http", "https"):
                    raise SqdvisionError(f"It leads to a {target.scheme}: address, not to HTTP. Check the address.")
                if self.check:
                    self.check(str(target))
                if content is not None and not self._is_home(target):  # A body may hold a password too.
                    raise SqdvisionError(f"It redirects the command to {_server(target)}. Give that address instead.")
                response = self._send(method, target, content, headers)
                if response.is_success:
                    return response
                response.close()
                if response.next_request is None:
                    raise self._refusal(response)
                target = response.next_request.url
                # Browsers also turn 301 and 302 into a GET, which would drop a head's command.
                if response.status_code == 303:
                    method = "GET"
                    content = None
                    headers = None
        raise SqdvisionError(f"It redirects more than {_MOST_REDIRECTS} times. Check the address.")

    def chunks(self, response: "httpx.Response") -> Iterator[bytes]:
        with self._explained(), closing(response):
            yield from response.iter_bytes()

    def read(self, response: "httpx.Response", limit: int = MAX_PICTURE_BYTES) -> bytes:
        body = bytearray()
        deadline = time.monotonic() + self.timeout
        with closing(response):
            for chunk in self.chunks(response):
                body += chunk
                if len(body) > limit:
                    raise SqdvisionError(f"Its answer is over {limit // 10**6} MB. Ask for less.")
                if time.monotonic() > deadline:
                    raise SqdvisionError(
                        f"Its answer takes over {self.timeout:g} s. Ask for less, or raise offline_after."
                    )
        return bytes(body)

    def _send(
        self, method: str, url: "httpx.URL", content: str | None, headers: dict[str, str] | None
    ) -> "httpx.Response":
        import httpx

        def send(auth: httpx.Auth | None) -> httpx.Response:
            request = self._client.build_request(method, url, content=content, headers=headers, timeout=self.timeout)
            try:
                return self._exchange(request, auth)
            except (KeyError, NotImplementedError) as error:  # How httpx meets a kind of digest that it lacks.
                raise SqdvisionError(
                    f"Its kind of digest authentication is not supported ({error}). Set it to MD5 or SHA-256."
                ) from None

        if self.address.user is None or not self._is_home(url):
            return send(None)
        response = send(self._auth)
        if response.status_code != 401:
            return response
        response.close()
        digest = "digest" in response.headers.get("www-authenticate", "").lower()
        self._auth = (httpx.DigestAuth if digest else httpx.BasicAuth)(self.address.user, self.address.password)
        return send(self._auth)

    def _exchange(self, request: "httpx.Request", auth: "httpx.Auth | None") -> "httpx.Response":
        """Some cameras hang up after each reply without saying so. From then on each request gets a connection."""
        import httpx

        if self._keeps_alive:
            try:
                return self._client.send(request, stream=True, auth=auth)
            except (httpx.RemoteProtocolError, httpx.ReadError, httpx.WriteError):
                self._client.close()
                limits = httpx.Limits(max_keepalive_connections=0)
                self._client = httpx.Client(verify=self._context, trust_env=False, limits=limits)
                self._keeps_alive = False
        return self._client.send(request, stream=True, auth=auth)

    def _is_home(self, url: "httpx.URL") -> bool:
        """The server that the user named, or its step up to HTTPS. Another port may be another device."""
        import httpx

        home = httpx.URL(self.address.url)
        same = (url.scheme, url.port) == (home.scheme, home.port)
        return url.host == home.host and (same or (home.scheme, url.scheme) == ("http", "https"))

    def _refusal(self, response: "httpx.Response") -> SqdvisionError:
        import httpx

        # None of the server's own words are repeated: it may be no camera.
        answer = f"{response.status_code} {httpx.codes.get_reason_phrase(response.status_code)}".strip()
        if response.status_code not in (401, 403):
            return SqdvisionError(f"It answered {answer}. Check the address.")
        if self._is_home(response.url):
            return SqdvisionError(f"It answered {answer}. Check the user and password.")
        return SqdvisionError(
            f"It leads to {_server(response.url)}, which answered {answer}. "
            "A password is not passed on to another server, so give that server's address."
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        import httpx

        try:
            yield
        except httpx.TimeoutException:
            raise nothing_came(self.timeout) from None
        except httpx.RemoteProtocolError:  # Its text quotes the reply.
            raise SqdvisionError(
                "Its answer broke off, or is not HTTP. Check the camera, its address and its port."
            ) from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            problem = tls.certificate_problem(error) or in_plain_words(error)
            raise SqdvisionError(problem) from None


def in_plain_words(error: BaseException) -> str:
    """Why a connection failed, with the remedy, and without the system's error number."""
    text = re.sub(r"\[(Errno|WinError) -?\d+\] ", "", getattr(error, "strerror", None) or str(error)).rstrip(".")
    for pattern, words in _CAUSES.items():
        if re.search(pattern, text, re.IGNORECASE):
            return words
    return f"{text}. Check the camera and its address."


def _server(url: "httpx.URL") -> str:
    return f"{url.scheme}://{url.netloc.decode()}"
