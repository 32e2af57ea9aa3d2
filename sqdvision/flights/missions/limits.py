"""How high, how fast and how long a mission may be."""

from dataclasses import dataclass

from sqdvision.errors import SqdvisionError
from sqdvision.flights.autopilots import LEAST_HEIGHT, PERFORMANCE, Autopilot
from sqdvision.site.pipeline.schema import RegionTable

MAX_HEIGHT = 120.0  # Metres. The usual legal ceiling.
CLEARANCE = 10.0  # Metres over the highest stop.
LEAST_DEFAULT_TRANSIT = 30.0
RESERVE = 0.2  # The share of the endurance that is kept for wind and for a second try at landing.


@dataclass(frozen=True)
class Limits:
    """`endurance` is the seconds that a battery lasts, and `items` is how many the autopilot can store."""

    height: float
    speed: float
    items: int
    endurance: float | None

    @classmethod
    def of(
        cls,
        autopilot: Autopilot,
        *,
        height: float | None = None,
        speed: float | None = None,
        items: int | None = None,
        endurance: float | None = None,
    ) -> "Limits":
        """What the user does not give is the autopilot's default."""
        usual = PERFORMANCE[autopilot]
        return cls(height or MAX_HEIGHT, speed or usual.max_speed, items or usual.max_items, endurance)

    @property
    def reserve(self) -> float | None:
        return None if self.endurance is None else RESERVE * self.endurance

    @property
    def seconds(self) -> float:
        """How long the planned flight may take."""
        return float("inf") if self.endurance is None else (1 - RESERVE) * self.endurance


def check_speed(speed: float, autopilot: Autopilot, limits: Limits) -> None:
    """An aircraft that is asked for too much flies slower, and so for longer than was planned."""
    most = PERFORMANCE["dji"].max_speed
    if autopilot == "dji" and speed > most:
        raise SqdvisionError(f"DJI flies a route at up to {most:g} m/s. Lower the speed in [routing].")
    if speed > limits.speed:
        raise SqdvisionError(
            f"The speed in [routing] is {speed:g} m/s, and the aircraft is taken to fly at up to {limits.speed:g} m/s. "
            f"Lower it, or give --max-speed {speed:g} if yours is set up for that."
        )


def checked_transit_height(given: float | None, regions: list[RegionTable], limits: Limits) -> float:
    """The height of the legs. It is one for the whole site, since a leg may cross a region that it does not visit."""
    heights = {each.name: each.location[2] for each in regions if each.location}
    for name, height in heights.items():
        if height < LEAST_HEIGHT:
            raise SqdvisionError(
                f"{name!r} is {height:g} m above the start, and the least height of a stop is "
                f"{LEAST_HEIGHT:g} m. Correct its location, remove it, or start from lower ground."
            )
    name, highest = max(heights.items(), key=lambda each: each[1])
    transit = given or max(round(highest + CLEARANCE, 6), LEAST_DEFAULT_TRANSIT)
    if transit < highest:
        raise SqdvisionError(
            f"transit_height is {transit:g} m, which is below {name!r} at {highest:g} m. "
            "Raise it in [routing], or take it out for the default."
        )
    if transit <= limits.height:
        return transit

    over = f"over the limit of {limits.height:g} m"
    ask = f"or give --max-height {transit:g} if you may fly that high."
    if highest > limits.height:
        raise SqdvisionError(f"{name!r} is {highest:g} m above the start, {over}. Correct its location, {ask}")
    raise SqdvisionError(
        f"The legs would be flown at {transit:g} m, {over}. Set transit_height in [routing] to between "
        f"{highest:g} and {limits.height:g}, {ask}"
    )
