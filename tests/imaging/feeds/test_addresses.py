from urllib.parse import unquote, urlsplit

import pytest
from hypothesis import given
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
