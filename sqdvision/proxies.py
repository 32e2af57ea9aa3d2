"""HTTP clients that obey the proxy variables. Cameras never go through a proxy, and do not use these."""

from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

from sqdvision.errors import SqdvisionError

if TYPE_CHECKING:
    import httpx


def client_for(url: str, **settings: Any) -> "httpx.Client":
    """A client for the one server that `url` names. `settings` go to `httpx.Client`."""
    import httpx

    try:
        return httpx.Client(**settings)
    except ValueError:  # httpx refuses a kind of proxy that it does not know, even one that it would never use.
        transport = httpx.HTTPTransport(proxy=_proxy_for(url), verify=settings.get("verify", True))
        return httpx.Client(transport=transport, **settings)


def _proxy_for(url: str) -> str | None:
    parts = urlsplit(url)
    proxies = getproxies()
    key = parts.scheme if parts.scheme in proxies else "all"
    if key not in proxies or proxy_bypass(parts.netloc):
        return None
    kind, _, server = proxies[key].rpartition("://")
    kind = kind.lower() or "http"
    if kind == "socks":  # As desktops write SOCKS 5.
        kind = "socks5"
    if kind not in ("http", "https", "socks5", "socks5h"):
        raise SqdvisionError(
            f"{key.upper()}_PROXY names a {kind}:// proxy, which is not supported. "
            f"Give an http:// or socks5:// one, or add {parts.hostname} to NO_PROXY."
        )
    return f"{kind}://{server}"
