import base64
import html
import logging
import re
import sys

import pytest
from helpers import eventually
from markdown_it import MarkdownIt
from phone_services import REPLY, TOPIC, Ntfy, mail_server
from receivers import Hook, certificates
from sending import PICTURE, ended, notice, opened, sending, settled
from servers import free_port

from sqdvision.errors import SqdvisionError
from sqdvision.site.outputs.apprise_failures import overheard
from sqdvision.site.outputs.failures import Failure, Refused, Unavailable
from sqdvision.site.outputs.phones import Apprise, service_at

LINK = "http://site.example:8000/#incident=7"
ODD = "<b>門</b> *a* _b_ & `c`"


def as_json(hook, options=""):
    return hook.url.replace("http", "json") + options


def test_ntfy_gets_the_words_the_picture_and_the_link():
    with Ntfy() as ntfy:
        output = Apprise([], ntfy.url)
        output.send(opened(7, "Tür_2 (north)") | {"link": LINK}, PICTURE)
        output.send(notice("offline"), None)
    first, second = ntfy.taken
    assert re.fullmatch(
        rf"Something has changed at Tür_2 \(north\) \(2026-05-0.*, incident 7\)\.\r?\n{LINK}", first.pop("message")
    )
    title = "Incident at Tür_2 (north)"
    assert first.pop("priority") == "high"
    assert first == {"topic": TOPIC, "title": title, "file": PICTURE, "filename": "picture.jpg", "click": LINK}
    assert (second["title"], "The reason." in second["message"], "click" in second) == ("gate is offline", True, False)


@pytest.mark.parametrize(
    ("option", "priorities"),
    [("", ["high", None, "high", None]), ("&priority=max", ["max"] * 4), ("&priority=default", [None] * 4)],
)
def test_ntfy_gets_alarms_at_high_priority_unless_the_address_gives_one(option, priorities):
    with Ntfy() as ntfy:
        output = Apprise([], ntfy.url + option)
        for message in (opened(1), ended(1, "settled"), notice("offline"), notice("online")):
            output.send(message, None)
    assert [each.get("priority") for each in ntfy.taken] == priorities


@pytest.mark.parametrize(
    ("types", "titles"),
    [
        (None, ["Incident at gate", "Incident settled at gate", "gate cannot be judged", "gate is watched again"]),
        (["incident_ended"], ["Incident ended at gate", "Incident settled at gate"]),
    ],
)
def test_only_the_chosen_types_go_out(types, titles):
    later = [ended(1), ended(2, "settled"), notice("unjudged"), notice("judged")]
    with Hook() as hook, sending(Apprise([], as_json(hook), types), 1, then=later) as sender:
        assert eventually(lambda: settled(sender))["delivered"] == len(titles)
    assert [each["title"] for each in hook.taken] == titles
    pictures = [base64.b64decode(file["base64"]) for each in hook.taken for file in each["attachments"]]
    assert pictures == ([] if types else [PICTURE])


def test_an_unwanted_message_does_not_pass_for_proof_that_the_receiver_works(monkeypatch):
    monkeypatch.setattr("sqdvision.site.outputs.delivery._FIRST_RETRY", 0.01)
    with Hook(lambda _: 401) as hook, sending(Apprise([], as_json(hook)), 1, then=[ended(1)]) as sender:
        eventually(lambda: sender.failures > 8)
        assert (sender.health()["waiting"], sender.health()["set_aside"]) == (1, 0)


@pytest.mark.parametrize("markup", ["html", "markdown"])
def test_a_name_stays_text_in_markup(markup):
    with Hook() as hook:
        Apprise([], as_json(hook, f"?format={markup}")).send(opened(1, ODD), None)
    body = hook.taken[0]["message"]
    page = body if markup == "html" else MarkdownIt().renderInline(body)
    assert "<" not in page
    assert ODD in html.unescape(page).replace("\xa0", " ")
    assert hook.taken[0]["title"] == "Incident at a region"


def test_a_name_makes_no_mention_link_or_line_in_plain_text():
    with Hook() as hook:
        Apprise([], as_json(hook)).send(opened(1, "@everyone [a](b)\nBcc: c"), None)
    body = hook.taken[0]["message"]
    assert not re.search(r"@everyone|\]\(|\n", body)
    assert "@everyone [a](b) Bcc: c" in body.replace("\u200b", "")


@pytest.mark.parametrize(
    ("code", "kind", "cause"),
    [(40301, Failure, "403 Forbidden"), (41301, Refused, "413"), (42901, Unavailable, "429.*per_hour")],
)
def test_a_refusal_has_its_kind_and_shows_no_secret_or_reply(code, kind, cause, caplog):
    caplog.set_level(logging.INFO)
    with Ntfy(lambda _: code) as ntfy, pytest.raises(Failure, match=cause) as raised:
        Apprise([], ntfy.url).send(opened(1), None)
    assert raised.type is kind
    assert not re.search(f"{TOPIC}|{REPLY}", str(raised.value) + caplog.text)


def test_an_ntfy_without_attachments_still_gets_the_alarm():
    with Ntfy(lambda message: "file" in message and 40014) as ntfy, sending(Apprise([], ntfy.url), 1) as sender:
        assert eventually(lambda: settled(sender))["without_picture"] == 1
        with pytest.raises(Failure, match="only without its picture"):
            sender.test(None)
    assert [each["title"] for each in ntfy.taken] == ["Incident at gate", "Test from sqdvision"]


@pytest.mark.parametrize("url", ["json://127.0.0.1:{}/x", "mailto://127.0.0.1:{}?from=a@example.com"])
def test_a_closed_port_is_an_outage(url):
    with pytest.raises(Unavailable, match="Connection refused"):
        Apprise([], url.format(free_port())).send(opened(1), None)


def test_a_redirect_is_not_followed():
    with (
        Hook() as other,
        Hook(lambda _: (307, {"Location": other.url})) as hook,
        pytest.raises(Failure, match=r"307.*redirects"),
    ):
        Apprise([], as_json(hook)).send(opened(1), None)
    assert not other.tries


def test_https_checks_the_authority(tmp_path, recwarn):
    ca_file, certificate = certificates(tmp_path)
    with Hook(certificate=certificate) as hook:
        with pytest.raises(Unavailable, match=r"not trusted.*ca_file"):
            Apprise([], as_json(hook)).send(opened(1), None)
        Apprise([], as_json(hook), ca_file=ca_file).send(opened(2), None)
        Apprise([], as_json(hook), verify=False).send(opened(3), None)
    assert [re.search(r"incident (\d)", each["message"])[1] for each in hook.taken] == ["2", "3"]


def test_mail_needs_a_trusted_server_and_the_password(tmp_path, monkeypatch):
    ca_file, certificate = certificates(tmp_path)
    monkeypatch.setenv("MAIL_PASSWORD", "wrong")
    with mail_server(certificate) as (url, mailbox):
        with pytest.raises(SqdvisionError, match="ca_file only for services over HTTPS"):
            Apprise([], url, ca_file=ca_file)
        with pytest.raises(Unavailable, match=r"not trusted.*SSL_CERT_FILE"):
            Apprise([], url).send(opened(1), None)
        with pytest.raises(Unavailable, match=r"refused the login \(535\)"):
            Apprise([], url, verify=False).send(opened(1), None)
        monkeypatch.setenv("MAIL_PASSWORD", "right/one")
        monkeypatch.setenv("SSL_CERT_FILE", ca_file)
        Apprise([], url).send(opened(7, ODD) | {"link": LINK}, PICTURE)
    (mail,) = mailbox
    text = mail.get_body(("plain",)).get_content()
    assert (mail["To"], mail["Subject"]) == ("person@example.com", "Incident at a region")
    assert ODD in text and LINK in text
    assert [(each.get_content_type(), each.get_content()) for each in mail.iter_attachments()] == [
        ("image/jpeg", PICTURE)
    ]


def test_mail_over_the_size_limit_is_refused():
    with mail_server(data_size_limit=5000) as (url, _), pytest.raises(Refused, match=r"552.*size limit"):
        Apprise([], url).send(opened(1), PICTURE)


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("ntfys://user:hidden@ntfy.example:8443/hidden", "ntfys://ntfy.example:8443"),
        ("ntfy://hidden", "ntfy://"),
        ("tgram://${BOT}/12345", "tgram://"),
        ("pover://hidden@hidden", "pover://"),
        ("gotifys://${PLACE}/hidden", "gotifys://push.example:444"),
        ("mailtos://hidden:hidden@example.com?smtp=mail.example", "mailtos://mail.example:587"),
    ],
)
def test_what_is_shown_of_an_address(url, shown, monkeypatch):
    monkeypatch.setenv("BOT", "123456789:hidden_hidden")
    monkeypatch.setenv("PLACE", "push.example:444")
    assert Apprise([], url).shown == shown


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"url": "nothing://hidden"}, "cannot read the address"),
        ({"url": "pover://hidden"}, "no whole address for Pushover"),
        ({"url": "ntfy://ntfy.example?mode=private"}, "no whole address for ntfy"),
        ({"url": ["json://127.0.0.1"]}, "one text"),
        ({"url": "json://127.0.0.1", "types": ["opened"]}, "incident_opened, incident_settled"),
    ],
)
def test_a_mistake_is_named_at_the_start(options, cause, caplog):
    with pytest.raises(SqdvisionError, match=cause) as raised:
        Apprise([], **options)
    assert "hidden" not in str(raised.value) + caplog.text


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise.plugins", None)
    with pytest.raises(SqdvisionError, match=r"the extra \[phones\]"):
        Apprise([], "json://127.0.0.1")


def test_the_internals_of_apprise_that_are_used_are_as_they_were():
    """If this fails after an upgrade, mend phones.py or apprise_failures.py before widening the bound."""
    from apprise.plugins import N_MGR, url_to_dict

    arguments = url_to_dict("ntfys://ntfy.example/topic?priority=high")
    assert (arguments["schema"], arguments["qsd"]) == ("ntfys", {"priority": "high"})
    service = N_MGR["ntfys"](**arguments)
    used = (
        "socket_connect_timeout socket_read_timeout verify_certificate attachment_support click topics mode templates"
    )
    assert [name for name in used.split() if not hasattr(service, name)] == []
    with Hook(lambda message: 418) as hook:
        service = service_at(hook.url.replace("http:", "json:"))
        with overheard() as logged:
            assert not service.notify(body="body")
    assert logged.status == 418
