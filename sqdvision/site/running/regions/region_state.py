"""How a region stands, with hysteresis, so that a border case does not flood people with changes of state."""

from dataclasses import dataclass, replace

from sqdvision.detector.watching.observation import Observation

UNJUDGED_RUN = 3  # So many unjudged pictures, with no clear run between them, are worth telling people of.
CLEAR_RUN = 10  # judged pictures in a row
SLOW_RUN, SLOW_SECONDS = 3, 600  # From a slow feed, fewer do if they span this long.
RISING_SHARE = 0.5  # of the threshold
RISING_HOLD = 5  # pictures


@dataclass(frozen=True)
class Standing:
    """It depends on the observations alone and is stored with them, so a restart repeats no announcement."""

    unjudged: int = 0  # since the last clear run
    since_alarm: int = 0  # those of them that came after the last alarm
    reason: str | None = None
    judged: int = 0  # in a row, counted only while some are unjudged
    judged_from: float = 0.0
    rising: int = 0  # pictures for which it still counts as rising
    incidents: bool = False  # whether any was open after the last picture

    @property
    def lost(self) -> bool:
        return self.unjudged >= UNJUDGED_RUN

    def after(self, observation: Observation) -> "Standing":
        if observation.status != "ok":
            return replace(
                self, unjudged=self.unjudged + 1, since_alarm=self.since_alarm + 1, reason=observation.reason, judged=0
            )
        high = (observation.score or 0) > 0 and observation.statistic >= RISING_SHARE * observation.threshold
        incidents = bool(observation.incidents)
        rising = 0 if incidents or self.incidents else RISING_HOLD if high else max(0, self.rising - 1)
        now = observation.time.timestamp()
        judged = self.judged + 1
        since = self.judged_from if self.judged else now
        if not self.unjudged or judged >= CLEAR_RUN or (judged >= SLOW_RUN and now - since >= SLOW_SECONDS):
            return Standing(rising=rising, incidents=incidents)
        since_alarm = 0 if observation.alarm else self.since_alarm
        return replace(
            self, since_alarm=since_alarm, judged=judged, judged_from=since, rising=rising, incidents=incidents
        )

    def state(self, incidents: bool) -> str:
        """`incidents` says whether any is open."""
        if incidents and self.since_alarm < UNJUDGED_RUN:
            return "alarming"
        if self.unjudged > 1 or (self.unjudged and not self.judged):  # One bad picture alone is over with the next.
            return "unjudged"
        return "rising" if self.rising else "quiet"

    def news(self, before: "Standing") -> tuple[str, str] | None:
        """The kind and the reason of the notice that the change from `before` calls for."""
        if self.lost == before.lost:
            return None
        return ("unjudged", self.reason or "") if self.lost else ("judged", "Pictures can be judged again.")
