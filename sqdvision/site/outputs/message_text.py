"""A message as a title and a body for a person, in plain text."""

import re
from datetime import datetime

from sqdvision.site.storage.database import Record

_MOST_REGIONS, _LONGEST_NAME = 10, 60
_NOTICES = {
    "region_offline": ("is offline", "is offline, and is not being watched"),
    "region_online": ("is back online", "is back online"),
    "region_unjudged": ("cannot be judged", "gives pictures that cannot be judged, and is not being watched"),
    "region_moved": ("has moved", "shows only a part of its view"),
    "region_judged": ("is watched again", "is being watched again"),
}
_ENDINGS = {
    "gone": "has gone",
    "settled": "has stayed, and now counts as part of the scene",
    "merged": "proved to be part of an earlier incident",
    "accepted": "was accepted as normal",
    "dismissed": "was dismissed as a false alarm",
    "restarted": "is no longer followed, since the region was started afresh",
    "removed": "is no longer followed, since the region was removed",
}
_COUNTED = {
    "incident_opened": "new incident",
    "incident_ended": "ended incident",
    "region_offline": "outage",
    "region_unjudged": "unjudged spell",
    "region_moved": "move",
}
_CONDITIONS = {"offline": ("still offline", "back online"), "unjudged": ("still not judged", "judged again")}


def worded(message: Record) -> tuple[str, str]:
    title, lines = _worded(message)
    return title, "\n".join(line for line in (*lines, message.get("link")) if line)


def _worded(message: Record) -> tuple[str, list[str]]:
    kind = message["type"]
    if kind == "test":
        return "Test from sqdvision", ["Alarms will arrive like this, with a picture if this one has one."]
    if kind == "held_back":
        return f"{_many(message['count'], 'message')} held back", _summary(message)
    if kind == "digest":
        return f"Daily digest: {_many(message['count'], 'incident')}", _digest(message)
    name = _inert(message["region"])
    # Apprise escapes a body for the service's markup, but not a title. So a name that may be markup stays out of it.
    short = name if re.fullmatch(r"[^\W_](?:[^\W_]|[ .,'()/-]|_(?=[^\W_])(?<=[^\W_]_))*", name) else "a region"
    if kind in _NOTICES:
        brief, full = _NOTICES[kind]
        title = f"{short if short == name else 'A region'} {brief}"
        return title, [f"{name} {full} ({_when(message['time'])}).", _inert(message["reason"] or "")]
    incident = message["incident"]
    opened = _when(incident["opened"])
    number = incident["id"]
    if kind == "incident_opened":
        noun = incident["label"] or ("removal" if incident["kind"] == "removal" else "incident")
        title = f"{noun.capitalize()} at {short}"
        zones = f", in {_inert(', '.join(incident['zones']))}" if incident.get("zones") else ""
        return title, [f"{_what_happened(incident)} at {name}{zones} ({opened}, incident {number})."]
    ending = _ENDINGS.get(incident["ending"], "has ended")
    title = f"Incident {'settled' if incident['ending'] == 'settled' else 'ended'} at {short}"
    return title, [f"The {_thing(incident)} at {name} from {opened} (incident {number}) {ending}."]


def _what_happened(incident: Record) -> str:
    if incident["kind"] == "removal":
        return "Something was taken away"
    many = incident["kind"] == "many"
    if not incident["label"]:
        return "Much has changed" if many else "Something has changed"
    seen = f"{'n' * (incident['label'] == 'animal')} {_thing(incident)} was seen"
    return f"Much has changed, and a{seen}" if many else f"A{seen}"


def _thing(incident: Record) -> str:
    """Such as "animal (dog)". The name is a plugin's own text, so it goes in a body only."""
    label = incident["label"] or "change"
    name = incident["name"]
    return f"{label} ({_inert(name[:_LONGEST_NAME])})" if name and name != label else label


def _summary(message: Record) -> list[str]:
    lines = [f"The hourly limit held these back from {_when(message['since'])} to {_when(message['time'])}:"]
    # Those that are not being watched come first, so that the cut never hides them behind the others.
    regions = sorted(message["regions"].items(), key=lambda pair: not any(map(pair[1].get, _CONDITIONS)))
    for name, region in regions[:_MOST_REGIONS]:
        parts = [_many(region["counts"][kind], noun) for kind, noun in _COUNTED.items() if kind in region["counts"]]
        parts += [words[not region[key]] for key, words in _CONDITIONS.items() if key in region]
        lines.append(f"{_inert(name)}: {', '.join(parts)}")
    if len(regions) > _MOST_REGIONS:
        lines.append(f"And {_many(len(regions) - _MOST_REGIONS, 'more region')}.")
    return lines


def _digest(message: Record) -> list[str]:
    lines = [f"From {_when(message['since'])} to {_when(message['time'])}:"]
    regions = sorted(message["regions"].items(), key=lambda pair: -pair[1]["unwatched_hours"])
    for name, region in regions[:_MOST_REGIONS]:
        counts = ", ".join(
            _many(count, "other change" if label == "other" else label) for label, count in region["counts"].items()
        )
        stretches = ", ".join(f"{each['start'][11:16]} to {each['end'][11:16]}" for each in region["unwatched"][:5])
        hours = region["unwatched_hours"]
        watched = f"Not watched for {hours:g} h, such as {stretches}." if hours else "Watched throughout."
        lines.append(f"{_inert(name)}: {counts or 'nothing'}. {watched}")
    if len(regions) > _MOST_REGIONS:
        lines.append(f"And {_many(len(regions) - _MOST_REGIONS, 'more region')}.")
    return lines


def _inert(text: str) -> str:
    """One line. Some chats find mentions and links even in plain text, and a zero-width space breaks those."""
    return re.sub(r"@|\](?=\()", "\\g<0>\u200b", re.sub(r"[\s\x00-\x1f\x7f]+", " ", text))


def _when(stamp: str) -> str:
    return datetime.fromisoformat(stamp).astimezone().strftime("%Y-%m-%d %H:%M:%S %Z")


def _many(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
