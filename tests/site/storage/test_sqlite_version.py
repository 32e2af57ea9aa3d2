import sqlite3

import pytest

from sqdvision import SqdvisionError
from sqdvision.site.storage.store import Store


def test_too_old_a_sqlite_is_refused_before_anything_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(SqdvisionError, match=r"SQLite 3\.34\.1, and the store needs 3\.35"):
        Store(tmp_path / "state")
    assert not (tmp_path / "state").exists()
