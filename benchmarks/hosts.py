"""Two Dask workers on hosts of their own, joined by TLS. One is cut off and brought back. It needs root and iproute2.

The hosts are network namespaces on a bridge of their own. Neither worker sees the site's folder, and the second has no
weights.
"""

import os
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory

import trustme
from harness import COMMAND, SIZES, decoded, encoded
from helpers import events, eventually, processes

import sqdvision

SITE, WORKERS = "10.77.0.1", ("10.77.0.2", "10.77.0.3")
SCHEDULER, REGIONS = f"tls://{SITE}:8786", "abcd"


def ip(line):
    subprocess.run(["ip", *line.split()], check=True)


def on_hosts():
    """Make the namespaces, and run this script again in the site's."""
    names = [f"sqdvision-{os.getpid()}-{at}" for at in range(3)]
    with ExitStack() as stack:
        for name in names:
            ip(f"netns add {name}")
            stack.callback(ip, f"netns delete {name}")
            ip(f"-n {name} link set lo up")
        ip(f"-n {names[0]} link add lan up type bridge")
        ip(f"-n {names[0]} address add {SITE}/24 dev lan")
        for at, (name, address) in enumerate(zip(names[1:], WORKERS, strict=True)):
            ip(f"-n {names[0]} link add cable{at} up master lan type veth peer name eth netns {name}")
            ip(f"-n {name} address add {address}/24 dev eth")
            ip(f"-n {name} link set eth up")
        return subprocess.run(["ip", "netns", "exec", names[0], sys.executable, __file__, *names[1:]]).returncode


def tls_settings(folder):
    authority, prefix = trustme.CA(), "DASK_DISTRIBUTED__COMM__"
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert(SITE, *WORKERS).private_key_and_cert_chain_pem.write_to_path(folder / "host.pem")
    settings = {f"{prefix}TLS__{role}__CERT": str(folder / "host.pem") for role in ("SCHEDULER", "WORKER", "CLIENT")}
    return settings | {f"{prefix}TLS__CA_FILE": str(folder / "ca.pem"), f"{prefix}REQUIRE_ENCRYPTION": "True"}


def cameras(jpegs, fetches):
    """`fetches` gets the time, the region and the asking host of each."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            fetches.append((time.time(), self.path[1:], self.client_address[0]))
            jpeg = jpegs[sum(each[1] == self.path[1:] for each in fetches) % len(jpegs)]
            self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(jpeg), jpeg))

    server = ThreadingHTTPServer((SITE, 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"http://{SITE}:{server.server_port}"


def trial(folder, keys, hosts):
    jpegs, fetches, state = encoded(SIZES["480p"], 23), [], folder / "state"
    sqdvision.calibrate([decoded(each) for each in jpegs]).save(folder / "model.sqd")
    address = cameras(jpegs, fetches)
    tables = (f'[[region]]\nname = "{each}"\nmodel = "model.sqd"\nsource = "{address}/{each}"\n' for each in REGIONS)
    (folder / "site.toml").write_text("".join(tables))
    environment = os.environ | tls_settings(keys) | {"OPENBLAS_NUM_THREADS": "1", "HF_HUB_OFFLINE": "1"}
    quietly = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    dask = [sys.executable, "-m", "dask"]

    def worker(at, **more):
        hidden = ["ip", "netns", "exec", hosts[at], "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', folder]
        arguments = "worker", SCHEDULER, "--host", WORKERS[at], "--nthreads", 1, "--no-nanny", "--no-dashboard"
        spawn(*arguments, program=[*hidden, *dask], env=environment | more, **quietly)

    def wait_for(what, loads):
        """Until the workers have so many regions, and each region has just been stored."""
        began = time.time()

        def done():
            homes = {each[1:] for each in list(fetches) if each[0] > time.time() - 3}
            found = Counter(host for _, host in homes)
            return [found[each] for each in WORKERS] == loads

        eventually(done, 200)
        counts = Counter(each["region"] for each in events(state))
        eventually(lambda: len(Counter(each["region"] for each in events(state)) - counts) == len(REGIONS))
        print(f"{what}: {loads} regions after {time.time() - began:.0f} s", flush=True)

    with processes() as spawn, open(folder / "log", "w") as log:
        arguments = "scheduler", "--host", SITE, "--protocol", "tls", "--no-dashboard"
        spawn(*arguments, program=dask, env=environment, **quietly)
        worker(0)
        arguments = "run", folder / "site.toml", "--state", state, "--cluster", SCHEDULER
        run = spawn(*arguments, program=COMMAND, env=environment, stdout=subprocess.DEVNULL, stderr=log)
        wait_for("One worker", [4, 0])
        worker(1, HF_HUB_CACHE=str(keys / "empty"), SQDVISION_WEIGHTS="")
        wait_for("A second joins", [2, 2])
        ip("link set cable0 down")
        wait_for("The first is cut off", [0, 4])
        ip("link set cable0 up")
        wait_for("It is back", [2, 2])
        time.sleep(15)  # What it had judged meanwhile must not turn up.
        run.terminate()
        assert run.wait(30) == 0
    for name in REGIONS:
        own = [each for each in events(state) if each["region"] == name and each["type"] == "observation"]
        assert [each["index"] for each in own] == list(range(len(own)))
        assert sorted({each["time"] for each in own}) == [each["time"] for each in own]
    print(f"{len(events(state))} records, none twice:", dict(Counter(each.get("status") for each in events(state))))
    print(next(line for line in (folder / "log").read_text().splitlines() if f"worker tls://{WORKERS[1]}" in line))


if __name__ == "__main__":
    if len(sys.argv) == 1:
        sys.exit(on_hosts())
    with TemporaryDirectory() as scratch, TemporaryDirectory() as certificates:
        trial(Path(scratch), Path(certificates), sys.argv[1:])
