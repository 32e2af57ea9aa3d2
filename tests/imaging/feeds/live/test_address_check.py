"""No connection is made here, and no name is looked up."""

import socket

import pytest

from sqdvision import SqdvisionError
from sqdvision.imaging.feeds.live.address_check import check_camera_address, check_fetched
from sqdvision.imaging.feeds.live.builtin_feeds import Stream

NAMES = {"camera.example": ["192.0.2.7"], "both.example": ["192.0.2.7", "169.254.3.4"], "unknown.example": []}


def resolver(host):
    if host in NAMES:
        return NAMES[host]
    return [each[4][0] for each in socket.getaddrinfo(host, None, flags=socket.AI_NUMERICHOST)]


@pytest.mark.parametrize(
    "address",
    [
        "rtsp://me:p@ss/word@camera.example:554/stream",
        "HTTP://192.168.1.20/snap.jpg",
        "rtsps://[2001:db8::1]/a",
        "onvif://me:169.254.1.1@10.0.0.5",
        "http://127.0.0.1:8081/",
        "rtsp://[::1]/a",
    ],
)
def test_a_network_camera_passes(address):
    assert check_camera_address(address, resolver) is None


@pytest.mark.parametrize(
    ("why", "addresses"),
    [
        ("scheme", ["/etc/passwd", "/dev/video0", "concat:a|b", "camera.example/stream", "$" + "HOME"]),
        ("network cameras only", ["file:///etc/passwd", "device://0", "tcp://10.0.0.5:80", "crypto+http://10.0.0.5/"]),
        ("VARIABLES", ["${CAMERA}", "http://10.0.0.5/?${HOME}", "http://a:%24%7BSQDVISION_TOKEN%7D@10.0.0.5/"]),
        ("control character", ["rtsp://10.0.0.5/a\r\nTEARDOWN", "http://10.0.0.5/a b"]),
        ("No address is known", ["https://unknown.example/"]),
        ("valid host", ["http:///a", "rtsp://10.0.0.5:99999/", "http://[::1/"]),
        (
            "link-local",
            [
                "http://169.254.3.4/",
                "http://0xA9FE0304/",
                "http://2851996420/",
                "http://0251.0376.3.4/",
                "rtsp://[fe80::1%25eth0]/",
                "http://[::ffff:169.254.3.4]/",
                "http://[64:ff9b::a9fe:304]/",
                "http://[::169.254.7.7]/",
                "http://[::ffff:0:169.254.7.7]/",
                "http://[64:ff9b:1::a9fe:707]/",
                "http://[64:ff9b:1:a9fe:7:700::]/",
                "http://[2001:0:c000:207::5601:f8f8]/",
                "http://both.example/",
                "http://camera.example@169.254.3.4/",
                "http://0.0.0.0/",
                "rtsp://239.1.1.1/",
            ],
        ),
    ],
)
def test_anything_else_is_refused(why, addresses):
    for address in addresses:
        with pytest.raises(SqdvisionError, match=why):
            check_camera_address(address, resolver)


def test_rtsp_is_checked_before_each_connection(monkeypatch):
    monkeypatch.setattr("sqdvision.imaging.feeds.live.builtin_feeds.stream_frames", lambda *_, **__: iter([b"frame"]))
    answers = iter([["192.0.2.7"], ["169.254.7.7"]])
    stream = Stream("rtsp://me:secret@camera.example/a")
    stream.check = lambda url: check_fetched(url, lambda host: next(answers))
    assert list(stream.frames(1)) == [b"frame"]
    with pytest.raises(SqdvisionError, match="link-local"):
        list(stream.frames(1))
