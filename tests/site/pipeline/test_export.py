import tomllib
from types import SimpleNamespace

import sqdvision
from sqdvision.hooks import Registry
from sqdvision.site.outputs.delivery import make_output
from sqdvision.site.pipeline.edits import Edits
from sqdvision.site.pipeline.export import exported
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.vehicles.pan_tilt import mover_of

SITE = """
[[region]]
name = "path"
source = "rtsps://camera.example:7441/K3Y1"

[[region]]
name = "query"
source = "http://camera.example?u=admin&p=K3Y2"
feed = { fallbacks = ["http://other.example/K3Y3"] }

[[region]]
name = "exported before"
source = "${REGION_1_SOURCE}"

[[region]]
name = "bare"
source = "onvif://camera.example:80"

[[camera]]
name = "head"
source = "rtsp://me:${PASSWORD}@head.example/K3Y4"
mover = { name = "http", url = "http://head.example/K3Y5/{preset}", body = "p=K3Y6" }

[[output]]
name = "plugin"
url = "ntfy://K3Y7"
also = ["ntfy://K3Y8"]
"""


def test_the_export_shows_no_more_of_an_address_than_its_server(tmp_path):
    (path := tmp_path / "site.toml").write_text(SITE)
    given = Pipeline.load(path)
    text = exported(given, Edits())
    assert "K3Y" not in text and "admin" not in text
    assert [each["source"] for each in tomllib.loads(text)["region"]] == [
        "${REGION_1_SOURCE_2}",
        "${REGION_2_SOURCE}",
        "${REGION_1_SOURCE}",
        "onvif://camera.example:80",
    ]
    assert "# REGION_1_SOURCE_2 is the whole address at rtsps://camera.example:7441\n" in text
    assert given.table == Pipeline.load(path).table


def test_a_plugin_gets_the_address_that_the_export_hid(tmp_path, monkeypatch):
    class Plugin:
        def __init__(self, regions=(), url=""):
            self.url = url

    @sqdvision.hookimpl
    def register_plugin(register):
        register("plugin", Plugin)

    hooks = SimpleNamespace(sqdvision_register_outputs=register_plugin, sqdvision_register_movers=register_plugin)
    plugins = Registry()
    plugins.add(lambda: hooks, "test")
    for module in ("outputs.delivery", "outputs.identities", "vehicles.pan_tilt"):
        monkeypatch.setattr(f"sqdvision.site.{module}.registry", lambda: plugins)
    text = SITE.replace('also = ["ntfy://K3Y8"]', "").replace('"http"', '"plugin"').replace(', body = "p=K3Y6"', "")
    (path := tmp_path / "site.toml").write_text(text)
    path.write_text(exported(Pipeline.load(path), Edits()))
    monkeypatch.setenv("OUTPUT_1_URL", "ntfy://K3Y7")
    monkeypatch.setenv("CAMERA_1_MOVER_URL", "http://head.example/K3Y5/{preset}")
    table = Pipeline.load(path).table
    assert make_output(table.output[0], []).url == "ntfy://K3Y7"
    assert mover_of(table.camera[0]).url == "http://head.example/K3Y5/{preset}"
