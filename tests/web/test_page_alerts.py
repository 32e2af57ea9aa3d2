"""Zones, alerts, learnt lights and a knocked camera on the page, in Chromium."""

import base64
import io
import mimetypes
import threading

import numpy as np
import pytest
from fastapi.testclient import TestClient
from helpers import eventually, picture_site, quiet
from photographs import YARD, shots, with_visitor
from PIL import Image
from playwright.sync_api import expect
from receivers import Hook
from running_sites import running
from servers import Web, free_port

import sqdvision
from sqdvision.imaging.pictures.picture import to_jpeg
from sqdvision.imaging.pictures.synthetic_scenes import landscape
from sqdvision.web.access import Tokens
from sqdvision.web.server import make_app
from sqdvision.web.service import Service


def click(page, name, role="button"):
    page.get_by_role(role, name=name, exact=True).click()


def jpegs(place):
    return [to_jpeg(each, 92) for each in shots([place] * 12)]


@pytest.mark.slow
def test_only_a_person_in_the_zone_sends_a_message(real_weights, page, look, server):
    def incidents():
        return server.http.get("/api/v1/incidents").json()["incidents"]

    def visit(label, left):
        count = len(incidents())
        camera.jpegs = jpegs(with_visitor(YARD, label, left, 220))
        eventually(lambda: len(incidents()) > count and incidents()[0]["label"] == label, 60)
        camera.jpegs = jpegs(YARD)
        eventually(lambda: all(each["ended"] for each in incidents()), 60)

    page.goto(server.start_with().link)
    with Web(jpegs(YARD)) as camera, Hook(lambda message: 200) as phone:
        click(page, "Add your first camera")
        dialog = page.get_by_role("dialog")
        dialog.get_by_label("Camera address").fill(f"http://127.0.0.1:{free_port()}/snapshot")
        click(page, "Take a test picture")
        expect(dialog.get_by_role("alert")).to_contain_text("nothing listens there")
        dialog.get_by_label("Camera address").fill(f"{camera.address}/snapshot")
        click(page, "Add camera")
        expect(dialog.get_by_label("Name", exact=True)).to_be_focused()
        dialog.get_by_text("More options").click()
        for label, text in {"Name": "yard", "Pictures a second": "3", "Learn for": "12"}.items():
            dialog.get_by_label(label, exact=True).fill(text)
        click(page, "Add camera")
        expect(page.locator(".state:visible")).to_have_text("quiet", timeout=90_000)

        click(page, "Outputs", "link")
        page.get_by_label("Output address").fill(phone.url.replace("http:", "json:"))
        page.get_by_label("What alerts call it").fill("phone")
        click(page, "Add output")
        expect(page.get_by_role("heading", name="phone", exact=True)).to_be_visible()

        click(page, "Cameras", "link")
        click(page, "Settings of yard", "link")
        click(page, "Draw a zone")
        canvas = page.get_by_label("The zones")
        size = canvas.bounding_box()
        for x, y in ((0.01, 0.6), (0.5, 0.6), (0.5, 0.99), (0.01, 0.99)):
            canvas.click(position={"x": x * size["width"], "y": y * size["height"]})
        page.get_by_label("Zone name").fill("porch")
        click(page, "Finish zone")
        click(page, "Add an alert")
        for name in ("person", "porch", "phone"):
            page.get_by_role("checkbox", name=name).check()
        expect(page.locator("#preview")).to_contain_text("nothing to try this on")
        click(page, "Save zones and alerts")
        expect(page.locator("#rules .done")).to_have_text("Saved.")

        visit("person", 360)
        visit("vehicle", 30)
        assert phone.taken == []
        visit("person", 80)
        (message,) = eventually(lambda: phone.taken)
        assert message["title"] == "Person at yard" and "in porch" in message["message"]
        assert Image.open(io.BytesIO(base64.b64decode(message["attachments"][0]["base64"]))).size == (512, 384)

        page.get_by_role("checkbox", name="vehicle").check()
        expect(page.locator("#preview p")).to_contain_text("this would have sent 2")
        click(page, "Only at some hours")
        look("alerts")
        click(page, "History", "link")
        page.locator("#filters").get_by_label("Label").select_option("person")
        expect(page.locator("#found .tile")).to_have_count(2)
        page.locator("#filters").get_by_label("Zone").select_option("porch")
        expect(page.locator("#found .tile")).to_have_count(1)
        page.locator("#found .tile button").click()
        page.get_by_label("It shows").select_option("animal")
        expect(page.get_by_role("heading", name="Animal at yard")).to_be_visible()
        look("relabelled")


@pytest.mark.slow
def test_the_view_of_a_knocked_camera_is_accepted_with_one_click_and_keeps_its_mask(page, look, server, tmp_path):
    wide = landscape(3, (360, 180))
    mask = np.full((180, 240), 255, np.uint8)
    mask[:, 200:] = 0
    sqdvision.calibrate(quiet(12, 0, wide[:, :240]), mask=mask).save(tmp_path / "gate.sqd")
    (tmp_path / "site.toml").write_text('[[region]]\nname = "gate"\nmodel = "gate.sqd"\nlearn = 10\n')
    page.goto(server.start_with(tmp_path / "site.toml").link + "&camera=gate")
    server.post(quiet(6, 1, wide[:, 80:320]))
    expect(page.locator(".reason:visible")).to_contain_text("The camera has moved")
    expect(page.locator("#lights")).to_contain_text("Bright light: watched")
    look("knocked")
    click(page, "Accept the new view")
    expect(page.locator(".learning:visible")).to_be_visible()
    server.post(quiet(10, 2, wide[:, 80:320]))
    expect(page.locator(".reason:visible")).to_have_count(0)
    kept = np.asarray(Image.open(io.BytesIO(server.http.get("/api/v1/regions/gate/mask").content)))
    assert kept[:, :112].all() and not kept[:, 128:156].any()


def test_the_pages_files_have_their_types_whatever_the_system_says(tmp_path, model_file, monkeypatch):
    mimetypes.init()
    monkeypatch.setitem(mimetypes.types_map, ".js", "text/plain")
    with running(picture_site(tmp_path, model_file, {"gate": None})) as site:
        client = TestClient(make_app(Service(site, Tokens.load(site.store.folder, "site"), threading.Event())))
        assert client.get("/static/page.js").headers["content-type"].startswith("text/javascript")
