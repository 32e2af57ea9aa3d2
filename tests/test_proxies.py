"""A SOCKS proxy in the environment, as a desktop's settings leave it."""

import os
import socketserver
import threading

import pytest
from servers import Web

import sqdvision
from sqdvision.site.outputs.webhook import Webhook


class Socks5(socketserver.StreamRequestHandler):
    """It notes the port that is asked for (RFC 1928), and then answers the request itself."""

    def handle(self):
        self.rfile.read(self.rfile.read(2)[1])
        self.wfile.write(b"\5\0")
        self.server.ports.append(int.from_bytes(self.rfile.read(10)[-2:]))
        self.wfile.write(b"\5\0\0\1" + bytes(6))
        while self.rfile.readline().strip():
            pass
        self.wfile.write(b'HTTP/1.1 200 OK\r\nContent-Length: 24\r\n\r\n{"routing": {"gate": 1}}')
        self.rfile.read()


@pytest.fixture
def proxy(monkeypatch):
    for name in [each for each in os.environ if each.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Socks5) as server:
        server.daemon_threads, server.ports = True, []
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("kind", ["socks5", "socks5h", "socks"])
def test_a_vehicle_and_a_webhook_go_through_it(kind, proxy, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", f"{kind}://127.0.0.1:{proxy.server_address[1]}/")
    with Web() as server, sqdvision.Client(server.address, "token") as centre:
        assert centre.routing() == {"gate": 1}
        Webhook([], server.address).send({"id": "1"}, None)
    assert (proxy.ports, server.requests, server.posts) == ([server.server_port] * 2, [], [])


def test_a_kind_that_is_not_supported_matters_only_where_it_applies(proxy, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", f"socks4://127.0.0.1:{proxy.server_address[1]}")
    with Web() as server:
        with pytest.raises(sqdvision.SqdvisionError, match=r"ALL_PROXY names a socks4.*NO_PROXY"):
            sqdvision.Client(server.address, "token")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        Webhook([], server.address).send({"id": "1"}, None)
    assert (len(server.posts), proxy.ports) == (1, [])
