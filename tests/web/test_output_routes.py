import base64
import io

import pytest
from helpers import eventually, story
from phone_services import REPLY, TOPIC, Ntfy
from PIL import Image
from receivers import Hook

OUTPUTS = "/api/v1/outputs"


@pytest.mark.slow
def test_a_phone_is_added_tested_limited_kept_and_removed(server):
    with Ntfy() as ntfy, Hook() as hook:
        tail = f'[[output]]\nname = "webhook"\nurl = "{hook.url}"\npicture = true\nper_hour = 50'
        http, new = server.start(tail).http, {"url": ntfy.url, "per_hour": 1}
        assert http.post(OUTPUTS, json=new, headers={"authorization": "Bearer vehicle"}).status_code == 403
        assert http.post(OUTPUTS, json=new | {"per_hour": 0}).status_code == 422
        refused = http.post(OUTPUTS, json={"url": ntfy.url + "&attach=x"})
        assert (refused.status_code, "attach=" in refused.text) == (409, True)

        added = http.post(OUTPUTS, json=new)
        health, phone = added.json(), f"{OUTPUTS}/apprise-page-1"
        assert (added.status_code, health["name"], health["added"]) == (201, "apprise-page-1", True)
        assert (health["shown"], ntfy.taken) == (f"ntfy://127.0.0.1:{ntfy.server_port}", [])

        ntfy.refuse = lambda _: 40101
        failed, listed = http.post(f"{phone}/test"), http.get(OUTPUTS)
        assert (failed.status_code, "401 Unauthorized" in failed.text) == (409, True)
        assert [(each["state"], each["added"]) for each in listed.json()["outputs"]] == [
            ("ok", False),
            ("failing", True),
        ]
        assert not [each for each in (TOPIC, REPLY) if each in failed.text + listed.text + http.get("/metrics").text]
        ntfy.refuse = lambda _: None
        assert [http.post(f"{each}/test").status_code for each in (phone, f"{OUTPUTS}/webhook-1")] == [204, 204]
        for picture in (ntfy.taken.pop()["file"], base64.b64decode(hook.taken[0]["picture"])):
            assert Image.open(io.BytesIO(picture)).format == "JPEG"

        server.post(story(1, 4))
        server.post(story(1, 4), "yard")
        eventually(lambda: http.get(OUTPUTS).json()["outputs"][1]["held_back"])
        (alarm,) = ntfy.taken
        assert (alarm["title"], alarm["click"]) == ("Incident at gate", f"{server.address}/#incident=1")
        assert Image.open(io.BytesIO(alarm["file"])).format == "JPEG"

        server.kill()
        server.start(tail)
        assert 'sqdvision_output_held_back{output="apprise-page-1"} 1.0' in http.get("/metrics").text
        assert [http.delete(each).status_code for each in (f"{OUTPUTS}/webhook-1", phone, phone)] == [409, 204, 404]
        assert http.post(OUTPUTS, json=new).json()["held_back"] == 0
