"""`sqdvision compare`: its words, its records and its report."""

import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
from click.testing import CliRunner
from helpers import need, save
from PIL import Image
from playwright.sync_api import expect, sync_playwright
from rough_visits import BOX, PLACE, on_the_thing, visit
from skimage import data

from sqdvision import cli
from sqdvision.report.revisits import changes, comparisons

ELSEWHERE = cv2.resize(data.coffee(), PLACE.shape[1::-1])
ODD = "<img src=x onerror=alert(1)>&.jpg"


def compare(*arguments):
    arguments = ["compare", "--objects", "none", *map(str, arguments)]
    return CliRunner().invoke(cli.sqdvision, arguments, catch_exceptions=False)


@pytest.fixture(autouse=True)
def _visits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "earlier", [visit(0)])
    save(tmp_path / "later", [visit(1, thing=True), visit(2), ELSEWHERE])
    (tmp_path / "later/3.jpg").write_text("not a picture")


def test_each_later_picture_gets_a_verdict_in_words(real_weights):
    result = compare("earlier/0.jpg", "later")
    changed, change, unchanged, elsewhere, unreadable, summary = result.stdout.splitlines()
    assert result.exit_code == 0
    assert changed.startswith("later/0.jpg: 1 change.")
    assert change.startswith("  1. Appeared at the bottom left, [")
    assert unchanged.startswith("later/1.jpg: Unchanged.") and "% of the earlier view" in unchanged
    assert elsewhere.startswith("later/2.jpg: Not judged") and "the same place" in elsewhere
    assert unreadable.startswith("later/3.jpg: Not judged (unreadable)")
    assert summary == "4 later pictures: 1 changed, 1 unchanged, 2 not judged."


def test_json_is_records_alone_and_what_was_left_out_is_named_aside(real_weights, tmp_path):
    (tmp_path / "earlier/1.jpg").write_text("not a picture")
    save(tmp_path / "earlier", [visit(0, thing=True)])
    result = compare("earlier", "later/1.jpg", "--json", "--report", "report.html")
    (record,) = map(json.loads, result.stdout.splitlines())
    (change,) = record["incidents"]
    assert (record["type"], record["status"], change["kind"]) == ("observation", "ok", "removal")
    assert on_the_thing(change["box"])
    assert "Left out earlier/1.jpg, unreadable" in result.stderr
    page = (tmp_path / "report.html").read_text()
    assert "Left out earlier/1.jpg" in page and "1. Gone" in page


def test_a_mask_hides_a_change(real_weights):
    mask = np.zeros(PLACE.shape[:2], np.uint8)
    mask[:, BOX[2] + 80 :] = 255
    Image.fromarray(mask).save("mask.png")
    assert "Unchanged" in compare("earlier", "later/0.jpg", "--mask", "mask.png").stdout


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["missing.jpg", "later"], "missing.jpg"),
        (["earlier", "missing"], "missing"),
        (["later/3.jpg", "earlier"], "None of the pictures can be read. later/3.jpg"),
        (["earlier", "later", "--mask", "missing.png"], "missing.png"),
        (["earlier", "later", "--objects", "nonsense"], "nonsense"),
        (["earlier", "later", "--report", "later/3.jpg/report.html"], "3.jpg"),
        (["earlier", "rtsp://127.0.0.1/stream"], "live feed"),
    ],
)
def test_bad_input_is_named(real_weights, arguments, said):
    result = compare(*arguments)
    assert (result.exit_code, result.stdout) == (1, "")
    assert said in result.stderr


def test_without_weights_it_says_how_to_get_them():
    result = compare("earlier", "later")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "without patch features" in result.stderr and "sqdvision weights" in result.stderr


def test_it_says_when_only_some_earlier_pictures_are_used(model):
    some = replace(model, pictures=16, left_out=())
    assert changes.earlier_lines(some, 16) == []
    assert changes.earlier_lines(some, 40) == ["Of the 40 earlier pictures, 16 are used, spread evenly over them."]


def test_the_report_slides_by_keyboard_and_pointer_on_a_phone(real_weights, tmp_path, monkeypatch):
    monkeypatch.setattr(comparisons, "MOST_ILLUSTRATED", 1)
    (tmp_path / "later/1.jpg").unlink()
    (tmp_path / "later/0.jpg").rename(tmp_path / "later" / ODD)
    assert compare("earlier", "later", "--report", "report.html").exit_code == 0
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=need("chromium")) as browser:
        page, problems = browser.new_page(viewport={"width": 360, "height": 700}), []
        page.on("console", lambda said: problems.append(said.text))
        page.goto((tmp_path / "report.html").as_uri())
        expect(page.get_by_role("heading", name=ODD)).to_be_visible()
        expect(page.get_by_alt_text("The later picture, which was not judged")).to_be_visible()
        expect(page.get_by_text("Only the first 1 pictures that are not judged")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360

        frame, mark = (page.locator(each).bounding_box() for each in (".frame", ".mark"))
        left, top = mark["x"] - frame["x"], mark["y"] - frame["y"]
        box = np.array([left, top, left + mark["width"], top + mark["height"]])
        assert on_the_thing(box * PLACE.shape[1] / frame["width"])
        expect(page.get_by_alt_text("Striped parts were not judged")).to_be_visible()
        page.get_by_label("Show the markings").press("Space")
        expect(page.locator(".mark")).to_be_hidden()

        page.get_by_role("slider").press("End")
        expect(page.locator(".frame")).to_have_css("--split", "100%")
        page.locator(".frame").click()
        expect(page.locator(".frame")).to_have_css("--split", "50%")
        assert problems == []
