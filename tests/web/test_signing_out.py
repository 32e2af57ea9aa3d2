import time

import httpx
import pytest
from playwright.sync_api import expect

from sqdvision.web.sessions import Sessions


def signed_in(server, **headers):
    """The headers that a browser sends from then on."""
    reply = httpx.post(
        f"{server.address}/api/v1/session", headers={"authorization": "Bearer operator", **headers}, trust_env=False
    )
    return {"cookie": reply.headers["set-cookie"].partition(";")[0], "x-sqdvision": "page"}


def answers(server, *browsers):
    return [
        httpx.get(f"{server.address}/api/v1/regions", headers=each, trust_env=False).status_code for each in browsers
    ]


def test_signing_out_ends_that_cookie_and_its_streams_for_good(server):
    server.start()
    replaced, staying = signed_in(server), signed_in(server)
    leaving = signed_in(server, **replaced)
    with (
        httpx.Client(base_url=server.address, headers=leaving, trust_env=False) as browser,
        browser.stream("GET", "/api/v1/events") as stream,
    ):
        lines = stream.iter_lines()
        assert next(lines) == "event: site"
        assert browser.delete("/api/v1/session").status_code == 204
        deadline = time.monotonic() + 5
        assert all(time.monotonic() < deadline for _ in lines)
    assert answers(server, replaced, leaving, staying) == [401, 401, 200]
    server.kill()
    assert answers(server.start(), replaced, leaving, staying) == [401, 401, 200]


def test_a_session_ends_with_its_week_its_token_or_its_file(tmp_path, monkeypatch):
    path = tmp_path / "sessions.json"
    cookie = Sessions(path, "token").open("")
    assert cookie not in path.read_text()
    assert [Sessions(path, token).is_open(cookie) for token in ("token", "another")] == [True, False]
    with monkeypatch.context() as later:
        next_week = time.time() + 7 * 86400
        later.setattr(time, "time", lambda: next_week)
        assert not Sessions(path, "token").is_open(cookie)
    path.write_bytes(bytes(100))
    assert not Sessions(path, "token").is_open(cookie)


def test_a_full_disk_keeps_nobody_from_signing_in_or_out(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    sessions = Sessions(path := tmp_path / "sessions.json", "token")
    earlier = sessions.open("")
    monkeypatch.setattr("os.fsync", full)
    assert sessions.is_open(sessions.open(""))
    sessions.close(earlier)
    assert not sessions.is_open(earlier) and not Sessions(path, "token").is_open(earlier)


@pytest.mark.slow
def test_another_tab_is_signed_out_too(page, server):
    page.goto(server.start().link)
    expect(page.locator(".state")).to_have_count(3)
    other = page.context.new_page()
    other.goto(server.address)
    expect(other.locator("#link")).to_have_text("Live")
    page.locator("#sign-out").click()
    expect(other.get_by_label("Token")).to_be_visible()
    expect(other.locator(".state")).to_have_count(0)
