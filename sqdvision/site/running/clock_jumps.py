"""Keeping a jump of the machine's clock out of the gap between pictures, a thing's stay, and a region's learning."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from sqdvision.site.running.notifier import Notifier
from sqdvision.site.running.regions.region import Member, RunningRegion
from sqdvision.site.running.roster import Roster
from sqdvision.site.storage.database import Unwritable
from sqdvision.site.storage.store import Store

_PICTURES = 3  # A picture that was stamped before the jump may still be on its way.


class ClockJumps:
    def __init__(self, roster: Roster, store: Store, notifier: Notifier) -> None:
        self._roster = roster
        self._store = store
        self._notifier = notifier

    def follow(self) -> None:
        """Report a jump of the machine's clock, if there has been one."""
        with self._roster.lock:
            if jump := self._store.clock.take_jump():
                for member in self._roster.members.values():
                    _expect(member, jump)
                with suppress(Unwritable):
                    self._store.keep_clock()
                for name in self._roster.members:
                    self._notifier.notice(name, "retimed", _worded(jump))

    def allow_for(self, member: Member, taken: datetime) -> None:
        """Call it in the region's turn, before its picture of that time is judged. It may replace the checkpoint."""
        self.follow()
        with self._roster.lock:
            _absorb(member, taken)


def _worded(jump: float) -> str:
    size = abs(jump)
    unit, name = next(
        (each for each in ((86400, "days"), (3600, "hours"), (60, "minutes")) if size >= 2 * each[0]), (1, "s")
    )
    return (
        f"The machine's clock jumped {'forward' if jump > 0 else 'back'} by {size / unit:.0f} {name}. "
        "Times from now on follow it, but history ages as before. Check the clock."
    )


def _expect(member: Member, jump: float) -> None:
    member.jump = member.jump + jump
    member.jump_pictures = _PICTURES


def _absorb(member: Member, time: datetime) -> None:
    """`time` is that of its next picture. A camera's own clock has not jumped."""
    if not (jump := member.jump):
        return
    step = time.timestamp() - datetime.fromisoformat(member.last["time"]).timestamp() if member.last else 0.0
    jumped = abs(step - jump) < abs(step)
    member.jump_pictures -= 1
    if jumped or member.jump_pictures <= 0:
        member.jump -= jump
    if not jumped:
        return
    if (learning := member.learning) and learning.last_time is not None and not learning.complete:
        member.learning = replace(learning, last_time=learning.last_time + jump)
    if isinstance(member, RunningRegion):
        memory = member.checkpoint.memory
        moved = tuple(replace(each, rest_time=each.rest_time + jump) for each in memory.tracks.all)
        last = None if memory.time is None else memory.time + jump
        memory = replace(memory, tracks=replace(memory.tracks, all=moved), time=last)
        member.checkpoint = replace(member.checkpoint, memory=memory)
        member.saved = None
