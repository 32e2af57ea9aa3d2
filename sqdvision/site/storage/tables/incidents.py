"""Stored incidents, with their pictures and clips."""

import json
import math
from datetime import datetime
from pathlib import Path

from sqdvision.detector.tracking.tracks import IncidentUpdate
from sqdvision.detector.tracking.zones import Point
from sqdvision.detector.watching.observation import Observation
from sqdvision.files import write_atomically
from sqdvision.site.storage.database import Database, Record, to_json

_STEP, _LONGEST_PATH = 0.01, 100  # Of the picture's side, and points. It serves to try rules on the past.


class IncidentTable:
    def __init__(self, database: Database) -> None:
        self._database = database

    def open(self, observation: Observation, update: IncidentUpdate, *, muted: bool = False) -> int:
        """Return its id, which is unique in the site. The update's own id is kept as its `number`."""
        when = observation.time.isoformat()
        box = to_json(update.box)
        row = {
            "region": observation.region,
            "number": update.id,
            "kind": update.kind,
            "first_index": update.opened,
            "opened": when,
            "opened_at": observation.time.timestamp(),
            "last_alarm": when,
            "stored": self._database.clock.now(),
            "alarms": 1,
            "box": box,
            "last_box": box,
            "pictures": "[]",
            "bytes": 0,
            "muted": muted,
            "why": update.why,
        }
        statement = f"INSERT INTO incidents ({', '.join(row)}) VALUES ({', '.join('?' * len(row))}) RETURNING id"
        return self._database.execute(statement, *row.values())[0][0]

    def open_ids(self, region: str) -> dict[int, int]:
        """The ids of a region's open incidents, by the numbers under which its memory knows them."""
        rows = self._database.execute(
            "SELECT number, id FROM incidents INDEXED BY incidents_open WHERE region = ? AND ended IS NULL", region
        )
        return {row[0]: row[1] for row in rows}

    def open_and_muted(self) -> set[int]:
        rows = self._database.execute(
            "SELECT id FROM incidents INDEXED BY incidents_open WHERE ended IS NULL AND muted"
        )
        return {row[0] for row in rows}

    def follow(self, incident: int, update: IncidentUpdate, when: datetime) -> None:
        self._database.execute(
            "UPDATE incidents SET last_box = ?, kind = ?, alarms = alarms + ?, last_alarm = coalesce(?, last_alarm), "
            "withheld = withheld + ? WHERE id = ?",
            *(
                to_json(update.box),
                update.kind,
                int(update.alarm),
                when.isoformat() if update.alarm else None,
                update.withheld,
                incident,
            ),
        )

    def step(self, incident: int, foot: Point, zones: list[str], when: datetime) -> None:
        """Note where its thing is seen."""
        ((path, known),) = self._database.execute("SELECT path, zones FROM incidents WHERE id = ?", incident)
        path = json.loads(path)
        if all(math.dist(foot, each) > _STEP for each in path):
            path = [*(path[::2] if len(path) >= _LONGEST_PATH else path), foot]
        self._database.execute(
            "UPDATE incidents SET path = ?, zones = ?, last_seen = ? WHERE id = ?",
            *(to_json(path), to_json(list(dict.fromkeys([*json.loads(known), *zones]))), when.isoformat(), incident),
        )

    def sent_to(self, incident: int) -> list[str] | None:
        """The keys of the outputs that have heard of it. None stands for all, unless it is muted."""
        ((sent,),) = self._database.execute("SELECT sent FROM incidents WHERE id = ?", incident)
        return None if sent is None else json.loads(sent)

    def set_sent(self, incident: int, outputs: list[str], *, muted: bool) -> None:
        self._database.execute(
            "UPDATE incidents SET sent = ?, muted = ? WHERE id = ?", to_json(outputs), muted, incident
        )

    def correct_label(self, incident: int, label: str) -> None:
        """The detector no longer changes it."""
        word = None if label == "other" else label
        self._database.execute(
            "UPDATE incidents SET label = ?1, name = ?1, confidence = ?2, corrected = 1 WHERE id = ?3",
            *(word, word and 1.0, incident),
        )

    def label(self, incident: int, update: IncidentUpdate) -> None:
        """An update with no label takes none away. An unchanged one writes nothing."""
        if update.label is not None:
            self._database.execute(
                "UPDATE incidents SET label = ?2, name = ?3, confidence = ?4 "
                "WHERE id = ?1 AND NOT corrected AND (label, name, confidence) IS NOT (?2, ?3, ?4)",
                *(incident, update.label, update.name, update.confidence),
            )

    def add_pictures(self, incident: int, pictures: dict[str, bytes]) -> None:
        """They are written before the commit. If that never comes, the next incident of this id replaces them."""
        if not pictures:
            return
        for kind, jpeg in pictures.items():
            with write_atomically(self.picture_path(incident, kind), private=True) as file:
                file.write(jpeg)
        self._list_pictures(incident, list(dict.fromkeys([*self.get(incident)["pictures"], *pictures])))

    def thin_pictures(self, incident: int) -> None:
        """Leave the picture that opened it, the thing's close-up, and one of the place without it."""
        kinds = self.get(incident)["pictures"]
        main = ("picture", "thumbnail", "before" if "before" in kinds else "reference")
        self._list_pictures(incident, [kind for kind in kinds if kind in main])
        self._database.execute("UPDATE incidents SET thinned = 1 WHERE id = ?", incident)
        for kind in set(kinds) - set(main):
            self.picture_path(incident, kind).unlink(missing_ok=True)

    def _list_pictures(self, incident: int, kinds: list[str]) -> None:
        paths = [self.picture_path(incident, kind) for kind in kinds]
        size = sum(path.stat().st_size for path in paths if path.exists())
        self._database.execute(
            "UPDATE incidents SET pictures = ?, bytes = ? WHERE id = ?", to_json(kinds), size, incident
        )

    def add_clip(self, incident: int, video: bytes) -> None:
        with write_atomically(self.clip_path(incident), private=True) as file:
            file.write(video)
        if not self._database.execute("UPDATE incidents SET clip = ? WHERE id = ? RETURNING id", len(video), incident):
            self.clip_path(incident).unlink(missing_ok=True)  # Retention was quicker.

    def drop_clip(self, incident: int) -> None:
        self._database.execute("UPDATE incidents SET clip = 0 WHERE id = ?", incident)
        self.clip_path(incident).unlink(missing_ok=True)

    def delete(self, incident: int) -> Record:
        """With its files. Return what it was."""
        record = self.get(incident)
        self._database.execute("DELETE FROM incidents WHERE id = ?", incident)
        self.drop_sight(incident)
        self.clip_path(incident).unlink(missing_ok=True)
        for kind in record["pictures"]:
            self.picture_path(incident, kind).unlink(missing_ok=True)
        return record

    def set_sight(self, incident: int, data: bytes) -> None:
        """Keep the revision that would dismiss it. One that is marked false already stays a mere label."""
        self._database.execute(
            "INSERT OR REPLACE INTO sights SELECT id, ? FROM incidents WHERE id = ? AND review != 'false'",
            *(data, incident),
        )

    def sight(self, incident: int) -> bytes | None:
        rows = self._database.execute("SELECT data FROM sights WHERE incident = ?", incident)
        return rows[0][0] if rows else None

    def drop_sight(self, incident: int) -> None:
        self._database.execute("DELETE FROM sights WHERE incident = ?", incident)

    def drop_sights(self, region: str) -> None:
        self._database.execute(
            "DELETE FROM sights WHERE incident IN (SELECT id FROM incidents WHERE region = ?)", region
        )

    def dismissed(self, region: str) -> list[int]:
        """The ids, in the order of their dismissal."""
        rows = self._database.execute(
            "SELECT incident FROM revisions JOIN incidents ON incidents.id = incident "
            "WHERE revisions.region = ? AND review = 'false' ORDER BY revisions.id",
            region,
        )
        return [row[0] for row in rows]

    def end(self, incident: int, when: datetime, ending: str) -> Record:
        self._database.execute(
            "UPDATE incidents SET ended = ?, ended_at = ?, ending = ?, stored = ? WHERE id = ?",
            *(when.isoformat(), when.timestamp(), ending, self._database.clock.now(), incident),
        )
        return self.get(incident)

    def get(self, incident: int) -> Record:
        """One that is known to be there."""
        return self._select("id = ?", incident)[0]

    def find(self, number: int) -> Record | None:
        return next(iter(self._select("id = ?", number)), None)

    def newest(
        self,
        *,
        before: int,
        region: str,
        limit: int,
        review: str | None = None,
        label: str | None = None,
        zone: str | None = None,
        since: datetime | None = None,
        until: datetime | None = None,
    ) -> list[Record]:
        """An empty `region` stands for all. The times bound when it opened, and are included."""
        equal = {column: value for column, value in (("region", region), ("review", review)) if value}
        conditions = {"coalesce(label, 'other') = ?": label, "? IN (SELECT value FROM json_each(zones))": zone}
        further = {condition: value for condition, value in conditions.items() if value}
        ids = (
            f"SELECT id FROM incidents INDEXED BY incidents_by_{'_'.join(equal) or 'id'} WHERE "
            f"{''.join(f'{column} = ? AND ' for column in equal)}id < ? AND opened_at BETWEEN ? AND ? "
            f"{''.join(f'AND {each} ' for each in further)}ORDER BY id DESC LIMIT ?"
        )
        span = since.timestamp() if since else -math.inf, until.timestamp() if until else math.inf
        return self._select(f"id IN ({ids})", *equal.values(), before, *span, *further.values(), limit, limit=limit)

    def last_id(self) -> int:
        return self._database.execute("SELECT coalesce(max(id), 0) FROM incidents")[0][0]

    def sent_after(self, after: int, output: str) -> list[Record]:
        """The id, region and label of each later one that the alerts gave to an output."""
        rows = self._database.execute(
            "SELECT id, region, label FROM incidents WHERE id > ? AND ? IN (SELECT value FROM json_each(sent))",
            *(after, output),
        )
        return list(map(dict, rows))

    def courses(self, region: str, limit: int) -> list[Record]:
        """Of the newest: the `path` of each one's foot, and when it was `last_seen`."""
        rows = self._database.execute(
            "SELECT id, opened, label, box, last_box, path, coalesce(last_seen, last_alarm) AS last_seen "
            "FROM incidents INDEXED BY incidents_by_region WHERE region = ? ORDER BY id DESC LIMIT ?",
            *(region, limit),
        )
        return [{**row, **{key: json.loads(row[key]) for key in ("box", "last_box", "path")}} for row in rows]

    def review(self, number: int, review: str | None, note: str | None) -> None:
        """None leaves either as it is."""
        self._database.execute(
            "UPDATE incidents SET review = coalesce(?, review), note = coalesce(?, note) WHERE id = ?",
            review,
            note,
            number,
        )

    def withdraw_acceptances(self, region: str) -> None:
        self._database.execute(
            "UPDATE incidents SET review = 'acknowledged' WHERE region = ? AND review = 'accepted'", region
        )

    def _select(self, condition: str, *values: object, limit: int = 1) -> list[Record]:
        """The newest first."""
        rows = self._database.execute(
            "SELECT id, region, first_index, opened, last_alarm, ended, alarms, box, pictures, review, note, "
            "kind, ending, last_box, muted, clip, id IN (SELECT incident FROM sights) AS dismissible, "
            f"label, name, confidence, why, zones, corrected FROM incidents WHERE {condition} ORDER BY id DESC LIMIT ?",
            *(*values, limit),
        )
        lists, flags = ("box", "last_box", "pictures", "zones"), ("muted", "dismissible", "clip", "corrected")
        return [
            {**row, **{key: json.loads(row[key]) for key in lists}, **{key: bool(row[key]) for key in flags}}
            for row in rows
        ]

    def clip_path(self, incident: int) -> Path:
        return self._database.folder / "clips" / f"{incident}.mp4"

    def picture_path(self, incident: int, kind: str) -> Path:
        return self._database.folder / "pictures" / f"{incident}-{kind}.jpg"

    def picture(self, incident: int, kind: str) -> bytes | None:
        try:
            return self.picture_path(incident, kind).read_bytes()
        except FileNotFoundError:
            return None

    def thumbnail(self, incident: int) -> bytes | None:
        """The thing at its clearest. An incident of an earlier release has only whole pictures."""
        return next(filter(None, (self.picture(incident, kind) for kind in ("thumbnail", "clearest", "picture"))), None)
