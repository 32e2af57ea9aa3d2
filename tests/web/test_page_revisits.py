"""An incident's slider, where the camera stood elsewhere in each picture."""

import io

import numpy as np
from helpers import story
from PIL import Image
from playwright.sync_api import expect
from rough_visits import visit

import sqdvision


def middle(content):
    """The part that both visits show, small enough that noise does not count."""
    return np.asarray(Image.open(io.BytesIO(content)).convert("L").resize((60, 40)), float)[8:-8, 12:-12].ravel()


def test_the_earlier_picture_is_shown_from_the_later_viewpoint(real_weights, page, look, server, tmp_path):
    server.model_file = tmp_path / "spot.sqd"
    sqdvision.calibrate([visit(0, bend=0)[:280, :420]]).save(server.model_file)
    server.start(names=["gate"]).post([visit(2, bend=0, thing=True)[40:, 40:460]])
    page.goto(server.link)
    page.locator("#incidents button").first.click()
    before = page.locator("#before")
    expect(before).to_have_js_property("naturalWidth", 420)
    shown, stored, later = (
        middle(server.http.get(path).content)
        for path in (
            before.get_attribute("src"),
            "/api/v1/incidents/1/pictures/reference",
            "/api/v1/incidents/1/pictures/picture",
        )
    )
    assert np.corrcoef(shown, later)[0, 1] > 0.85 > 0.5 > np.corrcoef(stored, later)[0, 1]
    page.get_by_label("Slide between").fill("55")
    look("revisit")
    page.locator("#after-kind").select_option("latest")
    assert before.get_attribute("src").endswith("onto=latest")


def test_a_fixed_camera_s_picture_is_not_warped(server):
    server.start().post(story(5, 3))
    path = "/api/v1/incidents/1/pictures/before"
    assert server.http.get(path, params={"onto": "picture"}).content == server.http.get(path).content
    assert server.http.get(path, params={"onto": "nothing"}).status_code == 404
