"""Each case runs in processes of its own, against a server that stands in for the hub."""

import hashlib
import json
import os
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from helpers import command, eventually, story
from helpers import save as save_pictures
from safetensors.numpy import save

from sqdvision.imaging.features.weights import DETR, DINOV2

CONTENT = save({"counts": np.arange(50_000, dtype=np.float32)})
SHA256, REVISION = hashlib.sha256(CONTENT).hexdigest(), "a" * 40
DAMAGED = CONTENT[:-1] + b"?"
PRELUDE = f"""
import json, sys, time
from sqdvision.imaging.features import weights
first, second = (weights.Weights("maker/" + name, {REVISION!r}, {SHA256!r}, 1) for name in ("first", "second"))
weights.ALL_WEIGHTS = first, second
"""
USE = "print(json.dumps(weights.remedy(first) or float(first.tensors()['counts'][7])))"
COMMAND = "from sqdvision.cli import main; main()"


class Hub(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Answer)
        self.content, self.requests, self.downloads, self.refusals = CONTENT, 0, 0, {}
        self.heard = []
        self.flowing = threading.Event()
        self.flowing.set()


class Answer(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.server.requests += 1
        self.server.heard.append((self.path, self.headers["user-agent"]))
        refusal = next((status for name, status in self.server.refusals.items() if name in self.path), None)
        if refusal or f"/resolve/{REVISION}/" not in self.path:
            self.send_error(refusal or 404)
            return False
        self.send_response(200)
        for name, value in {"X-Repo-Commit": REVISION, "ETag": f'"{SHA256}"', "Content-Length": len(CONTENT)}.items():
            self.send_header(name, value)
        self.end_headers()
        return True

    def do_GET(self):
        if self.do_HEAD():
            self.server.downloads += 1
            with suppress(OSError):
                self.wfile.write(self.server.content[:1000])
                self.server.flowing.wait()
                self.wfile.write(self.server.content[1000:])

    def log_message(self, *_):
        pass


@pytest.fixture
def hub(tmp_path, monkeypatch):
    for name in list(os.environ):
        if name.startswith(("HF_", "HUGGINGFACE_", "SQDVISION_WEIGHTS", "CACHE_DIRECTORY", "TRANSFORMERS_")):
            monkeypatch.delenv(name)
    with Hub() as server:
        monkeypatch.setenv("HF_ENDPOINT", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("HF_HUB_ETAG_TIMEOUT", "100000")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.flowing.set()
        server.shutdown()


def program(script=USE):
    return [sys.executable, "-c", PRELUDE + script]


def run(script=USE, *arguments, status=0):
    done = subprocess.run([*program(script), *map(str, arguments)], capture_output=True, text=True, timeout=100)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def used():
    """A number from the weights, or the remedy."""
    return json.loads(run().stdout)


def test_the_first_use_fetches_and_later_ones_neither_ask_nor_hash(hub):
    first = run()
    assert (first.stdout, hub.downloads) == ("7.0\n", 1)
    assert "Fetching the weights of maker/first" in first.stderr
    hub.requests = 0
    later = run("weights.digest_of = None\n" + USE)
    assert (later.stdout, later.stderr, hub.requests) == ("7.0\n", "", 0)


@pytest.mark.parametrize("before", ["", "import huggingface_hub.constants"])
def test_the_hub_is_asked_for_the_weights_and_told_nothing_else(hub, before):
    subprocess.run([sys.executable, "-c", before + PRELUDE + USE], check=True, capture_output=True, timeout=100)
    assert hub.downloads == 1
    assert [(path, agent) for path, agent in hub.heard if "maker/first" not in path or "agent/" in agent] == []


@pytest.mark.skipif(sys.platform == "win32", reason="It needs a pseudo-terminal.")
def test_a_terminal_shows_a_bar(hub):
    import termios

    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    subprocess.run(program(), stderr=terminal, check=True, timeout=100)
    assert b"100%" in os.read(screen, 10_000)
    os.close(screen)
    os.close(terminal)


def test_a_wrong_download_is_never_used_and_the_next_start_mends_it(hub):
    hub.content = DAMAGED
    assert "wrong SHA-256" in used()
    hub.content = CONTENT
    assert used() == 7


def test_a_file_that_is_damaged_later_is_fetched_again(hub, tmp_path):
    used()
    next(tmp_path.rglob("model.safetensors")).write_bytes(DAMAGED)
    assert (used(), hub.downloads) == (7, 2)


def test_a_killed_download_leaves_nothing_behind(hub, spawn, tmp_path):
    hub.flowing.clear()
    process = spawn(program=program())
    eventually(lambda: hub.downloads and list(tmp_path.rglob("*.incomplete")))
    process.kill()
    process.wait()
    hub.flowing.set()
    assert used() == 7
    assert not list(tmp_path.rglob("*.incomplete"))


def test_two_processes_share_one_download(hub, spawn):
    hub.flowing.clear()
    both = [spawn(program=program()) for _ in range(2)]
    for each in both:
        assert "Fetching" in each.stderr.readline()
    eventually(lambda: hub.downloads)
    hub.flowing.set()
    assert [each.communicate(timeout=100)[0] for each in both] == ["7.0\n"] * 2
    assert hub.downloads == 1


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [("refused", "connection to Hugging Face failed"), ("silent", "did not answer"), ("broken", "HTTP 503")],
)
def test_no_hub_is_found_out_once_and_in_silence(hub, monkeypatch, trouble, cause):
    hub.refusals = {"maker": 503}
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if trouble == "silent":
            port.listen()
        if trouble != "broken":
            monkeypatch.setenv("HF_ENDPOINT", f"http://127.0.0.1:{port.getsockname()[1]}")
        done = run(
            "times = [(weights.available(each), time.monotonic()) for each in (first, second, first)]\n"
            "print(json.dumps([times, weights.remedy(second)]))"
        )
    times, remedy = json.loads(done.stdout)
    assert [answer for answer, _ in times] == [False] * 3
    assert times[-1][1] - times[0][1] < 2
    assert cause in remedy and "maker/second" in remedy and "`sqdvision weights`" in remedy
    assert done.stderr == ""


def test_with_a_silent_hub_a_command_goes_on_and_names_the_remedy(hub, monkeypatch, model_file, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as port:
        monkeypatch.setenv("HF_ENDPOINT", f"http://127.0.0.1:{port.getsockname()[1]}")
        monkeypatch.setenv("HF_HOME", str(tmp_path / "home"))
        monkeypatch.delenv("XDG_CACHE_HOME")  # It holds the compiled kernels too.
        done = command("watch", model_file, save_pictures(tmp_path / "later", story(3, 3)), "--json")
    assert any(json.loads(line)["alarm"] for line in done.stdout.splitlines())
    said = " ".join(done.stderr.split())
    assert said.count("block means alone") == said.count("did not answer in 4 seconds") == 1
    assert "`sqdvision weights`" in said and "SQDVISION_WEIGHTS" in said


def test_a_mirror_that_lacks_one_model_still_gives_the_other(hub):
    hub.refusals = {"second": 403}
    said = run("print(weights.remedy(second), weights.available(first))").stdout
    assert "HTTP 403" in said and said.endswith("True\n")


def test_offline_mode_asks_nothing(hub, monkeypatch):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    assert "HF_HUB_OFFLINE is set" in used()
    assert hub.requests == 0


def test_a_service_with_no_home_uses_its_cache_directory(hub, tmp_path, monkeypatch):
    (tmp_path / "cache").touch()  # Not even root can write below a file.
    assert "cannot be written" in used()
    monkeypatch.setenv("CACHE_DIRECTORY", str(tmp_path / "service"))
    assert used() == 7
    assert list((tmp_path / "service").rglob("model.safetensors"))


def test_a_named_folder_is_the_only_source_and_the_command_fills_it(hub, tmp_path, monkeypatch):
    used()
    monkeypatch.setenv("SQDVISION_WEIGHTS", str(folder := tmp_path / "my weights"))
    hub.requests = 0
    assert f"is missing. Run `sqdvision weights --to '{folder}'`" in used()
    assert "is missing" in run(COMMAND, "weights", status=1).stderr
    assert hub.requests == 0

    run(COMMAND, "weights", "--to", folder)
    assert (folder / "second/model.safetensors").read_bytes() == CONTENT
    assert used() == 7
    (folder / "first/model.safetensors").write_bytes(DAMAGED)
    assert "is damaged" in used()
    run(COMMAND, "weights", "--to", folder)
    assert used() == 7


def test_the_command_finds_the_real_weights(real_weights):
    said = command("weights").stdout
    for each in (DINOV2, DETR):
        assert f"{each.repository}: {each.path()}\n" in said
        assert hashlib.sha256(each.path().read_bytes()).hexdigest() == each.sha256
