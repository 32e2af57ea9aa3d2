"""Labels and limitations in the API and on the page. The server runs in this process, to be given outcomes."""

import threading

import pytest
from helpers import picture_site
from labelled import DOG, HOSTILE, PERSON, UNKNOWN, commit, label_of, update
from playwright.sync_api import expect
from running_sites import running

from sqdvision.detector.watching.detector import Detector
from sqdvision.web.server import Server

LIMITATION = "Things get no labels, since the weights of detr are missing. Run `sqdvision weights` to fetch them."


@pytest.fixture
def site(server, tmp_path, model_file, monkeypatch):
    monkeypatch.setenv("SQDVISION_TOKEN", "operator")
    monkeypatch.setattr(
        Detector, "limitation", property(lambda detector: LIMITATION if detector.objects == "detr" else None)
    )
    with (
        running(picture_site(tmp_path, model_file, {"gate": None, "yard": None}), vehicles=True) as site,
        Server(site, "127.0.0.1", server.port, threading.Event()) as served,
    ):
        server.link = served.link
        yield site


def test_each_incident_of_the_api_has_its_label(site, server):
    def get(path):
        return server.http.get(f"/api/v1/{path}").json()

    commit(site, update(new=True), update(2, new=True, **DOG))
    lists = get("incidents")["incidents"][::-1], get("regions/gate/timeline")["incidents"]
    for each in (*lists, get("regions")["regions"][0]["incidents"], [get("incidents/1"), get("incidents/2")]):
        assert list(map(label_of, each)) == [UNKNOWN, DOG]


def test_the_object_detector_is_a_setting(site, server):
    def change(objects):
        return server.http.patch("/api/v1/settings/regions/gate", json={"objects": objects})

    refused = change("yolo")
    assert refused.status_code == 409 and "Choose from detr, none" in refused.json()["detail"]
    assert change("none").json().items() >= {"objects": "none", "changed": ["objects"]}.items()
    assert [each["limitation"] for each in server.http.get("/api/v1/regions").json()["regions"]] == [None, LIMITATION]
    assert 'objects = "none"' in server.http.get("/api/v1/settings/pipeline.toml").text
    assert change(None).json().items() >= {"objects": "detr", "changed": []}.items()


@pytest.mark.slow
def test_the_page_shows_labels_as_they_come_and_a_limitation_once(page, look, site, server):
    others = [update(2, new=True, **PERSON), update(3, new=True, **HOSTILE), update(4, new=True)]
    commit(site, update(new=True, why="This part is <b>darker</b> than expected."))
    commit(site, *others, region="yard")
    page.goto(server.link)
    expect(page.locator("#limitations p")).to_have_text([LIMITATION])
    page.locator("#incidents button").last.click()
    title = page.locator("#incident h2")
    expect(title).to_have_text("Incident 1 at gate")

    commit(site, update(**DOG))
    expect(title).to_have_text("Animal at gate, incident 1")
    expect(page.locator("#incident .facts")).to_contain_text("Recognised as “dog”, with 93% confidence.")
    expect(page.locator("#incident")).to_contain_text("This part is <b>darker</b> than expected.")
    look("labelled-incident")
    page.keyboard.press("Escape")
    labels = ["", f"vehicle: {HOSTILE['name']}", "person", "animal: dog"]
    expect(page.locator("#incidents .label")).to_have_text(labels)
    expect(page.locator("#regions .extent").first).to_contain_text("Open incident: 1 (animal: dog).")
    look("labelled-cameras")
    page.get_by_role("link", name="History").press("Enter")
    expect(page.locator("#found .label")).to_have_text(labels)
    look("labelled-history")

    for name in ("gate", "yard"):
        server.http.patch(f"/api/v1/settings/regions/{name}", json={"objects": "none"})
    expect(page.locator("#limitations p")).to_have_count(0)
