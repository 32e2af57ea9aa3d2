import os

import httpx
import pytest
from helpers import picture_site
from servers import free_port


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
        from sqdvision.pictures.picture import to_jpeg

        with Client(self.address, "vehicle") as client:
            return [client.observe(region, to_jpeg(each, 95)) for each in pictures]


@pytest.fixture
def server(tmp_path, model_file, spawn):
    return Server(tmp_path, model_file, spawn)
