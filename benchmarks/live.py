"""Live feeds against real servers on 127.0.0.1: live.py [feeds] [soak] [kills]"""

import json
import os
import random
import signal
import subprocess
import time
from datetime import datetime
from itertools import cycle

import numpy as np
import psutil
from harness import SIZES, encoded, run_parts, shots, write_folder
from helpers import eventually, picture_site, processes, quiet, records, save, story, with_box
from servers import Subscriber, Web, broker, free_port, rtsp_camera

import sqdvision
from sqdvision.pictures.picture import to_jpeg
from sqdvision.storage.history import stored_events

SOAK_MINUTES, KILLS = 20, 200


def mqtt_output(port):
    return f'[[output]]\nname = "mqtt"\nurl = "mqtt://127.0.0.1:{port}"\n'


def stamp(text):
    return datetime.fromisoformat(text).timestamp()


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
        for _ in range(8):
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
        print(f"{len(opened)} of 64 messages, from {since}: median {np.median(lag):.2f} s, most {max(lag):.2f} s")


def soak(folder):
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
        faults = [(name, fault) for fault in ("hang", "dead") for name in ("rtsp", *webs)] + [("broker", "dead")]
        faults += [(name, fault) for fault in ("frozen", "corrupt") for name in ("snapshot", "mjpeg")]
        for name, fault in cycle(faults):
            time.sleep(25)
            print(
                f"{(time.time() - began) / 60:4.1f} min: {process.memory_info().rss / 1e6:.0f} MB, "
                f"{process.num_threads()} threads, {process.num_fds()} files, "
                f"{sum(each.stat().st_size for each in state.rglob('*.*')) / 1e6:.0f} MB stored",
                end="; ",
            )
            if (injected := time.time()) - began > SOAK_MINUTES * 60:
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


def kills(folder):
    """One kill in four comes during start-up. A finished state is compared, and a new one begun."""
    sqdvision.calibrate(quiet(40)).save(folder / "kills.sqd")
    sources = {name: save(folder / name, story(20 + seed, 9, 25, seed) * 12) for seed, name in enumerate("ab")}
    run, moments = ("run", picture_site(folder, folder / "kills.sqd", sources), "--once"), random.Random(0)
    unbroken, killed, states, equal = records(*run), 0, 0, 0
    with processes() as spawn:
        while killed < KILLS:
            state, states = folder / f"killed{states}", states + 1
            while True:
                process = spawn(*run, "--json", "--state", state)
                early = moments.random() < 0.25
                if not early and not process.stdout.readline():
                    break
                time.sleep(moments.uniform(0, 1.5 if early else 0.15))
                process.kill()
                process.communicate()
                killed += process.returncode == -signal.SIGKILL
            eventually(lambda process=process: process.poll() == 0)
            equal += json.dumps(list(stored_events(state))) == json.dumps(unbroken)
    print(f"{killed} kills; {equal} of {states} states equal the unbroken run's {len(unbroken):,} records")


if __name__ == "__main__":
    run_parts(feeds, soak, kills)
