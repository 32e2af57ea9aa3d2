"""Each program runs in a network namespace with no route, where strace sees what any library tries to reach."""

import os
import subprocess
import sys

import pytest
from helpers import COMMAND, need, picture_site, quiet, save, story
from huggingface_hub.constants import HF_HUB_CACHE

import sqdvision

UPLOAD_AFTER = 12  # Seconds. ONNX Runtime first tries to send its events after nine.


def traces(folder, *program):
    """The attempts to reach a host, and the files of ONNX Runtime's telemetry."""
    isolated = ["unshare", "--map-root-user", "--net"]
    need("unshare", subprocess.run([need("unshare"), *isolated[1:], "true"]).returncode == 0)
    home, log = folder / "home", folder / "calls.log"
    home.mkdir()
    # Nothing else is inherited: this process has imported sqdvision, and so has the variables that it sets.
    environment = {name: os.environ[name] for name in ("PATH", "SQDVISION_WEIGHTS")}
    environment |= {"HOME": str(home), "HF_HUB_CACHE": HF_HUB_CACHE}
    traced = [need("strace"), "-f", "--seccomp-bpf", "-e", "trace=connect,sendto,sendmsg,sendmmsg", "-o", log]
    done = subprocess.run([*isolated, *traced, *program], env=environment, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0 and "weights" not in done.stderr, done.stderr
    attempts = [line for line in log.read_text().splitlines() if "AF_INET" in line]
    return attempts, [path.name for path in home.rglob(".onnxruntime/*")]


def test_the_trace_shows_a_connection(tmp_path):
    attempts, _ = traces(tmp_path, sys.executable, "-c", "import socket; socket.socket().connect_ex(('127.0.0.1', 9))")
    assert len(attempts) == 1


def test_a_run_and_its_workers_reach_no_host_and_make_no_device_id(tmp_path, real_weights):
    sqdvision.calibrate(quiet(10)).save(tmp_path / "place.sqd")
    sources = {name: save(tmp_path / name, story(1, 2)) for name in ("gate", "shed")}
    site = picture_site(tmp_path, tmp_path / "place.sqd", sources)
    assert traces(tmp_path, *COMMAND, "run", site, "--once") == ([], [])
    assert list((tmp_path / "home").rglob("network-*")), "no network was loaded"


@pytest.mark.slow
def test_the_python_api_reaches_no_host_and_makes_no_device_id(tmp_path, real_weights):
    program = f"import sqdvision, sys, time; sqdvision.calibrate(sys.argv[1]); time.sleep({UPLOAD_AFTER})"
    assert traces(tmp_path, sys.executable, "-c", program, save(tmp_path / "quiet", quiet(10))) == ([], [])
    assert list((tmp_path / "home").rglob("network-*")), "no network was loaded"
