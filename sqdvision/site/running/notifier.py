"""Telling the outputs, the page and other listeners what happens on a running site."""

import hashlib
import os
import secrets
import socket
from collections import deque
from collections.abc import Callable
from datetime import datetime
from typing import Any

from sqdvision.detector.watching.outcomes import Outcome
from sqdvision.site.pipeline.alerts import Facts, recipients
from sqdvision.site.running.roster import Roster
from sqdvision.site.storage.database import Record, Unwritable
from sqdvision.site.storage.store import Store
from sqdvision.site.storage.tables.notices import notice_record

Listener = Callable[[Record, Outcome | None], None]
"""Hears each record once it is stored. An observation comes with its outcome, which has the store's incident ids."""

_MOST_HELD = 10_000  # notices that wait for space
_SENT_NOTICES = ("offline", "online", "unjudged", "judged", "moved")


class Notifier:
    def __init__(self, roster: Roster, store: Store, page_url: str | None) -> None:
        self._roster = roster
        self._store = store
        self._held: deque[Record] = deque(maxlen=_MOST_HELD)
        self.page_url = page_url
        self.listeners: list[Listener] = []
        self.version = 0  # rises with every change that a page would show

    def notice(self, name: str, kind: str, reason: str) -> None:
        """Report on a region's feed or camera. "offline" holds until "online", or until a picture is stored."""
        with self._roster.lock:
            if not (running := self._roster.members.get(name)):
                return
            if kind in ("offline", "online"):
                if running.table.paused or bool(running.offline) == (kind == "offline"):
                    return
                running.offline = reason if kind == "offline" else None
                running.heard = running.heard if running.offline else None
                if running.unstored:  # It is offline either way, and that has been told.
                    return
            self.announce(name, kind, reason)

    def announce(self, name: str, kind: str, reason: str) -> None:
        """A notice that cannot be stored is held, and the outputs get it past the outbox."""
        try:
            self.store_held()
            with self._store.transaction():
                record = self.store_notice(name, kind, reason)
        except Unwritable:
            self._held.append(record := notice_record(name, kind, reason))
            for sender in self._roster.layout.senders if kind in _SENT_NOTICES else ():
                sender.tell(self._message(f"region_{kind}", record))
        self.publish(record)

    def store_notice(self, name: str, kind: str, reason: str) -> Record:
        """Inside the caller's transaction. Publish it afterwards."""
        record = notice_record(name, kind, reason)
        self._store.add_notice(record)
        if kind in _SENT_NOTICES:
            self.queue_message(f"region_{kind}", record)
        return record

    def store_held(self) -> None:
        with self._roster.lock:
            if self._held:
                with self._store.transaction():
                    for record in self._held:
                        self._store.add_notice(record)
                self._held.clear()

    def report_unstored(self, name: str, error: Unwritable) -> None:
        """The region reads offline until one of its pictures is stored. So do those whose feeds may wait behind it."""
        with self._roster.lock:
            if name not in self._roster.members or self._roster.members[name].unstored:
                return
            for other, member in self._roster.members.items():
                fed = member.table.has_camera and not (member.table.paused or member.outage)
                if other == name or fed:
                    member.unstored = (
                        f"Its pictures cannot be stored ({error.cause}), so it is not watched. If the state's disk is "
                        "full, free some space; it then goes on by itself."
                    )
                    self.announce(other, "offline", member.unstored)

    def alert(self, number: int, now: datetime, picture: Callable[[], bytes | None] = lambda: None) -> bool:
        """Send an incident to each output that an alert now names, and that has not heard of it. In a transaction.

        Return whether this is the first that anybody hears of it.
        """
        incidents = self._store.incidents
        incident = incidents.get(number)
        if (sent := incidents.sent_to(number)) is None:  # It began in muted hours, or under an earlier release.
            return False
        region = self._roster.pipeline.table_of(incident["region"])
        facts = Facts(incident["label"], incident["zones"], datetime.fromisoformat(incident["opened"]), now)
        wanted = recipients(region, facts, self._roster.layout.output_names)
        new = [key for key in wanted or () if key not in sent]
        if new or (wanted is not None and incident["muted"]):
            incidents.set_sent(number, sent + new, muted=False)
            if now != facts.opened and (jpeg := picture()):
                incidents.add_pictures(number, {"alert": jpeg})
            self._queue(self._message("incident_opened", incidents.get(number)), new)
        return wanted is not None and bool(incident["muted"])

    def queue_message(self, kind: str, about: Record) -> None:
        """Inside the caller's transaction. An incident's end goes to the outputs that heard of its start."""
        if not about.get("muted"):
            heard = self._store.incidents.sent_to(about["id"]) if kind.startswith("incident") else None
            self._queue(self._message(kind, about), heard)

    def _queue(self, message: Record, outputs: list[str] | None) -> None:
        for sender in self._roster.layout.senders:
            in_digest = sender.digest and "incident" in message  # A blind camera cannot wait for a day.
            if (outputs is None or sender.key in outputs) and not in_digest:
                self._store.outbox.add(sender.key, message)

    def _message(self, kind: str, about: Record) -> Record:
        if kind.startswith("incident"):
            message = {"id": f"{self._store.site}-{about['id']}-{kind}", "region": about["region"], "incident": about}
            if self.page_url:
                message["link"] = f"{self.page_url.rstrip('/')}/#incident={about['id']}"
        else:
            message = {
                "id": f"{self._store.site}-{secrets.token_hex(8)}",
                **{key: about[key] for key in ("region", "time", "reason")},
            }
        return {"type": kind, **message}

    def publish(self, record: Record | None = None, outcome: Outcome | None = None) -> None:
        self.version += 1
        for sender in self._roster.layout.senders:
            sender.wake()
        for listener in self.listeners if record else ():
            listener(record or {}, outcome)

    def status_to_send(self) -> dict[str, Any]:
        """Without the incidents that a schedule or the alerts hold back. Their region is "muted", and never "quiet"."""
        with self._roster.lock:
            status = self._roster.status()
            muted = self._store.incidents.open_and_muted()
            for name, region in status["regions"].items():
                region["zones"] = list(self._roster.members[name].table.zones)
                region["occupied"] = self._roster.members[name].occupied
        for region in status["regions"].values() if muted else ():
            region["incidents"] = [each for each in region["incidents"] if each["id"] not in muted]
            if region["state"] == "alarming" and not region["incidents"]:
                region["state"] = "muted"
        return status | {"site": self._site()}

    def _site(self) -> str:
        """An id that outlasts a restart. With no state to keep one, the machine and the pipeline file stand for it."""
        if self._store.lasting:
            return self._store.site
        place = f"{socket.gethostname()} {self._roster.pipeline.path.absolute()}"
        return hashlib.sha256(os.fsencode(place)).hexdigest()[:12]
