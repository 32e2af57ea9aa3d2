"""Keeping the state directory within an age and a size. Open incidents and waiting messages always stay."""

from collections import Counter
from collections.abc import Callable

from sqdvision.site.storage.database import Database, Record
from sqdvision.site.storage.tables.incidents import IncidentTable
from sqdvision.site.storage.tables.minutes import mark_thinned
from sqdvision.site.storage.tables.notices import add_notice, notice_record
from sqdvision.site.storage.tables.routings import drop_routings

_BATCH = 2000  # Rows to a transaction, so that judging is never held up for long.
_INCIDENT_BATCH = 100
_ROW_BYTES = 600  # About what an observation takes.
# An acceptance or a dismissal can be undone only through its incident.
_SPENT = "ended IS NOT NULL AND id NOT IN (SELECT incident FROM revisions WHERE incident IS NOT NULL)"
# A region resumes from its last observation.
_NOT_LAST = (
    "EXISTS (SELECT 1 FROM observations AS later "
    "WHERE later.region = observations.region AND later.id > observations.id)"
)

# The newest rows that outlast incidents, for each megabyte of the limit. Together they take about a tenth of it.
# Without them, a state that is full of incidents would have no timeline, and would judge a repeated post twice.
_SPARED_PICTURES = 20
_SPARED_ALARMS = 30
_SPARED_NOTICES = 30
_SPARED_REFUSALS = 5
_SPARED_MINUTES = 550
_NEWEST_CLIPS = 0.1  # Of the limit. These outlast the spare pictures, though no incident.


class Trimmer:
    def __init__(self, database: Database, incidents: IncidentTable) -> None:
        self._database = database
        self._incidents = incidents
        self._thinned_to = 0  # Up to this id the quiet observations are gone, so the alarms there are not read again.

    def trim(self, age: float, megabytes: float) -> list[Record]:
        """Return the notices that it stored, if incidents had to go for the size.

        Age counts from when a row was stored, so an old archive is not dropped as it is read.
        """
        changes = self._changes()
        self._expire(self._database.clock.now() - age)
        notices: list[Record] = []
        steps = (self._drop_quiet, self._drop_older_clips, self._thin_pictures, self._drop_clips, self._drop_surplus)
        for step in steps:
            while (excess := self._excess(megabytes)) > 0 and step(excess, megabytes):
                self._database.vacuum()
        while (excess := self._excess(megabytes)) > 0 and (told := self._drop_incidents(excess, megabytes)):
            notices += told
            self._database.vacuum()
        if self._changes() > changes:  # Only this shrinks the file.
            self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")
        return notices

    def _expire(self, cutoff: float) -> None:
        execute = self._database.execute

        def oldest(table: str) -> str:
            return f"SELECT id FROM (SELECT id, stored FROM {table} ORDER BY id LIMIT {_BATCH}) WHERE stored <= ?"

        # A minute's `stored` is that of its first picture, and it stays as long as its last one does.
        minutes = (
            "SELECT region, minute FROM minutes WHERE stored <= ?1 AND NOT EXISTS "
            f"(SELECT 1 FROM observations WHERE id = last_id AND observations.stored > ?1) LIMIT {_BATCH}"
        )
        incidents = f"SELECT id FROM incidents WHERE {_SPENT} AND stored <= ? LIMIT {_INCIDENT_BATCH}"
        self._repeat(lambda: self._delete_observations(oldest("observations"), cutoff))
        self._repeat(lambda: execute(f"DELETE FROM minutes WHERE (region, minute) IN ({minutes}) RETURNING 1", cutoff))
        self._repeat(lambda: execute(f"DELETE FROM notices WHERE id IN ({oldest('notices')}) RETURNING 1", cutoff))
        self._repeat(lambda: execute("DELETE FROM outbox WHERE refused <= ? RETURNING 1", cutoff))
        self._repeat(lambda: [self._incidents.delete(row[0]) for row in execute(incidents, cutoff)])
        self._thinned_to = min(self._thinned_to, self._last_id())  # Ids begin again once all rows are gone.

    def _repeat(self, delete: Callable[[], object]) -> None:
        while True:
            with self._database.transaction():
                deleted = delete()
            if not deleted:
                return
            self._database.vacuum()

    def _drop_quiet(self, excess: float, megabytes: float) -> bool:
        """The observations that raised no alarm. Their minutes' summaries stay."""
        chosen = (
            f"SELECT id FROM observations WHERE id > ? AND id <= ? AND NOT alarm AND {_NOT_LAST} ORDER BY id LIMIT ?"
        )
        until = self._last_id() - int(_SPARED_PICTURES * megabytes)
        with self._database.transaction():
            ids = self._delete_observations(chosen, self._thinned_to, until, _rows_for(excess))
        self._thinned_to = max([self._thinned_to, *ids])
        return bool(ids)

    def _drop_older_clips(self, excess: float, megabytes: float) -> bool:
        """The clip of an incident that has just been told is worth more than an old one's spare pictures."""
        ((held,),) = self._database.execute("SELECT total(clip) FROM incidents WHERE clip > 0")
        surplus = held - _NEWEST_CLIPS * megabytes * 1e6
        return surplus > 0 and self._drop_clips(min(excess, surplus), megabytes)

    def _drop_clips(self, excess: float, megabytes: float) -> bool:
        with self._database.transaction():
            chosen = self._oldest_incidents("clip > 0 AND ended IS NOT NULL", "clip", excess)
            for incident in chosen:
                self._incidents.drop_clip(incident)
        return bool(chosen)

    def _thin_pictures(self, excess: float, megabytes: float) -> bool:
        with self._database.transaction():
            chosen = self._oldest_incidents("NOT thinned AND ended IS NOT NULL", "bytes", excess)
            for incident in chosen:
                self._incidents.thin_pictures(incident)
        return bool(chosen)

    def _drop_surplus(self, excess: float, megabytes: float) -> bool:
        """What else grows with time alone, so that none of it can crowd the incidents out."""
        execute = self._database.execute

        def surplus(rows: str, spared: int) -> int:
            count = execute(f"SELECT count(*) FROM {rows}")[0][0]
            return max(0, min(count - int(spared * megabytes), _rows_for(excess)))

        with self._database.transaction():
            return bool(
                execute(
                    "DELETE FROM minutes WHERE (region, minute) IN "
                    "(SELECT region, minute FROM minutes ORDER BY stored LIMIT ?) RETURNING 1",
                    surplus("minutes", _SPARED_MINUTES),
                )
                or execute(
                    "DELETE FROM notices WHERE id IN (SELECT id FROM notices ORDER BY id LIMIT ?) RETURNING 1",
                    surplus("notices", _SPARED_NOTICES),
                )
                or self._delete_observations(  # With `alarm = 1` the index gives them in the order of their ids.
                    "SELECT id FROM observations INDEXED BY observations_alarms "
                    f"WHERE alarm AND alarm = 1 AND {_NOT_LAST} ORDER BY id LIMIT ?",
                    surplus("observations WHERE alarm", _SPARED_ALARMS),
                )
                or execute(
                    "DELETE FROM outbox WHERE id IN "
                    "(SELECT id FROM outbox WHERE refused IS NOT NULL ORDER BY refused LIMIT ?) RETURNING 1",
                    surplus("outbox WHERE refused IS NOT NULL", _SPARED_REFUSALS),
                )
            )

    def _drop_incidents(self, excess: float, megabytes: float) -> list[Record]:
        """Return a notice for each region that lost some. They are committed together."""
        with self._database.transaction():  # Or an operator could dismiss one between the choice and the deletion.
            deleted = [self._incidents.delete(each) for each in self._oldest_incidents(_SPENT, "bytes", excess)]
            notices = []
            for region, count in Counter(each["region"] for each in deleted).items():
                own = [each for each in deleted if each["region"] == region]
                reason = (
                    f"The state is at its limit of {megabytes:g} MB, so {count} incident(s) were deleted, "
                    f"{sum(each['review'] == 'new' for each in own)} of them unreviewed. The last opened at "
                    f"{own[-1]['opened'][:19]}. Raise `megabytes` under [retention] to keep more."
                )
                notices.append(notice_record(region, "trimmed", reason))
                add_notice(self._database, notices[-1])
        return notices

    def _oldest_incidents(self, condition: str, size: str, excess: float) -> list[int]:
        """As many as hold `excess` bytes in the column `size`, up to a batch."""
        query = f"SELECT id, {size} FROM incidents WHERE {condition} ORDER BY stored LIMIT {_INCIDENT_BATCH}"
        chosen = []
        for incident, held in self._database.execute(query):
            chosen.append(incident)
            excess -= held + _ROW_BYTES
            if excess <= 0:
                break
        return chosen

    def _delete_observations(self, chosen: str, *values: object) -> list[int]:
        rows = self._database.execute(
            f"DELETE FROM observations WHERE id IN ({chosen}) RETURNING id, region, time", *values
        )
        ids = [row["id"] for row in rows]
        if ids:
            mark_thinned(self._database, [(row["region"], row["time"]) for row in rows])
            drop_routings(self._database, min(ids), max(ids))
        return ids

    def _last_id(self) -> int:
        return int(self._database.execute("SELECT coalesce(max(id), 0) FROM observations")[0][0])

    def _changes(self) -> int:
        return int(self._database.execute("SELECT total_changes()")[0][0])

    def _excess(self, megabytes: float) -> float:
        """Without the exemplars: they have their own bound, and on a large site would crowd out all history."""
        ((size,),) = self._database.execute(
            "SELECT (page_count - freelist_count) * page_size + (SELECT total(bytes + clip) FROM incidents) "
            "- (SELECT total(length(data)) FROM exemplars) "
            "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        )
        return float(size - megabytes * 1e6)


def _rows_for(excess: float) -> int:
    return min(max(int(excess / _ROW_BYTES), 100), _BATCH)
