"""Receivers on 127.0.0.1: a webhook that answers as it is told, Mosquitto with settings, and a relay before it."""

import getpass
import json
import socket
import socketserver
import ssl
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import trustme
from helpers import eventually, need
from servers import Subscriber, free_port, listening


def certificates(folder, host="127.0.0.1"):
    """The files of a throwaway authority, and of a server's key and certificate."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert(host).private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")
    return str(folder / "ca.pem"), str(folder / "server.pem")


class _Served:
    daemon_threads = True

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, request, address):
        """Clients hang up on purpose."""


class Hook(_Served, ThreadingHTTPServer):
    """`answer(message)` gives a status, or a status and headers."""

    def __init__(self, answer=lambda message: 204, certificate=None):
        super().__init__(("127.0.0.1", 0), _Post)
        self.answer, self.tries, self.taken = answer, [], []
        self.url = f"http{'s' if certificate else ''}://127.0.0.1:{self.server_port}/hook"
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            self.socket = context.wrap_socket(self.socket, server_side=True)


class _Post(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.tries.append((time.monotonic(), dict(self.headers), body))
        answer = self.server.answer(json.loads(body))
        status, headers = answer if isinstance(answer, tuple) else (answer, {})
        if status < 300:
            self.server.taken.append(json.loads(body))
        self.send_response(status)
        for name, value in {**headers, "Content-Length": "0"}.items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *_):
        pass


def mosquitto(spawn, folder, settings="", access=None):
    """Return its port. `access` is the text of its access list."""
    port = free_port()
    if access:
        (folder / "access").write_text(access)
        settings += f"\nacl_file {folder / 'access'}"
    head = f"user {getpass.getuser()}\nallow_anonymous true\nlistener {port} 127.0.0.1\n"
    (folder / "mosquitto.conf").write_text(f"{head}{settings}\n")
    spawn("-c", folder / "mosquitto.conf", program=[need("mosquitto")], stderr=subprocess.DEVNULL)
    eventually(lambda: listening(port))
    return port


@contextmanager
def subscribed(port):
    """It has all that is retained by the time it is yielded."""
    heard = Subscriber(port)
    try:
        heard.client.publish("mark", "1", qos=1)
        eventually(lambda: heard.latest.pop("mark", None))
        yield heard
    finally:
        heard.client.disconnect()
        heard.client.loop_stop()


def retained(port):
    with subscribed(port) as heard:
        return dict(heard.latest)


class Relay(_Served, socketserver.ThreadingTCPServer):
    """Stands before a broker. With `to_version_5`, it answers MQTT 5 with that and hangs up, like an older broker.

    It does not tell the broker that a client has gone, just as a power cut would not.
    """

    def __init__(self, broker, to_version_5=None):
        super().__init__(("127.0.0.1", 0), _Relayed)
        self.broker, self.to_version_5, self.port = broker, to_version_5, self.server_address[1]
        self.links, self.versions, self.ended = [], [], []

    def cut(self, number):
        """End a connection at the client's side only."""
        self.links[number][0].shutdown(socket.SHUT_RDWR)

    def release(self, number):
        """Let the broker notice at last."""
        self.links[number][1].shutdown(socket.SHUT_RDWR)


class _Relayed(socketserver.BaseRequestHandler):
    def handle(self):
        hello, relay = self.request.recv(4096), self.server
        relay.versions.append(hello[hello.index(b"MQTT") + 4])
        if relay.versions[-1] == 5 and relay.to_version_5 is not None:
            return self.request.sendall(relay.to_version_5)
        broker, number = socket.create_connection(("127.0.0.1", relay.broker)), len(relay.links)
        relay.links.append((self.request, broker))
        broker.sendall(hello)
        threading.Thread(target=_copy, args=(self.request, broker), daemon=True).start()
        _copy(broker, self.request)
        relay.ended.append(number)


def _copy(source, target):
    with suppress(OSError):
        while data := source.recv(65536):
            with suppress(OSError):
                target.sendall(data)
