"""Live feeds on 127.0.0.1: live.py [cameras] [workers] [overload] [storing] [keys] [feeds] [faults]"""

import io
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import contextmanager
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import cycle, islice

import av
import numpy as np
import psutil
from harness import SIZES, decoded, encoded, run_parts, shots, write_folder
from helpers import events, eventually, picture_site, processes, quiet, records, save, story, with_box
from servers import Subscriber, Web, broker, free_port, listening, rtsp_camera

import sqdvision
from sqdvision.imaging.feeds.live.stream_decoder import stream_frames
from sqdvision.imaging.pictures.picture import to_jpeg
from sqdvision.site.storage.history import stored_events

FAULT_MINUTES = 20
SECONDS = float(os.environ.get("SECONDS_MEASURED", 30))


def mqtt_output(port):
    return f'[[output]]\nname = "mqtt"\nurl = "mqtt://127.0.0.1:{port}"\n'


def stamp(text):
    return datetime.fromisoformat(text).timestamp()


@contextmanager
def snapshots(jpegs, others):
    """Many cameras on one port. Those under /away show `others`."""
    served = Counter()

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            served[self.path] += 1
            shown = others if self.path.startswith("/away") else jpegs
            jpeg = shown[served[self.path] % len(shown)]
            self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(jpeg), jpeg))

    class Server(ThreadingHTTPServer):
        request_queue_size = 256

        def handle_error(self, request, address):
            """The run is killed."""

    with Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def watched(folder, names, rate, *flags):
    """Run snapshot cameras of 1080p, each with a model file of its own, and measure once all have a record."""
    jpegs, state = encoded(SIZES["1080p"], 24), folder / "state"
    others = encoded(SIZES["1080p"], 3, seed=5) if "away0" in names else []
    sqdvision.calibrate([decoded(each) for each in jpegs] * 2).save(folder / "model.sqd")
    with snapshots(jpegs, others) as address, processes() as spawn:
        tables = [
            f'[[region]]\nname = "{name}"\nmodel = "{shutil.copy(folder / "model.sqd", folder / f"{name}.sqd")}"\n'
            f'source = "{address}/{name}"\nrate = {rate}\nposition = [{at}, 0]\n'
            for at, name in enumerate(names)
        ]
        (folder / "site.toml").write_text("".join(tables))
        run = spawn("run", folder / "site.toml", "--state", state, *flags, stdout=subprocess.DEVNULL, stderr=None)
        while len({each["region"] for each in events(state)}) < len(names):
            assert run.poll() is None
            time.sleep(1)
        time.sleep(5)
        family = [main := psutil.Process(run.pid), *main.children(recursive=True)]
        began, before = time.time(), [sum(each.cpu_times()[:2]) for each in family]
        time.sleep(SECONDS)
        ended, used = time.time(), np.subtract([sum(each.cpu_times()[:2]) for each in family], before)
        memory = [each.memory_info().rss / 1e6 for each in family]
        run.terminate()
        run.wait()
    judged = Counter(each["region"] for each in events(state) if began <= stamp(each["time"]) < ended)
    for kind in sorted({name.rstrip("0123456789") for name in names}):
        shares = [judged[name] / (ended - began) / rate for name in names if name.startswith(kind)]
        print(f"{len(shares)} {kind} at {rate} a second: slowest {min(shares):.0%}, mean {np.mean(shares):.0%} of that")
    each = 1000 * used / judged.total()
    print(
        f"{judged.total() / (ended - began):.0f} pictures a second; {sum(memory):.0f} MB, {memory[0]:.0f} in the main "
        f"process; {each.sum():.1f} ms of processor time a picture, {each[0]:.1f} in the main process"
    )


def numbered(kind, count):
    return [f"{kind}{at}" for at in range(count)]


def cameras(folder):
    watched(folder, numbered("calm", 64), 1)


def workers(folder):
    """The main process also runs Dask's scheduler."""
    watched(folder, numbered("calm", 32), 1, "--workers", 2)


def overload(folder):
    """Four cameras that were turned away, and ask for all the time there is, beside twelve that were not."""
    watched(folder, numbered("calm", 12) + numbered("away", 4), 5)


def storing(folder):
    """With a scheduler of its own, the main process's time is that of storing alone."""
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    dask = {"program": [sys.executable, "-m", "dask"], "stderr": subprocess.DEVNULL}
    with processes() as spawn:
        scheduler = psutil.Process(spawn("scheduler", "--port", port, *local, **dask).pid)
        spawn("worker", address, "--no-nanny", *local, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}, **dask)
        eventually(lambda: listening(port))
        before = sum(scheduler.cpu_times()[:2])
        watched(folder, numbered("calm", 8), 4, "--cluster", address)
        each = 1000 * (sum(scheduler.cpu_times()[:2]) - before) / len(events(folder / "state"))
    print(f"That leaves out the worker. Dask's scheduler: {each:.1f} ms a picture, sending the models included")


def keys(folder):
    """Ten seconds of 1080p H.264 at 25 frames a second and 4 Mbit/s, with a key frame every second."""
    file, pictures = io.BytesIO(), [av.VideoFrame.from_ndarray(each) for each in shots(SIZES["1080p"], 13)]
    with av.open(file, "w", format="mpegts") as container:
        options = {"preset": "superfast", "b": "4M", "x264-params": "keyint=25:scenecut=0:bframes=0"}
        stream = container.add_stream("libx264", 25, options=options)
        stream.codec_context.width, stream.codec_context.height = SIZES["1080p"]
        for at in range(250):
            frame = pictures[at % len(pictures)].reformat(format="yuv420p")
            frame.pts = at
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    for label, spacing in (("every frame", 0), ("key frames, after the first second", 1)):
        frames = stream_frames(io.BytesIO(file.getvalue()), {}, 30, spacing=spacing, format="mpegts")
        list(islice(frames, 25))
        began, count = time.thread_time(), sum(1 for _ in frames)
        print(f"{label}: {count} frames, {(time.thread_time() - began) / 9:.1%} of a core")


def feeds(folder):
    """Eight regions each decode all of a 720p H.264 stream of 10 frames a second. The camera shares the machine."""
    calm = encoded(SIZES["720p"], 20)
    changed = [to_jpeg(with_box(each, (800, 450), half=40), 90) for each in shots(SIZES["720p"], 20)]
    loop, camera_port, broker_port = write_folder(folder / "loop", calm, 20), free_port(), free_port()

    def show(jpegs):
        for index, jpeg in enumerate(jpegs):
            (folder / "next").write_bytes(jpeg)
            os.replace(folder / "next", loop / f"{index}.jpg")
        return time.time()

    show(calm)
    with processes() as spawn:
        rtsp_camera(spawn, camera_port, loop)
        broker(spawn, broker_port, folder)
        address, heard = f"rtsp://127.0.0.1:{camera_port}/camera", Subscriber(broker_port)
        records("calibrate", address, "--rate", 5, "--pictures", 50, "-o", folder / "720p.sqd")
        site = picture_site(folder, folder / "720p.sqd", dict.fromkeys("abcdefgh", address), mqtt_output(broker_port))
        site.write_text(site.read_text().replace("rate = 10", "rate = 2"))
        process = psutil.Process(spawn("run", site, "--state", folder / "state", stdout=subprocess.DEVNULL).pid)
        time.sleep(10)
        began, memory, changes = time.time(), 0, []
        process.cpu_percent()
        for _ in range(4):
            for jpegs, seconds in ((calm, 10), (changed, 4)):
                shown = show(jpegs)
                time.sleep(seconds + random.random())
                memory = max(memory, process.memory_info().rss)
            changes.append(shown)
        ended, load = time.time(), process.cpu_percent()
    seen = [each for each in stored_events(folder / "state") if began <= stamp(each["time"]) < ended]
    judged = [sum(each["region"] == name and each["status"] == "ok" for each in seen) for name in "abcdefgh"]
    print(f"slowest feed: {min(judged) / (ended - began):.2f} a second; {memory / 1e6:.0f} MB; {load:.0f}% of a core")
    opened = [each for each in heard.events if each["type"] == "incident_opened"]
    lags = {
        "the alarming frame's arrival": [each["heard"] - stamp(each["incident"]["opened"]) for each in opened],
        "the change in the scene": [each["heard"] - max(at for at in changes if at < each["heard"]) for each in opened],
    }
    for since, lag in lags.items():
        print(f"{len(opened)} of 32 messages, from {since}: median {np.median(lag):.2f} s, most {max(lag):.2f} s")


def faults(folder):
    """Every 45 s one fault begins, and it lasts 20 s. Incidents open and end all the while."""
    pictures = story(30, 10, 20)
    sqdvision.calibrate(quiet(40)).save(folder / "soak.sqd")
    jpegs, ports, state = [to_jpeg(each, 95) for each in pictures], (free_port(), free_port()), folder / "soaked"
    with processes() as spawn, Web(jpegs) as snapshot, Web(jpegs) as mjpeg, Web() as receiver:
        starters = {
            "rtsp": lambda: rtsp_camera(spawn, ports[0], folder / "soak"),
            "broker": lambda: broker(spawn, ports[1], folder),
        }
        save(folder / "soak", pictures)
        servers, webs = {name: start() for name, start in starters.items()}, {"snapshot": snapshot, "mjpeg": mjpeg}
        sources = {name: f"{web.address}/{name}" for name, web in webs.items()}
        sources["rtsp"], webs["receiver"] = f"rtsp://127.0.0.1:{ports[0]}/camera", receiver
        tail = f'{mqtt_output(ports[1])}[[output]]\nname = "webhook"\nurl = "{receiver.address}"\n'
        site = picture_site(folder, folder / "soak.sqd", sources, tail + "[retention]\nmegabytes = 20")
        site.write_text(site.read_text().replace("rate = 10", "rate = 4"))
        silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process, began = psutil.Process(spawn("run", site, "--state", state, **silent).pid), time.time()
        kinds = [(name, fault) for fault in ("hang", "dead") for name in ("rtsp", *webs)] + [("broker", "dead")]
        kinds += [(name, fault) for fault in ("frozen", "corrupt") for name in ("snapshot", "mjpeg")]
        for name, fault in cycle(kinds):
            time.sleep(25)
            print(
                f"{(time.time() - began) / 60:4.1f} min: {process.memory_info().rss / 1e6:.0f} MB, "
                f"{process.num_threads()} threads, {process.num_fds()} files, "
                f"{sum(each.stat().st_size for each in state.rglob('*.*')) / 1e6:.0f} MB stored",
                end="; ",
            )
            if (injected := time.time()) - began > FAULT_MINUTES * 60:
                return print(f"{len(receiver.posts)} webhooks")
            if name in webs:
                webs[name].fault = fault
            else:
                servers[name].send_signal(signal.SIGSTOP if fault == "hang" else signal.SIGKILL)
            time.sleep(20)
            notices = stored_events(state, notices=True, regions=(name,), since=datetime.fromtimestamp(injected))
            noticed = [f"{stamp(each['time']) - injected:.1f} s" for each in notices if each["notice"] == "offline"]
            print(
                f"{name} {fault}", *(["offline after", *(noticed or ["NEVER"])] if name in sources else []), flush=True
            )
            if name in webs:
                webs[name].fault = None
            elif fault == "hang":
                servers[name].send_signal(signal.SIGCONT)
            else:
                servers[name] = starters[name]()


if __name__ == "__main__":
    run_parts(cameras, workers, overload, storing, keys, feeds, faults)
