"""A running site, Mosquitto and Home Assistant itself. `.ci/home-assistant` installs that, and runs this."""

import json
import os
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import eventually, picture_site, quiet
from receivers import mosquitto
from running_sites import BOTH, ONE, incidents, running, show

from sqdvision.site.operator.controls import Controls

ODD = 'yard {{ 1 }} "%}\\ 門'
ODD_ID = "yard_1_men"
OPENED = "event.gate_new_incident"


class HomeAssistant:
    def __init__(self, spawn, folder, port):
        python = os.environ.get("HOME_ASSISTANT_PYTHON")
        if not python:
            (pytest.fail if os.environ.get("CI") else pytest.skip)("It needs Home Assistant. Run .ci/home-assistant.")
        self.log, self.news = folder / "home-assistant.log", []
        (folder / "configuration.yaml").touch()
        arguments = (
            Path(__file__).parents[2] / "programs/home_assistant.py",
            folder,
            port,
            OPENED,
            f"event.{ODD_ID}_new_incident",
        )
        with self.log.open("w") as log:
            self.process = spawn("-P", *arguments, program=[python], stderr=log)
        threading.Thread(target=self._listen, daemon=True).start()
        eventually(lambda: self.said("ready") or self.process.poll() is not None, 90)
        assert self.said("ready"), self.log.read_text()

    def _listen(self):
        for line in self.process.stdout:
            self.news.append(json.loads(line))

    def said(self, key):
        return [each[key] for each in self.news if key in each]

    def history(self, entity):
        return [each["state"] for each in self.news if each.get("entity") == entity]

    def reads(self, region, *expected):
        """Wait for the region's state, its alarm and its count of incidents."""

        def now():
            entities = f"sensor.{region}_state", f"binary_sensor.{region}_alarm", f"sensor.{region}_incidents"
            return tuple([None, *self.history(each)][-1] for each in entities)

        try:
            eventually(lambda: now() == expected, 20)
        except AssertionError:
            pytest.fail(f"{region} reads {now()}, not {expected}. {set(self.said('entity'))} {self.log.read_text()}")


@pytest.mark.slow
def test_home_assistant_follows_a_site(tmp_path, model_file, spawn):
    port = mosquitto(spawn, tmp_path)
    home = HomeAssistant(spawn, tmp_path, port)
    tail = f'[[output]]\nname = "mqtt"\nurl = "mqtt://127.0.0.1:{port}"'
    path = picture_site(tmp_path, model_file, {"gate": "pictures", ODD: None}, tail)
    with running(path) as site:
        site.notifier.page_url = "http://site.example"
        home.reads("gate", "waiting", "unknown", "unknown")
        show(site, quiet(3, 1))
        home.reads("gate", "quiet", "off", "0")

        zones = [
            {"name": name, "polygon": [[x, 0.0], [x + 0.5, 0.0], [x + 0.5, 1.0], [x, 1.0]]}
            for name, x in (("left", 0.0), ("right", 0.5))
        ]
        Controls(site).regions.change_region("gate", zone=zones)
        occupancy = [f"binary_sensor.gate_{each}" for each in ("other", "right_other", "left_other", "right_person")]
        eventually(lambda: [home.history(each)[-1:] for each in occupancy] == [["off"]] * 4)
        changes = len(home.news)
        for picture in quiet(6, 7):  # Each change would be a row in its database.
            show(site, [picture])
            time.sleep(0.6)
        assert home.news[changes:] == []

        show(site, quiet(5, 2, ONE))
        home.reads("gate", "alarming", "on", "1")
        eventually(lambda: [home.history(each)[-1] for each in occupancy] == ["on", "on", "off", "off"])
        eventually(
            lambda: any(
                each.get("entity") == OPENED and each["attributes"].get("zones") == ["right"] for each in home.news
            )
        )
        Controls(site).regions.change_region("gate", zone=zones[1:])
        eventually(lambda: home.history(occupancy[2])[-1] is None)
        show(site, quiet(6, 3, BOTH))
        home.reads("gate", "alarming", "on", "2")
        show(site, quiet(3, 1) + quiet(5, 2, ONE), ODD)
        home.reads(ODD_ID, "alarming", "on", "1")
        assert [each["ended"] for each in incidents(site)] == [None] * 3
        runs = [
            {"entity": entity, "incident": number, "link": f"http://site.example/#incident={number}"}
            for number, entity in enumerate([OPENED, OPENED, f"event.{ODD_ID}_new_incident"], 1)
        ]
        eventually(lambda: len(home.said("ran")) >= 3)
        assert home.history("image.gate_incident")[-1].startswith("20")  # The time at which its picture came.

        show(site, quiet(20, 4))
        home.reads("gate", "quiet", "off", "0")
        show(site, [np.zeros_like(quiet(1)[0])] * 3)
        home.reads("gate", "unjudged", "unknown", "unknown")
        site.notifier.notice("gate", "offline", "No answer.")
        home.reads("gate", *["unavailable"] * 3)
        show(site, quiet(12, 5))
        home.reads("gate", "quiet", "off", "0")
        Controls(site).regions.change_region("gate", paused=True)
        home.reads("gate", "paused", "unknown", "unknown")
        Controls(site).regions.change_region("gate", paused=None, mute=[{"start": "00:00", "end": "00:00"}])
        show(site, quiet(6, 6, ONE))
        home.reads("gate", "muted", "unknown", "unknown")

        Controls(site).regions.add_camera("http://127.0.0.1:1/picture.jpg", "shed")  # Only a scheduler would fetch it.
        home.reads("shed", "learning", "unknown", "unknown")
        Controls(site).regions.rename("gate", "door")
        home.reads("door", "muted", "unknown", "unknown")
        home.reads("gate", None, None, None)
        eventually(lambda: home.history(OPENED)[-1] is None)
    home.reads("door", *["unavailable"] * 3)
    assert home.said("ran") == runs
    assert "off" not in home.history("binary_sensor.shed_alarm") + home.history("binary_sensor.door_alarm")
    assert (home.said("outside"), home.log.read_text()) == ([], "")
