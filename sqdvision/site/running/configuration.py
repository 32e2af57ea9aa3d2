"""The settings of a running site: laying changed ones out, and going on under them."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import replace

from sqdvision.site.outputs.delivery import Sender
from sqdvision.site.outputs.identities import KeyedOutputs
from sqdvision.site.outputs.webhook import with_standard_secret
from sqdvision.site.pipeline.edits import Edits
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.running.layout import Layout
from sqdvision.site.running.notifier import Notifier
from sqdvision.site.running.regions.region import Member, RegionUnavailable
from sqdvision.site.running.roster import Roster
from sqdvision.site.storage.edits import SETTING, drop_unused_files, pack_edits, unpack_edits
from sqdvision.site.storage.store import Store

_FINISH_SECONDS = 5  # For the outputs to deliver what waits.
_log = logging.getLogger(__name__)


class Configuration:
    """`given` is the pipeline as its file has it. Hold `lock` from reading `edits` until `adopt`."""

    def __init__(self, given: Pipeline, roster: Roster, store: Store, notifier: Notifier, *, vehicles: bool) -> None:
        self.given = given
        self.lock = threading.RLock()
        self.closing = threading.Event()
        self._roster = roster
        self._store = store
        self._notifier = notifier
        self._vehicles = vehicles
        self._sending = False
        self._limitations: set[str] = set()  # those that have been told
        edits = unpack_edits(store.setting(SETTING), store.folder)
        outputs = {key: with_standard_secret(options) for key, options in edits.outputs.items()}
        roster.layout = self._layout_of(replace(edits, outputs=outputs), None)
        with store.transaction():
            roster.layout.outputs.save(store)

    @property
    def edits(self) -> Edits:
        return self._roster.layout.edits

    @property
    def outputs(self) -> KeyedOutputs:
        return self._roster.layout.outputs

    def start_senders(self) -> None:
        self._sending = True
        for sender in self._roster.layout.senders:
            sender.start()

    def finish_senders(self) -> None:
        _finish(self._roster.layout.senders)

    def lay_out(self, edits: Edits) -> Layout:
        if self.closing.is_set():
            raise RegionUnavailable("The site is stopping. Try again after the next start.")
        return self._layout_of(edits, self._roster.layout)

    def adopt(
        self,
        layout: Layout,
        write: Callable[[], None] = lambda: None,
        apply: Callable[[], None] = lambda: None,
        members: dict[str, Member] | None = None,
    ) -> None:
        """Store a layout's edits together with what `write` stores, then call `apply`, and go on under it.

        `members` holds the regions that are new, or newly named.
        """
        earlier = self._roster.layout
        setting = pack_edits(layout.edits, self._store.folder)
        with self._roster.lock:
            with self._store.transaction():
                self._store.set_setting(SETTING, setting)
                layout.outputs.save(self._store)
                write()
            apply()
            self._roster.layout, known = layout, self._roster.members | (members or {})
            self._roster.set_members({name: known[name] for name in layout.pipeline.watched})
            moved = {at: layout.indices[name] for name, at in earlier.indices.items() if name in layout.indices}
            layout.dispatcher.take_over(earlier.dispatcher, moved)
        drop_unused_files(setting, self._store.folder)
        if self._sending:
            _finish([each for each in earlier.senders if each not in layout.senders])
            for sender in layout.senders:
                if sender not in earlier.senders:
                    sender.start()
        self._notifier.publish()

    def _layout_of(self, edits: Edits, earlier: Layout | None) -> Layout:
        """Call it without the roster's lock, since the first asking after a limitation may fetch weights."""
        status = self._notifier.status_to_send
        layout = Layout.of(self.given, edits, self._store, status, vehicles=self._vehicles, earlier=earlier)
        for detector in layout.pipeline.detectors.values():
            if (limitation := detector.limitation) and limitation not in self._limitations:
                self._limitations.add(limitation)
                _log.warning("%s", limitation)
        return layout


def _finish(senders: list[Sender]) -> None:
    deadline = time.monotonic() + _FINISH_SECONDS
    for sender in senders:
        sender.finish(deadline)
