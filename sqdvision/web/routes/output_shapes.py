"""What the outputs' routes take and give."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from sqdvision.site.outputs.limit import MOST_PER_HOUR
from sqdvision.site.pipeline.schema import Name


class NewOutput(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)
    url: str = Field(min_length=1, max_length=2000, description="An Apprise address, such as ntfys://HOST/TOPIC.")
    per_hour: int | None = Field(None, ge=1, le=MOST_PER_HOUR, description="The most messages in any hour.")
    id: Name | None = Field(None, description='What alerts call it, such as "phone".')
    digest: str | None = Field(None, max_length=5, description='The time of a daily digest, such as "08:00".')


class OutputHealth(BaseModel):
    name: str = Field(description='Its kind and a number that it keeps, such as "webhook-1" or "apprise-page-1".')
    id: str = Field(description="What alerts call it.")
    digest: str | None = Field(description="The time of its daily digest, if it takes one in place of incidents.")
    state: Literal["ok", "failing"] = Field(description='"failing" from a failed try until the next success.')
    reason: str | None
    waiting: int
    set_aside: int
    delivered: int = Field(description="Since the start or the last change to the list of regions, like the next two.")
    without_picture: int
    failures: int
    added: bool = Field(description="Whether it was added through the API, and so can be removed through it.")
    shown: str = Field(description="Its scheme and server, with no login, path, topic or token. It may be empty.")
    per_hour: int | None
    held_back: int = Field(description="Messages over `per_hour` that wait to be summed up.")


class Outputs(BaseModel):
    outputs: list[OutputHealth]


class RefusedMessage(BaseModel):
    id: int
    refused: str = Field(description="When it was set aside.")
    reason: str
    message: dict[str, Any]


class RefusedMessages(BaseModel):
    messages: list[RefusedMessage]
    next: int | None = Field(description="Give this as `before` for the next page.")


class Resent(BaseModel):
    queued: int
