"""The routes for a region's past, and for the sensitivity that is chosen by it."""

import time
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, ConfigDict, Field

from sqdvision.site.storage.tables.minutes import newest_time
from sqdvision.site.storage.timeline import MOST_GAPS, MOST_INCIDENTS, timeline
from sqdvision.web.routes.shapes import Labelled, Moment, problems
from sqdvision.web.service import Served

router = APIRouter(prefix="/api/v1", tags=["operator"])
_DAY = 86400


class Bucket(BaseModel):
    start: str
    pictures: int
    judged: int
    learning: int
    statistic: float | None = Field(description="The peak. Null if no picture was judged, like `threshold`.")
    threshold: float | None
    alarms: int


class BriefIncident(Labelled):
    id: int
    opened: str
    ended: str | None
    review: str


class Gap(BaseModel):
    start: str
    end: str
    reason: str = Field(description='"offline", "paused", "unjudged", or "no pictures", as when the server was down.')


class Timeline(BaseModel):
    since: str
    until: str
    buckets: list[Bucket]
    incidents: list[BriefIncident] = Field(description=f"The newest {MOST_INCIDENTS} that were open in the span.")
    more: int = Field(description="How many incidents were left out.")
    gaps: list[Gap] = Field(description=f"The longest {MOST_GAPS}.")


class Past(BaseModel):
    since: str | None = Field(description="Null if no picture has been judged, like `until`.")
    until: str | None
    pictures: int
    incidents: int


class Estimate(BaseModel):
    false_alarms_a_week: float
    threshold: float
    incidents: int = Field(description="An estimate of how many would have opened in `past`, true ones included.")


class Sensitivity(BaseModel):
    false_alarms_a_week: float
    default: bool = Field(description="Whether it is the pipeline file's or the default, and was not set here.")
    range: list[float] = Field(description="The least and the most that can be set.")
    past: Past
    would: list[Estimate]
    default_setting: float = Field(description="The only value at which the rate was measured on real cameras.")


class SensitivityChange(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)
    false_alarms_a_week: float | None = Field(gt=0, description="Null brings back the pipeline file's or the default.")


@router.get("/regions/{name:path}/timeline", response_model=Timeline, responses=problems(404))
def region_timeline(
    name: str,
    service: Served,
    since: Moment = None,
    until: Moment = None,
    buckets: Annotated[int, Query(ge=1, le=1000)] = 200,
) -> Any:
    """Its statistic, incidents and gaps. By default, over the 24 hours up to its newest picture."""
    with service.site.store.reading() as execute:
        if (newest := newest_time(execute, name)) is None:  # A removed region keeps its history.
            service.member(name)
        end = until.timestamp() if until else time.time() if newest is None else newest
        start = since.timestamp() if since else end - _DAY
        if start >= end and until:
            raise HTTPException(422, "`since` is not before `until`. Give the earlier time as `since`.")
        return timeline(execute, name, start, end if start < end else start + _DAY, buckets)


@router.get("/regions/{name:path}/sensitivity", response_model=Sensitivity, responses=problems(404, 409))
def get_sensitivity(name: str, service: Served) -> Any:
    """Its setting, and what others would have made of its last week. The rate is an aim, and no promise."""
    service.region(name)
    return service.controls.sensitivity.report(name)


@router.put("/regions/{name:path}/sensitivity", response_model=Sensitivity, responses=problems(400, 404, 409, 411, 413))
def put_sensitivity(name: str, change: SensitivityChange, service: Served) -> Any:
    """It holds from the next picture on. The statistic and the open incidents go on."""
    service.region(name)
    service.controls.sensitivity.choose(name, change.false_alarms_a_week)
    return service.controls.sensitivity.report(name)
