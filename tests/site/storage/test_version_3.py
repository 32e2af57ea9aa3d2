"""`fixtures/site-3` was written by the release of state version 3, and `stored.json` is what that read back."""

import json
import shutil

import numpy as np
from helpers import ROOT, events
from PIL import Image
from running_sites import incidents, running, show


def test_version_3_opens_whole_and_goes_on_with_no_flag(tmp_path):
    old = shutil.copytree(ROOT / "tests/fixtures", tmp_path / "fixtures") / "site-3"
    stored = json.loads((old / "stored.json").read_text())
    with running(old / "site.toml") as site:
        for now, then in ((incidents(site), stored["incidents"]), (events(old / "state"), stored["observations"])):
            assert [{key: each[key] for key in then[0]} for each in now] == then
        assert all(
            site.store.incidents.picture(each["id"], kind) for each in incidents(site) for kind in each["pictures"]
        )
        assert site.pipeline.table_of("gate").alert[0].zones == ["porch"]
        assert site.store.outbox.waiting()["webhook-1"] == 1
        gate = site.regions["gate"]
        assert gate.checkpoint.memory.scene.patches.features.size and gate.detector.fit.gallery

        pixels = np.array(Image.open(old.parent / "pictures/0.jpg"))
        pixels[28:36, 36:44] = 240  # The second thing is still there, and the first, which had settled, is taken.
        listed = show(site, [pixels] * 2)[-1]["incidents"]
        assert [(each["id"], each["label"], each["zones"]) for each in listed] == [(2, "animal", ["porch"])]
        # The second had stood for two of the five pictures that settle it. This model's cells take three to alarm.
        listed = show(site, [pixels])[0]["incidents"]
        assert [(each["id"], each["label"], each["zones"]) for each in listed] == [(3, None, [])]
        assert [(each["kind"], each["ending"]) for each in incidents(site)[1:]] == [
            ("thing", "settled"),
            ("removal", None),
        ]
