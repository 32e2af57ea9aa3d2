"""What one card says of a region."""

from dataclasses import dataclass, field

from sqdvision.site.running.regions.region import RunningRegion
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.database import Record

_SUSPECT = 1 / 8  # Of the threshold.


@dataclass
class Tally:
    """A region's photographs on one card."""

    records: list[Record] = field(default_factory=list)
    spare: int = 0  # of a first visit, beyond what it learns from
    known: int = 0  # taken in before


def summary(site: RunningSite, name: str, tally: Tally) -> Record:
    member = site.members[name]
    status = member.status()
    judged = [each for each in tally.records if each["status"] == "ok"]
    # The card speaks for the time of its flight, so it does not matter how long the rest of it took to judge.
    state = member.judged_state if isinstance(member, RunningRegion) else "learning"
    if state in ("quiet", "rising") and not judged:
        state = "waiting"
    alarms = [each for each in judged if each["alarm"]]
    shown = next(reversed(alarms or judged or tally.records), None)
    region = {
        "state": state,
        "photographs": len(tally.records) + tally.spare,
        "judged": len(judged),
        "learnt": sum(each["status"] == "learning" for each in tally.records),
        "alarms": len(alarms),
        "statistic": float(site.roster.values[site.roster.indices[name]]),
        "threshold": status["threshold"],
        "incidents": status["incidents"],
        "learning": None if name in site.regions else status["learning"]["share"],
        "coverage": judged[-1]["coverage"] if judged else None,
        "shown": shown and {"source": shown["source"], "boxes": [each["box"] for each in shown["incidents"]]},
    }
    return {"verdict": _verdict(region, tally), **region}


def _verdict(region: Record, tally: Tally) -> str:
    """Only a photograph of this card that was judged can make a region unchanged."""
    if not region["photographs"]:
        return "taken in before" if tally.known else "not seen"
    if not region["judged"]:
        first = tally.records and tally.records[0]["index"] == 0 and region["learnt"]
        return "first seen" if first else "not judged"
    if region["incidents"] or region["alarms"]:
        return "changed"
    if region["state"] == "rising" or region["statistic"] >= _SUSPECT * region["threshold"]:
        return "unsure"
    return "unchanged" if region["state"] == "quiet" else "partly seen"
