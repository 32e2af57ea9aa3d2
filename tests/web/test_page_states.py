import pytest
from helpers import PLACE, picture_site, quiet
from playwright.sync_api import expect

import sqdvision
from sqdvision.imaging.pictures.synthetic_scenes import landscape


@pytest.mark.slow
def test_no_card_reads_quiet_unless_all_of_its_region_was_judged(page, look, server, tmp_path, model_file):
    wide = landscape(3, (360, 180))
    hidden = PLACE.copy()
    hidden[:, :70] = 0
    sqdvision.calibrate(quiet(12, 0, wide[:, :240])).save(tmp_path / "place.sqd")
    shown = {"whole": [PLACE], "knocked": [wide[:, 105:345]] * 5, "hidden": [hidden], "forgotten": [PLACE]}
    path = picture_site(tmp_path, model_file, dict.fromkeys(shown), "offline_after = 1\n")
    tables = path.read_text().split("[[region]]")
    tables[2] = tables[2].replace(str(model_file), "place.sqd")
    path.write_text("[[region]]".join(tables))
    server.start_with(path)
    for name, places in shown.items():
        server.post([quiet(1, seed, place)[0] for seed, place in enumerate(places, 1)], name)
    page.goto(server.link)
    expect(page.locator(".state:visible")).to_have_text(["quiet", "moved", "partial", "offline"])
    expect(page.get_by_role("button", name="Accept the new view")).to_have_count(1)
    look("states")
