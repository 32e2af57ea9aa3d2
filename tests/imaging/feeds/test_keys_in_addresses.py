"""A camera whose only credentials are in its path and under a short name."""

from pathlib import Path

from helpers import command, picture_site, quiet
from servers import Web

from sqdvision.imaging.pictures.picture import to_jpeg
from sqdvision.site.pipeline.implied_site import default_state

JPEGS = [to_jpeg(each, 95) for each in quiet(20, 5)]
KEYS = ("Zq81hTkw0PxA7c", "Vb93mmQe")
PATH = "/snapshot/{}/snap.cgi?u=admin&p={}".format(*KEYS)


def test_no_command_shows_or_stores_a_key(tmp_path, model_file):
    state, report = tmp_path / "state", tmp_path / "report.html"
    with Web(JPEGS) as camera:
        site = picture_site(tmp_path, model_file, {"gate": camera.address + PATH})
        runs = [command("run", site, "--duration", "3s", "--json", "--state", state, "--report", report)]
        runs.append(command("score", model_file, camera.address + PATH, status=1))
        assert camera.requests[0][0] == PATH
    runs.append(command("events", "--state", state, "--csv"))
    assert f'"{camera.address}"' in runs[0].stdout
    texts = [each.stdout + each.stderr for each in runs]
    texts += [each.read_text("latin-1") for each in (report, *state.rglob("*")) if each.is_file()]
    assert not [key for key in KEYS for text in texts if key in text]


def test_a_camera_keeps_the_state_that_the_last_release_gave_it():
    """The names are those that release gave, so its users' histories are found again."""
    assert default_state("rtsp://me:pw@cam/a?token=x") == Path("cam-88bfcb.state")
    assert default_state("rtsp://me:pw@cam/b?token=x") == Path("cam-7f330d.state")
