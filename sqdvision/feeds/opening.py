"""Opening a live address through the plugin of its scheme."""

from collections.abc import Mapping
from typing import Any

from sqdvision.feeds.addresses import Address, expand
from sqdvision.feeds.live import SILENCE, LiveFeed, Report
from sqdvision.hooks import registry


def open_live(
    source: str, interval: float, report: Report, options: Mapping[str, Any] | None = None, silence: float | None = None
) -> LiveFeed:
    address = Address.parse(f"device://{source}" if source.startswith("/dev/") else source)
    feed = registry().make("feed", address.scheme, address.with_login, **expand(dict(options or {})))
    return LiveFeed(feed, address.shown, interval, report, silence or SILENCE)
