import json
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import pairwise

import httpx
import numpy as np
import pytest
from helpers import eventually, quiet, records, story, with_box
from prometheus_client.parser import text_string_to_metric_families

from sqdvision import Client, Model, SqdvisionError, watch
from sqdvision.imaging.pictures.picture import to_jpeg

JPEG = to_jpeg(quiet(1)[0])
GATE = "/api/v1/regions/gate/observations"


def begin_post(server, length, stack):
    connection = stack.enter_context(socket.create_connection(("127.0.0.1", server.port), 10))
    connection.sendall(
        f"POST {GATE} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer vehicle\r\nContent-Length: {length}\r\n\r\n".encode()
    )
    return connection


def test_replies_are_stored_and_a_key_counts_once_across_a_kill(server):
    seen = server.start().post(story(3, 1), server.odd)
    first = server.http.post(GATE, content=JPEG, headers={"idempotency-key": "k"}).json()
    server.kill()
    assert server.start().http.post(GATE, content=JPEG, headers={"idempotency-key": "k"}).json() == first
    seen += [first, *server.post(story(0, 1), server.odd)]
    assert seen[-1]["alarm"]
    assert records("events", "--state", server.folder / "state") == seen


def test_pictures_posted_at_once_apply_one_at_a_time(server):
    server.start()
    with ThreadPoolExecutor(10) as pool:
        replies = list(
            pool.map(
                lambda at: server.http.post(GATE, content=JPEG, headers={"idempotency-key": str(at // 2)}), range(40)
            )
        )
    assert sorted(each.json()["index"] for each in replies) == sorted([*range(20)] * 2)


def test_each_refusal_has_its_status_and_says_what_to_do(server):
    http = server.start().http
    assert (
        http.post("/api/v1/regions/attic/observations", content=JPEG).status_code,
        http.post("/api/v1/vehicles/9/next").status_code,
    ) == (404, 404)
    for body in (b"", b"words", JPEG[:2000]):
        reply = http.post(GATE, content=body)
        assert (reply.status_code, "damaged" in reply.json()["detail"]) == (422, True)
    assert http.post(GATE, content=(bytes(1_000_000) for _ in range(33))).status_code == 413
    with ExitStack() as stack:
        assert begin_post(server, 10**9, stack).recv(99).startswith(b"HTTP/1.1 413")
        for _ in range(32):
            begin_post(server, 1000, stack)

        def refusal():
            begin_post(server, 1000, stack)  # A probe may have taken one of the uploads' places.
            return (reply := http.post(GATE, content=b"x")).status_code == 429 and reply

        busy = eventually(refusal)
        assert busy.headers["retry-after"] == "1"
        assert server.post(quiet(1), "yard")[0]["status"] == "ok"
    assert server.post(quiet(1))[0]["index"] == 0
    with Client(server.address, "wrong") as client, pytest.raises(SqdvisionError, match="401: The token"):
        client.routing()


def test_every_route_needs_the_token_and_a_vehicles_opens_three(server):
    paths = server.start().http.get("/openapi.json").json()["paths"]
    with httpx.Client(base_url=server.address, trust_env=False) as stranger:
        assert stranger.get("/healthz").json() == {"status": "ok"}
        opened = set()
        for path, method in [(each, verb) for each in paths for verb in paths[each] if each != "/healthz"]:
            url = path.format(name="gate", id="1", kind="reference")
            assert (
                stranger.request(method, url).status_code
                == stranger.request(method, url, headers={"authorization": "Bearer no"}).status_code
                == 401
            )
            if stranger.request(method, url, headers={"authorization": "Bearer vehicle"}).status_code != 403:
                opened.add(path.split("/")[-1])
    assert opened == {"observations", "routing", "next"}
    for path in ("/static/..%2fserver.py", "/api/v1/incidents/1/pictures/..%2f..%2ftoken"):
        assert server.http.get(path).status_code == 404


def test_a_made_token_is_private_and_lasts_and_the_cookie_serves_the_page_only(server):
    server.start(SQDVISION_TOKEN="").kill()
    path = server.folder / "state/token"
    token = path.read_text().strip()
    assert path.stat().st_mode & 0o777 == 0o600
    with httpx.Client(base_url=server.start(SQDVISION_TOKEN="").address, trust_env=False) as browser:
        cookie = browser.post("/api/v1/session", headers={"authorization": f"Bearer {token}"}).headers["set-cookie"]
        assert "HttpOnly" in cookie
        assert "SameSite=strict" in cookie
        assert token not in cookie
        assert browser.get("/api/v1/regions").status_code == 200
        assert browser.get("/api/v1/regions", headers={"sec-fetch-site": "same-site"}).status_code == 403
        assert browser.post(GATE, content=JPEG).status_code == 403
        assert browser.post(GATE, content=JPEG, headers={"x-sqdvision": "page"}).status_code == 200


def test_a_silent_vehicles_regions_are_shared_out_and_given_back(server):
    edges = '[["a", "b"], ["b", "c"], ["c", "d"]]'
    http = server.start(f"[routing]\nvehicles = 2\nsilent_after = 2\nedges = {edges}", list("abcd")).http

    def parts():
        routing = http.get("/api/v1/routing").json()
        assert sum(routing["routing"].values()) == pytest.approx(1)
        return ["".join(own) for own in routing["vehicles"].values()]

    with Client(server.address, "vehicle") as client:
        eventually(lambda: client.next("1") and client.next("2") and parts() == ["ab", "cd"])
        eventually(lambda: client.next("1") and parts() == ["abcd", ""])
        path = [client.next("1") for _ in range(12)]
        assert set(path) == set("abcd")
        assert all(abs(ord(first) - ord(second)) <= 1 for first, second in pairwise(path))
        assert client.next("2", at="c") in "cd"
        assert client.next("1", at="d") == "c"
        assert parts() == ["ab", "cd"]


def test_the_downloaded_model_knows_what_was_marked_false(server):
    http = server.start().http
    server.post(story(3, 3))
    marked = http.patch("/api/v1/incidents/1", json={"review": "false"}).json()
    assert (marked["ending"], marked["dismissible"]) == ("dismissed", True)
    (server.folder / "learnt.sqd").write_bytes(http.get("/api/v1/regions/gate/model").content)
    for path, alarms in ((server.model_file, True), (server.folder / "learnt.sqd", False)):
        assert any(each.alarm for each in watch(Model.load(path), story(2, 4, seed=5))) == alarms
    assert http.get("/api/v1/regions/none/model").status_code == 404
    assert http.get("/api/v1/regions/gate/model", headers={"authorization": "Bearer vehicle"}).status_code == 403


def test_an_accepted_change_lasts_through_a_restart_and_can_be_undone(server):
    http = server.start().http
    server.post(story(5, 3))
    accepted = http.patch("/api/v1/incidents/1", json={"review": "accepted", "note": "a skip"}).json()
    assert (accepted["review"], accepted["note"], accepted["ended"] is not None) == ("accepted", "a skip", True)
    server.kill()
    assert not any(each["alarm"] for each in server.start().post(quiet(6, 3, with_box())))
    http.patch("/api/v1/incidents/1", json={"review": "acknowledged"})
    assert server.post(quiet(2, 4, with_box()))[-1]["alarm"]
    page = http.get("/api/v1/incidents", params={"limit": 1}).json()
    assert [
        page["incidents"][0]["id"],
        http.get("/api/v1/incidents", params={"before": page["next"]}).json()["incidents"][0]["id"],
    ] == [2, 1]
    assert http.patch("/api/v1/incidents/1", json={"review": "accepted"}).status_code == 409
    assert http.put("/api/v1/regions/gate/mask", content=to_jpeg(np.zeros((180, 240), np.uint8))).status_code == 409


def test_metrics_and_the_event_stream_follow_the_site(server):
    server.start().post(story(1, 2), server.odd)
    families = {each.name: each.samples for each in text_string_to_metric_families(server.http.get("/metrics").text)}
    assert {each.labels["region"]: each.value for each in families["sqdvision_alarms"]} == {
        "gate": 0,
        "yard": 0,
        server.odd: 1,
    }
    with server.http.stream("GET", "/api/v1/events") as stream:
        lines = stream.iter_lines()
        site = json.loads(next(line for line in lines if line.startswith("data:"))[5:])
        assert [each["state"] for each in site["regions"]] == ["waiting", "waiting", "alarming"]
        server.process.terminate()
        assert server.process.wait(20) == 0


@pytest.mark.slow
def test_the_example_robot_patrols_the_demo(spawn, tmp_path):
    process = spawn("demo", "--serve", "--out", tmp_path, "--port", 0)
    began = time.monotonic()
    assert "ridge: incident" in next(
        line for line in process.stdout if "incident" in line or time.monotonic() - began > 120
    )


@pytest.mark.slow
def test_schemathesis_finds_nothing(server, tmp_path):
    server.start().post(story(3, 2))
    checks = (
        "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance,ignored_auth"
    )
    description = server.http.get("/openapi.json").json()
    # The event stream never ends, and the server would connect to an address that was generated for the others.
    for path in ("events", "cameras", "cameras/test", "outputs", "outputs/{name}/test"):
        del description["paths"][f"/api/v1/{path}"]
    for operation in (each for path in description["paths"].values() for each in path.values()):
        for parameter in operation.get("parameters", []):  # Or nearly every request would end in a 404.
            if parameter["in"] == "path" and parameter["name"] in ("name", "id"):
                parameter["schema"]["examples"] = ["gate" if parameter["schema"]["type"] == "string" else 1]
    (tmp_path / "openapi.json").write_text(json.dumps(description))
    options = [
        "--checks",
        checks,
        "-H",
        "Authorization: Bearer operator",
        "--suppress-health-check",  # Nearly any text is a valid name, so few invalid ones can be generated.
        "filter_too_much",
        "--url",
        server.address,
        "-n",
        "25",
        "--seed",
        "1",
    ]
    program = [sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()"]
    done = subprocess.run([*program, "run", "openapi.json", *options], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stdout[-4000:]
