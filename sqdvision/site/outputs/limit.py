"""An output's `per_hour` limit, and the summary of what it held back."""

import secrets
from collections.abc import Callable
from datetime import UTC, datetime

from sqdvision.errors import SqdvisionError
from sqdvision.site.storage.database import Record
from sqdvision.site.storage.store import Store

MOST_PER_HOUR = 3600
_HOUR = 3600.0
_MOST_INCIDENTS = 100  # Ids in a summary. Its counts are complete.
_CONDITIONS = {"region_offline": "region_online", "region_unjudged": "region_judged"}


def check_per_hour(per_hour: object) -> None:
    if per_hour is not None and not (type(per_hour) is int and 1 <= per_hour <= MOST_PER_HOUR):
        raise SqdvisionError(f"per_hour is {per_hour!r}. Give a whole number from 1 to {MOST_PER_HOUR}, or omit it.")


class Limit:
    """Each change is stored together with the outbox's, so a kill neither loses a message nor counts it twice.

    With no `per_hour` there is always room, and what an earlier limit held back is still summed up.
    """

    def __init__(self, key: str, per_hour: int | None, store: Store, clock: Callable[[], float] | None = None) -> None:
        self.key = key
        self.per_hour = per_hour
        self.store = store
        self.clock = clock or store.clock.now

    def has_room(self) -> bool:
        return self.per_hour is None or len(self._recent(self._state())) < self.per_hour

    def held_back(self) -> int:
        return int(self._state().get("held", {}).get("count", 0))

    def note_delivered(self, number: int) -> None:
        with self.store.transaction():
            if self.store.outbox.remove(number) and self.per_hour:
                state = self._state()
                self._keep(state | {"sent": [*self._recent(state), self.clock()]})

    def hold(self, number: int, message: Record) -> None:
        with self.store.transaction():
            self._hold(number, message)

    def release(self, waiting: Callable[[], tuple[int, Record] | None]) -> None:
        """If there is room, queue the summary. It takes in what is `waiting`, which would else use that room first."""
        if not self.held_back() or not self.has_room():
            return
        with self.store.transaction():
            while oldest := waiting():
                self._hold(*oldest)
            state = self._state()
            if held := state.pop("held", None):
                head = {"type": "held_back", "id": f"{self.store.site}-{secrets.token_hex(8)}", "region": None}
                self.store.outbox.add(self.key, head | held)
                self._keep(state)

    def _hold(self, number: int, message: Record) -> None:
        if not self.store.outbox.remove(number):  # The output was removed meanwhile.
            return
        wall = self.clock() - self.store.clock.offset
        state = self._state()
        now = datetime.fromtimestamp(wall, UTC).astimezone().isoformat()
        part = message if message["type"] == "held_back" else _summary_of(message, now)
        self._keep(state | {"held": _joined(state.get("held"), part)})

    def _recent(self, state: Record) -> list[float]:
        # A time far ahead was noted under a wrong clock, and must not silence the output until then.
        return [each for each in state.get("sent", []) if abs(self.clock() - each) < _HOUR]

    def _state(self) -> Record:
        return self.store.outbox.limit_state(self.key)

    def _keep(self, state: Record) -> None:
        self.store.outbox.set_limit_state(self.key, state)


def _summary_of(message: Record, now: str) -> Record:
    kind = message["type"]
    opened = message["type"] == "incident_opened"
    last = {
        begun.removeprefix("region_"): kind == begun for begun, over in _CONDITIONS.items() if kind in (begun, over)
    }
    return {
        "count": 1,
        "since": now,
        "time": now,
        "regions": {message["region"]: {"counts": {kind: 1}, **last}},
        "incidents": [message["incident"]["id"]] if opened else [],
        **({"link": message["link"]} if opened and "link" in message else {}),
    }


def _joined(earlier: Record | None, later: Record) -> Record:
    earlier = earlier or {"count": 0, "since": later["since"], "regions": {}, "incidents": []}
    regions = dict(earlier["regions"])
    for name, region in later["regions"].items():
        before = regions.get(name, {"counts": {}})
        counts = {kind: count + before["counts"].get(kind, 0) for kind, count in region["counts"].items()}
        regions[name] = before | region | {"counts": before["counts"] | counts}
    link = later.get("link") or earlier.get("link")
    return {
        "count": earlier["count"] + later["count"],
        "since": earlier["since"],
        "time": later["time"],
        "regions": regions,
        "incidents": [*earlier["incidents"], *later["incidents"]][-_MOST_INCIDENTS:],
        **({"link": link} if link else {}),
    }
