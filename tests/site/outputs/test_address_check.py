"""The check alone: no name is looked up, and no connection is made."""

import pytest

from sqdvision.errors import SqdvisionError
from sqdvision.site.outputs.address_check import check_output_address

NAMES = {"ntfy.example": ["192.0.2.1"], "mail.example": ["192.0.2.2"], "near.example": ["192.0.2.3", "169.254.1.1"]}


def check(url):
    asked = []
    check_output_address(url, lambda host: asked.append(host) or NAMES.get(host, [host] * (host[-1].isdigit())))
    return asked


@pytest.mark.parametrize(
    ("url", "looked_up"),
    [
        ("ntfys://user:password@ntfy.example/topic?priority=high&tags=eyes", ["ntfy.example"]),
        ("ntfy://topic", []),
        ("tgram://123456789:abcdefg_hijklmnop/12345", []),
        ("mailtos://me:password@example.com?smtp=mail.example&to=you@example.com", ["mail.example"]),
        ("json://[::1]:8000/x", ["::1"]),
    ],
)
def test_services_are_taken_and_only_their_hosts_are_looked_up(url, looked_up):
    assert check(url) == looked_up


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        *((f"{scheme}://", "web services and e-mail|cannot read") for scheme in ("dbus", "gnome", "windows", "macosx")),
        ("syslog://", "not syslog://"),
        ("rsyslog://ntfy.example", "not rsyslog://"),
        ("file:///notes.txt", "cannot read"),
        ("discord://1234567890/hiddenhidden?template=/notes.txt", "option template="),
        ("discord://1234567890/hiddenhidden?format=text;%54emplate=/notes.txt", "does not take"),
        ("mailtos://me:hidden@mail.example?pgppub=/notes.txt", "option pgppub="),
        ("mailtos://me:hidden@mail.example?wkd=yes", "option wkd="),
        ("fcm://project/device?keyfile=/notes.txt", "option keyfile="),
        ("ntfy://ntfy.example/hidden?attach=http://ntfy.example/x", "option attach="),
        ("json://ntfy.example/?redirect=yes", "option redirect="),
        ("json://ntfy.example/?+hidden=1", "one of the options"),
        ("matrixs://me:hidden@ntfy.example/room", "discovery=no"),
        ("json://169.254.1.1/x", "link-local"),
        ("json://[fe80::1]/x", "link-local"),
        ("ntfy://near.example/hidden", "link-local"),
        ("mailto://me:hidden@mail.example?smtp=near.example", "link-local"),
        ("mailto://me:hidden@mail.example?smtp=near.example:25", "no valid host"),
        ("json://ntfy.example/${HOME}", "VARIABLES"),
        ("json://ntfy.example/a json://near.example", "space"),
    ],
)
def test_the_rest_is_refused_with_its_cause(url, cause):
    with pytest.raises(SqdvisionError, match=cause) as raised:
        check(url)
    assert "hidden" not in str(raised.value)
