"""Adding cameras and changing their settings on the page, in Chromium."""

import base64
import io
import os
import re
import tomllib

import numpy as np
import pytest
from helpers import SPOT, eventually, quiet, save, story, with_box
from PIL import Image
from playwright.sync_api import expect
from receivers import Hook
from servers import Web, free_port, rtsp_camera

from sqdvision.imaging.pictures.picture import to_jpeg

PASSWORD = "s3@cr:e%41t/#"


def press(page, name, role="button"):
    page.get_by_role(role, name=name, exact=True).press("Enter")


@pytest.mark.slow
def test_a_camera_is_added_paused_renamed_and_removed_by_keyboard(page, look, server):
    page.goto(server.start_with().link)
    expect(page.get_by_role("button", name="Add your first camera")).to_be_visible()
    look("empty")
    for _ in range(6):  # four views, signing out, and the invitation
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    dialog, state = page.get_by_role("dialog"), page.locator(".state:visible")
    page.keyboard.type("device://0")
    for _ in range(3):  # past the user and the password, to the name
        page.keyboard.press("Tab")
    page.keyboard.type("gate\n")
    expect(dialog.get_by_role("alert")).to_contain_text("network cameras only")
    with Web([to_jpeg(each, 95) for each in quiet(30)], "basic", ("me", PASSWORD)) as camera:
        page.get_by_label("Camera address").fill(f"{camera.address}/snapshot")
        press(page, "Add camera")
        expect(dialog.get_by_role("alert")).to_contain_text("password")
        look("add-refused")
        dialog.get_by_text("More options").press("Enter")
        typed = {"User": "me", "Password": PASSWORD, "Name": "gate", "Pictures a second": "10", "Learn for": "1d"}
        for label, text in typed.items():
            dialog.get_by_label(label, exact=True).fill(text)
        press(page, "Take a test picture")
        expect(page.get_by_label("Test picture")).to_have_js_property("width", 240)
        look("add-tried")
        press(page, "Add camera")
        expect(state).to_have_text("learning")
        expect(page.get_by_alt_text("Latest picture of gate")).to_be_visible()
        expect(page.locator("#map")).to_be_hidden()
        expect(page.get_by_role("button", name="Mask of gate")).to_be_hidden()
        expect(page.locator("[name=password]")).to_have_value("")
        look("learning")
        press(page, "Settings of gate", "link")
        page.locator("#learning").get_by_label("Learn for").fill("10")
        press(page, "Start over")
        expect(state).to_have_text("quiet")
        page.locator("#learning").get_by_label("Learn for").fill("1d")
        press(page, "Learn again")
        expect(page.locator("#camera .learning")).to_contain_text("Learning again")
        expect(state).to_have_text("quiet")
        look("learning-again")
        press(page, "Stop, and keep the old model")
        expect(page.locator("#camera .learning")).to_be_hidden()
        press(page, "Pause gate")
        expect(state).to_have_text("paused")
        page.locator("#naming input").fill(server.odd)
        page.keyboard.press("Enter")
        expect(page.locator("#camera-view h2")).to_have_text(server.odd)
        press(page, f"Resume {server.odd}")
        expect(state).to_have_text("quiet")
        assert "s3" not in page.content()
        for answer in ("Keep it", "Remove"):
            press(page, "Remove camera")
            expect(dialog).to_contain_text(f"Remove {server.odd}?")
            press(page, answer)
        expect(page.get_by_role("button", name="Add your first camera")).to_be_visible()
    assert server.http.get("/api/v1/settings").json()["regions"] == []


@pytest.mark.slow
def test_hours_are_muted_and_exported_and_a_removed_region_comes_back(page, look, server):
    page.goto(server.start().link + "&camera=gate")
    expect(page.locator("#overrides")).to_contain_text("wins over the pipeline file")
    press(page, "Add hours")
    page.keyboard.press("Space")  # not Monday
    page.locator("#schedule .start").fill("22:00")
    expect(page.locator("#schedule")).to_contain_text("It ends on the next day.")
    press(page, "Add hours")
    all_day = page.locator("#schedule fieldset").last
    for day in ("Sat", "Sun"):
        all_day.get_by_label(day).check()
    for label in ("From", "To"):
        all_day.get_by_label(label).fill("00:00")
    press(page, "Save hours")
    expect(page.locator("#schedule .done")).to_have_text("Saved.")
    server.post(story(3, 3))
    page.reload()
    expect(page.locator("#schedule fieldset")).to_have_count(2)
    look("camera")
    press(page, "Cameras", "link")
    expect(page.locator("#incidents li")).to_contain_text("not sent")
    press(page, "Settings of yard", "link")
    press(page, "Remove camera")
    look("confirm")
    # A dialog tells of its closing late, when it may be open again.
    page.evaluate("""async () => {
        const closed = new Promise((done) => document.querySelector("#confirm").addEventListener("close", done));
        for (const each of ["#confirm [value=no]", "#remove-camera"]) document.querySelector(each).click();
        await closed;
    }""")
    press(page, "Remove")
    expect(page.locator("#regions h3")).to_have_text(["gate", server.odd])
    press(page, "Settings", "link")
    expect(page.locator("#changed")).to_have_text("gate: muted hours")
    look("settings")
    with page.expect_download() as download:
        press(page, "Export as a pipeline file", "link")
    gate, _ = tomllib.loads(download.value.path().read_text())["region"]
    assert gate["mute"][0] == {"days": ["tue", "wed", "thu", "fri"], "start": "22:00", "end": "18:00"}
    press(page, "Restore yard")
    expect(page.locator("#regions h3")).to_have_text(["gate", "yard", server.odd])


@pytest.mark.slow
def test_from_an_empty_site_to_a_message_with_its_picture(page, look, server, spawn, tmp_path):
    port, loop = free_port(), save(tmp_path / "loop", quiet(30))
    rtsp_camera(spawn, port, loop, login=("me", "secret"))
    page.goto(server.start_with().link)
    with Hook(lambda message: 200) as receiver:
        page.get_by_role("link", name="Outputs").click()
        page.get_by_label("Output address").fill(receiver.url.replace("http://", "json://"))
        page.get_by_label("Most messages an hour").fill("20")
        page.get_by_role("button", name="Add output").click()
        page.get_by_role("button", name="Send a test").click()
        expect(page.get_by_text("The test was sent.")).to_be_visible()
        assert len(receiver.taken) == 1
        look("output")

        page.get_by_role("link", name="Cameras", exact=True).click()
        page.get_by_role("button", name="Add your first camera").click()
        dialog = page.get_by_role("dialog")
        dialog.get_by_text("More options").click()
        address = f"rtsp://me:secret@127.0.0.1:{port}/camera"
        typed = {"Camera address": address, "Name": "gate", "Pictures a second": "10", "Learn for": "40"}
        for label, text in typed.items():
            dialog.get_by_label(label, exact=True).fill(text)
        page.get_by_role("button", name="Add camera").click()
        for state in ("learning", "quiet"):
            expect(page.locator(".state")).to_have_text(state, timeout=40_000)

        for file in save(tmp_path / "next", quiet(30, 9, with_box())).iterdir():
            os.replace(file, loop / file.name)
        expect(page.locator(".state")).to_have_text("alarming")
        expect(page.locator("#incidents li")).to_contain_text("gate")
        message = eventually(lambda: next((each for each in receiver.taken if "#incident=" in each["message"]), None))
        picture = np.array(Image.open(io.BytesIO(base64.b64decode(message["attachments"][0]["base64"]))), int)
        around = picture[SPOT[1] - 30 : SPOT[1] + 30, SPOT[0] - 30 : SPOT[0] + 30]
        assert picture[SPOT[::-1]].min() > 200 and (around[..., 0] > around[..., 1] + 100).sum() > 50  # thing and box
        page.goto(re.search(r"http\S+#incident=\d+", message["message"])[0])
        expect(page.get_by_role("heading", name="Incident 1 at gate")).to_be_visible()
        page.get_by_role("button", name="Close").click()

        page.get_by_role("link", name="Outputs").click()
        page.get_by_role("button", name="Remove").click()
        dialog.get_by_role("button", name="Remove").click()
        expect(page.get_by_text("There is no output yet")).to_be_visible()
