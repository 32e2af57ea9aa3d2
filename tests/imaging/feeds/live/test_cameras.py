"""Cameras as they are met: slow, behind redirects, with certificates of their own, and on links that lose packets."""

import io
import os
import re
import socketserver
import ssl
import subprocess
import threading
from contextlib import closing
from itertools import islice

import av
import numpy as np
import pytest
import trustme
from cryptography.hazmat.primitives import ciphers, padding
from helpers import ROOT, eventually, need, quiet, save
from servers import Web, free_port, rtsp_camera

from sqdvision.errors import SqdvisionError, UnreadablePicture
from sqdvision.imaging.feeds.live import builtin_feeds
from sqdvision.imaging.feeds.live.feed_plugins import open_live
from sqdvision.imaging.feeds.live.stream_decoder import stream_frames
from sqdvision.imaging.pictures.picture import to_jpeg
from sqdvision.site.vehicles.pan_tilt import HttpMover

PICTURES = quiet(10, 5)
JPEGS = [to_jpeg(each, 95) for each in PICTURES]
LOGIN = ("me", "s3cret")
PATHS = ["/snapshot", "/mjpeg", "/live/list.m3u8"]


def video(format):
    file = io.BytesIO()
    with av.open(file, "w", format=format) as container:
        stream = container.add_stream("libx264", 25, options={"preset": "ultrafast", "qp": "5"})
        stream.codec_context.width, stream.codec_context.height = 240, 180
        for picture in PICTURES:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture)))
        container.mux(stream.encode())
    return file.getvalue()


def playlist(*lines):
    return "\n".join(["#EXTM3U", "#EXT-X-TARGETDURATION:1", *lines, ""]).encode()


SEGMENT = video("mpegts")


def camera(*arguments, **settings):
    server = Web(JPEGS, *arguments, **settings)
    server.files = {"/live/list.m3u8": playlist("#EXTINF:0.4,", "0.ts"), "/live/0.ts": SEGMENT}
    return server


def signed(address):
    return address.replace("//", "//me:s3cret@")


def sees(feed):
    """Whether three frames come and are pictures."""
    with closing(feed.frames(0)) as frames:
        return [isinstance(each, UnreadablePicture) for each in islice(frames, 3)] == [False] * 3


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    folder, made = tmp_path_factory.mktemp("tls"), trustme.CA()
    made.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other.pem")
    made.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "camera.pem")
    made.issue_cert("camera.example").private_key_and_cert_chain_pem.write_to_path(folder / "misnamed.pem")
    return folder


def serving(pem):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem)
    return context


@pytest.mark.parametrize("path", PATHS)
def test_https_is_checked_against_the_given_authority(authority, path):
    ca_file = str(authority / "ca.pem")
    with camera("sha256", LOGIN, serving(authority / "camera.pem")) as server:
        address = signed(server.address) + path
        for options in ({}, {"ca_file": str(authority / "other.pem")}):
            with pytest.raises(SqdvisionError, match=r"certificate is not trusted.*ca_file"):
                sees(builtin_feeds.Web(address, **options))
        assert not server.requests
        assert sees(builtin_feeds.Web(address, ca_file=ca_file))
        assert sees(builtin_feeds.Web(address, verify=False))
    with camera(tls=serving(authority / "misnamed.pem")) as server, pytest.raises(SqdvisionError, match="mismatch"):
        sees(builtin_feeds.Web(server.address + path, ca_file=ca_file))


def test_a_step_up_to_https_is_checked_and_keeps_the_password(authority):
    with camera() as plain, camera("basic", LOGIN, serving(authority / "camera.pem")) as secure:
        plain.redirects["/"] = secure.address + "/snapshot"
        with pytest.raises(SqdvisionError, match="certificate"):
            sees(builtin_feeds.Web(signed(plain.address)))
        assert sees(builtin_feeds.Web(signed(plain.address), ca_file=str(authority / "ca.pem")))


def test_a_mover_checks_the_certificate_and_keeps_its_command_to_its_server(authority):
    with camera(tls=serving(authority / "camera.pem")) as head, camera() as other:
        head.redirects = {"/old": "/go", "/away": other.address}
        with pytest.raises(SqdvisionError, match="certificate is not trusted"):
            HttpMover(head.address + "/go", "POST", "{preset}").move("0")
        HttpMover(head.address + "/go", "POST", "{preset}", ca_file=str(authority / "ca.pem")).move("1")
        HttpMover(head.address + "/old", "POST", "{preset}", verify=False).move("2")
        with pytest.raises(SqdvisionError, match="redirects the command"):
            HttpMover(head.address + "/away", "POST", "{preset}", verify=False).move("3")
    assert ([body for _, body in head.posts], other.posts) == ([b"1", b"2"], [])


def test_rtsps_is_checked_by_default_and_ignores_a_proxy(authority, tmp_path, spawn, monkeypatch):
    port, pem = free_port(), {**os.environ, "CAMERA_PEM": str(authority / "camera.pem")}
    rtsp_camera(spawn, port, save(tmp_path / "loop", PICTURES), login=LOGIN, env=pem)
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_port()}")
    monkeypatch.setenv("no_proxy", "")
    address = signed(f"rtsps://127.0.0.1:{port}/camera")
    for options in ({}, {"ca_file": str(authority / "other.pem")}):
        with pytest.raises(SqdvisionError, match="certificate is not trusted"):
            sees(builtin_feeds.Stream(address, **options))
    assert sees(builtin_feeds.Stream(address, ca_file=str(authority / "ca.pem")))
    if av.library_versions["libavformat"] >= (62,):  # FFmpeg 8 checks the stream's own connection too.
        with pytest.raises(SqdvisionError):
            next(stream_frames(address, builtin_feeds.Stream(address).options, 10))
    assert sees(builtin_feeds.Stream(address, verify=False))


@pytest.mark.parametrize("path", PATHS)
def test_redirects_are_followed_and_the_password_stays_at_home(path, monkeypatch):
    with camera("basic", LOGIN) as home, camera() as other, camera() as proxy:
        for name in ("http_proxy", "HTTP_PROXY", "all_proxy"):
            monkeypatch.setenv(name, proxy.address)
        monkeypatch.setenv("no_proxy", "")
        home.redirects = {"/here": path, "/away": other.address + path, "/loop": "/loop", "/ftp": "ftp://127.0.0.1/"}
        assert sees(builtin_feeds.Web(signed(home.address) + "/here"))
        assert sees(builtin_feeds.Web(signed(home.address) + "/away"))
        other.auth, other.login = "basic", LOGIN
        for start, reason in (("/away", "not passed on"), ("/loop", "more than 5 times"), ("/ftp", "not to HTTP")):
            with pytest.raises(SqdvisionError, match=reason):
                sees(builtin_feeds.Web(signed(home.address) + start))
    assert {given for _, given in other.requests} == {None}
    assert not proxy.requests


def test_an_rtsp_redirect_is_followed_without_the_password(tmp_path, spawn):
    port = free_port()
    rtsp_camera(spawn, port, save(tmp_path / "loop", PICTURES), login=LOGIN)

    class Redirect(socketserver.StreamRequestHandler):
        def handle(self):
            while self.rfile.readline().strip():
                pass
            self.wfile.write(f"RTSP/1.0 302 Moved\r\nCSeq: 1\r\nLocation: {target}\r\n\r\n".encode())

    with socketserver.TCPServer(("127.0.0.1", 0), Redirect) as home:
        threading.Thread(target=home.serve_forever, args=(0.05,), daemon=True).start()
        feed = builtin_feeds.Stream(signed(f"rtsp://127.0.0.1:{home.server_address[1]}/camera"))
        target = f"rtsp://127.0.0.1:{port}/camera"
        with pytest.raises(SqdvisionError, match="401"):
            sees(feed)
        target = signed(target)
        assert sees(feed)
        home.shutdown()


@pytest.mark.parametrize("path", ["/away", "/list.m3u8"])
def test_a_check_hears_of_redirects_and_segments_before_they_are_fetched(path):
    heard = []
    with camera() as home, camera() as other:
        home.redirects["/away"] = other.address + "/mjpeg"
        home.files["/list.m3u8"] = playlist("#EXTINF:1,", other.address + "/live/0.ts", "#EXT-X-ENDLIST")

        def check(url):
            if url.startswith(other.address + "/"):
                raise SqdvisionError("Not allowed.")

        with closing(open_live(home.address + path, 1, lambda *notice: heard.append(notice), check=check)) as feed:
            eventually(lambda: (feed.take(0.1), heard)[1])
    assert (heard, other.requests) == ([("offline", "Not allowed.")], [])


@pytest.mark.parametrize("kind", ["encrypted", "ranges", "variants", "mp4"])
def test_other_kinds_of_video_over_http_give_their_pictures(kind):
    key, padder = bytes(range(16)), padding.PKCS7(128).padder()
    cipher = ciphers.Cipher(ciphers.algorithms.AES(key), ciphers.modes.CBC(bytes(16))).encryptor()
    lists = {
        "encrypted": playlist('#EXT-X-KEY:METHOD=AES-128,URI="key"', "#EXTINF:1,", "secret.ts"),
        "ranges": playlist("#EXTINF:1,", f"#EXT-X-BYTERANGE:{len(SEGMENT)}@999", "long.ts"),
        "variants": b"#EXTM3U\r\n#EXT-X-STREAM-INF:BANDWIDTH=1000\r\nmoved.m3u8\r\n",
    }
    with camera() as server:
        server.redirects["/moved.m3u8"] = "/live/list.m3u8"
        server.files |= {"/key": key, "/secret.ts": cipher.update(padder.update(SEGMENT) + padder.finalize())}
        server.files |= {"/long.ts": bytes(999) + SEGMENT, "/a.mp4": video("mp4"), "/a.m3u8": lists.get(kind)}
        with closing(
            builtin_feeds.Web(server.address + ("/a.mp4" if kind == "mp4" else "/a.m3u8")).frames(0)
        ) as frames:
            first = next(frames).frame.to_ndarray(format="rgb24")
    assert np.abs(first.astype(int) - PICTURES[0]).mean() < 5


def test_a_slow_camera_gets_as_long_as_offline_after_says():
    heard, feeds = {}, {}
    with camera() as server:
        server.delay = 5.5
        for name, silence in (("patient", 60), ("hasty", 1)):
            notices = heard[name] = []
            feeds[name] = open_live(f"{server.address}/snapshot", 1, lambda *n, to=notices: to.append(n), {}, silence)
        assert eventually(lambda: feeds["patient"].take(0.2)).picture
        assert feeds["hasty"].take(0) is None
        for feed in feeds.values():
            feed.close()
    assert heard["patient"] == []
    assert "Nothing came for 1 s" in heard["hasty"][0][1]


def test_hls_waits_for_a_late_segment_as_long_as_it_is_told():
    with camera() as server:
        feed = builtin_feeds.Web(server.address + PATHS[2])
        feed.timeout = 1
        with pytest.raises(SqdvisionError, match="Nothing came for 1 s"):
            list(feed.frames(0))
        feed.timeout = 30
        with closing(feed.frames(0)) as frames:
            next(frames)
            server.files[PATHS[2]] = playlist("#EXTINF:0.4,", "0.ts", "#EXTINF:0.4,", "0.ts", "#EXT-X-ENDLIST")
            assert len(list(frames)) >= 17


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_h265_frames_that_lost_a_packet_are_not_judged(tmp_path, spawn, transport):
    """Every picture is of one place, so a frame that is far from it was damaged."""
    port, folder = free_port(), save(tmp_path / "loop", PICTURES)
    rtsp_camera(spawn, port, folder, rate=25)
    (folder / "lose").touch()
    errors, refused = [], 0
    with closing(builtin_feeds.Stream(f"rtsp://127.0.0.1:{port}/h265", transport).frames(0)) as frames:
        for frame in islice(frames, 50):
            if isinstance(frame, UnreadablePicture):
                refused += 1
                continue
            pixels = frame.frame.to_ndarray(format="rgb24").astype(int)
            errors.append(min(np.abs(pixels - each).mean() for each in PICTURES))
    assert refused >= 3
    assert len(errors) >= 10
    assert max(errors) < 1.3 * min(errors)


def test_the_systemd_unit_in_the_docs_is_sound(tmp_path):
    unit = re.search(r"```ini\n(.*?)```", (ROOT / "docs/live.md").read_text(), re.DOTALL)[1]
    assert "Wants=network-online.target" in unit
    (tmp_path / "sqdvision.service").write_text(unit.replace("/opt/sqdvision/bin/sqdvision", need("true")))
    done = subprocess.run(
        [need("systemd-analyze"), "verify", tmp_path / "sqdvision.service"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "sqdvision.service" not in done.stderr  # A misspelt key is only a warning.
