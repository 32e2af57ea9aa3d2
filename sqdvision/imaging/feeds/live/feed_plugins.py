"""Opening a live address through the plugin of its scheme."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from sqdvision.hooks import registry
from sqdvision.imaging.feeds.addresses import Address, expand
from sqdvision.imaging.feeds.live.address_check import UnknownHost
from sqdvision.imaging.feeds.live.builtin_feeds import BuiltInFeed
from sqdvision.imaging.feeds.live.http_client import Check
from sqdvision.imaging.feeds.live.live_feed import SILENCE, LiveFeed
from sqdvision.imaging.feeds.notices import Report


def open_live(
    source: str,
    interval: float,
    report: Report,
    options: Mapping[str, Any] | None = None,
    silence: float | None = None,
    *,
    check: Check | None = None,
) -> LiveFeed:
    """`check` hears the source at each connection, and all that HTTP leads to. It cannot see an RTSP redirect."""
    address = Address.parse(f"device://{source}" if source.startswith("/dev/") else source)
    if check:
        with suppress(UnknownHost):  # Its name server may be down for now. Each connection is checked again.
            check(address.url)
    feed = registry().make("feed", address.scheme, address.with_login, **expand(dict(options or {})))
    if isinstance(feed, BuiltInFeed):
        feed.timeout = silence or SILENCE
        feed.check = check
        feed.spacing = min(interval, feed.timeout / 2.5)  # One lost key frame must not look like a dead camera.
    return LiveFeed(feed, address.shown, interval, report, silence or SILENCE)
