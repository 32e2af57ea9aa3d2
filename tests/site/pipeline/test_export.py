import tomllib

from sqdvision.site.pipeline.edits import Edits
from sqdvision.site.pipeline.export import exported
from sqdvision.site.pipeline.loader import Pipeline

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
