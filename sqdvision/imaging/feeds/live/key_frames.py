"""Choosing the packets of a stream that must be decoded, when pictures are wanted only now and then."""

from collections import deque
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import av

_JITTER, _OVERDUE = 1.02, 1.25
_MOST_HELD = 1000  # packets
_DISTRUSTED = 100  # key frames


class KeyFrames:
    """While key frames come every `spacing` seconds or sooner, the packets between them are only held."""

    def __init__(self, spacing: float) -> None:
        self.spacing = spacing
        self.skipping = False
        self._held: list[av.Packet] = []  # from the last key frame on; empty after a loss
        self._key_time: float | None = None
        self._fingerprints: deque[int] = deque(maxlen=600)
        self._repeated = False
        self._distrusted = 0

    def stands_alone(self, key: "av.Packet") -> bool:
        """Hear of a key frame, and say whether to skip what follows it."""
        gap = self._since_key(key)
        self._key_time = _time(key)
        self._distrusted = max(0, self._distrusted - 1)
        often = gap is not None and 0 < gap <= _JITTER * self.spacing
        self.skipping = often and not self._repeated and not self._distrusted
        self._held = [key] if self.skipping else []
        return self.skipping

    def saw(self, fingerprint: int) -> bool:
        """Hear of a decoded key frame, and say whether it is new. Only all frames tell a frozen stream from a loop."""
        self._repeated = fingerprint in self._fingerprints
        self._fingerprints.append(fingerprint)
        return not self._repeated

    def distrust(self) -> None:
        """A key frame gave no picture by itself, as in a stream that refreshes gradually."""
        self._distrusted = _DISTRUSTED

    def hold(self, packet: "av.Packet", *, lost: bool) -> bool:
        """False if the next key frame is overdue, so that decoding must `resume`."""
        self._held = [*self._held, packet] if self._held and not lost else []
        since = self._since_key(packet)
        return since is not None and abs(since) <= _OVERDUE * self.spacing and len(self._held) < _MOST_HELD

    def resume(self) -> "list[av.Packet]":
        """Stop skipping, and return the packets to catch up on."""
        held = self._held
        self._held = []
        self.skipping = False
        return held

    def _since_key(self, packet: "av.Packet") -> float | None:
        now = _time(packet)
        return None if now is None or self._key_time is None else now - self._key_time


def _time(packet: "av.Packet") -> float | None:
    ticks = packet.pts if packet.dts is None else packet.dts
    return None if ticks is None or not packet.time_base else float(ticks * packet.time_base)
