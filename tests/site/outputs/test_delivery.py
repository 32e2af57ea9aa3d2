import base64
import hmac
import subprocess
import threading
import time
from email.utils import formatdate

import pytest
import standardwebhooks
from helpers import eventually
from hypothesis import given
from hypothesis import strategies as st
from receivers import Hook, certificates
from sending import PICTURE, aside, opened, sending, settled

from sqdvision.errors import SqdvisionError
from sqdvision.site.outputs import delivery
from sqdvision.site.outputs.failures import Unavailable
from sqdvision.site.outputs.webhook import Webhook, retry_after


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(delivery, "_FIRST_RETRY", 0.01)
    monkeypatch.setattr(delivery, "_LAST_RETRY", 0.01)


def taken(hook):
    return [(each["id"], "picture" in each) for each in hook.taken]


@pytest.mark.parametrize("status", [400, 413, 500, 502])
def test_a_message_goes_without_a_picture_that_is_not_taken(status):
    with (
        Hook(lambda message: status if "picture" in message and message["id"] == "1" else 204) as hook,
        sending(Webhook([], hook.url, picture=True), 2) as sender,
    ):
        eventually(lambda: sender.delivered == 2)
    assert (taken(hook), sender.without_picture) == ([("1", False), ("2", True)], 1)


@pytest.mark.parametrize("status", [413, 422, 403, 500, "slow"])
def test_bad_messages_are_set_aside_and_can_be_sent_again(status):
    mended = threading.Event()

    def answer(message):
        if message["id"] == "3" or mended.is_set():
            return 204
        return (mended.wait(30), 500)[1] if status == "slow" else status

    timeout = 0.4 if status == "slow" else 30
    with Hook(answer) as hook, sending(Webhook([], hook.url, timeout=timeout), 3) as sender:
        eventually(lambda: sender.delivered and aside(sender))
        assert {each["id"] for each in hook.taken} == {"3"}
        assert aside(sender)[0]["message"] == opened(1)
        assert ("did not answer in 0.4 s" if status == "slow" else str(status)) in aside(sender)[0]["reason"]
        mended.set()
        eventually(lambda: (sender.store.outbox.resend("out"), sender.wake(), sender.delivered == 3)[-1])
        assert {each["id"] for each in hook.taken} == {"1", "2", "3"}
        assert eventually(lambda: sender.health()["state"] == "ok")


@pytest.mark.parametrize("status", [301, 401, 404, 429, 500, 503])
def test_an_outage_sets_nothing_aside(status):
    with Hook(lambda message: status) as hook, sending(Webhook([], hook.url, picture=True), 3) as sender:
        eventually(lambda: len(hook.tries) > 25)
        health = sender.health()
        assert (health["state"], health["waiting"], health["set_aside"]) == ("failing", 3, 0)
        assert str(status) in health["reason"]
        hook.answer = lambda message: 204
        eventually(lambda: sender.delivered == 3)
    if status in (429, 503):
        assert taken(hook) == [("1", True), ("2", True), ("3", True)]


def test_retry_after_is_obeyed_even_by_the_last_try():
    answers = iter([(429, {"Retry-After": "1"}), 204, (503, {"Retry-After": "600"})])
    with Hook(lambda message: next(answers)) as hook, sending(Webhook([], hook.url), 2) as sender:
        eventually(lambda: sender.failures == 2)
    assert hook.tries[1][0] - hook.tries[0][0] >= 1
    assert (len(hook.tries), sender.is_alive()) == (3, False)


def test_retry_after_may_be_a_date():
    assert retry_after(formatdate(time.time() + 3000, usegmt=True)) == pytest.approx(3000, abs=100)
    assert [retry_after(each) for each in ("Sun Nov  6 08:49:37 1994", "-5", "nan", "²", "")] == [0] * 5


@given(st.text())
def test_any_retry_after_is_a_pause(header):
    assert retry_after(header) >= 0


@pytest.mark.slow
def test_a_receiver_that_takes_12_seconds_gets_the_message_once():
    with Hook(lambda message: time.sleep(12) or 204) as hook, sending(Webhook([], hook.url), 1) as sender:
        eventually(lambda: sender.delivered)
    assert len(hook.tries) == 1


class Plugin:
    """Written for the first contract: it raises what it likes, and its `update` is broken."""

    def __init__(self, fails):
        self.fails, self.tries, self.taken = fails, 0, []

    def send(self, message, picture):
        self.tries += 1
        if self.fails(self.tries, message):
            raise OSError("no link to https://user:hunter2@host/")
        self.taken.append((message["id"], picture))

    def update(self, status):
        raise KeyError


def test_a_plugin_that_raises_gets_the_same_message_again():
    plugin = Plugin(lambda tries, message: tries < 15)
    with sending(plugin, 2) as sender:
        eventually(lambda: sender.delivered == 2)
    assert plugin.taken == [("1", PICTURE), ("2", PICTURE)]


def test_a_message_that_a_plugin_never_takes_is_set_aside_with_no_password():
    with sending(Plugin(lambda tries, message: message["id"] == "1"), 2) as sender:
        assert eventually(lambda: settled(sender))["delivered"] == 1
        assert [each["reason"] for each in aside(sender)] == ["no link to https://host"]
        sender.store.trim(3600, 100)
        assert len(aside(sender)) == 1
        sender.store.outbox.add("other", opened(3))
        sender.store.trim(0, 100)
        assert (aside(sender), sender.store.outbox.waiting()) == ([], {"other": 1})


def test_a_plain_secret_is_refused_and_the_remedy_keeps_the_signatures():
    plain = "correct horse " * 5  # Longer than a line of base64.
    with Hook() as hook:
        with pytest.raises(SqdvisionError, match="must be whsec_") as refusal:
            Webhook([], hook.url, plain)
        assert plain not in str(refusal.value)
        remedy = str(refusal.value).partition("prints: ")[2].replace("YOUR SECRET", plain)
        standard = subprocess.check_output(["sh", "-c", remedy], text=True).strip()
        Webhook([], hook.url, standard).send(opened(1), None)
    assert len(hook.tries) == 1
    for _, headers, body in hook.tries:
        assert standardwebhooks.Webhook(standard).verify(body, headers) == opened(1)
        digest = hmac.digest(plain.encode(), f"1.{headers['webhook-timestamp']}.".encode() + body, "sha256")
        assert headers["webhook-signature"] == "v1," + base64.b64encode(digest).decode()


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("secret", "whsec_"),
        ("secret", "whsec_abcde"),
        ("secret", 7),
        ("timeout", 0),
        ("timeout", "1s"),
        ("verify", "no"),
        ("verify", 0),
        ("ca_file", "missing.pem"),
    ],
)
def test_a_bad_option_is_named_at_the_start(key, value):
    with pytest.raises(SqdvisionError, match=key):
        Webhook([], "https://127.0.0.1/", **{key: value})


@pytest.mark.parametrize("host", ["127.0.0.1", "other.example"])
def test_https_checks_the_authority_and_the_name(tmp_path, host):
    ca_file, certificate = certificates(tmp_path, host)
    with Hook(certificate=certificate) as hook:
        with pytest.raises(Unavailable, match=r"certificate is not trusted.*ca_file"):
            Webhook([], hook.url).send(opened(1), None)
        Webhook([], hook.url, verify=False).send(opened(2), None)
        if host == "127.0.0.1":
            Webhook([], hook.url, ca_file=ca_file).send(opened(3), None)
        else:
            with pytest.raises(Unavailable, match=r"certificate.*mismatch"):
                Webhook([], hook.url, ca_file=ca_file).send(opened(3), None)
    assert [each["id"] for each in hook.taken] == (["2", "3"] if host == "127.0.0.1" else ["2"])
