import hashlib
import re
import socket
import ssl
import sys
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from urllib.request import parse_http_list, parse_keqv_list

import numpy as np
import pytest
import trustme
from helpers import PLACE, processes, quiet, save
from onvif_camera import LOGIN, TYPED, OnvifCamera, need_onvif, with_media2
from servers import Web, free_port, rtsp_camera

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.live.first_picture import first_picture
from sqdvision.imaging.feeds.live.onvif_feed import OnvifFeed

ITS_WORDS = "words of the server"


class Reached(Exception):
    pass


@pytest.fixture
def camera():
    with OnvifCamera() as camera:
        yield camera


@pytest.fixture(scope="module")
def rtsp_port(tmp_path_factory):
    with processes() as spawn:
        rtsp_camera(spawn, port := free_port(), save(tmp_path_factory.mktemp("frames"), quiet(10)), login=LOGIN)
        yield port


def stream_of(address, timeout=10, **options):
    """The address that the feed would read. It is stopped before it connects there."""

    def check(url):
        if url.startswith("rtsp"):
            raise Reached(url)

    feed = OnvifFeed(address, **options)
    feed.check, feed.timeout = check, timeout
    with pytest.raises(Reached) as reached, closing(feed.frames(1)) as frames:
        next(frames)
    return str(reached.value)


def problem_of(address, **options):
    with pytest.raises(SqdvisionError) as error:
        stream_of(address, **options)
    assert ITS_WORDS not in str(error.value) and LOGIN[1] not in str(error.value)
    return str(error.value)


def fault(subcode):
    return (
        '<s:Envelope xmlns:s="http://www.w3.org/2003/05/soap-envelope"><s:Body><s:Fault><s:Code><s:Value>s:Sender'
        f"</s:Value><s:Subcode><s:Value>{subcode}</s:Value></s:Subcode></s:Code><s:Reason><s:Text>{ITS_WORDS}</s:Text>"
        "</s:Reason></s:Fault></s:Body></s:Envelope>"
    )


def test_a_camera_behind_a_router_gives_its_picture_past_any_proxy(rtsp_port, monkeypatch):
    heard = []
    with OnvifCamera() as camera, Web() as other:
        camera.config.local_ip = "localhost"
        camera.config.onvif_port = camera.config.rtsp_port = other.server_port
        for name in ("http_proxy", "HTTP_PROXY", "all_proxy"):
            monkeypatch.setenv(name, other.address)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        picture = first_picture(camera.address, {"rtsp_port": rtsp_port}, heard.append)
        assert not other.posts and not other.requests
    assert picture.size == (240, 180)
    assert np.corrcoef(picture.pixels.ravel(), PLACE.ravel())[0, 1] > 0.9
    server = f"127.0.0.1:{camera.server_port}"
    asked = [f"http://{server}{path}" for path, _ in camera.requests]
    assert heard == [f"onvif://{server}", *asked, f"rtsp://127.0.0.1:{rtsp_port}/camera"]
    assert asked[-1].endswith("/onvif/media_service")
    assert not any("Authorization" in headers for _, headers in camera.requests)


def test_a_refused_service_address_is_not_fetched(camera):
    def check(url):
        if "media_service" in url:
            raise SqdvisionError("Not that one.")

    with pytest.raises(SqdvisionError, match="Not that one"):
        first_picture(camera.address, {}, check)
    assert {path for path, _ in camera.requests} == {"/onvif/device_service"}


def test_a_stream_that_does_not_open_names_its_port(camera):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        camera.config.rtsp_port = port = closed.getsockname()[1]
        with pytest.raises(SqdvisionError, match=f"stream at port {port} does not open.*refused.*rtsp_port"):
            first_picture(camera.address, {})


def test_the_profile_is_the_smallest_that_is_wide_enough_or_the_one_named(camera):
    def path(**options):
        return stream_of(camera.address, **options).rpartition("/")[2]

    assert path() == "camera"
    assert [path(profile=each) for each in ("MainStream", "Profile_Main", 1, 2)] == ["h265"] * 3 + ["camera"]
    assert problem_of(camera.address, profile="x").endswith("a number: 1 (1920x1080), 2 (640x360).")
    camera.config.sub_width, camera.config.sub_height = 352, 288
    assert path() == "h265"


@pytest.mark.parametrize(
    ("named", "read"),
    [
        ("rtsp://localhost/a?b=1&amp;c=2", "rtsp://127.0.0.1:554/a?b=1&c=2"),
        ("rtsps://someone:else@[::1]/a", "rtsps://127.0.0.1:322/a"),
        ("rtsp://localhost:9/${HOME} x", "rtsp://127.0.0.1:9/$%7BHOME%7D%20x"),
        ("file:///clip.mp4", None),
        ("rtsp://localhost:port/a", None),
        ("", None),
    ],
)
def test_only_the_port_and_path_of_an_rtsp_address_are_taken(camera, named, read):
    camera.rewrite = lambda operation, reply: reply.replace(camera.config.sub_stream_rtsp, named)
    assert stream_of(camera.address) == read if read else "names no RTSP stream" in problem_of(camera.address)


@pytest.mark.parametrize("tells_by", ["onvif", "header"])
def test_a_camera_whose_clock_is_years_off_is_signed_in_to(camera, monkeypatch, tells_by):
    import ipycam

    class Clock(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) - timedelta(days=4000)

    def tell(handler):
        service = handler.camera.onvif
        return "GetSystemDateAndTime" in handler.headers["SOAPAction"] and handler.answer(
            200, service.get_system_date_time()
        )

    monkeypatch.setattr(ipycam.onvif, "datetime", Clock)
    assert "refuses the user and password" in problem_of(camera.address)
    if tells_by == "onvif":
        camera.intercept = tell
        clock = type("time", (), {"gmtime": lambda: time.gmtime(Clock.now(UTC).timestamp())})
        monkeypatch.setattr(ipycam.onvif, "time", clock)
    else:
        camera.RequestHandlerClass.date_time_string = lambda _: format_datetime(Clock.now(UTC), usegmt=True)
    assert stream_of(camera.address).endswith("/camera")


def test_a_camera_that_asks_for_http_digest_gets_it(camera):
    def md5(*parts):
        return hashlib.md5(":".join(parts).encode()).hexdigest()

    def challenge(handler):
        given = parse_keqv_list(parse_http_list(handler.headers.get("Authorization", "Digest a=b")[7:]))
        right = md5(md5(LOGIN[0], "r", LOGIN[1]), "n", md5("POST", handler.path))
        return given.get("response") != right and handler.answer(401, WWW_Authenticate='Digest realm="r", nonce="n"')

    camera.intercept = challenge
    assert stream_of(camera.address).endswith("/camera")


def test_https_is_checked(tmp_path):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with OnvifCamera(tls=context) as camera:
        assert "certificate is not trusted" in problem_of(camera.address, https=True)
        assert stream_of(camera.address, https=True, ca_file=str(tmp_path / "ca.pem")).endswith("/camera")
        assert stream_of(camera.address, https=True, verify=False).endswith("/camera")


def test_a_wrong_or_missing_password_is_named_and_never_sent_in_the_clear(camera):
    for login in ("admin:wrong@", ""):
        assert "refuses the user and password" in problem_of(camera.address.replace(f"{TYPED}@", login))
    assert not any("Authorization" in headers for _, headers in camera.requests)


def test_a_redirect_to_another_server_is_not_followed(camera):
    with Web() as other:
        camera.intercept = lambda handler: handler.answer(307, Location=other.address)
        assert "redirects" in problem_of(camera.address)
        assert not other.posts


@pytest.mark.parametrize(
    ("status", "body", "said"),
    [
        (400, fault("ter:NotAuthorized"), "refuses the user and password"),
        (500, fault("ter:Action"), "refused the ONVIF request GetCapabilities"),
        (200, f"<html><body>{ITS_WORDS}</body></html>", "not as an ONVIF camera"),
        (200, "", "not as an ONVIF camera"),
        (500, ITS_WORDS, "not as an ONVIF camera"),
        (404, ITS_WORDS, "not as an ONVIF camera"),
        (503, ITS_WORDS, "503 Service Unavailable"),
        (200, " " * 2_100_000, "over 2 MB"),
    ],
    ids=range(8),
)
def test_other_answers_are_explained_in_our_own_words(camera, status, body, said):
    camera.intercept = lambda handler: handler.answer(status, body)
    assert said in problem_of(camera.address)


@pytest.mark.parametrize("part", ["tt:Media", "trt:Profiles"])
def test_a_device_with_no_video_says_so(camera, part):
    camera.rewrite = lambda operation, reply: reply.replace(part, "tt:Other").replace("ver10/media/wsdl<", "other<")
    assert "offers no video stream" in problem_of(camera.address)


def test_a_silent_server_is_given_up_after_the_time_out():
    need_onvif()
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert "Nothing came for 0.2 s" in problem_of(f"onvif://127.0.0.1:{silent.getsockname()[1]}", timeout=0.2)


@pytest.mark.parametrize(
    "options", [{"transport": "x"}, {"rtsp_port": "554"}, {"profile": True}, {"https": "yes"}, {"verify": "no"}]
)
def test_a_bad_option_is_refused_at_the_start(options):
    need_onvif()
    with pytest.raises(SqdvisionError, match=f"{next(iter(options))} is"):
        OnvifFeed("onvif://127.0.0.1", **options)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "onvif", None)
    with pytest.raises(SqdvisionError, match=r"the extra \[onvif\]"):
        OnvifFeed("onvif://127.0.0.1")


def test_a_camera_that_hangs_up_after_each_reply_without_saying_so(camera):
    def handle_one(handler):
        handler.handle_one_request()
        time.sleep(0.1)  # So the connection still looks open to a client that sends again at once.

    camera.RequestHandlerClass.protocol_version = "HTTP/1.1"
    camera.RequestHandlerClass.handle = handle_one
    assert all(stream_of(camera.address).endswith("/camera") for _ in range(10))


def test_a_camera_with_media2_alone(camera):
    requests = with_media2(camera, media1=False)
    assert stream_of(camera.address).endswith("/second/main")
    assert requests == [
        ("GetProfiles", {"Type": "All"}),
        ("GetStreamUri", {"Protocol": "RTSP", "ProfileToken": "main"}),
    ]


def test_a_main_stream_with_no_size_is_not_passed_over_for_a_tiny_one(camera):
    camera.config.sub_width, camera.config.sub_height = 352, 288
    encoder = re.compile("<tt:VideoEncoderConfiguration.*?</tt:VideoEncoderConfiguration>", re.DOTALL)
    camera.rewrite = lambda operation, reply: encoder.sub("", reply, count=1)
    assert stream_of(camera.address).endswith("/h265")
    with_media2(camera)
    assert stream_of(camera.address).endswith("/second/main")
