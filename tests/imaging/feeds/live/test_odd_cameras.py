"""Cameras that bend the standards, or know only their older or newer parts."""

import socketserver
import ssl
import threading
from contextlib import closing, contextmanager
from itertools import islice, repeat

import pytest
import trustme
from helpers import quiet
from servers import Web

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.live import builtin_feeds
from sqdvision.imaging.feeds.live.mjpeg import multipart_pictures
from sqdvision.imaging.pictures.picture import to_jpeg
from sqdvision.site.vehicles.pan_tilt import HttpMover

JPEGS = [to_jpeg(each, 95) for each in quiet(3, 5)]
PARTS = {
    "boundary last, as on an ESP32": b"Content-Type: image/jpeg\r\nContent-Length: SIZE\r\n\r\nBODY\r\n--frame\r\n",
    "image/jpg": b"--frame\r\nContent-Type: image/jpg\r\nContent-Length: SIZE\r\n\r\nBODY\r\n",
    "no length": b"\r\n--frame\r\nContent-Type: image/jpeg\r\n\r\nBODY",
    "no headers": b"--other\r\n\r\nBODY\r\n\r\n",
    "bare line feeds": b"--frame\ncontent-type:image/jpeg\n\nBODY\n",
    "with text": b"--frame\r\nContent-Type: text/plain\r\n\r\non\r\n--frame\r\nContent-length: SIZE\r\n\r\nBODY\r\n",
}


def multipart(form):
    return b"".join(form.replace(b"SIZE", b"%d" % len(each)).replace(b"BODY", each) for each in [*JPEGS, JPEGS[0]])


def first(feed, count=3):
    with closing(feed.frames(0)) as frames:
        return list(islice(frames, count))


@contextmanager
def answering(answer):
    """A server that gives every request `answer(request)`. It yields its host and port."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            while request := list(iter(lambda: self.rfile.readline().strip(), b"")):
                self.wfile.write(answer(request))

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"127.0.0.1:{server.server_address[1]}"
        server.shutdown()


@pytest.mark.parametrize("form", PARTS)
def test_mjpeg_gives_every_picture(form):
    body = multipart(PARTS[form])
    head = b"HTTP/1.1 200 OK\r\nContent-Type: multipart/x-mixed-replace;boundary=frame\r\n\r\n"
    with answering(lambda _: head + body) as server:
        assert [each.rstrip() for each in first(builtin_feeds.Web(f"http://{server}/stream"))] == JPEGS
    bytewise = multipart_pictures(body[at : at + 1] for at in range(len(body)))
    assert [each.rstrip() for each in islice(bytewise, 3)] == JPEGS


def test_mjpeg_drops_a_cut_picture_and_refuses_an_endless_one():
    assert list(multipart_pictures(iter([multipart(PARTS["image/jpg"])[:-100]]))) == JPEGS
    with pytest.raises(SqdvisionError, match="32 MB with no picture"):
        next(multipart_pictures(repeat(b"\0" * 1_000_000)))


@pytest.mark.parametrize(
    ("algorithms", "advice"),
    [
        (["SHA-256"], "SHA-256 digest login.*to MD5"),
        (["MD5", '"SHA-256"'], "SHA-256 digest login.*to MD5"),
        (["MD5"], "401.*its password"),
    ],
)
def test_a_refused_rtsp_login_names_its_remedy(algorithms, advice):
    challenges = "".join(f'WWW-Authenticate: Digest realm="r", nonce="n", algorithm={each}\r\n' for each in algorithms)

    def refuse(request):
        number = next(line for line in request if line.startswith(b"CSeq")).decode()
        return f"RTSP/1.0 401 Unauthorized\r\n{number}\r\n{challenges}\r\n".encode()

    with answering(refuse) as server, pytest.raises(SqdvisionError, match=advice):
        first(builtin_feeds.Stream(f"rtsp://me:s3cret@{server}/camera"))


@pytest.mark.parametrize("cipher", ["AES256-GCM-SHA384", "AES128-SHA"])
def test_https_with_rsa_key_exchange_alone_opens_and_is_still_checked(cipher, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1", key_type=trustme.KeyType.RSA).configure_cert(context)
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    context.set_ciphers(cipher)
    with Web(JPEGS[:1], tls=context) as camera:
        for options in ({"verify": False}, {"ca_file": str(tmp_path / "ca.pem")}):
            assert first(builtin_feeds.Web(camera.address + "/snapshot", **options), 1) == JPEGS[:1]
        with pytest.raises(SqdvisionError, match="certificate is not trusted"):
            first(builtin_feeds.Web(camera.address + "/snapshot"))


@pytest.mark.parametrize("number", [0, 1])
@pytest.mark.parametrize("kind", [builtin_feeds.Web, builtin_feeds.Stream, HttpMover])
def test_a_number_for_verify_is_refused(kind, number):
    with pytest.raises(SqdvisionError, match="Give true or false"):
        kind("https://127.0.0.1/{preset}", verify=number)
