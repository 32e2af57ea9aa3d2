"""The time between two pictures, from a clock that may be coarse, stopped or missing."""

from dataclasses import dataclass, replace

import numpy as np

from sqdvision.detector.config import Config

_COARSE = 2  # Seconds, up to which a gap between two whole seconds says less than the usual one does.


@dataclass(frozen=True)
class UsualGap:
    """Most files are dated in whole seconds, so three pictures a second seem to be 0, 0 and 1 s apart."""

    seconds: float | None = None  # the usual gap, if the clock is that coarse
    pictures: int = 0  # since the clock last moved on

    def after(self, last: float | None, now: float) -> "UsualGap":
        """Both are times in seconds."""
        if last is None or last % 1 or now % 1 or abs(now - last) > _COARSE:
            return UsualGap(self.seconds)
        if now == last:
            return replace(self, pictures=self.pictures + 1)
        gap = abs(now - last) / (self.pictures + 1)
        return UsualGap((gap + (self.seconds or gap)) / 2)

    def gap(self, last: float, now: float) -> float:
        """Zero if the clock has not moved, and no usual gap is known."""
        shown = abs(now - last)
        if last % 1 or now % 1 or shown > _COARSE or not self.seconds:
            return shown
        return float(np.clip(self.seconds, shown - 1, shown + 1))


def measured_gap(typical_step: float, config: Config) -> float:
    """The seconds that two pictures stand for, if the brightness of their typical part differs by so much."""
    return float(np.exp(np.interp(typical_step, config.untimed_steps, np.log(config.untimed_gaps))))
