"""What the API takes and gives, for its OpenAPI description."""

from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import Path, Query
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from sqdvision.site.pipeline.schema import Label

LARGEST_ID = 2**53
Number = Annotated[int, Path(ge=1, le=LARGEST_ID)]
Verdict = Literal["new", "acknowledged", "false", "accepted"]
MOST_REVIEWED = 200


def _moment(given: datetime | None) -> datetime | None:
    if given and not 1900 <= given.year < 9000:
        raise ValueError("expected a year from 1900 to 8999")
    return given


Moment = Annotated[
    datetime | None, AfterValidator(_moment), Query(description="ISO 8601. With no offset it is the server's time.")
]


class Problem(BaseModel):
    detail: str = Field(description="The cause and the remedy.")


class Labelled(BaseModel):
    label: str | None = Field(description='"person", "vehicle" or "animal"; null for any other change, or until known.')
    name: str | None = Field(description='The object detector\'s own word, such as "dog".')
    confidence: float | None = Field(description="The object detector's, from 0 to 1.")


class Located(Labelled):
    zones: list[str] = Field(description="The names of those that it has been in.")


class OpenIncident(Located):
    id: int = Field(description="As under /incidents.")
    opened: int = Field(description="The index of the picture that opened it.")
    box: list[int]
    kind: str | None = Field(None, description="As under /incidents. Records of earlier releases have none.")


class ObservationRecord(BaseModel):
    type: Literal["observation"]
    region: str
    source: str
    index: int
    time: str
    status: str
    score: float | None
    statistic: float
    threshold: float
    alarm: bool
    box: list[int] | None
    routing: dict[str, float]
    incident: int | None
    fault: str | None
    reason: str | None
    details: dict[str, Any] | None
    incidents: list[OpenIncident]
    coverage: float | None = Field(description="The share of the watched area that could be judged.")
    overlap: float | None = Field(None, description="The share of it that lay within the picture, if that was judged.")
    judged_by: str | None = Field(None, description="blocks, or features if it aligned only roughly.")


class Routing(BaseModel):
    routing: dict[str, float]
    vehicles: dict[str, dict[str, float]] = Field(
        description="Each vehicle's own probabilities; empty while it is silent."
    )


class Whereabouts(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)
    at: str | None = Field(None, description="The region that the vehicle is in. Default: the one it was last sent to.")


class Destination(BaseModel):
    vehicle: str
    region: str
    position: list[float] | None
    location: list[float] | None = Field(description="Latitude, longitude, and metres above the start.")
    heading: float | None
    pitch: float | None
    look: bool = Field(description="False if the region has its own camera, and only lies on the way.")


class Incident(Located):
    id: int
    region: str
    first_index: int
    opened: str
    last_alarm: str
    ended: str | None
    alarms: int
    box: list[int]
    pictures: list[str]
    review: str
    note: str
    kind: str = Field(description='"thing"; "removal" if one that was there is gone; "many" past the bound.')
    ending: str | None = Field(
        description='"gone", "settled", "merged", "accepted", "dismissed", "restarted" or "removed"; null if open.'
    )
    last_box: list[int] = Field(description="Where it was last seen. `box` is where it was first seen.")
    muted: bool = Field(description="Whether a schedule, or the alerts, have kept it from the outputs.")
    corrected: bool = Field(description="Whether an operator gave its label.")
    dismissible: bool = Field(
        description='Whether the review "false" stops its sight from alarming, or is only recorded.'
    )
    clip: bool = Field(description="Whether its clip has been written.")
    why: str | None = Field(description="Why it alarmed, in a sentence; null for one from an earlier release.")


class Incidents(BaseModel):
    incidents: list[Incident]
    next: int | None = Field(description="Give this as `before` for the next page.")


class Review(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)
    review: Verdict | None = None
    note: str | None = Field(None, max_length=2000)
    label: Label | None = Field(None, description='In place of the detector\'s. Null, or "other", takes it away.')


class Reviews(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)
    ids: list[Annotated[int, Field(ge=1, le=LARGEST_ID)]] = Field(max_length=MOST_REVIEWED)
    review: Verdict


class FailedReview(Problem):
    id: int


class Reviewed(BaseModel):
    incidents: list[Incident]
    failed: list[FailedReview]


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": Problem} for status in statuses}


def binary(kind: str) -> dict[str, Any]:
    return {"content": {kind: {"schema": {"type": "string", "format": "binary"}}}}


JPEG: dict[int | str, dict[str, Any]] = {200: binary("image/jpeg"), **problems(404)}
