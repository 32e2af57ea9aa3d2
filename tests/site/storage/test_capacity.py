"""The default limit against 90 days of eight cameras, at a hundredth of the scale."""

from dataclasses import replace
from datetime import timedelta

from helpers import picture_site, story
from running_sites import START, incidents, running, show

from sqdvision.detector.watching.observation import Observation

# The yard's incidents, as benchmarks/retention.py measured them. Its 8,665 become 87.
INCIDENTS, CLIP = 87, 429_000
PICTURES = {"picture": 50_000, "thumbnail": 6_000, "before": 50_000, "heat": 349_000}
MINUTES = 8 * 90 * 1440 // 100
QUIET = Observation(region="gate", source="posted", index=0, time=START, status="ok", statistic=0.0, threshold=9.0)


def test_eight_cameras_keep_90_days_of_incidents(tmp_path, model_file):
    with running(picture_site(tmp_path, model_file, {"gate": None})) as site:
        store = site.store
        retention = site.pipeline.table.retention
        assert retention.age >= 90 * 86400
        show(site, story(3, 2, 11))
        (row,) = store._database.execute("SELECT * FROM incidents WHERE ended IS NOT NULL")
        values = (dict(row) | {"id": None}).values()
        with store.transaction():
            for _ in range(INCIDENTS - 1):
                store._database.execute(f"INSERT INTO incidents VALUES ({', '.join('?' * len(values))})", *values)
            for each in incidents(site):
                store.incidents.add_pictures(each["id"], {kind: bytes(size) for kind, size in PICTURES.items()})
                store.incidents.add_clip(each["id"], bytes(CLIP))
            # One picture stands for each minute's sixty, whose summary is no larger. Then come the newest in full.
            for second in [*range(60, 60 * MINUTES, 60), *range(60 * MINUTES, 60 * MINUTES + 10_000)]:
                store.add_observation(replace(QUIET, index=second, time=START + timedelta(seconds=second)), None)
        assert store.trim(retention.age, retention.megabytes / 100) == []
        kept = incidents(site)
        assert len(kept) == INCIDENTS and not kept[0]["clip"]
        assert all(store.incidents.picture_path(each["id"], "picture").exists() for each in kept)
        assert store._database.execute("SELECT count(*) FROM minutes")[0][0] >= MINUTES
