"""The keys of a pipeline file, and messages that name the wrong one."""

import difflib
import re
import tomllib
from datetime import time
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from sqdvision.detector.statistics.statistic import Choice
from sqdvision.durations import count_or_seconds, learning_length, settling
from sqdvision.errors import SqdvisionError
from sqdvision.files import read_text
from sqdvision.imaging.features.objects import DEFAULT_OBJECTS
from sqdvision.imaging.feeds.addresses import is_address
from sqdvision.imaging.pictures.times import zone_named
from sqdvision.patrol.routing.fleet import DEFAULT_POLICY

MOST_REGIONS = 2000
MOST_ZONES = MOST_ALERTS = 20  # of a region
FLIGHT_PICTURES = 12  # From which a region learns if only flights see it: three flights of four.


def _seconds(given: object) -> object:
    try:
        return count_or_seconds(given)[0] if isinstance(given, str) else given
    except SqdvisionError as error:
        raise ValueError("expected a number, or a duration such as 30d") from error


def _interval(given: Any) -> float | str:
    if isinstance(given, bool) or not isinstance(seconds := _seconds(given), int | float) or not seconds > 0:
        raise ValueError("expected a positive number, or a duration such as 30d")
    return given if isinstance(given, str) else float(given)


def _settle_after(given: Any) -> Any:
    if type(given) not in (int, str):
        raise ValueError('expected a whole number of pictures, a duration such as "2h", "never" or "auto"')
    try:
        settling(given)
    except SqdvisionError as error:
        raise ValueError(str(error)) from error
    return given


def _learn(given: Any) -> Any:
    if type(given) not in (int, str):
        raise ValueError('expected a whole number of pictures, or a duration such as "1d"')
    try:
        learning_length(given)
    except SqdvisionError as error:
        raise ValueError(str(error)) from error
    return given


def _time_of_day(given: object) -> object:
    text = given.strftime("%H:%M") if isinstance(given, time) else given
    if not isinstance(text, str) or not re.fullmatch(r"([01]?[0-9]|2[0-3]):[0-5][0-9]|24:00", text):
        raise ValueError('expected a time of day such as "08:30"')
    return text.zfill(5)


def _timezone(given: str) -> str:
    try:
        zone_named(given)
    except SqdvisionError as error:
        raise ValueError(str(error)) from error
    return given


def _name(given: str) -> str:
    if not given.strip() or len(given) > 200 or any(ord(letter) < 32 for letter in given) or given in (".", ".."):
        raise ValueError("expected 1 to 200 characters on one line")
    return given


def _home(given: list[float]) -> list[float]:
    if len(given) != 2 or abs(given[0]) > 90 or abs(given[1]) > 180:
        raise ValueError("expected [latitude, longitude], in degrees from -90 to 90 and from -180 to 180")
    return given


def _location(given: list[float]) -> list[float]:
    if len(given) != 3 or abs(given[0]) > 90 or abs(given[1]) > 180 or abs(given[2]) > 10_000:
        raise ValueError(
            "expected [latitude, longitude, metres above the start]: -90 to 90, -180 to 180, and at most 10,000"
        )
    return given


def _partition(given: Any) -> Any:
    named = isinstance(given, list) and all(isinstance(part, list) and part for part in given)
    if not (given and named) and given not in ("balanced", "paper", "none"):
        raise ValueError('expected "balanced", "paper", "none", or a list of region names for each vehicle')
    return given


Positive = Annotated[float, Field(gt=0, le=1e15)]
Seconds = Annotated[Positive, BeforeValidator(_seconds)]
Name = Annotated[str, AfterValidator(_name)]
Timezone = Annotated[str, AfterValidator(_timezone)]
TimeOfDay = Annotated[str, BeforeValidator(_time_of_day)]
Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
DAYS: tuple[Day, ...] = get_args(Day)
Label = Literal["person", "vehicle", "animal", "other"]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class PluginTable(Table):
    """A plugin's name, or a table of its name and its options."""

    model_config = ConfigDict(extra="allow")
    name: str

    @property
    def choice(self) -> Choice:
        return Choice(self.name, self.model_extra or {})


Plugin = Annotated[PluginTable, BeforeValidator(lambda given: {"name": given} if isinstance(given, str) else given)]


class GaussianTable(Table):
    mean: list[float]
    covariance: list[list[float]]


class HoursTable(Table):
    """Hours that begin on each of the `days`. If `end` is not after `start`, they run on past midnight."""

    days: Annotated[list[Day], Field(min_length=1, max_length=7)] = list(DAYS)
    start: TimeOfDay = "00:00"
    end: TimeOfDay = "24:00"


def _polygon(given: list[list[float]]) -> list[list[float]]:
    if not all(len(point) == 2 and all(0 <= each <= 1 for each in point) for point in given):
        raise ValueError("expected points [x, y], as fractions of the picture from 0 to 1, and not pixels")
    (x0, y0), *others = given
    if all(abs((x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0)) < 1e-6 for (x1, y1), (x2, y2) in pairwise(others)):
        raise ValueError("expected points that enclose an area, and do not lie in a line")
    return given


class ZoneTable(Table):
    name: Name
    polygon: Annotated[list[list[float]], Field(min_length=3, max_length=100), AfterValidator(_polygon)]


class AlertTable(Table):
    """An incident is sent when all of the keys that are given hold."""

    labels: Annotated[list[Label], Field(min_length=1, max_length=4)] | None = None
    zones: Annotated[list[str], Field(min_length=1, max_length=MOST_ZONES)] | None = None
    lasting: Annotated[float, Field(ge=0, le=1e9), BeforeValidator(_seconds)] = 0.0
    hours: Annotated[list[HoursTable], Field(min_length=1, max_length=50)] | None = None
    outputs: Annotated[list[str], Field(min_length=1, max_length=50)] | None = None


class FeedKeys(Table):
    source: str | None = None
    feed: dict[str, Any] = {}
    offline_after: Seconds | None = None


class RegionTable(FeedKeys):
    name: Name
    position: Annotated[list[Annotated[float, Field(ge=-1e15, le=1e15)]], Field(min_length=1, max_length=3)] | None = (
        None
    )
    location: Annotated[list[float], AfterValidator(_location)] | None = None
    heading: Annotated[float, Field(ge=-360, le=360)] | None = None
    pitch: Annotated[float, Field(ge=-90, le=90)] | None = None
    processing_time: Positive = 1.0
    processing_distribution: Literal["fixed", "uniform", "exponential"] = "fixed"
    prior: Positive = 0.5
    model: str | None = None
    rate: Annotated[float, Field(gt=0, le=1000)] = 1.0
    statistic: Plugin | None = None
    threshold: Positive | None = None
    false_alarm_every: Annotated[Any, AfterValidator(_interval)] = None
    clip: bool = True
    learning: bool = True
    objects: Name = DEFAULT_OBJECTS
    learn: Annotated[Any, AfterValidator(_learn)] = None
    paused: bool = False
    mute: Annotated[list[HoursTable], Field(max_length=50)] = []
    zone: Annotated[list[ZoneTable], Field(max_length=MOST_ZONES)] = []
    alert: Annotated[list[AlertTable], Field(max_length=MOST_ALERTS)] = []
    settle_after: Annotated[Any, AfterValidator(_settle_after)] = None
    nominal: GaussianTable | None = None
    anomalous: Annotated[list[GaussianTable], Field(min_length=1)] | None = None
    onset: Annotated[float, Field(ge=0)] | None = None
    hypothesis: Annotated[int, Field(ge=1)] | None = None
    sees: list[str] = []
    camera: str | None = None
    preset: Annotated[str, BeforeValidator(lambda given: str(given) if type(given) is int else given)] | None = None
    recursive: bool = False
    timezone: Timezone | None = None
    quiet: str | None = None
    examples: list[str] = []
    mask: str | None = None
    smallest: Annotated[float, Field(ge=4)] | None = None
    extractor: Name | None = None

    @property
    def zones(self) -> dict[str, list[list[float]]]:
        return {each.name: each.polygon for each in self.zone}

    @property
    def has_camera(self) -> bool:
        """Whether the site fetches its pictures, as opposed to having them posted."""
        return bool(self.source or self.camera)

    @property
    def learns_first(self) -> bool:
        """Whether it has yet to calibrate itself from its own pictures."""
        return not (self.model or self.nominal or self.anomalous) and bool(self.has_camera or self.learn_length)

    @property
    def learn_length(self) -> int | str | None:
        """None stands for a camera's default."""
        return self.learn or (FLIGHT_PICTURES if self.location and not self.has_camera else None)

    @property
    def known_rate(self) -> float | None:
        """Pictures a second, if that is stated or a live feed is read at the default."""
        return self.rate if "rate" in self.model_fields_set or is_address(self.source or "") else None


class CameraTable(FeedKeys):
    name: Name
    source: str
    mover: Plugin
    settle_within: Seconds = 10.0
    rate: Annotated[float, Field(gt=0, le=1000)] = 2.0


class RoutingTable(Table):
    policy: Plugin = PluginTable(name=DEFAULT_POLICY)
    vehicles: Annotated[int, Field(ge=1, le=MOST_REGIONS)] = 1
    speed: Positive = 1.0
    home: Annotated[list[float], AfterValidator(_home)] | None = None
    transit_height: Annotated[float, Field(gt=0, le=10_000)] | None = None
    travel: list[list[float]] | None = None
    edges: list[Annotated[list[str], Field(min_length=2, max_length=2)]] | None = None
    chain: Literal["fastest", "metropolis"] | None = None
    partition: Annotated[Any, AfterValidator(_partition)] = "balanced"
    silent_after: Seconds = 60.0


class RetentionTable(Table):
    age: Seconds = 90 * 86400.0
    megabytes: Annotated[float, Field(ge=1)] = 2000.0


class PipelineTable(Table):
    statistic: Plugin | None = None
    threshold: Positive | None = None
    false_alarm_every: Seconds | None = None
    timezone: Timezone | None = None
    routing: RoutingTable = RoutingTable()
    page_url: Annotated[str, Field(pattern=r"^https?://[^\s#]+$")] | None = None
    region: Annotated[list[RegionTable], Field(max_length=MOST_REGIONS)] = []
    camera: list[CameraTable] = []
    output: list[PluginTable] = []
    retention: RetentionTable = RetentionTable()

    @field_validator("region")
    @classmethod
    def _inherit_timezone(cls, regions: list[RegionTable], info: ValidationInfo) -> list[RegionTable]:
        zone = info.data.get("timezone")
        return [each.model_copy(update={"timezone": zone}) if zone and not each.timezone else each for each in regions]


_PATH_KEYS = ("source", "model", "mask", "quiet", "examples", "ca_file")


def read_table(path: Path, *, may_be_empty: bool = False) -> PipelineTable:
    try:
        given = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SqdvisionError(
            f"{path} is not valid TOML: {error}. Use straight quotes, a point in decimals, and / in place of "
            "backslashes in paths."
        ) from None
    if key := _escaped_path(given):
        raise SqdvisionError(
            f"{path}: {key}: in double quotes a backslash begins an escape, such as \\n for a new line, so this path "
            "is garbled. Put it in single quotes, or write / in place of each backslash."
        )
    table = checked_table(given, f"{path}: ")
    if not (table.region or table.camera or may_be_empty):
        raise SqdvisionError(f"{path}: region: this key is required; add a [[region]] table")
    return table


def _escaped_path(value: Any, key: str = "") -> str | None:
    """The key of the first path that holds a control character, as one of TOML's escapes gives."""
    if isinstance(value, str):
        return key if key in _PATH_KEYS and re.search(r"[\b\t\n\f\r]", value.rstrip("\n")) else None
    parts = (
        value.items() if isinstance(value, dict) else [(key, each) for each in value] if isinstance(value, list) else ()
    )
    return next(filter(None, (_escaped_path(each, name) for name, each in parts)), None)


def checked_table(given: dict[str, Any], prefix: str = "") -> PipelineTable:
    try:
        return PipelineTable.model_validate(given)
    except ValidationError as error:  # Its own text repeats the input, which may hold a password.
        problems = [_describe(problem["loc"], problem["type"], problem["msg"], given) for problem in error.errors()]
        raise SqdvisionError(prefix + "\n  ".join(problems[:8])) from None


def _describe(place: tuple[int | str, ...], kind: str, message: str, given: Any) -> str:
    key = ""
    table = PipelineTable
    for step in place:
        key += f"[{step + 1}]" if isinstance(step, int) else f".{step}"
    for step in place[:-1]:
        if isinstance(step, str) and step in table.model_fields:
            table = _table_in(table.model_fields[step].annotation) or table  # type: ignore[assignment]
    if len(place) > 2 and place[0] == "region" and isinstance(name := given["region"][place[1]].get("name"), str):
        key += f" (region {name!r})"
    if kind == "extra_forbidden":
        close = difflib.get_close_matches(str(place[-1]), list(table.model_fields), 1)
        message = (
            f"unknown key; did you mean {close[0]!r}?"
            if close
            else f"unknown key; expected one of {', '.join(table.model_fields)}"
        )
    elif kind == "missing":
        message = "this key is required"
    elif kind == "model_type":
        message = "expected a table"
    return f"{key[1:]}: " + message.replace("Input should be", "expected").replace("Value error, ", "")


def _table_in(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)
