from urllib.parse import unquote, urlsplit

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sqdvision import SqdvisionError
from sqdvision.imaging.feeds.addresses import Address, redact


@pytest.mark.parametrize(
    ("typed", "password"),
    [("p@ss:w", "p@ss:w"), ("100%", "100%"), ("p%40ss", "p@ss"), ("a/b#c", "a/b#c"), ("me@home.org", "me@home.org")],
)
def test_a_typed_password_is_split_off(typed, password):
    address = Address.parse(f"rtsp://admin:{typed}@127.0.0.1:554/main")
    assert (address.user, address.password, address.shown) == ("admin", password, "rtsp://127.0.0.1:554/main")


@given(st.text("ab@:%/#?4 é", min_size=3))
def test_a_password_from_the_environment_is_literal_and_hidden(password):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PASSWORD", password)
        address = Address.parse("http://admin:${PASSWORD}@127.0.0.1/still?pwd=${PASSWORD}")
    assert unquote(urlsplit(address.with_login).password) == unquote(address.url.partition("pwd=")[2]) == password
    assert address.shown == "http://127.0.0.1/still?pwd=***"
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
    assert address.url == address.shown == f"rtsp://{rest}"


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
