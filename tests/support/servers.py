"""Real servers on 127.0.0.1, for the tests and the benchmarks."""

import base64
import hashlib
import json
import socket
import subprocess
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from pathlib import Path
from urllib.request import parse_http_list, parse_keqv_list

from helpers import eventually, need
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True
    return False


def rtsp_camera(spawn, port, folder, rate=10, login=(), **settings):
    python = need("/usr/bin/python3")
    need(python, not subprocess.run([python, "-c", "import gi; gi.require_version('GstRtspServer', '1.0')"]).returncode)
    camera = spawn(
        Path(__file__).parents[1] / "programs/rtsp_camera.py",
        port,
        folder / "%d.jpg",
        rate,
        *login,
        program=[python],
        stderr=subprocess.DEVNULL,
        **settings,
    )
    assert camera.stdout.readline() == "ready\n"
    return camera


def broker(spawn, port, folder):
    (folder / "mosquitto.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    process = spawn("-c", folder / "mosquitto.conf", program=[need("mosquitto")], stderr=subprocess.DEVNULL)
    eventually(lambda: listening(port))
    return process


class Subscriber:
    def __init__(self, port):
        self.latest, self.events, ready = {}, [], threading.Event()
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda client, *_: client.subscribe("#", 1)
        self.client.on_subscribe, self.client.on_message = lambda *_: ready.set(), self._hear
        self.client.reconnect_delay_set(1, 1)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert ready.wait(10)

    def _hear(self, client, userdata, message):
        self.latest[message.topic] = message.payload
        if message.topic.endswith("/events"):
            self.events.append({**json.loads(message.payload), "heard": time.time()})


class Web(ThreadingHTTPServer):
    """A camera at /snapshot and /mjpeg, and a receiver of POSTs. Set `fault` to make it misbehave.

    It also serves `files` and `redirects`, by path, and waits `delay` seconds before a snapshot or a file.
    """

    daemon_threads = True

    def __init__(self, jpegs=(), auth=None, login=("", ""), tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.jpegs, self.auth, self.login, self.fault = jpegs, auth, login, None
        self.posts, self.frames = [], count()
        self.files, self.redirects, self.requests, self.delay = {}, {}, [], 0
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)
        self.address = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.fault = "dead"
        self.shutdown()
        self.server_close()

    def handle_error(self, request, address):
        """Clients hang up all the time."""

    def frame(self):
        while self.fault == "hang":
            time.sleep(0.1)
        if self.fault == "dead":
            raise ConnectionError
        jpeg = self.jpegs[0 if self.fault == "frozen" else next(self.frames) % len(self.jpegs)]
        return jpeg[: len(jpeg) // 2] if self.fault == "corrupt" else jpeg


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append((self.path, self.headers.get("Authorization")))
        if not self._allowed():
            digest = 'Digest realm="r", nonce="n", qop="auth"'
            challenge = {"digest": digest, "sha256": f"{digest}, algorithm=SHA-256"}.get(
                self.server.auth, 'Basic realm="r"'
            )
            return self._head(401, {"WWW-Authenticate": challenge, "Content-Length": 0})
        if self.path in self.server.redirects:
            return self._head(302, {"Location": self.server.redirects[self.path], "Content-Length": 0})
        time.sleep(self.server.delay)
        if self.path in self.server.files:
            return self._file(self.server.files[self.path])
        if self.path.startswith("/snapshot"):
            jpeg = self.server.frame()
            self._head(200, {"Content-Type": "image/jpeg", "Content-Length": len(jpeg)})
            return self.wfile.write(jpeg)
        self._head(200, {"Content-Type": "multipart/x-mixed-replace; boundary=frame"})
        while True:
            jpeg = self.server.frame()
            self.wfile.write(
                b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n%s\r\n" % (len(jpeg), jpeg)
            )
            time.sleep(0.04)

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        if self.path in self.server.redirects:
            return self._head(302, {"Location": self.server.redirects[self.path], "Content-Length": 0})
        while self.server.fault == "hang":
            time.sleep(0.1)
        if not self.server.fault:
            self.server.posts.append((dict(self.headers), body))
        self._head(500 if self.server.fault else 204, {"Content-Length": 0})

    def _file(self, body):
        first, _, last = self.headers.get("Range", "bytes=0-").removeprefix("bytes=").partition("-")
        body = body[int(first) : int(last or len(body)) + 1]
        kind = "video/mp4" if self.path.endswith(".mp4") else "application/octet-stream"
        headers = {"Content-Type": kind, "Content-Length": len(body), "Accept-Ranges": "bytes"}
        self._head(206 if "Range" in self.headers else 200, headers)
        self.wfile.write(body)

    def _allowed(self):
        given, (user, password) = self.headers.get("Authorization", ""), self.server.login
        if self.server.auth not in ("digest", "sha256"):
            return not self.server.auth or given == "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()
        if not given.startswith("Digest "):
            return False
        fields = parse_keqv_list(parse_http_list(given[7:]))

        def hashed(*parts):
            return hashlib.new(
                "md5" if self.server.auth == "digest" else "sha256", ":".join(parts).encode()
            ).hexdigest()

        return fields["response"] == hashed(
            hashed(user, "r", password), "n", fields["nc"], fields["cnonce"], "auth", hashed("GET", fields["uri"])
        )

    def _head(self, status, headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()

    def log_message(self, *_):
        pass
