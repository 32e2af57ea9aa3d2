from urllib.parse import unquote, urlsplit

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sqdvision import SqdvisionError
from sqdvision.imaging.feeds.addresses import Address, redact, shown_source


@pytest.mark.parametrize(
    ("typed", "password"),
    [("p@ss:w", "p@ss:w"), ("100%", "100%"), ("p%40ss", "p@ss"), ("a/b#c", "a/b#c"), ("me@home.org", "me@home.org")],
)
def test_a_typed_password_is_split_off(typed, password):
    address = Address.parse(f"rtsp://admin:{typed}@127.0.0.1:554/main")
    assert (address.user, address.password, address.shown) == ("admin", password, "rtsp://127.0.0.1:554")


@given(st.text("ab@:%/#?4 é", min_size=3))
def test_a_password_from_the_environment_is_literal_and_hidden(password):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PASSWORD", password)
        address = Address.parse("http://admin:${PASSWORD}@127.0.0.1/still?pwd=${PASSWORD}")
    assert unquote(urlsplit(address.with_login).password) == unquote(address.url.partition("pwd=")[2]) == password
    assert address.shown == "http://127.0.0.1"
    assert password not in redact(f"<{password}>")


def test_an_at_sign_in_the_path_is_no_login():
    assert Address.parse("http://127.0.0.1:81/a@2x.jpg").url == "http://127.0.0.1:81/a@2x.jpg"


def test_a_missing_variable_is_named():
    with pytest.raises(SqdvisionError, match="NO_SUCH_VARIABLE is not set"):
        Address.parse("rtsp://a:${NO_SUCH_VARIABLE}@127.0.0.1/")


@settings(
    max_examples=400, derandomize=True, database=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
@given(
    user=st.sampled_from(["admin", "john.doe", "127.0.0.1", "me@mail.example"]),
    password=st.text("0123456789ab#/?@:&=.+![] ", min_size=1, max_size=12),
    rest=st.sampled_from(
        ["192.0.2.7", "192.0.2.7:554/ch?n=1", "cam.example/stream", "[2001:db8::1]/a", "cam:8080/a.jpg"]
    ),
)
def test_a_pasted_password_may_hold_any_sign(user, password, rest, monkeypatch):
    monkeypatch.setattr("sqdvision.imaging.feeds.addresses._secrets", set())
    address = Address.parse(f"rtsp://{user}:{password}@{rest}")
    assert (address.user, address.password) == (user, password)
    assert (address.url, address.shown) == (f"rtsp://{rest}", f"rtsp://{rest.partition('/')[0]}")


@pytest.mark.parametrize(
    "text",
    [
        "http://cam:80/now@2x.jpg",
        "http://cam:80/a?mail=me@mail.example",
        "rtsp://192.0.2.7:554/live@main/1",
        "http://cam/a@b/c",
    ],
)
def test_an_at_sign_in_a_path_is_no_login(text):
    assert (Address.parse(text).user, Address.parse(text).url) == (None, text)


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("rtsps://cam.example:7441/KEY?enableSrtp", "rtsps://cam.example:7441"),
        ("http://cam/snap.cgi?u=admin&p=KEY", "http://cam"),
        ("HTTP://cam?KEY", "http://cam"),
        ("http://cam:81#KEY", "http://cam:81"),
        ("rtsp://cam;KEY", "rtsp://cam"),
        ("rtsp://KEY@[2001:db8::1]:554/user=admin_password=KEY_channel=1", "rtsp://[2001:db8::1]:554"),
        ("rtsp://admin:KEY", "rtsp://admin"),
        ("rtsp://${CAMERA}:554/KEY", "rtsp://${CAMERA}:554"),
        ("${WHOLE}", "${WHOLE}"),
        ("device:///dev/video2", "device:///dev/video2"),
    ],
)
def test_only_the_scheme_host_and_port_are_shown(given, shown, monkeypatch):
    monkeypatch.setenv("CAMERA", "cam")
    monkeypatch.setenv("WHOLE", "rtsp://cam/KEY")
    address = Address.parse(given)
    assert address.shown == shown
    assert "KEY" not in repr(address)


def test_an_error_from_elsewhere_loses_paths_and_queries():
    Address.parse("http://cam/Zq81hTkw/snap.cgi?p=Vb93mmQe")
    assert redact("No 'http://me:pw@other:81/Hh27?x=1', sorry.") == "No 'http://other:81', sorry."
    assert redact("Cannot open http://cam/Zq81hTkw/snap.cgi?p=Vb93mmQe.") == "Cannot open http://cam."
    assert redact("Gave up on url: /Zq81hTkw/snap.cgi?p=Vb93mmQe (404)") == "Gave up on url: /*** (404)"


def test_a_stored_source_is_cut_short_and_a_file_keeps_its_name():
    assert shown_source("rtsp://cam:554/KEY?pwd=***#12") == "rtsp://cam:554#12"
    assert shown_source("http://cam/a?p=KEY") == "http://cam"
    assert [shown_source(each) for each in ("posted", "a/b?.tif#3")] == ["posted", "a/b?.tif#3"]
