"""Stored reports on a region's feed, camera or history."""

from datetime import datetime

from sqdvision.site.storage.database import Database, Record, to_json


def notice_record(name: str, kind: str, reason: str) -> Record:
    now = datetime.now().astimezone().isoformat()
    return {"type": "notice", "region": name, "time": now, "notice": kind, "reason": reason}


def add_notice(database: Database, notice: Record) -> None:
    time = datetime.fromisoformat(notice["time"]).timestamp()
    values = notice["region"], time, database.clock.now(), to_json(notice)
    database.execute("INSERT INTO notices VALUES (NULL, ?, ?, ?, ?)", *values)
