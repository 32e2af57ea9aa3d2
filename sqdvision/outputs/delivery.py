"""Delivers stored messages to one output, on a thread of its own, so that no receiver holds up detection."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

from sqdvision.feeds.addresses import expand, redact
from sqdvision.hooks import registry
from sqdvision.pipeline.loading import Pipeline
from sqdvision.storage.store import Store

_FIRST_RETRY, _LAST_RETRY = 0.5, 15.0
_log = logging.getLogger(__name__)


class Output(Protocol):
    """Tells people. It is built as `Class(regions, **options)`, where `regions` lists their names.

    An optional `update(status)` gets the site's latest state, and an optional `close()` is called at the end.
    """

    def send(self, message: dict[str, Any], picture: bytes | None) -> None:
        """Return once the receiver has the message. Raise if it may not: it is sent again, with the same id."""


class Sender(threading.Thread):
    def __init__(self, key: str, output: Output, store: Store, status: Callable[[], dict[str, Any]]) -> None:
        super().__init__(name=key, daemon=True)
        self.key, self.output, self.store, self.status = key, output, store, status
        self._woken, self._finishing, self._abandoned = threading.Event(), threading.Event(), False

    def wake(self) -> None:
        self._woken.set()

    def finish(self, deadline: float) -> None:
        self._finishing.set()
        self.wake()
        self.join(max(0.1, deadline - time.monotonic()))
        self._abandoned = True
        if waiting := self.store.outbox.waiting().get(self.key):
            fate = "wait for the next start" if self.store.lasting else "are lost, since there is no --state"
            _log.warning("Output %s: %d undelivered message(s) %s.", self.key, waiting, fate)

    def run(self) -> None:
        pause = 0.0
        while True:
            last_try = self._finishing.is_set()
            self._woken.clear()
            try:
                self._deliver()
                pause = 0.0
            except Exception as error:
                if not pause and not self._abandoned:
                    _log.warning("Output %s failed and will be tried again: %s", self.key, redact(str(error)))
                pause = min(2 * pause or _FIRST_RETRY, _LAST_RETRY)
            if last_try:
                break
            (self._finishing if pause else self._woken).wait(pause or 2)
        with suppress(Exception):
            getattr(self.output, "close", lambda: None)()

    def _deliver(self) -> None:
        while waiting := self.store.outbox.oldest(self.key):
            number, message = waiting
            opened = message["type"] == "incident_opened"
            self.output.send(
                message, self.store.incidents.picture(message["incident"]["id"], "picture") if opened else None
            )
            self.store.outbox.remove(number)
        if hasattr(self.output, "update"):
            self.output.update(self.status())


def senders_for(pipeline: Pipeline, store: Store, status: Callable[[], dict[str, Any]]) -> list[Sender]:
    """Messages are filed by the output's name and place among its kind, so a corrected address still gets them."""
    senders, seen = [], Counter[str]()
    for table in pipeline.table.output:
        seen[table.name] += 1
        # An address fills in its own variables, since it must escape them.
        options = {key: value if key == "url" else expand(value) for key, value in table.choice.options.items()}
        with pipeline.about(None):
            output = registry().make("output", table.name, list(pipeline.regions), **options)
        senders.append(Sender(f"{table.name}-{seen[table.name]}", output, store, status))
    for key, waiting in store.outbox.waiting().items():
        if key not in [sender.key for sender in senders]:
            _log.warning("%d message(s) wait for the output %s, which is no longer in the pipeline.", waiting, key)
    return senders
