"""The spot from which a site's first flight took off. The heights of its regions are measured from there."""

import json
from pathlib import Path

from sqdvision.flights.card import Photograph
from sqdvision.site.storage.history import stored_setting
from sqdvision.site.storage.store import Store

_SETTING = "take_off"
_ON_THE_GROUND = 1.0  # Metres above or below the start.


def take_off_spot(card: list[Photograph]) -> list[float] | None:
    """The latitude and longitude of the first photograph that has them, if it was taken on the ground.

    A later one at that height tells nothing: the aircraft may have been flying over lower ground.
    """
    first = next((each.geotag for each in card if each.geotag), None)
    if first is None or first.height is None or abs(first.height) > _ON_THE_GROUND:
        return None
    return [round(first.latitude, 7), round(first.longitude, 7)]


def record_take_off(store: Store, spot: list[float] | None) -> None:
    store.set_setting(_SETTING, json.dumps(spot))


def stored_take_off(state: Path) -> list[float] | None:
    spot: list[float] | None = json.loads(stored_setting(state, _SETTING) or "null")
    return spot
