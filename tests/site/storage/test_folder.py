"""A state that is damaged, emptied or read-only, and who may read one."""

import ctypes
import json
import os
import shutil
import sqlite3
import stat
import sys
import zipfile
from contextlib import closing

import numpy as np
import pytest
from helpers import ROOT, command, events, picture_site, records, story
from running_sites import running, show

import sqdvision
from sqdvision import SqdvisionError
from sqdvision.detector.model import file as model_format
from sqdvision.site.storage.database import StoreError, Unwritable
from sqdvision.site.storage.history import stored_events
from sqdvision.site.storage.store import Store

PR_CAPBSET_DROP, CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH = 24, 1, 2
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs POSIX permissions and Linux's capabilities")


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(ROOT / "tests/fixtures", tmp_path / "fixtures")


@pytest.fixture
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def as_a_plain_user():
    """Root's child gives up the right to ignore permissions."""
    if os.geteuid() == 0:
        for capability in (CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH):
            assert ctypes.CDLL(None).prctl(PR_CAPBSET_DROP, capability, 0, 0, 0) == 0


def everything(folder):
    return [folder, *folder.rglob("*")]


def open_to_others(folder):
    return [each for each in everything(folder) if each.stat().st_mode & 0o077]


def contents(folder):
    return {each: each.read_bytes() for each in folder.rglob("*") if each.is_file() and each.name != "lock"}


def set_modes(folder, of_folders, of_files):
    for each in everything(folder):
        each.chmod(of_folders if each.is_dir() else of_files)


def test_no_zeroed_page_reads_as_a_full_disk_or_a_crash(old, tmp_path):
    data = (old / "state-1/state.db").read_bytes()
    said = []
    for start in range(0, 40 * 1024, 1024):
        (state := tmp_path / str(start)).mkdir()
        (state / "state.db").write_bytes(data[:start] + bytes(1024) + data[start + 1024 :])
        for use in (events, lambda state: Store(state).__exit__()):
            try:
                use(state)
            except StoreError as error:
                assert not isinstance(error, Unwritable) and "is damaged" in str(error)
                said.append(str(error))
    assert any("malformed JSON" in each for each in said)


def test_a_zeroed_end_of_a_regions_memory_reads_as_damage(old):
    with closing(sqlite3.connect(old / "site-3/state/state.db")) as database, database:
        ((memory,),) = database.execute("SELECT memory FROM regions WHERE name = 'gate'")
        last = memory.rindex(b"\x93NUMPY")
        database.execute("UPDATE regions SET memory = ?", [memory[:last] + bytes(len(memory) - last)])
    with pytest.raises(StoreError, match="is damaged"), running(old / "site-3/site.toml"):
        pass


@pytest.mark.parametrize("loss", ["emptied", "deleted", "without tables"])
def test_old_files_beside_no_database_are_refused_and_kept(old, loss):
    state = old / "site-2/state"
    (state / "state.db").unlink()
    if loss != "deleted":
        with closing(sqlite3.connect(state / "state.db")) as database:
            database.execute("VACUUM" if loss == "without tables" else "SELECT 1")
    before = contents(state)
    for use in (Store, lambda state: list(stored_events(state))):
        with pytest.raises(SqdvisionError, match="has lost its database"):
            use(state)
    assert contents(state) == before


def test_a_first_start_that_was_cut_off_is_no_loss(tmp_path):
    (tmp_path / "state.db").touch()
    assert events(tmp_path) == []
    with Store(tmp_path) as store:
        assert store.site


@pytest.mark.parametrize("copied", ["after a stop", "while running", "while running, without the index"])
def test_events_reads_a_read_only_state(tmp_path, model_file, copied):
    state = tmp_path / "copy"
    path = picture_site(tmp_path, model_file, {"gate": None})
    with running(path) as site:
        seen = show(site, story(2, 2))
        if copied != "after a stop":  # The pictures are then only in the log. A child copies, to keep our locks.
            assert os.spawnlp(os.P_WAIT, "cp", "cp", "-r", tmp_path / "state", state) == 0
    if copied == "after a stop":
        shutil.copytree(tmp_path / "state", state)
    elif "without" in copied:
        (state / "state.db-shm").unlink()
    set_modes(state, 0o500, 0o400)
    before = contents(state)
    assert records("events", "--state", state, preexec_fn=as_a_plain_user) == seen
    if copied == "after a stop":  # This shows that the permissions bind the child.
        refused = command("run", path, "--state", state, "--duration", "1s", status=1, preexec_fn=as_a_plain_user)
        assert "permissions" in refused.stderr
    assert contents(state) == before
    set_modes(state, 0o700, 0o600)


def test_a_state_that_may_not_be_read_says_whose_it_is(old):
    (old / "state-1").chmod(0o400)
    said = command("events", "--state", old / "state-1", status=1, preexec_fn=as_a_plain_user).stderr
    (old / "state-1").chmod(0o700)
    assert "for its owner alone" in said and "disk" not in said


def test_a_new_state_and_a_model_are_private(tmp_path, model_file, usual_umask):
    with running(picture_site(tmp_path, model_file, {"gate": None})) as site:
        show(site, story(2, 2))
        site.store.incidents.add_clip(1, b"video")
        site.store.photographs.set_view("gate", b"picture")
        assert {"state.db-wal", "1-picture.jpg", "1.mp4"} < {each.name for each in everything(tmp_path / "state")}
        assert open_to_others(tmp_path / "state") == []
    sqdvision.Model.load(model_file).save(tmp_path / "copy.sqd")
    assert stat.S_IMODE((tmp_path / "copy.sqd").stat().st_mode) == 0o600


@pytest.mark.parametrize("name", ["incidents-1", "site-2", "site-3"])
def test_an_older_state_becomes_private_when_it_is_written_and_not_when_it_is_read(old, name):
    state = old / name / "state"
    set_modes(state, 0o755, 0o644)
    assert events(state) and open_to_others(state) == everything(state)
    with Store(state):
        assert open_to_others(state) == []


def test_the_users_own_files_in_the_folder_are_left_alone(tmp_path, model_file, usual_umask):
    path = picture_site(tmp_path, model_file, {"gate": None})
    (tmp_path / "pictures").mkdir()
    (tmp_path / "pictures/1-holiday.jpg").touch()
    tmp_path.chmod(0o755)
    own = open_to_others(tmp_path)
    for _ in range(2):
        with running(path, state=".") as site:
            show(site, story(2, 2))
            assert set(open_to_others(tmp_path)) == set(own)


def test_a_cameras_key_that_version_3_stored_is_not_shown(old):
    state = old / "site-3/state"
    address = "rtsps://cam:7441/Zq81hTkw"
    notice = {"type": "notice", "region": "gate", "notice": "offline", "reason": f"Cannot open {address}."}
    with closing(sqlite3.connect(state / "state.db")) as database, database:
        database.execute("UPDATE observations SET record = json_set(record, '$.source', ?)", [address])
        database.execute("INSERT INTO notices VALUES (NULL, 'gate', 0, 0, ?)", [json.dumps(notice)])
        database.execute("INSERT INTO outbox (output, message) VALUES ('hook', ?)", [json.dumps(notice)])
    assert {each["source"] for each in events(state)} == {"rtsps://cam:7441"}
    with Store(state) as store:
        assert store.last_observation("gate")["source"] == "rtsps://cam:7441"
        for shown in (events(state, notices=True)[-1], store.outbox.oldest("hook")[1]):
            assert shown["reason"] == "Cannot open rtsps://cam:7441."


def test_a_password_of_today_changes_no_stored_reason(old, monkeypatch):
    monkeypatch.setattr("sqdvision.imaging.feeds.addresses._secrets", {"100%"})
    assert "It is learning the place: 100% done." in [each["reason"] for each in events(old / "site-2/state")]


def test_a_cameras_key_that_a_model_holds_is_not_shown(old, tmp_path):
    with zipfile.ZipFile(old / "model-3-local.sqd") as given, zipfile.ZipFile(tmp_path / "m.sqd", "w") as made:
        header = json.loads(model_format._array(given, "header.npy").tobytes())
        header["left_out"] = [["rtsps://cam:7441/Zq81hTkw#3", "It is dark."]]
        for name in set(given.namelist()) - {"header.npy"}:
            made.writestr(name, given.read(name))
        with made.open("header.npy", "w") as member:
            np.save(member, np.frombuffer(json.dumps(header).encode(), np.uint8))
    assert [each[0] for each in sqdvision.Model.load(tmp_path / "m.sqd").left_out] == ["rtsps://cam:7441#3"]
