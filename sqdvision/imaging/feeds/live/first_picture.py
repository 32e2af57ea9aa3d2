"""One picture from a camera, to show that its address works."""

import time
from collections.abc import Mapping
from contextlib import closing
from typing import Any

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.live.feed_plugins import open_live
from sqdvision.imaging.feeds.live.http_client import TIMEOUT, Check, nothing_came
from sqdvision.imaging.pictures.picture import Picture


def first_picture(source: str, options: Mapping[str, Any], check: Check | None = None) -> Picture:
    """Raise with the cause if none comes."""
    problems: list[str] = []
    deadline = time.monotonic() + 2 * TIMEOUT
    damaged = 0
    with closing(open_live(source, 0.2, lambda kind, reason: problems.append(reason), options, check=check)) as feed:
        # A stream may begin between two key frames, so a damaged frame gets a few more tries.
        while not problems and time.monotonic() < deadline:
            if (shot := feed.take(0.2)) and shot.picture:
                return shot.picture
            damaged += bool(shot)
            if shot and shot.problem and "not a picture" in shot.problem:
                raise SqdvisionError("It answers, but not with a picture. Give the address of its stream or snapshot.")
    if damaged and not problems:
        raise SqdvisionError("It sends only corrupt frames. Check the camera and the link to it.")
    raise SqdvisionError(problems[0]) if problems else nothing_came(2 * TIMEOUT)
