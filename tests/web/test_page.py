"""The page, in Chromium. Set SCREENSHOTS to a folder to keep pictures of it."""

import io

import numpy as np
import pytest
from helpers import PLACE, SPOT, quiet, story, with_box
from PIL import Image
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families
from receivers import Hook


@pytest.fixture
def hook():
    with Hook() as receiver:
        yield receiver


@pytest.fixture(autouse=True)
def _started(server, hook):
    server.start(f'[[output]]\nname = "webhook"\nurl = "{hook.url}"')


def test_signing_in_live_states_and_losing_the_server(page, look, server):
    assert server.http.post(
        "/api/v1/session", headers={"authorization": f"Bearer {server.link.split('=')[1]}"}
    ).is_success
    page.goto(server.link)
    expect(page.get_by_text("That link has been used already")).to_be_visible()
    look("sign-in")
    for token in ("vehicle", "operator"):
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        expect(page.get_by_text("not the operator's token")).to_have_count(int(token == "vehicle"))
    states = page.locator(".state")
    expect(states).to_have_text(["waiting"] * 3)
    server.post(quiet(2))
    server.post([PLACE * 0], "yard")
    server.post(story(2, 1), server.odd)
    server.http.post("/api/v1/vehicles/1/next")
    expect(states).to_have_text(["quiet", "unjudged", "rising"])
    expect(page.locator("#regions h3").last).to_have_text(server.odd)
    expect(page.locator("#map")).to_contain_text("vehicle 1")
    assert page.evaluate("document.cookie") == ""
    expect(page.get_by_role("button", name="Pause")).to_have_count(0)  # Only a region with a camera can pause.
    look("patrol")
    page.goto("about:blank")
    page.goto(server.link)  # It is spent, but the cookie is good.
    expect(states).to_have_count(3)
    assert "token" not in page.url
    server.kill()
    link = page.get_by_role("banner").get_by_role("status")
    expect(link).to_contain_text("Lost the server")
    look("lost")
    server.start()
    expect(link).to_have_text("Live")


def test_an_incident_is_reviewed_by_keyboard(page, look, server):
    server.post(story(5, 3))
    page.goto(f"{server.address}/#incident=1")
    page.get_by_label("Token").fill("operator")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Incident 1 at gate")).to_be_visible()
    page.keyboard.press("Escape")
    expect(page.locator(".state").first).to_have_text("alarming")
    page.goto(f"{server.address}/#incident=7")
    expect(page.get_by_text("There is no such incident")).to_be_visible()
    page.keyboard.press("Escape")
    page.locator("#incidents button").press("Enter")
    page.get_by_text("The pictures that led up to it").press("Enter")
    pictures = page.locator("#incident img")
    expect(pictures).to_have_count(7)
    for picture in pictures.all():
        expect(picture).to_have_js_property("naturalWidth", 240)
    page.get_by_text("The pictures that led up to it").press("Enter")
    for key, there in (("End", False), ("Home", True)):
        page.get_by_label("Slide between").press(key)
        seen = Image.open(io.BytesIO(page.locator("#compare").screenshot())).convert("RGB")
        scale = seen.height / 180  # The picture is centred in its frame.
        assert (min(seen.getpixel((seen.width / 2 + (SPOT[0] - 120) * scale, SPOT[1] * scale))) > 215) == there
    page.get_by_label("Slide between").fill("45")
    page.get_by_label("Note").fill("<b>a skip</b>")
    look("incident")
    for action, result in (
        ("Accept as normal", "accepted as normal"),
        ("Undo accepting", "acknowledged"),
        ("Mark false", "marked false"),
    ):
        page.get_by_role("button", name=action, exact=True).press("Enter")
        expect(page.locator(".facts")).to_contain_text(result)
    expect(page.locator(".effect")).to_contain_text("no longer raises an alarm")
    look("false")
    page.get_by_role("button", name="Undo marking false").press("Enter")
    expect(page.locator(".effect")).to_contain_text("Marking it false stops")
    assert server.http.get("/api/v1/incidents/1").json()["note"] == "<b>a skip</b>"


@pytest.mark.parametrize("device", ["pointer", "keyboard"])
def test_a_drawn_mask_takes_effect_at_once(page, look, server, device):
    page.goto(f"{server.address}/#token=operator")
    page.get_by_role("button", name="Mask of gate").click()
    canvas = page.get_by_label("The mask", exact=True)
    expect(canvas).to_be_visible()
    if device == "pointer":
        bounds = canvas.bounding_box()
        corners = [{"x": bounds["width"] * x, "y": bounds["height"] * y} for x, y in ((0.5, 0.45), (0.75, 0.78))]
        canvas.drag_to(canvas, source_position=corners[0], target_position=corners[1])
    else:
        for key in ["ArrowRight"] * 10 + ["ArrowDown"] * 7 + [" "] + ["ArrowRight", "ArrowDown"] * 5 + [" "]:
            canvas.press(key)
    look("mask")
    page.get_by_role("button", name="Save mask").click()
    expect(canvas).to_be_hidden()
    assert not any(each["alarm"] for each in server.post(story(2, 4)))
    assert server.post(quiet(2, 1, with_box(at=(50, 110))))[-1]["alarm"]


def test_each_thing_has_its_row_and_its_box(page, look, server):
    page.goto(f"{server.address}/#token=operator")
    seen = server.post(story(3, 3) + quiet(3, 7, with_box(with_box(), (50, 120))))
    expect(page.locator("#incidents button")).to_have_count(2)
    expect(page.locator(".extent").first).to_contain_text("Open incidents: 1, 2. Judged")
    look("two")
    latest = np.array(Image.open(io.BytesIO(server.http.get("/api/v1/regions/gate/pictures/latest").content)), int)
    for x0, y0, x1, _ in (each["box"] for each in seen[-1]["incidents"]):
        red, green, _ = latest[y0 - 3, x0:x1].mean(axis=0)
        assert red > green + 80


@pytest.mark.slow
def test_refused_messages_outlast_a_kill_and_are_sent_again_or_discarded(page, look, server, hook):
    def metrics():
        families = text_string_to_metric_families(server.http.get("/metrics").text)
        samples = [each for family in families for each in family.samples if each.labels.get("output") == "webhook-1"]
        return [{each.name: each.value for each in samples}[f"sqdvision_output_{key}"] for key in ("up", "set_aside")]

    hook.answer, route = lambda message: 422, "/api/v1/outputs/webhook-1/refused"
    page.goto(f"{server.address}/#token=operator")
    server.post_timed(story(3, 3, 12), server.odd)
    server.post_timed(story(3, 3, 12))
    rows, warning = page.locator(".output li"), page.get_by_role("link", name="An output needs attention")
    warning.click()
    expect(rows).to_have_count(4)
    expect(rows.last).to_contain_text(f"Incident 1 opened at {server.odd}")
    expect(page.locator(".health")).to_have_text("failing")
    assert metrics() == [0, 4]
    look("outputs")
    server.kill()
    server.start(f'[[output]]\nname = "webhook"\nurl = "{hook.url}"')
    first = server.http.get(route, params={"limit": 3}).json()
    rest = server.http.get(route, params={"before": first["next"]}).json()
    assert ([each["id"] for each in first["messages"] + rest["messages"]], rest["next"]) == ([4, 3, 2, 1], None)
    assert server.http.post(f"{route}/9/resend").status_code == 404
    assert server.http.get("/api/v1/outputs/mqtt-1/refused").status_code == 404
    assert server.http.post(f"{route}/resend", headers={"authorization": "Bearer vehicle"}).status_code == 403
    hook.answer = lambda message: 204
    for left, name in ((3, "Discard: Incident 2 ended"), (2, "Send again: Incident 2 opened"), (0, "Send all 2 again")):
        page.get_by_role("button", name=name).click()
        expect(rows).to_have_count(left)
    expect(page.locator(".output")).to_contain_text("Delivered since the start: 3.")
    expect(warning).to_be_hidden()
    assert [each["id"].split("-", 1)[1] for each in hook.taken] == [
        "2-incident_opened",
        "1-incident_opened",
        "1-incident_ended",
    ]
    assert metrics() == [1, 0]
