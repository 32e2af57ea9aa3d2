"""Against Mosquitto."""

import json
from contextlib import closing

import pytest
from helpers import eventually
from jinja2 import Environment
from labelled import DOG, UNKNOWN, label_of
from receivers import Relay, certificates, mosquitto, retained, subscribed
from sending import PICTURE, aside, opened, sending, settled, status
from servers import free_port, listening

from sqdvision.site.outputs import mqtt
from sqdvision.site.outputs.failures import Unavailable
from sqdvision.site.outputs.mqtt import Mqtt
from sqdvision.site.outputs.topics import Topics

NO_VERSION_5 = bytes([0x20, 2, 0, 1])  # CONNACK: unacceptable protocol version.


def output(port, regions=("gate",), **options):
    return Mqtt(list(regions), f"mqtt://127.0.0.1:{port}", **options)


@pytest.mark.parametrize(
    ("limit", "to_version_5"),
    [("message_size_limit", None), ("max_packet_size", None), ("max_packet_size", NO_VERSION_5)],
)
def test_a_picture_over_the_broker_s_limit_holds_up_nothing(tmp_path, spawn, limit, to_version_5):
    port = mosquitto(spawn, tmp_path, f"{limit} 5000")
    with subscribed(port) as heard, Relay(port, to_version_5) as relay:
        heard.client.publish("sqdvision/regions/gate/picture", "earlier", qos=1, retain=True).wait_for_publish()
        with sending(output(relay.port), 2) as sender:
            eventually(lambda: sender.delivered == len(heard.events) == 2)
            assert ([each["id"] for each in heard.events], sender.without_picture) == (["1", "2"], 2)
            eventually(lambda: heard.latest.get("sqdvision/status") == b"online")
            kept = retained(port)
    assert kept["sqdvision/status"] == b"online"
    assert "sqdvision/regions/gate/picture" not in kept


@pytest.mark.parametrize("answer", [NO_VERSION_5, b""])
def test_an_older_broker_is_spoken_to_in_3_1_1(tmp_path, spawn, answer):
    port = mosquitto(spawn, tmp_path)
    with subscribed(port) as heard, Relay(port, answer) as relay, sending(output(relay.port), 1):
        eventually(lambda: heard.events and heard.latest.get("sqdvision/regions/gate/state") == b"quiet")
    assert (relay.versions, retained(port)["sqdvision/regions/gate/picture"]) == ([5, 4], PICTURE)


def test_a_late_label_is_published_without_waiting_for_the_figures(tmp_path, spawn, monkeypatch):
    monkeypatch.setattr(mqtt, "_FIGURES_EVERY", float("inf"))
    port, now = mosquitto(spawn, tmp_path), status("gate")
    with subscribed(port) as heard, closing(output(port)) as sent:
        for label in (UNKNOWN, DOG):
            now["regions"]["gate"]["incidents"] = [{"id": 1, **label}]
            sent.update(now)
        eventually(lambda: json.dumps(DOG)[1:-1].encode() in heard.latest.get("sqdvision/regions/gate/details", b""))


@pytest.mark.parametrize("label", [UNKNOWN, DOG])
def test_home_assistant_s_event_has_the_label(label):
    config = Topics("sqdvision", "ha").announcements("gate")["ha/event/sqdvision/gate_opened/config"]
    environment, message = Environment(), opened(1)
    environment.filters["to_json"] = json.dumps
    message["incident"] |= label
    event = environment.from_string(json.loads(config)["value_template"]).render(value_json=message)
    assert label_of(json.loads(event)) == label


def test_a_denied_event_is_set_aside(tmp_path, spawn):
    port = mosquitto(spawn, tmp_path, access="topic readwrite #\ntopic deny sqdvision/events\n")
    with sending(output(port), 2) as sender:
        assert eventually(lambda: settled(sender))["set_aside"] == 2
        assert "sqdvision/events (Not authorized)" in aside(sender)[0]["reason"]


def test_denied_discovery_shows_in_the_health_and_stops_nothing_else(tmp_path, spawn):
    port = mosquitto(
        spawn, tmp_path, access="topic write sqdvision/#\ntopic readwrite mark\ntopic read sqdvision/+/+/+"
    )
    with sending(output(port), 1) as sender:
        assert "homeassistant/" in eventually(lambda: sender.health()["reason"])
        assert sender.delivered == 1
    assert retained(port)["sqdvision/regions/gate/state"] == b"quiet"


def test_a_refused_login_is_named(tmp_path, spawn):
    port = mosquitto(spawn, tmp_path, "allow_anonymous false")
    with pytest.raises(Unavailable, match=r"Not authorized.*password"):
        output(port).send(opened(1), None)


@pytest.mark.parametrize("regions", [["gate"], ["gate", "yard"]])
def test_a_late_last_will_does_not_leave_the_site_offline(tmp_path, spawn, regions):
    port = mosquitto(spawn, tmp_path)
    with Relay(port) as relay, subscribed(port) as heard:
        output(relay.port).update(status("gate"))
        relay.cut(0)
        with sending(output(port, regions), 1, regions):
            eventually(lambda: heard.events)
            if regions == ["gate"]:  # The same id: the broker ended the old connection for the new one.
                eventually(lambda: relay.ended, 10)
            else:
                del heard.latest["sqdvision/status"]
                relay.release(0)
                eventually(lambda: "sqdvision/status" in heard.latest)
            eventually(lambda: heard.latest["sqdvision/status"] == b"online")
    assert retained(port)["sqdvision/status"] == b"offline"


def test_a_removed_region_s_topics_are_cleared_and_no_others(tmp_path, spawn):
    port = mosquitto(spawn, tmp_path)
    earlier = status("gate", "old_gate")
    earlier["regions"]["old_gate"]["zones"] = ["porch"]
    with closing(output(port, ["gate", "old_gate"])) as mqtt:
        mqtt.send(opened(1, "old_gate"), PICTURE)
        mqtt.update(earlier)
    old = [topic for topic in retained(port) if "old_gate" in topic]
    assert {"sqdvision/regions/old_gate/picture", "homeassistant/sensor/sqdvision/old_gate_state/config"} < set(old)
    others = [
        "sqdvision/regions/gate/picture",
        "sqdvision/regions/of_an_older_release/state",
        "barn/regions/old_gate/state",
        "homeassistant/sensor/barn/old_gate_state/config",
        "homeassistant/switch/sqdvision/siren_state/config",
    ]
    with subscribed(port) as heard:
        for topic in others:
            heard.client.publish(topic, "quiet", qos=1, retain=True).wait_for_publish()
    with closing(output(port)) as mqtt:
        mqtt.update(status("gate"))
    kept = set(retained(port))
    assert not kept & set(old)
    assert kept >= {*others, "homeassistant/sensor/sqdvision/gate_state/config", "sqdvision/regions/gate/state"}


def test_a_region_that_leaves_a_running_site_is_cleared_with_no_leave_to_read(tmp_path, spawn):
    port = mosquitto(spawn, tmp_path, access="topic readwrite #\nuser site\ntopic write #\n")
    with closing(Mqtt(["gate", "yard"], f"mqtt://site:x@127.0.0.1:{port}")) as mqtt:
        mqtt.update(status("gate", "yard"))
        assert retained(port)["sqdvision/regions/yard/state"] == b"quiet"
        mqtt.update(status("gate", "shed"))
    kept = retained(port)
    assert [topic for topic in kept if "yard" in topic or "shed" in topic] == []
    assert kept["sqdvision/regions/gate/state"] == b"quiet"


def test_a_site_is_not_online_while_the_broker_has_an_earlier_run_s_states(tmp_path, spawn):
    port, paused = mosquitto(spawn, tmp_path), status("gate")
    paused["regions"]["gate"]["state"] = "paused"
    with closing(output(port)) as earlier:
        earlier.update(status("gate"))
    with closing(output(port)) as mqtt:
        mqtt.send(opened(1), None)
        assert retained(port)["sqdvision/status"] == b"offline"
        mqtt.update(paused)
        kept = retained(port)
    assert (kept["sqdvision/status"], kept["sqdvision/regions/gate/state"]) == (b"online", b"paused")


def test_a_test_message_leaves_nothing_on_the_broker(tmp_path, spawn):
    port = mosquitto(spawn, tmp_path)
    with subscribed(port) as heard, sending(output(port)) as sender:
        sender.test(None)
        assert eventually(lambda: heard.events)[0]["type"] == "test"
        assert heard.latest["sqdvision/test/picture"][:2] == b"\xff\xd8"
    assert not [topic for topic in retained(port) if topic.endswith("picture")]


def test_a_running_site_restores_what_another_with_its_prefix_cleared(tmp_path, spawn, caplog):
    port = mosquitto(spawn, tmp_path)
    with closing(output(port)) as first:
        first.update(status("gate"))
        before = set(retained(port))
        with subscribed(port) as older_release:
            for topic in sorted(topic for topic in before if "gate" in topic):
                older_release.client.publish(topic, "", qos=1, retain=True).wait_for_publish()
        assert "sqdvision/regions/gate/state" not in retained(port)
        eventually(lambda: first.update(status("gate")) or before <= set(retained(port)))
    assert "give each its prefix" in caplog.text


def test_two_sites_with_one_prefix_clear_only_their_own_regions(tmp_path, spawn):
    port = mosquitto(spawn, tmp_path)
    with closing(output(port)) as home:
        home.update(status("gate"))
    of_home = {topic for topic in retained(port) if "gate" in topic}
    for regions in (["yard", "shed"], ["yard"]):
        with closing(output(port, regions)) as barn:
            barn.update(status(*regions, site="barn"))
        kept = retained(port)
        assert of_home <= set(kept) and kept["sqdvision/regions/gate/state"] == b"quiet"
        assert any("shed" in topic for topic in kept) == ("shed" in regions)


def test_a_stopped_site_s_regions_do_not_pass_for_watched_while_another_keeps_the_prefix_online(tmp_path, spawn):
    port = mosquitto(spawn, tmp_path)
    sites = {name: output(port, [name]) for name in ("gate", "yard", "shed")}

    def offline():
        for name, site in sites.items():
            site.update(status(name, site=name))
        return [topic for topic, payload in retained(port).items() if payload == b"offline"]

    assert offline() == []
    sites.pop("gate").close()
    eventually(lambda: offline() == offline() == ["sqdvision/regions/gate/availability"])
    for site in sites.values():
        site.close()


def test_a_region_s_name_that_two_sites_share_is_reported(tmp_path, spawn, caplog):
    port = mosquitto(spawn, tmp_path)
    with closing(output(port)) as home, closing(output(port, ["gate", "yard"])) as barn:
        home.update(status("gate"))
        barn.update(status("gate", "yard", site="barn"))
        eventually(lambda: home.update(status("gate")) or "another site publishes a region 'gate'" in caplog.text)


@pytest.mark.parametrize("host", ["127.0.0.1", "other.example"])
def test_mqtts_checks_the_authority_and_the_name(tmp_path, spawn, host):
    (ca_file, certificate), secure = certificates(tmp_path, host), free_port()
    port = mosquitto(spawn, tmp_path, f"listener {secure} 127.0.0.1\ncertfile {certificate}\nkeyfile {certificate}")
    eventually(lambda: listening(secure))

    def send(number, scheme="mqtts", **options):
        with closing(Mqtt(["gate"], f"{scheme}://127.0.0.1:{secure}", **options)) as mqtt:
            mqtt.send(opened(number), PICTURE)

    with subscribed(port) as heard:
        with pytest.raises(Unavailable, match=r"certificate is not trusted.*ca_file"):
            send(1)
        with pytest.raises(Unavailable, match="mqtts://"):
            send(1, "mqtt")
        if host == "127.0.0.1":
            send(2, ca_file=ca_file)
        else:
            with pytest.raises(Unavailable, match=r"certificate.*mismatch"):
                send(2, ca_file=ca_file)
        send(3, verify=False)
        eventually(lambda: heard.events and heard.events[-1]["id"] == "3")
    assert [each["id"] for each in heard.events] == (["2", "3"] if host == "127.0.0.1" else ["3"])
