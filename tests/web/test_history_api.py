import io

import numpy as np
from helpers import eventually, picture_site, quiet, story
from PIL import Image
from running_sites import BOTH, ONE, incidents, running, show

from sqdvision.site.operator import reviews
from sqdvision.site.operator.controls import Controls


def test_the_history_routes_on_one_site(server):
    http = server.start().http
    big = [np.array(Image.fromarray(each).resize((480, 360))) for each in story(3, 2, 6)]
    seen = server.post(big, server.odd)
    region = "/api/v1/regions/" + "".join(f"%{each:02x}" for each in server.odd.encode())

    def listed(**filters):
        return [each["id"] for each in http.get("/api/v1/incidents", params=filters).json()["incidents"]]

    opened = seen[4]["time"]
    assert [listed(since=opened, until=opened), listed(since=seen[5]["time"]), listed(review="false")] == [[1], [], []]
    reply = http.patch("/api/v1/incidents", json={"ids": [1, 7, 1], "review": "false"}).json()
    assert [[each["id"] for each in reply[key]] for key in ("incidents", "failed")] == [[1], [7]]
    assert listed(review="false", region=server.odd) == [1]
    assert (
        "ended"
        in http.patch("/api/v1/incidents", json={"ids": [1], "review": "accepted"}).json()["failed"][0]["detail"]
    )
    assert http.patch("/api/v1/incidents", json={"ids": [1] * 201, "review": "new"}).status_code == 422

    small = np.array(Image.open(io.BytesIO(http.get("/api/v1/incidents/1/thumbnail").content))).astype(int)
    assert small.shape == (150, 240, 3)
    assert small[65:85, 110:130].min() > 200 > np.median(small)  # the bright thing, in the middle

    eventually(lambda: http.get("/api/v1/incidents/1").json()["clip"])
    whole, part = (http.get("/api/v1/incidents/1/clip", headers=each) for each in ({}, {"range": "bytes=10-99"}))
    assert (whole.headers["content-type"], part.status_code, part.content) == ("video/mp4", 206, whole.content[10:100])
    assert whole.content.index(b"moov") < whole.content.index(b"mdat")
    assert "content-disposition" not in whole.headers
    assert "incident-1.mp4" in http.get("/api/v1/incidents/1/clip?download=1").headers["content-disposition"]

    line = http.get(f"{region}/timeline").json()
    assert (len(line["buckets"]), line["buckets"][-1]["judged"], line["incidents"][0]["review"]) == (200, 11, "false")
    for wrong in ({"since": opened, "until": opened}, {"since": "0001-01-01T00:00:00"}, {"buckets": 1001}):
        assert http.get(f"{region}/timeline", params=wrong).status_code == 422
    assert http.get("/api/v1/regions/attic/timeline").status_code == 404
    assert not any(each["pictures"] for each in http.get("/api/v1/regions/gate/timeline").json()["buckets"])

    assert http.get("/api/v1/regions/gate/sensitivity").status_code == 409
    set_to = http.put(f"{region}/sensitivity", json={"false_alarms_a_week": 3}).json()
    assert (set_to["false_alarms_a_week"], set_to["default"], set_to["past"]["incidents"]) == (3, False, 1)
    (rung,) = [each for each in set_to["would"] if each["false_alarms_a_week"] == 3]
    assert server.post(big[:1], server.odd)[0]["threshold"] == rung["threshold"] != seen[0]["threshold"]


def test_dismissing_several_rebuilds_the_model_once_and_can_be_undone(tmp_path, model_file, monkeypatch):
    rebuilt, revised = [], reviews.revised
    monkeypatch.setattr(reviews, "revised", lambda *given: rebuilt.append(1) or revised(*given))
    with running(picture_site(tmp_path, model_file, {"gate": None})) as site:
        show(site, quiet(3) + quiet(3, 1, ONE) + quiet(3, 2, BOTH))
        assert Controls(site).reviews.review_many([1, 2], "false") == {}
        assert ([each["ending"] for each in incidents(site)], len(rebuilt)) == (["dismissed"] * 2, 1)
        assert not any(each["alarm"] or each["incidents"] for each in show(site, quiet(4, 3, BOTH)))
        Controls(site).reviews.review_many([1, 2], "acknowledged")
        assert (len(show(site, quiet(4, 4, BOTH))[-1]["incidents"]), len(rebuilt)) == (2, 2)
