"""The history, clips and sensitivity on the page, in Chromium."""

import sqlite3
from contextlib import closing

import av
import pytest
from helpers import PLACE, quiet, story, with_box
from playwright.sync_api import expect


@pytest.mark.slow
def test_the_past_is_filtered_reviewed_played_and_used_to_choose_a_sensitivity(page, look, server):
    server.start("offline_after = 1\n", ["gate", "yard"])
    server.post_timed(story(3, 3, 12) + [PLACE * 0] * 4, "yard")
    server.post_timed(story(6, 3, 12) + quiet(3, 5, with_box(at=(50, 120))) + quiet(12, 6))
    page.goto(server.link)
    page.get_by_role("link", name="History").press("Enter")
    tiles, summaries = page.locator("#found li"), page.locator("#timelines .summary")
    expect(tiles.locator("strong")).to_have_text(["gate · 3", "gate · 2", "yard · 1"])
    expect(summaries).to_have_text(["2 incidents; 36 of 36 pictures judged", "1 incident; 18 of 22 pictures judged"])
    expect(page.locator("#timelines details").last).to_contain_text("offline")
    expect(tiles.locator("img").first).to_have_js_property("naturalWidth", 240)

    filters = page.locator("#filters")
    filters.get_by_label("Camera").select_option("gate")
    expect(tiles).to_have_count(2)
    page.get_by_label("Select all shown").press("Space")
    look("history")
    page.get_by_role("button", name="Acknowledge selected").press("Enter")
    expect(page.get_by_text("2 incidents acknowledged.")).to_be_visible()
    reviews = [each["review"] for each in server.http.get("/api/v1/incidents").json()["incidents"]]
    assert reviews == ["acknowledged", "acknowledged", "new"]
    filters.get_by_label("Camera").select_option("")
    filters.get_by_label("Review").select_option("new")
    filters.get_by_label("Time").select_option("Last hour")
    page.reload()  # The filters are in the address.
    expect(tiles.locator("strong")).to_have_text(["yard · 1"])
    filters.get_by_label("Time").select_option("between")
    filters.get_by_label("Until").fill("2020-01-01T00:00")
    expect(page.get_by_text("No incident matches.")).to_be_visible()
    look("history-none")

    page.goto(f"{server.address}/#camera=gate")
    page.locator("#camera-timeline .marks button").last.click()
    video = page.locator("video")
    expect(video).to_have_js_property("videoWidth", 240)
    video.press("Space")
    expect(video).not_to_have_js_property("currentTime", 0)
    look("clip")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download the clip").press("Enter")
    with av.open(str(download.value.path())) as clip:
        assert len(list(clip.decode(video=0))) > 6
    page.keyboard.press("Escape")

    def stored():
        return server.http.get("/api/v1/regions/gate/sensitivity").json()

    before, form = stored(), page.locator("#sensitivity")
    expect(form).to_contain_text("It had 2 incidents in 36 pictures")
    form.get_by_role("slider").press("Home")
    expect(form).to_contain_text(f"would have had about {before['would'][0]['incidents']}.")
    form.get_by_role("button", name="Save sensitivity").press("Enter")
    expect(form).to_contain_text("Saved.")
    assert stored()["false_alarms_a_week"] == before["range"][0] < before["false_alarms_a_week"]
    look("sensitivity")
    form.get_by_role("button", name="Use the default").press("Enter")
    expect(form.get_by_role("button", name="Use the default")).to_be_hidden()
    assert stored()["false_alarms_a_week"] == before["false_alarms_a_week"]

    with closing(sqlite3.connect(server.folder / "state/state.db")) as database, database:
        columns = ", ".join(row[1] for row in database.execute("PRAGMA table_info(incidents)") if row[1] != "id")
        for _ in range(4):  # Each doubles them, to 48.
            database.execute(f"INSERT INTO incidents ({columns}) SELECT {columns} FROM incidents")
    page.get_by_role("link", name="History").press("Enter")
    for button, count, first in (("Older", 18, "18"), ("Newer", 30, "48")):
        page.get_by_role("button", name=button).press("Enter")
        expect(tiles).to_have_count(count)
        expect(tiles.first).to_contain_text(f"· {first}")
