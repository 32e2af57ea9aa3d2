"""The steps from an empty database to each version in turn. A new database takes them all."""

_TO_1 = """
CREATE TABLE settings (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE regions (name TEXT PRIMARY KEY, fingerprint TEXT NOT NULL, memory BLOB);
CREATE TABLE marks (region TEXT, name TEXT, mark TEXT NOT NULL, PRIMARY KEY (region, name)) WITHOUT ROWID;
CREATE TABLE observations (
    id INTEGER PRIMARY KEY, region TEXT NOT NULL, time REAL NOT NULL, stored REAL NOT NULL,
    alarm INTEGER NOT NULL, key TEXT, record TEXT NOT NULL
);
CREATE INDEX observations_by_region ON observations (region);
CREATE INDEX observations_alarms ON observations (alarm) WHERE alarm;
CREATE UNIQUE INDEX observations_by_key ON observations (region, key) WHERE key IS NOT NULL;
CREATE TABLE notices (
    id INTEGER PRIMARY KEY, region TEXT NOT NULL, time REAL NOT NULL, stored REAL NOT NULL, record TEXT NOT NULL
);
CREATE TABLE incidents (
    id INTEGER PRIMARY KEY AUTOINCREMENT, region TEXT NOT NULL, first_index INTEGER NOT NULL,
    opened TEXT NOT NULL, last_alarm TEXT NOT NULL, ended TEXT, stored REAL NOT NULL,
    alarms INTEGER NOT NULL, box TEXT NOT NULL, pictures TEXT NOT NULL, bytes INTEGER NOT NULL,
    review TEXT NOT NULL DEFAULT 'new', note TEXT NOT NULL DEFAULT ''
);
CREATE UNIQUE INDEX incidents_open ON incidents (region) WHERE ended IS NULL;
CREATE TABLE revisions (id INTEGER PRIMARY KEY, region TEXT NOT NULL, incident INTEGER, data BLOB NOT NULL);
CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, output TEXT NOT NULL, message TEXT NOT NULL);
INSERT INTO settings VALUES ('site', lower(hex(randomblob(6))));
"""

# `number` is the incident's id in its region's memory. Version 1 did not note why an incident ended.
# A message's `refused` is the time at which it was set aside. An incident's `clip` is that file's size.
# The lists of incidents go by id, so their indexes carry the times, and a filter on those reads no row.
# `unsaved` lists the pictures, by their index, that a region has had since its whole memory was stored.
_TO_2 = """
ALTER TABLE incidents ADD COLUMN number INTEGER NOT NULL DEFAULT 0;
ALTER TABLE incidents ADD COLUMN kind TEXT NOT NULL DEFAULT 'thing';
ALTER TABLE incidents ADD COLUMN ending TEXT;
ALTER TABLE incidents ADD COLUMN last_box TEXT NOT NULL DEFAULT '[]';
ALTER TABLE incidents ADD COLUMN muted INTEGER NOT NULL DEFAULT 0;
UPDATE incidents SET number = id, last_box = box,
    ending = CASE WHEN ended IS NULL THEN NULL WHEN review = 'accepted' THEN 'accepted' ELSE 'gone' END;
ALTER TABLE incidents ADD COLUMN clip INTEGER NOT NULL DEFAULT 0;
ALTER TABLE incidents ADD COLUMN opened_at REAL NOT NULL DEFAULT 0;
ALTER TABLE incidents ADD COLUMN ended_at REAL;
UPDATE incidents SET ended_at = (julianday(ended) - 2440587.5) * 86400, opened_at = coalesce(
    strftime('%s', substr(opened, 1, 19) || substr(opened, -6))
    + CASE substr(opened, 20, 1) WHEN '.' THEN substr(opened, 20, 7) ELSE 0 END, stored
);
CREATE INDEX incidents_by_id ON incidents (id, opened_at);
CREATE INDEX incidents_by_region ON incidents (region, id, opened_at, ended_at);
CREATE INDEX incidents_by_review ON incidents (review, id, opened_at);
CREATE INDEX incidents_by_region_review ON incidents (region, review, id, opened_at);
CREATE INDEX incidents_by_age ON incidents (stored, bytes, clip);
CREATE INDEX notices_by_region ON notices (region, time);
CREATE TABLE minutes (
    region TEXT, minute INTEGER, first_id INTEGER NOT NULL, last_id INTEGER NOT NULL, first_time REAL NOT NULL,
    last_time REAL NOT NULL, pictures INTEGER NOT NULL, judged INTEGER NOT NULL, learning INTEGER NOT NULL,
    alarms INTEGER NOT NULL, statistic REAL, threshold REAL, PRIMARY KEY (region, minute)
) WITHOUT ROWID;
INSERT INTO minutes
    SELECT region, CAST(time / 60 AS INTEGER), min(id), max(id), min(time), max(time), count(*), sum(ok), 0, sum(alarm),
        max(iif(ok, statistic, NULL)), max(iif(ok, threshold, NULL))
    FROM (
        SELECT id, region, time, alarm, json_extract(record, '$.status') = 'ok' AS ok,
            json_extract(record, '$.statistic') AS statistic, json_extract(record, '$.threshold') AS threshold
        FROM observations LIMIT -1  -- The limit keeps SQLite from sorting the whole records.
    ) GROUP BY 1, 2;
DROP INDEX incidents_open;
CREATE UNIQUE INDEX incidents_open ON incidents (region, number) WHERE ended IS NULL;
UPDATE outbox SET message = json_set(
    message, '$.incident.kind', 'thing', '$.incident.dismissible', json('false'),
    '$.incident.muted', json('false'), '$.incident.clip', json('false'),
    '$.incident.last_box', json(json_extract(message, '$.incident.box')),
    '$.incident.ending', CASE WHEN json_extract(message, '$.incident.ended') IS NULL THEN NULL
        WHEN json_extract(message, '$.incident.review') = 'accepted' THEN 'accepted' ELSE 'gone' END
) WHERE json_type(message, '$.incident') = 'object';
ALTER TABLE outbox ADD COLUMN refused REAL;
ALTER TABLE outbox ADD COLUMN reason TEXT;
CREATE INDEX outbox_by_output ON outbox (output, refused);
CREATE TABLE exemplars (region TEXT NOT NULL, serial INTEGER NOT NULL, data BLOB NOT NULL, UNIQUE (region, serial));
CREATE TABLE partial_memories (region TEXT PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE unsaved (
    region TEXT, number INTEGER, value REAL NOT NULL, origin TEXT, PRIMARY KEY (region, number)
) WITHOUT ROWID;
CREATE TABLE learning (region TEXT PRIMARY KEY, progress TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE sights (incident INTEGER PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE progress (region TEXT PRIMARY KEY, standing TEXT NOT NULL, recent TEXT) WITHOUT ROWID;
INSERT INTO progress (region, standing)
    SELECT region, json_object('unjudged', 3, 'since_alarm', 3, 'reason', json_extract(record, '$.reason'))
    FROM notices WHERE json_extract(record, '$.notice') = 'unjudged' AND id IN (
        SELECT max(id) FROM notices WHERE json_extract(record, '$.notice') IN ('unjudged', 'judged') GROUP BY region
    );
"""

# `path` lists where an incident's foot has been. `sent` lists the outputs that have heard of it, and is NULL for all.
# `corrected` says that an operator gave its label. `withheld` sums its evidence that the scores left out.
_TO_3 = """
ALTER TABLE incidents ADD COLUMN label TEXT;
ALTER TABLE incidents ADD COLUMN name TEXT;
ALTER TABLE incidents ADD COLUMN confidence REAL;
ALTER TABLE incidents ADD COLUMN why TEXT;
ALTER TABLE incidents ADD COLUMN zones TEXT NOT NULL DEFAULT '[]';
ALTER TABLE incidents ADD COLUMN path TEXT NOT NULL DEFAULT '[]';
ALTER TABLE incidents ADD COLUMN sent TEXT;
ALTER TABLE incidents ADD COLUMN corrected INTEGER NOT NULL DEFAULT 0;
ALTER TABLE incidents ADD COLUMN last_seen TEXT;
ALTER TABLE incidents ADD COLUMN withheld REAL NOT NULL DEFAULT 0;
UPDATE outbox SET message = json_set(
    message, '$.incident.label', NULL, '$.incident.name', NULL, '$.incident.confidence', NULL, '$.incident.why', NULL,
    '$.incident.zones', json('[]'), '$.incident.corrected', json('false')
) WHERE json_type(message, '$.incident') = 'object';
"""

# A minute now outlasts its observations, so it has its own `stored`, and is `thinned` once any of them is gone.
# An incident is `thinned` once only its main pictures are left. `tables/routings.py` explains the two new tables.
# A mask's revision has the `view` that it was drawn on, from the first start with its model on.
# Observations are not rewritten, which could take as much disk again: `history.py` reads their older forms.
_TO_4 = """
ALTER TABLE minutes ADD COLUMN stored REAL NOT NULL DEFAULT 0;
ALTER TABLE minutes ADD COLUMN thinned INTEGER NOT NULL DEFAULT 0;
UPDATE minutes SET stored = coalesce((SELECT stored FROM observations WHERE id = last_id), 0),
    thinned = NOT EXISTS (SELECT 1 FROM observations WHERE id = first_id);
CREATE INDEX minutes_by_age ON minutes (stored);
ALTER TABLE incidents ADD COLUMN thinned INTEGER NOT NULL DEFAULT 0;
CREATE INDEX incidents_with_clips ON incidents (stored) WHERE clip > 0;
CREATE INDEX incidents_with_all_pictures ON incidents (stored) WHERE NOT thinned;
ALTER TABLE revisions ADD COLUMN view BLOB;
CREATE TABLE routed_regions (id INTEGER PRIMARY KEY, names TEXT NOT NULL UNIQUE);
CREATE TABLE routings (id INTEGER PRIMARY KEY, regions INTEGER NOT NULL, shares BLOB NOT NULL);
UPDATE outbox SET message = json_set(message, '$.reason', shown_reason(json_extract(message, '$.reason')))
WHERE json_type(message, '$.reason') = 'text';
"""

STEPS = (_TO_1, _TO_2, _TO_3, _TO_4)
