import socketserver
import threading

import httpx
import pytest
from helpers import events, eventually, quiet, save
from servers import Web, free_port

from sqdvision.imaging.pictures.picture import to_jpeg

JPEGS = [to_jpeg(each, 95) for each in quiet(30)]


def state_of(server, name):
    return {each["name"]: each["state"] for each in server.http.get("/api/v1/regions").json()["regions"]}.get(name)


@pytest.mark.slow
def test_an_empty_site_gains_pauses_renames_and_loses_a_camera(server):
    http, state = server.start_with().http, server.folder / "state"
    assert http.get("/api/v1/regions").json()["regions"] == [] and http.get("/metrics").status_code == 200
    with Web(JPEGS) as camera:
        address = f"{camera.address}/snapshot?token=hunter2"
        assert http.post("/api/v1/cameras/test", json={"address": address}).headers["content-type"] == "image/jpeg"
        added = http.post("/api/v1/cameras", json={"address": address, "name": "gate", "rate": 10, "learn": 10})
        assert added.status_code == 201 and added.json()["source"] == camera.address
        eventually(lambda: state_of(server, "gate") == "quiet")
        vehicle = {"authorization": "Bearer vehicle"}
        assert http.post("/api/v1/regions/gate/observations", content=JPEGS[0], headers=vehicle).status_code == 403
        assert http.post("/api/v1/cameras", json={"address": address}, headers=vehicle).status_code == 403
        assert http.patch("/api/v1/settings/regions/gate", json={"name": "a/b", "paused": True}).json()["paused"]
        count = len(events(state))
        server.kill()
        server.start_with()
        assert state_of(server, "a/b") == "paused" and len(events(state)) == count
        http.patch("/api/v1/settings/regions/a%2Fb", json={"paused": False})
        eventually(lambda: state_of(server, "a/b") == "quiet")
        seen = events(state, regions=("a/b",))
        assert [each["index"] for each in seen] == list(range(len(seen)))
        assert [each["status"] for each in seen].count("learning") == 10
        for route in ("settings", "settings/pipeline.toml", "regions"):
            assert "hunter2" not in http.get(f"/api/v1/{route}").text
        assert http.delete("/api/v1/settings/regions/a%2Fb").status_code == 204
    assert state_of(server, "a/b") is None and not [*state.glob("secrets*"), *state.glob("models/*")]


def test_no_reply_but_a_picture_is_shown(server):
    class Other(socketserver.BaseRequestHandler):
        def handle(self):
            self.request.recv(4000)
            self.request.sendall(reply)

    server.start_with()
    replies = {
        b"SSH-2.0-PRIVATE\r\n\r\n": "not HTTP",
        b"HTTP/1.1 404 PRIVATE\r\ncontent-length: 0\r\n\r\n": "404 Not Found",
        b"HTTP/1.1 200 OK\r\ncontent-length: 7\r\n\r\nPRIVATE": "not with a picture",
    }
    with socketserver.TCPServer(("127.0.0.1", 0), Other) as other:
        threading.Thread(target=other.serve_forever, args=(0.05,), daemon=True).start()
        for reply, cause in replies.items():
            said = server.http.post(
                "/api/v1/cameras/test", json={"address": f"http://127.0.0.1:{other.server_address[1]}"}
            )
            assert said.status_code == 409 and cause in said.text and "PRIVATE" not in said.text, reply
        other.shutdown()
    for route in ("cameras", "cameras/test"):
        assert "network cameras only" in server.http.post(f"/api/v1/{route}", json={"address": "device://0"}).text
    closed = {"address": f"rtsp://127.0.0.1:{free_port()}/"}
    assert "refused" in server.http.post("/api/v1/cameras/test", json=closed).text


def test_the_printed_link_signs_in_once_and_does_nothing_else(server):
    code = {"authorization": f"Bearer {server.start_with().link.partition('#token=')[2]}"}
    with httpx.Client(base_url=server.address, trust_env=False) as browser:
        assert browser.get("/api/v1/regions", headers=code).status_code == 401
        assert [browser.post("/api/v1/session", headers=code).status_code for _ in range(2)] == [204, 401]
        assert browser.get("/api/v1/regions").status_code == 200


def test_a_vehicle_is_not_sent_to_a_region_with_its_own_camera(server):
    server.start(f'source = "{save(server.folder / "own", quiet(1)).name}"\n', ["gate", "yard", "fixed"])
    assert {server.http.post("/api/v1/vehicles/1/next").json()["region"] for _ in range(12)} == {"gate", "yard"}
