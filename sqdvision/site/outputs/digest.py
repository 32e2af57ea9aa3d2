"""An output's daily digest. It also comes on a day with nothing, so that silence means a fault."""

import io
import json
import re
from collections import Counter
from datetime import datetime, time, timedelta

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.pictures.times import zone_named
from sqdvision.site.storage.database import Record
from sqdvision.site.storage.store import Store
from sqdvision.site.storage.timeline import unwatched

_USUAL_TIME = "08:00"
_MOST_SHOWN, _COLUMNS, _CELL = 24, 4, (240, 170)
_CAPTION = 20  # Pixels.
_MOST_STRETCHES = 20  # Of a region, the longest. Its `unwatched_hours` counts all.


class Digest:
    """`given` is true, or the time of day at which it is due."""

    def __init__(self, key: str, given: object, store: Store, regions: list[str], timezone: str | None) -> None:
        text = _USUAL_TIME if given is True else given.strftime("%H:%M") if isinstance(given, time) else given
        if not (isinstance(text, str) and re.fullmatch(r"([01]?[0-9]|2[0-3]):[0-5][0-9]", text)):
            raise SqdvisionError(f'digest is {given!r}. Give true, or a time of day such as "08:00".')
        self.at = time.fromisoformat(text.zfill(5))
        self._key = key
        self._store = store
        self._regions = regions
        self._zone = zone_named(timezone)

    def queue_if_due(self, now: datetime | None = None) -> None:
        """After a stop of several days, one digest covers them all."""
        now = (now or datetime.now()).astimezone(self._zone)
        store, setting = self._store, f"digest {self._key}"
        stored = store.setting(setting)
        since = min(datetime.fromisoformat(json.loads(stored)["until"]), now) if stored else None
        due = datetime.combine(now.date(), self.at, self._zone).astimezone(self._zone)
        if since and since.timestamp() >= (due if due <= now else due - timedelta(days=1)).timestamp():
            return
        after = json.loads(stored)["last_id"] if stored else None
        with store.transaction():
            last_id = store.incidents.last_id()
            store.set_setting(setting, json.dumps({"until": now.isoformat(), "last_id": last_id}))
            if since and after is not None:
                store.outbox.add(self._key, self._message(since, now, store.incidents.sent_after(after, self._key)))

    def _message(self, since: datetime, until: datetime, incidents: list[Record]) -> Record:
        regions = {}
        for name in dict.fromkeys([*self._regions, *(each["region"] for each in incidents)]):
            with self._store.reading() as execute:
                gaps = unwatched(execute, name, since.timestamp(), until.timestamp())
            longest = sorted(sorted(gaps, key=lambda gap: gap[0] - gap[1])[:_MOST_STRETCHES])
            regions[name] = {
                "counts": dict(Counter(each["label"] or "other" for each in incidents if each["region"] == name)),
                "unwatched_hours": round(sum(end - start for start, end, _ in gaps) / 3600, 2),
                "unwatched": [
                    {"start": self._iso(start), "end": self._iso(end), "reason": why} for start, end, why in longest
                ],
            }
        named_first = sorted(incidents, key=lambda each: each["label"] is None)
        return {
            "type": "digest",
            "id": f"{self._store.site}-digest-{int(until.timestamp())}",
            "region": None,
            "since": since.isoformat(),
            "time": until.isoformat(),
            "count": len(incidents),
            "regions": regions,
            "incidents": sorted(each["id"] for each in named_first[:_MOST_SHOWN]),
        }

    def _iso(self, seconds: float) -> str:
        return datetime.fromtimestamp(round(seconds)).astimezone(self._zone).isoformat()


def contact_sheet(store: Store, numbers: list[int]) -> bytes | None:
    """The incidents' thumbnails, as one JPEG."""
    from PIL import Image, ImageDraw, ImageOps

    shown = [
        (each, jpeg)
        for each in map(store.incidents.find, numbers)
        if each and (jpeg := store.incidents.thumbnail(each["id"]))
    ]
    if not shown:
        return None
    width, height = _CELL
    sheet = Image.new("RGB", (width * min(len(shown), _COLUMNS), height * -(-len(shown) // _COLUMNS)), (20, 24, 32))
    for at, (incident, jpeg) in enumerate(shown):
        left, top = width * (at % _COLUMNS), height * (at // _COLUMNS)
        sheet.paste(ImageOps.pad(Image.open(io.BytesIO(jpeg)), (width - 4, height - _CAPTION - 2)), (left + 2, top + 2))
        caption = f"{incident['id']}  {incident['opened'][11:16]}  {incident['label'] or ''}"
        ImageDraw.Draw(sheet).text((left + 6, top + height - _CAPTION + 2), caption, fill="white", font_size=14)
    sheet.save(file := io.BytesIO(), "JPEG", quality=85)
    return file.getvalue()
