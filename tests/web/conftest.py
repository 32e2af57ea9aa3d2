import os
from datetime import datetime, timedelta
from pathlib import Path

import httpx
import pytest
from helpers import need, picture_site, taken_at
from playwright.sync_api import expect, sync_playwright
from servers import free_port

expect.set_options(timeout=20_000)


class Server:
    """`sqdvision serve` on three posted regions, one with an awkward name."""

    odd = "<img src=x onerror=alert(1)>/門?"

    def __init__(self, folder, model_file, spawn):
        self.folder, self.model_file, self.spawn, self.port = folder, model_file, spawn, free_port()
        self.address = f"http://127.0.0.1:{self.port}"
        self.http = httpx.Client(
            base_url=self.address, headers={"authorization": "Bearer operator"}, timeout=60, trust_env=False
        )

    def start(self, tail="", names=None, **variables):
        site = picture_site(self.folder, self.model_file, dict.fromkeys(names or ["gate", "yard", self.odd]), tail)
        return self.start_with(site, **variables)

    def start_with(self, *arguments, **variables):
        """With no arguments the site is empty."""
        env = {**os.environ, "SQDVISION_TOKEN": "operator", "SQDVISION_VEHICLE_TOKEN": "vehicle", **variables}
        self.process = self.spawn("serve", *arguments, "--state", self.folder / "state", "--port", self.port, env=env)
        assert self.process.stdout.readline().startswith("Serving"), self.process.stderr.read()
        self.link = self.process.stdout.readline().split()[1]
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def post(self, pictures, region="gate"):
        from sqdvision import Client
        from sqdvision.imaging.pictures.picture import to_jpeg

        with Client(self.address, "vehicle") as client:
            return [client.observe(region, to_jpeg(each, 95)) for each in pictures]

    def post_timed(self, pictures, region="gate"):
        """As taken a second apart until now, so that incidents end however fast the pictures are posted."""
        from sqdvision import Client

        first = datetime.now() - timedelta(seconds=len(pictures))
        files = [taken_at(first + timedelta(seconds=at), each) for at, each in enumerate(pictures)]
        with Client(self.address, "vehicle") as client:
            return [client.observe(region, each) for each in files]


@pytest.fixture
def server(tmp_path, model_file, spawn):
    return Server(tmp_path, model_file, spawn)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=need("chromium")) as chromium:
        yield chromium


@pytest.fixture
def page(browser, server):
    """It must raise no error, keep to its security policy, and ask nobody but the server."""
    with browser.new_context(viewport={"width": 1200, "height": 800}, locale="en-GB") as context:
        page, problems = context.new_page(), []
        own = (server.address, "data:")  # The video's own controls have data: icons.
        page.on("pageerror", lambda error: problems.append(error))
        page.on("dialog", lambda dialog: problems.append(dialog))
        page.on("console", lambda said: "Content Security Policy" in said.text and problems.append(said.text))
        page.on("request", lambda request: request.url.startswith(own) or problems.append(request.url))
        yield page
        assert problems == []


@pytest.fixture
def look(page):
    """Check that the view fits a phone. With SCREENSHOTS set to a folder, keep pictures of it there."""

    def look(name):
        folder = os.environ.get("SCREENSHOTS")
        for width in (360, 1200):
            page.set_viewport_size({"width": width, "height": 800})
            too_wide = "all => all.filter(each => each.scrollWidth > each.clientWidth).map(each => each.id || 'page')"
            assert page.locator("html, dialog[open]").evaluate_all(too_wide) == []
            for scheme in ("dark", "light") if folder else ():
                page.emulate_media(color_scheme=scheme)
                whole = not page.locator("dialog[open]").count()
                page.screenshot(path=Path(folder, f"{name}-{width}-{scheme}.png"), full_page=whole)

    return look
