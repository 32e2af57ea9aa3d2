import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest
from helpers import command, events, eventually, quiet
from onvif_camera import OnvifCamera, filmed_head, with_media2
from running_sites import running, show

import sqdvision
from sqdvision.demo.simulated_head import SimulatedHead
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.pictures.decoder import decode
from sqdvision.site.execution.scheduler import Scheduler
from sqdvision.site.operator.controls import Controls
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.running.regions.recovery import exported_model
from sqdvision.site.vehicles.pan_tilt import mover_of

PRESETS = {"1": "West", "2": "North"}


def head_file(folder, source, tail="", mover='"onvif"'):
    (folder / "site.toml").write_text(f'[[camera]]\nname = "mast"\nsource = "{source}"\nmover = {mover}\n{tail}')
    return folder / "site.toml"


def mover_for(*arguments, **settings):
    return mover_of(Pipeline.load(head_file(*arguments, **settings)).table.camera[0])


def presets_in(path):
    with running(path) as site:
        return {each.preset: each.name for each in site.pipeline.table.region}


@contextmanager
def patrolling(path):
    with running(path) as site, Scheduler(site, threading.Event()):
        yield site


def test_a_preset_is_named_by_token_or_name_and_commands_and_empty_slots_are_not_listed(tmp_path):
    with OnvifCamera(presets=PRESETS | {"3": "1", "4": "Tür <&>", "94": "Remote reboot"}) as camera:
        end = "</ptz:GetPresetsResponse>"
        camera.rewrite = lambda operation, reply: reply.replace(end, f'<tptz:Preset token="70"></tptz:Preset>{end}')
        mover = mover_for(tmp_path, camera.address)
        for preset in ("North", "1", "Tür <&>"):
            mover.move(preset)
        assert mover.presets() == PRESETS | {"3": "1", "4": "Tür <&>"}
        with pytest.raises(SqdvisionError, match="no preset 'South'"):
            mover.move("South")
        camera.save({"5": "South"})
        mover.move("South")
        assert camera.moves == ["2", "1", "4", "5"]


def test_the_mover_follows_a_clock_that_is_set(tmp_path, monkeypatch):
    class Clock(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + timedelta(hours=2)

    with OnvifCamera(presets=PRESETS) as camera:
        mover = mover_for(tmp_path, camera.address)
        mover.move("1")
        monkeypatch.setattr("ipycam.onvif.datetime", Clock)
        camera.RequestHandlerClass.date_time_string = lambda _: format_datetime(Clock.now(UTC), usegmt=True)
        mover.move("2")
        assert camera.moves == ["1", "2"]


def test_the_mover_shares_the_settings_of_an_onvif_source_and_else_needs_a_url(tmp_path):
    with OnvifCamera(presets=PRESETS) as camera:
        with pytest.raises(SqdvisionError, match="no profile 7"):
            mover_for(tmp_path, camera.address, 'feed = { profile = 7, transport = "udp" }').presets()
        assert mover_for(tmp_path, camera.address, "offline_after = 3").timeout == 3
        stream = camera.config.sub_stream_rtsp
        with pytest.raises(SqdvisionError, match="needs an address"):
            mover_for(tmp_path, stream)
        assert mover_for(tmp_path, stream, mover=f'{{ name = "onvif", url = "{camera.address}" }}').presets() == PRESETS
        for part in ("tt:PTZ>", "tt:PTZConfiguration"):
            camera.rewrite = lambda operation, reply, part=part: reply.replace(part, part.replace("PTZ", "No")).replace(
                "ptz/wsdl<", "no<"
            )
            with pytest.raises(SqdvisionError, match="no pan and tilt"):
                mover_for(tmp_path, camera.address).presets()


def test_presets_keep_their_names_through_changes_and_outages(tmp_path, caplog):
    with OnvifCamera(presets={"a": "Gate", "b": "Gate", "c": ""}) as camera:
        path = head_file(tmp_path, camera.address)
        assert presets_in(path) == {"a": "Gate", "b": "Gate 2", "c": "mast preset"}
        with running(path) as site:
            Controls(site).regions.add_camera(camera.config.sub_stream_rtsp, "Yard")
        camera.save({"b": "Renamed", "d": "Yard"})
        assert presets_in(path) == {"b": "Gate 2", "d": "Yard 2", None: "Yard"}
        assert "Gate is no longer a preset of mast" in caplog.text
        camera.save({"a": "Back", "e": "Gate"})
        assert presets_in(path) == {"a": "Gate", "e": "Gate 3", None: "Yard"}
    assert presets_in(path) == {"a": "Gate", "e": "Gate 3", None: "Yard"}
    assert "Those of the last start are used" in caplog.text


def test_a_head_that_gives_no_regions_is_refused_with_the_remedy(tmp_path):
    with OnvifCamera() as camera:
        path = head_file(tmp_path, camera.address)
        with pytest.raises(SqdvisionError, match="has no presets"):
            presets_in(path)
        camera.save({str(each): "" for each in range(33)})
        with pytest.raises(SqdvisionError, match="33 presets, and at most 32"):
            presets_in(path)
    with pytest.raises(SqdvisionError, match=r"cannot be listed.*refused"):
        presets_in(path)
    with pytest.raises(SqdvisionError, match=r"cannot list presets. Write a \[\[region\]\]"):
        presets_in(head_file(tmp_path, camera.address, mover='{ name = "http", url = "http://127.0.0.1/{preset}" }'))


def test_the_model_of_a_preset_is_exported_without_the_camera(tmp_path):
    with OnvifCamera(presets=PRESETS) as camera, running(path := head_file(tmp_path, camera.address)) as site:
        Controls(site).regions.learn_again("West", 10)
        show(site, quiet(10), "West")
    assert exported_model(Pipeline.load(path), tmp_path / "state", "West").pictures == 10
    with pytest.raises(SqdvisionError, match="still learning"):
        exported_model(Pipeline.load(path), tmp_path / "state", "North")


def test_a_head_that_starts_stuck_at_a_watched_preset_teaches_no_other_that_view(tmp_path):
    with SimulatedHead() as head, OnvifCamera(presets=PRESETS) as camera:
        threading.Thread(target=head.serve_forever, args=(0.02,), daemon=True).start()
        sqdvision.calibrate([decode(head.answer("/snapshot.jpg", ""))[0].pixels for _ in range(8)]).save(
            tmp_path / "west.sqd"
        )
        regions = '[[region]]\nname="North"\ncamera="mast"\n[[region]]\nname="West"\ncamera="mast"\nmodel="west.sqd"'
        source, mover = f"http://127.0.0.1:{head.server_port}/snapshot.jpg", f'{{name="onvif", url="{camera.address}"}}'
        with patrolling(head_file(tmp_path, source, regions, mover)) as site:
            north = site.members["North"]
            eventually(lambda: north.offline or north.learning.taken)
            assert not north.learning.taken and "it shows 'West'" in north.offline
        head.shutdown()


@pytest.mark.slow
def test_a_stuck_head_teaches_no_preset_another_view(tmp_path):
    with SimulatedHead(travel=0.1) as head, OnvifCamera(presets=PRESETS, head=head) as camera:
        threading.Thread(target=head.serve_forever, daemon=True).start()
        regions = "".join(f'[[region]]\nname = "{name}"\ncamera = "mast"\n' for name in PRESETS.values())
        source, mover = f"http://127.0.0.1:{head.server_port}/snapshot.jpg", f'{{name="onvif", url="{camera.address}"}}'
        with patrolling(head_file(tmp_path, source, f"settle_within = 2.5\n{regions}", mover)) as site:
            eventually(lambda: all(each.learning.taken for each in site.members.values()))
            Controls(site).regions.change_region("North", paused=True)
            Controls(site).regions.rename("West", "Gate")
            gate, north = site.members["Gate"], site.members["North"]
            taken = gate.learning.taken
            eventually(lambda: gate.learning.taken > taken + 1)
            head.stuck, taken, moves = True, north.learning.taken, len(camera.moves)
            Controls(site).regions.change_region("Gate", paused=True)
            Controls(site).regions.change_region("North", paused=False)
            eventually(lambda: camera.moves[moves:].count("2") >= 3)
            assert north.learning.taken == taken and "did not move" in north.offline
        head.shutdown()


@pytest.mark.slow
def test_presets_learn_alarm_outlast_a_restart_with_the_camera_down_and_pause(tmp_path, spawn):
    state = tmp_path / "state"

    def judged(region, since=0):
        return [each for each in events(state)[since:] if each["region"] == region and each["status"] == "ok"]

    with filmed_head(spawn, tmp_path / "frames") as (head, rtsp_port):
        with OnvifCamera(rtsp_port, PRESETS, head=head) as camera:
            path = head_file(tmp_path, camera.address)
            run = spawn("run", path, "--state", state, "--learn", 8)
            eventually(lambda: run.poll() is not None or (judged("West") and judged("North")), 120)
            assert run.poll() is None, run.stderr.read()
            assert not events(state, alarms=True)
            head.answer("/smoke", "2")
            assert eventually(lambda: events(state, alarms=True))[0]["region"] == "North"
            run.terminate()
            assert "w0rd" not in "".join(run.communicate())
        command("export-model", path, "--state", state, "--region", "West", "-o", tmp_path / "west.sqd")
        assert sqdvision.Model.load(tmp_path / "west.sqd").pictures == 8

        before = len(events(state))
        with patrolling(path) as site:
            eventually(lambda: [each["state"] for each in site.roster.status()["regions"].values()] == ["offline"] * 2)
            Controls(site).regions.change_region("North", paused=True)
            with OnvifCamera(rtsp_port, PRESETS, camera.server_port, head=head) as camera:
                eventually(lambda: len(judged("West", before)) >= 3)
                assert set(camera.moves) == {"1"} and not judged("North", before)
                Controls(site).regions.change_region("North", paused=False)
                assert eventually(lambda: judged("North", before))[0]["incidents"]
        assert not any(each["alarm"] for each in judged("West"))


@pytest.mark.slow
@pytest.mark.parametrize(("learn", "judges"), [(1, "features"), (9, "blocks")])
def test_a_preset_is_judged_from_its_second_picture(tmp_path, real_weights, learn, judges):
    def seen():
        return [each for each in events(tmp_path / "state") if each["type"] == "observation"]

    with SimulatedHead(travel=0.1) as head, OnvifCamera(presets=PRESETS, head=head) as camera:
        threading.Thread(target=head.serve_forever, daemon=True).start()
        region = f'[[region]]\nname = "North"\ncamera = "mast"\nobjects = "none"\nlearn = {learn}\n'
        source, mover = f"http://127.0.0.1:{head.server_port}/snapshot.jpg", f'{{name="onvif", url="{camera.address}"}}'
        with patrolling(head_file(tmp_path, source, region, mover)):
            eventually(lambda: len(seen()) > learn, 90)
        head.shutdown()
    assert [each["judged_by"] for each in seen()[: learn + 1]] == [None, *["features"] * (learn - 1), judges]
    assert not any(each["alarm"] for each in seen())


def test_a_head_with_media2_alone_is_turned(tmp_path):
    with OnvifCamera(presets=PRESETS) as camera:
        with_media2(camera, media1=False)
        mover_for(tmp_path, camera.address).move("North")
        assert camera.moves == ["2"]
