"""How a region stands, with hysteresis, so that a border case does not flood people with changes of state."""

from dataclasses import dataclass, replace

from sqdvision.detector.watching.observation import Observation

UNJUDGED_RUN = 3  # So many unjudged pictures, with no clear run between them, are worth telling people of.
CLEAR_RUN = 10  # judged pictures in a row
SLOW_RUN, SLOW_SECONDS = 3, 600  # From a slow feed, fewer do if they span this long.
RISING_SHARE = 0.5  # of the threshold
RISING_HOLD = 5  # pictures
MOVED, BACK = 0.85, 0.93  # Shares of the watched area that lie within the picture.
MOVED_RUN, SAME_OVERLAP = 5, 0.02  # A camera that was knocked stays so, where a vehicle's aim varies.
PARTIAL, WHOLE = 0.85, 0.9  # Shares of the watched area that could be judged, whatever hides the rest.
REVISIT_PART, REVISIT_WHOLE = 2 / 3, 0.7  # In place of both pairs. No revisit is taken from quite the same spot.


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
    learning: bool = False  # whether the last unjudged picture went into learning a new light
    overlap: float = 1.0  # that of the last pictures, if they have lost much of the view
    aside: int = 0  # pictures in a row with that overlap
    partial: bool = False  # whether much of the watched area could not be judged in the last judged picture

    @property
    def moved(self) -> bool:
        return self.aside >= MOVED_RUN

    @property
    def moved_reason(self) -> str | None:
        lost = f"{1 - self.overlap:.0%} of the watched area is out of its view"
        return f"The camera has moved, and {lost}. Turn it back, or accept the new view." if self.moved else None

    @property
    def unseen_reason(self) -> str | None:
        """Why a part of the watched area is not being judged."""
        if self.moved or not self.partial:
            return self.moved_reason
        if self.aside:
            return f"{1 - self.overlap:.0%} of the watched area lay outside the last picture. Check the camera's aim."
        return (
            "A part of the watched area is hidden, or too dark or bright to judge. Clear the view, or mask that part."
        )

    @property
    def lost(self) -> bool:
        return self.unjudged >= UNJUDGED_RUN

    def after(self, observation: Observation, *, revisited: bool = False) -> "Standing":
        """`revisited` is said of the region's model. A fixed camera whose picture is judged as a revisit has moved."""
        if observation.status != "ok":
            return replace(
                self,
                unjudged=self.unjudged + 1,
                since_alarm=self.since_alarm + 1,
                reason=observation.reason,
                judged=0,
                learning=observation.status == "learning",
            )
        moved, back = (REVISIT_PART, REVISIT_WHOLE) if revisited else (MOVED, BACK)
        part, whole = (REVISIT_PART, REVISIT_WHOLE) if revisited else (PARTIAL, WHOLE)
        overlap, aside = self._aim_after(observation.overlap or 1.0, back if self.moved else moved)
        coverage = 1.0 if observation.coverage is None else observation.coverage
        partial = aside > 0 or coverage < (whole if self.partial else part)
        hold = 1 if revisited else RISING_HOLD  # Five visits may take weeks.
        return replace(self._after_judged(observation, hold), overlap=overlap, aside=aside, partial=partial)

    def _aim_after(self, overlap: float, enough: float) -> tuple[float, int]:
        if overlap >= enough:
            return 1.0, 0
        if abs(overlap - self.overlap) < SAME_OVERLAP:
            return self.overlap, min(self.aside + 1, MOVED_RUN)
        return overlap, MOVED_RUN if self.moved else 1

    def _after_judged(self, observation: Observation, hold: int) -> "Standing":
        high = (observation.score or 0) > 0 and observation.statistic >= RISING_SHARE * observation.threshold
        incidents = bool(observation.incidents)
        rising = 0 if incidents or self.incidents else hold if high else max(0, self.rising - 1)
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
            return "learning" if self.learning else "unjudged"
        if self.moved:
            return "moved"
        if self.partial:
            return "partial"
        return "rising" if self.rising else "quiet"

    def news(self, before: "Standing") -> list[tuple[str, str]]:
        """The kind and the reason of each notice that the change from `before` calls for."""
        news = []
        if self.lost != before.lost:
            news.append(("unjudged", self.reason or "") if self.lost else ("judged", "Pictures can be judged again."))
        if self.moved != before.moved:
            news.append(("moved", self.moved_reason) if self.moved_reason else ("back", "It shows its view again."))
        return news
