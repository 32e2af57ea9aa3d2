"""The state directory: observations and notices, and the way to its other tables."""

from pathlib import Path

from sqdvision.detector.watching.observation import Observation
from sqdvision.site.storage.database import Database, Record, to_json
from sqdvision.site.storage.history import observation_records
from sqdvision.site.storage.retention import Trimmer
from sqdvision.site.storage.tables.incidents import IncidentTable
from sqdvision.site.storage.tables.minutes import count_observation
from sqdvision.site.storage.tables.notices import add_notice
from sqdvision.site.storage.tables.outbox import Outbox
from sqdvision.site.storage.tables.photographs import Photographs
from sqdvision.site.storage.tables.region_names import Naming
from sqdvision.site.storage.tables.regions import Regions
from sqdvision.site.storage.tables.routings import store_routing


class Store:
    """With no folder, only what the outputs need is kept, and only until the process ends."""

    def __init__(self, folder: Path | None) -> None:
        self._database = database = Database(folder)
        self.lasting = folder is not None
        self.folder = database.folder
        self.transaction = database.transaction
        self.incidents = IncidentTable(database)
        self.trim = Trimmer(database, self.incidents).trim
        self.outbox = Outbox(database)
        self.regions = Regions(database)
        self.naming = Naming(database)
        self.reading = database.reading
        self.photographs = Photographs(database)
        self.unsynced_transaction = database.unsynced_transaction
        self.sync = database.sync
        self.vacuum = database.vacuum
        self.site = self.setting("site") or ""
        self.clock = database.clock
        self.clock.resume(self.setting("clock"), self.last_stored())

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def last_stored(self) -> float | None:
        """By `clock`."""
        return self._database.execute(
            "SELECT max(stored) FROM (SELECT * FROM (SELECT stored FROM observations ORDER BY id DESC LIMIT 1) "
            "UNION ALL SELECT * FROM (SELECT stored FROM notices ORDER BY id DESC LIMIT 1) "
            "UNION ALL SELECT max(stored) FROM incidents)"
        )[0][0]

    def keep_clock(self) -> None:
        self.set_setting("clock", self.clock.setting())

    def set_setting(self, key: str, value: str) -> None:
        self._database.execute("INSERT OR REPLACE INTO settings VALUES (?, ?)", key, value)

    def setting(self, key: str) -> str | None:
        return next((row[0] for row in self._database.execute("SELECT value FROM settings WHERE key = ?", key)), None)

    def reply_to(self, region: str, key: str) -> Record | None:
        return self._observation("region = ? AND key = ?", region, key)

    def add_observation(self, observation: Observation, key: str | None) -> None:
        """Call it within a transaction."""
        values = observation.region, observation.time.timestamp(), self.clock.now(), observation.alarm, key
        ((number,),) = self._database.execute("SELECT coalesce(max(id), 0) + 1 FROM observations")
        routing = store_routing(self._database, number, observation.region, observation.routing)
        record = to_json(observation.record() | {"routing": routing})
        self._database.execute("INSERT INTO observations VALUES (?, ?, ?, ?, ?, ?, ?)", number, *values, record)
        count_observation(self._database, observation, number)

    def add_notice(self, notice: Record) -> None:
        add_notice(self._database, notice)

    def last_observation(self, region: str) -> Record | None:
        return self._observation("region = ? ORDER BY id DESC", region)

    def _observation(self, condition: str, *values: object) -> Record | None:
        with self._database.held() as execute:
            rows = execute(f"SELECT id, record FROM observations WHERE {condition} LIMIT 1", *values)
            return next(iter(observation_records(rows, execute)), None)
