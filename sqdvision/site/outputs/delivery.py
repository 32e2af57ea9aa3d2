"""Delivers stored messages to one output, on a thread of its own, so that no receiver holds up detection."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any, Protocol

from sqdvision.hooks import registry
from sqdvision.imaging.feeds.addresses import expand_options, redact
from sqdvision.site.outputs.digest import Digest, contact_sheet
from sqdvision.site.outputs.failures import Failure, Refused, Unavailable
from sqdvision.site.outputs.identities import own_option
from sqdvision.site.outputs.limit import Limit, check_per_hour
from sqdvision.site.outputs.trial_message import trial_message, trial_picture
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.pipeline.schema import PluginTable
from sqdvision.site.storage.database import Record, Unwritable
from sqdvision.site.storage.store import Store

_FIRST_RETRY, _LAST_RETRY = 0.5, 15.0
_LONGEST_RETRY_AFTER = 3600.0
_TEST_WAITS = 15.0  # Seconds for the output to finish what it is sending.
# Tries before the message itself is suspected. A plugin's own error may mean no more than a short outage.
_TRIES, _TRIES_OF_A_PLUGIN = 3, 20
_OWN = ("per_hour", "id", "digest")  # The options of every output, which its sender takes.
_MOST_UNSTORED = 1000  # messages that wait in memory, while the disk is full
_log = logging.getLogger(__name__)


class Output(Protocol):
    """Tells people. It is built as `Class(regions, **options)`, where `regions` lists their names.

    An optional `update(status)` gets the site's latest state, and an optional `close()` is called at the end.
    """

    def send(self, message: dict[str, Any], picture: bytes | None) -> None:
        """Return once the receiver has the message. Raise if it may not: it is sent again, with the same id."""


class Sender(threading.Thread):
    def __init__(
        self,
        key: str,
        output: Output,
        store: Store,
        status: Callable[[], dict[str, Any]],
        *,
        per_hour: int | None = None,
        added: bool = False,
        digest: Digest | None = None,
        title: str | None = None,
    ) -> None:
        """`added` says that it comes from the page. `title` is the `id` that its owner gave it."""
        check_per_hour(per_hour)
        super().__init__(name=key, daemon=True)
        self.key = key
        self.output = output
        self.store = store
        self.status = status
        self.limit = Limit(key, per_hour, store)
        self.added = added
        self.digest = digest
        self.title = title
        self._using = threading.Lock()  # An output is called by one thread at a time.
        self.delivered = self.without_picture = self.failures = 0
        self._woken = threading.Event()
        self._finishing = threading.Event()
        self._abandoned = False
        self._troubles: dict[str, str | None] = {"send": None, "update": None}
        self._oldest = self._tries = self._probed = 0
        self._send_at = self._update_at = self._update_pause = 0.0
        self._unstored: deque[Record] = deque(maxlen=_MOST_UNSTORED)
        self._arrived: int | None = None  # a message that was delivered, and could not be taken from the outbox

    def tell(self, message: Record) -> None:
        """Send a message that could not be stored. It goes first, and past the limit, and a stop loses it."""
        self._unstored.append(message)
        self.wake()

    def wake(self) -> None:
        self._woken.set()

    def health(self) -> Record:
        reason = self._troubles["send"] or self._troubles["update"]
        waiting, set_aside = self.store.outbox.counts(self.key)
        return {
            "name": self.key,
            "id": self.title or self.key,
            "state": "failing" if reason else "ok",
            "reason": reason,
            "waiting": waiting,
            "set_aside": set_aside,
            "delivered": self.delivered,
            "without_picture": self.without_picture,
            "failures": self.failures,
            "added": self.added,
            "shown": str(getattr(self.output, "shown", "")),
            "per_hour": self.limit.per_hour,
            "held_back": self.limit.held_back(),
            "digest": self.digest and f"{self.digest.at:%H:%M}",
        }

    def test(self, link: str | None) -> None:
        """Send a test message now, past the queue and the limit. Raise the cause if it does not arrive whole."""
        message = trial_message(self.store.site, link)
        picture = trial_picture() if getattr(self.output, "with_picture", True) else None
        if not self._using.acquire(timeout=_TEST_WAITS):
            raise Unavailable("The output is still waiting for its receiver's answer. Try again shortly.")
        try:
            if self._finishing.is_set():
                raise Unavailable("The output has just been stopped or replaced. Try again.")
            error = first = self._call(message, picture)
            if picture and isinstance(first, Refused):
                error = self._call(message, None)
        finally:
            self._using.release()
        if error or not self.store.outbox.counts(self.key)[0]:
            self._troubles["send"] = _reason(error) if error else None
        if first:
            raise Failure(
                _reason(error) if error else f"The message arrived only without its picture. {_reason(first)}"
            )

    def finish(self, deadline: float) -> None:
        self._finishing.set()
        self.wake()
        self.join(max(0.1, deadline - time.monotonic()))
        self._abandoned = True
        waiting, set_aside = self.store.outbox.counts(self.key)
        lost = "" if self.store.lasting else "are lost, since there is no --state"
        if waiting:
            _log.warning(
                "Output %s: %d undelivered message(s) %s.", self.key, waiting, lost or "wait for the next start"
            )
        if held_back := self.limit.held_back():
            fate = lost or "will be summed up after the next start"
            _log.warning("Output %s: %d message(s) that per_hour held back %s.", self.key, held_back, fate)
        if set_aside:
            fate = lost or "can be sent again from the page of `sqdvision serve`"
            _log.warning("Output %s: %d refused message(s) %s.", self.key, set_aside, fate)

    def run(self) -> None:
        pause = 0.0
        while True:
            last_try = self._finishing.is_set()
            self._woken.clear()
            try:
                while oldest := self._next():
                    self._deliver(*oldest)
                pause = 0.0
            except Unwritable:  # The output is not at fault, and the regions report it.
                pause = _FIRST_RETRY
            except Exception as error:
                self._report("send", error)
                pause = _longer(pause)
            if last_try or time.monotonic() >= self._update_at:
                self._update()
            if last_try:
                break
            (self._finishing if pause else self._woken).wait(pause or 2)
        with self._using, suppress(Exception):
            getattr(self.output, "close", lambda: None)()

    def _next(self) -> tuple[int, Record] | None:
        self._send_unstored()
        self._note_arrival()
        self.limit.release(self._held_next)
        if self.digest:
            self.digest.queue_if_due()
        return self._wanted()

    def _send_unstored(self) -> None:
        while self._unstored:
            message = self._unstored[0]
            if getattr(self.output, "wants", lambda message: True)(message):
                error = self._send(message, None)
                if error and not isinstance(error, Refused):
                    raise error
                self.delivered += not error
                self._troubles["send"] = _reason(error) if error else None
            self._unstored.popleft()

    def _note_arrival(self) -> None:
        if self._arrived is not None:
            self.limit.note_delivered(self._arrived)
            self._arrived = None

    def _wanted(self, after: int = 0) -> tuple[int, Record] | None:
        """The oldest that waits. Those of a type that the output does not take are dropped on the way."""
        wants = getattr(self.output, "wants", lambda message: True)
        while (oldest := self.store.outbox.oldest(self.key, after)) and not wants(oldest[1]):
            self.store.outbox.remove(oldest[0])
        return oldest

    def _held_next(self) -> tuple[int, Record] | None:
        """The oldest that a summary may take in."""
        oldest = self._wanted()
        return None if oldest and oldest[1]["type"] == "digest" else oldest

    def _deliver(self, number: int, message: Record) -> None:
        """Deliver the oldest message or set it aside. Raise if it must wait."""
        self._oldest, self._tries = number, self._tries + 1 if number == self._oldest else 1
        if not (error := self._offer(number, message, self._tries)):
            return
        if not isinstance(error, Refused):
            if not _suspect(error, self._tries) or not self._takes_a_later_one(number):
                raise error
            # The receiver may have recovered this very moment.
            if not (error := self._offer(number, message, self._tries)):
                return
            if isinstance(error, Unavailable):
                raise error
        self._oldest = 0
        self._troubles["send"] = _reason(error)
        self.store.outbox.set_aside(number, _reason(error))
        about = f" of {message['region']!r}" if message["region"] else ""
        _log.warning("Output %s: set aside %s%s. %s", self.key, message["type"], about, _reason(error))

    def _takes_a_later_one(self, number: int) -> bool:
        """This tells a bad message from an outage. The later ones take turns, since they may be bad too."""
        later = self._wanted(after=max(number, self._probed)) or self._wanted(after=number)
        if not later:
            return False
        self._probed = later[0]
        return self._offer(*later, self._tries) is None

    def _offer(self, number: int, message: Record, tries: int) -> Exception | None:
        """Send it, and then without its picture if that may be the obstacle. Return what kept it from arriving."""
        if message["type"] != "digest" and not self.limit.has_room():
            self.limit.hold(number, message)
            return None
        picture = self._picture_of(message) if getattr(self.output, "with_picture", True) else None
        error = first = self._send(message, picture)
        if first and picture and _suspect(first, tries) and not (error := self._send(message, None)):
            self.without_picture += 1
            _log.warning("Output %s: a message went without its picture. %s", self.key, _reason(first))
        if not error:
            self._arrived = number
            self._troubles["send"] = None
            try:
                self._note_arrival()
            finally:
                self.delivered += 1
        return error

    def _picture_of(self, message: Record) -> bytes | None:
        if message["type"] == "digest":
            return contact_sheet(self.store, message["incidents"])
        if message["type"] != "incident_opened":
            return None
        number = message["incident"]["id"]
        # One that is sent late, as when it has walked into a zone, shows the moment at which it was sent.
        return self.store.incidents.picture(number, "alert") or self.store.incidents.picture(number, "picture")

    def _send(self, message: Record, picture: bytes | None) -> Exception | None:
        if (wait := self._send_at - time.monotonic()) > 0 and self._finishing.wait(wait):
            return Unavailable("The receiver asked for a pause.")
        with self._using:
            return self._call(message, picture)

    def _call(self, message: Record, picture: bytes | None) -> Exception | None:
        try:
            self.output.send(message, picture)
        except Exception as error:
            self.failures += 1
            if isinstance(error, Failure) and error.retry_after:
                self._send_at = time.monotonic() + min(error.retry_after, _LONGEST_RETRY_AFTER)
            return error
        return None

    def _update(self) -> None:
        """It has pauses of its own, so that its failure never holds up an alarm."""
        pause = 0.0
        try:
            if hasattr(self.output, "update"):
                with self._using:
                    self.output.update(self.status())
            self._troubles["update"] = None
        except Exception as error:
            self._report("update", error)
            pause = 0.0 if isinstance(error, Refused) else _longer(self._update_pause)
        self._update_pause = pause
        self._update_at = time.monotonic() + pause

    def _report(self, task: str, error: Exception) -> None:
        reason = _reason(error)
        # Once for each cause. A plugin's text may differ each time, so it counts as one cause.
        known = reason in self._troubles.values() if isinstance(error, Failure) else self._troubles[task]
        if not known and not self._abandoned:
            _log.warning("Output %s failed and will be tried again: %s", self.key, reason)
        self._troubles[task] = reason


def _suspect(error: Exception, tries: int) -> bool:
    """Whether the message, and not the receiver, may be at fault."""
    if isinstance(error, Refused | Unavailable):
        return isinstance(error, Refused)
    return tries >= (_TRIES if isinstance(error, Failure) else _TRIES_OF_A_PLUGIN)


def _longer(pause: float) -> float:
    return min(2 * pause or _FIRST_RETRY, _LAST_RETRY)


def _reason(error: Exception) -> str:
    return redact(str(error) or type(error).__name__)[:500].encode(errors="replace").decode()


def make_output(table: PluginTable, regions: list[str]) -> Output:
    given = {
        key: each for key, each in table.choice.options.items() if key not in _OWN or own_option(table, key) is None
    }
    return registry().make("output", table.name, regions, **expand_options(given))


def senders_for(
    pipeline: Pipeline,
    tables: Mapping[str, PluginTable],
    store: Store,
    status: Callable[[], dict[str, Any]],
    added: Collection[str],
    kept: Mapping[str, Sender],
) -> list[Sender]:
    """`added` holds the keys of the outputs from the page, and `kept` the senders that run already."""

    def make(key: str, table: PluginTable) -> Sender:
        daily = own_option(table, "digest")
        return Sender(
            key,
            make_output(table, pipeline.watched),
            store,
            status,
            per_hour=own_option(table, "per_hour"),
            added=key in added,
            digest=None
            if daily in (None, False)
            else Digest(key, daily, store, pipeline.watched, pipeline.table.timezone),
            title=own_option(table, "id"),
        )

    with pipeline.about(None):
        return [kept.get(key) or make(key, table) for key, table in tables.items()]
