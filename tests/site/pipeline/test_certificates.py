from pathlib import Path

from sqdvision.site.pipeline.loader import Pipeline

SITE = """
region = [
    { name = "a", model = "a.sqd", source = "https://127.0.0.1/a", feed = { ca_file = "tls/ca.pem" } },
    { name = "b", model = "b.sqd", camera = "head" },
]
output = [{ name = "mqtt", url = "mqtts://127.0.0.1", ca_file = "here.pem" }]
[[camera]]
name = "head"
source = "https://127.0.0.1/b"
feed = { ca_file = "/etc/ca.pem" }
mover = { name = "http", url = "https://127.0.0.1/{preset}", ca_file = "ca.pem" }
"""


def test_a_ca_file_is_relative_to_the_pipeline_file_unless_only_the_working_folder_has_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site").mkdir()
    Path("site/site.toml").write_text(SITE)
    for name in ("here.pem", "ca.pem", "site/ca.pem"):
        Path(name).touch()
    table = Pipeline.load("site/site.toml").table
    assert [each.feed for each in table.region] == [{"ca_file": f"{tmp_path}/site/tls/ca.pem"}, {}]
    assert table.camera[0].feed == {"ca_file": "/etc/ca.pem"}
    assert table.camera[0].mover.choice.options["ca_file"] == f"{tmp_path}/site/ca.pem"
    assert table.output[0].choice.options == {"url": "mqtts://127.0.0.1", "ca_file": f"{tmp_path}/here.pem"}
