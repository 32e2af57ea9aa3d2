import pytest
from helpers import eventually, picture_site, quiet
from playwright.sync_api import expect
from servers import Web

from sqdvision.imaging.pictures.picture import to_jpeg


@pytest.mark.slow
def test_a_rate_that_cannot_be_kept_is_shown(server, page, tmp_path, model_file):
    with Web([to_jpeg(each, 95) for each in quiet(30, 5)]) as camera:
        site = picture_site(tmp_path, model_file, {"gate": f"{camera.address}/snapshot", "posted": None})
        site.write_text(site.read_text().replace("rate = 10", "rate = 1000"))
        server.start_with(site)
        page.goto(server.link)
        expect(page.locator(".region .reason").first).to_contain_text("of 1,000 pictures a second")
        gate, posted = server.http.get("/api/v1/regions").json()["regions"]
        assert gate["rate"]["asked"] == 1000 > gate["rate"]["achieved"] > 0
        assert posted["rate"] is None
        metrics = server.http.get("/metrics").text
        assert 'sqdvision_overloaded{region="gate"} 1.0' in metrics
        assert 'sqdvision_asked_rate{region="gate"} 1000.0' in metrics
        server.http.patch("/api/v1/settings/regions/gate", json={"paused": True}).raise_for_status()
        eventually(lambda: server.http.get("/api/v1/regions").json()["regions"][0]["rate"] is None)
