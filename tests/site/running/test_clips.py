import av
import numpy as np
import pytest
from helpers import SPOT, eventually, picture_site, quiet, save, story
from running_sites import incidents, running, show

from sqdvision.imaging.pictures import mp4
from sqdvision.site.operator.controls import Controls
from sqdvision.site.running import clips
from sqdvision.site.running.clips import ClipRecorder
from sqdvision.site.storage.store import Store


@pytest.fixture
def site(tmp_path, model_file, monkeypatch):
    monkeypatch.setattr(clips, "AFTER_SECONDS", 1000)
    with running(picture_site(tmp_path, model_file, {"gate": None})) as opened:
        yield opened


def shows_the_thing(path, codec="h264"):
    with av.open(path) as video:
        assert video.streams.video[0].codec.canonical_name == codec
        frames = [each.to_ndarray(format="rgb24") for each in video.decode(video=0)]
    return [bool(np.abs(each[SPOT[1], SPOT[0]] - [235, 235, 250]).max() < 30) for each in frames]


def written(site):
    eventually(lambda: incidents(site)[0]["clip"])
    return shows_the_thing(site.store.incidents.clip_path(1))


def test_a_clip_starts_before_its_incident_and_outlasts_a_renaming(site):
    with ClipRecorder(site.roster, site.store, site.notifier):
        show(site, quiet(17))
        Controls(site).regions.rename("gate", "door")
        assert show(site, story(0, 34), "door")[1]["alarm"]
        assert written(site) == [False] * 14 + [True] * 32


def test_a_clip_ends_with_its_incident_and_goes_with_it(site):
    with ClipRecorder(site.roster, site.store, site.notifier):
        assert not show(site, story(2, 2, 10))[-1]["incidents"]
        assert written(site) == [False] * 2 + [True] * 2 + [False] * 10
    site.store.trim(0, 100)
    assert list((site.store.folder / "clips").iterdir()) == []


def test_a_feed_that_stalls_holds_no_clip_up_and_its_size_counts(site, monkeypatch):
    monkeypatch.setattr(clips, "AFTER_SECONDS", 0.01)
    with ClipRecorder(site.roster, site.store, site.notifier):
        show(site, story(2, 2))
        assert written(site) == [False, False, True, True]
    show(site, quiet(10))
    site.store.trim(1e6, 3)
    site.store.incidents.add_clip(incidents(site)[0]["id"], bytes(3_000_000))
    site.store.trim(1e6, 3)
    assert [each["clip"] for each in incidents(site)] == [False]
    assert not site.store.incidents.clip_path(1).exists()


@pytest.mark.parametrize("encoder", ["libvpx-vp9", None])
def test_without_h264_it_is_vp9_or_a_warning(site, monkeypatch, caplog, encoder):
    monkeypatch.setattr(mp4, "encoder", lambda: encoder)
    with ClipRecorder(site.roster, site.store, site.notifier):
        show(site, story(1, 2))
    assert (incidents(site)[0]["clip"], "no H.264 or VP9" in caplog.text) == (bool(encoder), not encoder)
    if encoder:
        assert shows_the_thing(site.store.incidents.clip_path(1), "vp9") == [False, True, True]


def test_run_writes_a_clip_that_has_begun_when_it_is_stopped(tmp_path, model_file, spawn):
    path = picture_site(tmp_path, model_file, {"gate": save(tmp_path / "in", story(2, 2))})
    process = spawn("run", path, "--state", tmp_path / "state", "--json")
    assert any('"alarm": true' in line for line in process.stdout)
    process.terminate()
    assert process.wait(30) == 0
    with Store(tmp_path / "state") as store:
        assert store.incidents.get(1)["clip"]
        assert shows_the_thing(store.incidents.clip_path(1)) == [False, False, True, True]
