import base64
import json
import os

import pytest
from helpers import command, eventually, picture_site, quiet, records, save, story
from servers import Subscriber, Web, broker, free_port
from standardwebhooks import Webhook

from sqdvision.site.outputs.topics import slug

SECRET = "whsec_" + base64.b64encode(b"a key that is long enough").decode()


@pytest.mark.slow
def test_a_webhook_is_signed_and_waits_out_a_dead_receiver_and_a_restart(tmp_path, model_file):
    with Web() as receiver:
        tail = f'[[output]]\nname = "webhook"\nurl = "{receiver.address}/hook"\nsecret = "${{HOOK}}"'
        site = picture_site(tmp_path, model_file, {"gate": save(tmp_path / "a", story(3, 8, 43))}, tail)
        run, env = ("run", site, "--once", "--state", tmp_path / "state"), {**os.environ, "HOOK": SECRET}
        receiver.fault = "hang"
        done = command(*run, "--json", env=env)
        assert len(done.stdout.splitlines()) == 54
        assert "2 undelivered" in done.stderr
        receiver.fault = "dead"
        command(*run, env=env)
        receiver.fault = None
        command(*run, env=env)
        command(*run, env=env)
    messages = [Webhook(SECRET).verify(body, headers) for headers, body in receiver.posts]
    assert [(each["type"], each["incident"]["alarms"]) for each in messages] == [
        ("incident_opened", 1),
        ("incident_ended", 4),
    ]
    assert len({each["id"] for each in messages}) == 2


def test_mqtt_gets_discovery_states_the_picture_and_a_last_will(tmp_path, model_file, spawn):
    port, name = free_port(), "north/gate #1+"
    folder, topic = save(tmp_path / "a", story(3, 4)), f"sqdvision/regions/{slug(name)}"
    site = picture_site(
        tmp_path,
        model_file,
        {name: folder, "gone": "nowhere"},
        f'[[output]]\nname = "mqtt"\nurl = "mqtt://127.0.0.1:{port}"',
    )
    process = spawn("run", site, "--state", tmp_path / "state")
    eventually(lambda: (tmp_path / "state/pictures").exists())
    broker(spawn, port, tmp_path)
    heard = Subscriber(port)
    eventually(lambda: heard.latest.get(f"{topic}/state") == b"alarming")
    assert topic.count("/") == 2
    assert heard.latest[f"{topic}/picture"][:2] == b"\xff\xd8"
    config = json.loads(heard.latest[f"homeassistant/binary_sensor/sqdvision/{slug(name)}_alarm/config"])
    assert (config["state_topic"], config["device"]["name"]) == (f"{topic}/state", name)
    eventually(lambda: [heard.latest.get(each["topic"]) for each in config["availability"]] == [b"online", b"online"])
    eventually(lambda: heard.latest.get("sqdvision/regions/gone/availability") == b"offline")
    assert set(json.loads(eventually(lambda: heard.latest.get("sqdvision/routing")))) == {name, "gone"}
    save(folder, quiet(43), start=7)  # At ten a second, the incident ends after some 40.
    eventually(lambda: heard.latest[f"{topic}/state"] == b"quiet")
    assert [each["type"] for each in heard.events].count("incident_ended") == 1
    eventually(lambda: len(records("events", "--state", tmp_path / "state")) >= 50)  # It is quiet before the last ones.
    process.kill()
    eventually(lambda: heard.latest["sqdvision/status"] == b"offline")
    heard.client.loop_stop()
    assert len(records("events", "--state", tmp_path / "state")) == 50


def test_different_names_get_different_topics():
    assert len({slug(name) for name in ("a/b", "a+b", "a_b", "a b", "門", "庭")}) == 6
