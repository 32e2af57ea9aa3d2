"""An output keeps its messages, and gets nobody else's, whatever happens to the file."""

import base64
import hmac
import json
import shutil
import tomllib

import pytest
from helpers import ROOT, eventually, picture_site, quiet, story
from receivers import Hook
from running_sites import running, show

from sqdvision.site.operator import output_edits
from sqdvision.site.pipeline.export import exported
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.store import Store


@pytest.fixture
def hook():
    """Each path is a recipient. It takes nothing until the test lets it."""
    with Hook(lambda message: 503) as receiver:
        yield receiver


@pytest.fixture
def write(tmp_path, model_file):
    return lambda *tables: picture_site(tmp_path, model_file, {"gate": None}, "".join(tables))


def webhook(url, keys=""):
    return f'[[output]]\nname = "webhook"\nurl = "{url}"\npicture = true\n{keys}\n'


def alert(name):
    return f'[[region.alert]]\noutputs = ["{name}"]\n'


def keys(site):
    return {sender.output.address.url.rpartition("/")[2]: sender.key for sender in site.roster.layout.senders}


def export(site):
    configuration = site.configuration
    return exported(configuration.given, configuration.edits, configuration.outputs.exported_ids())


def test_a_removed_output_s_pictures_go_to_nobody_else_and_wait_for_its_return(write, hook):
    with Hook() as other:
        alice, bob = webhook(hook.url), webhook(other.url)
        with running(write(alert("webhook-1"), alice, bob)) as site:
            show(site, story(3, 3))
        with running(write(alert("webhook-2"), bob)):
            pass
        with running(write(bob, webhook(f"{other.url}/carol"))) as site:
            assert keys(site) == {"hook": "webhook-2", "carol": "webhook-3"}
        assert other.tries == []
        hook.answer = lambda message: 204
        with running(write(alert("webhook-1"), bob, alice)) as site:
            show(site, quiet(15, 6))
            eventually(lambda: len(hook.taken) == 2)
        assert other.tries == []
    assert [(each["type"], "picture" in each) for each in hook.taken] == [
        ("incident_opened", True),
        ("incident_ended", False),
    ]


def test_a_new_address_gets_the_waiting_messages_only_under_an_id(write, hook):
    with running(write(webhook(f"{hook.url}/a"), webhook(f"{hook.url}/b", 'id = "phone"'))) as site:
        show(site, story(3, 3))
    with Hook() as unnamed, Hook() as named:
        with running(write(alert("webhook-1"), webhook(named.url, 'id = "phone"'), webhook(unnamed.url))) as site:
            eventually(lambda: named.taken)
            assert (site.store.outbox.counts("webhook-1"), unnamed.tries) == ((0, 1), [])
            site.store.outbox.resend("webhook-1")
        assert [each["type"] for each in named.taken + unnamed.taken] == ["incident_opened"] * 2


def test_settings_passwords_variables_and_swapped_ids_change_no_key(write, monkeypatch):
    a, b = "http://me:old@127.0.0.1:9/a", "http://127.0.0.1:9/b"
    with running(write(webhook(a, 'id = "x"'), webhook(b, 'id = "y"'))):
        pass
    monkeypatch.setenv("WHOLE", b)
    path = write(webhook("${WHOLE}", 'id = "x"\nper_hour = 5'), webhook(a.replace("old", "new"), 'id = "y"'))
    with running(path) as site:
        assert keys(site) == {"a": "webhook-1", "b": "webhook-2"}


def test_two_outputs_to_one_address_are_told_apart(write):
    daily = webhook("http://127.0.0.1:9/T0PSECRET", "digest = true")
    with running(write(webhook("http://127.0.0.1:9/T0PSECRET"), daily)):
        pass
    with running(path := write(daily)) as site:
        assert keys(site) == {"T0PSECRET": "webhook-2"}
    assert not any(b"T0PSECRET" in each.read_bytes() for each in (path.parent / "state").rglob("*") if each.is_file())


def test_a_removed_output_s_key_is_not_given_again_by_the_page(write, hook):
    with Hook() as other, running(write()) as site:
        first = output_edits.add_output(site.configuration, "webhook", url=hook.url)
        show(site, story(3, 3))
        output_edits.remove_output(site.configuration, site.store, first)
        assert output_edits.add_output(site.configuration, "webhook", url=other.url) != first


@pytest.mark.parametrize("own", [{}, {"id": "phone"}])
def test_a_site_started_from_an_export_keeps_its_outputs_and_their_names(write, monkeypatch, own):
    a, b, c, d = (f"http://127.0.0.1:9/{each}" for each in "abcd")
    with running(write(webhook(a), webhook(b))):
        pass
    with running(path := write(alert("webhook-2"), webhook(b))) as site:
        output_edits.add_output(site.configuration, "webhook", url=c, **own)
        path.write_text(export(site))
    monkeypatch.setenv("OUTPUT_1_URL", b)
    monkeypatch.setenv("WEBHOOK_PAGE_1_URL", c)
    with running(path, "another") as site:
        output_edits.add_output(site.configuration, "webhook", url=d)
        assert list(keys(site)) == ["b", "c", "d"]
        show(site, story(3, 3))
        assert site.store.outbox.waiting() == {keys(site)["b"]: 1}
        assert len({each["url"] for each in tomllib.loads(export(site))["output"]}) == 3


def test_messages_of_version_3_stay_with_their_output_when_the_file_then_changes(tmp_path, hook):
    path = shutil.copytree(ROOT / "tests/fixtures", tmp_path / "fixtures") / "site-3/site.toml"
    head, phone, daily = path.read_text().split("[[output]]")
    with running(path) as site:
        sent = site.store.incidents.sent_to(2)
    hook.answer = lambda message: 204
    path.write_text("[[output]]".join([head, daily, phone.replace("http://127.0.0.1:9", hook.url)]))
    with running(path) as site:
        assert [keys(site)["hook"]] == sent
        assert [each["incident"]["id"] for each in eventually(lambda: hook.taken)] == [2]


def test_a_new_output_does_not_get_what_version_1_kept_for_a_removed_one(tmp_path):
    path = shutil.copytree(ROOT / "tests/fixtures", tmp_path / "fixtures") / "incidents-1/site.toml"
    head = path.read_text().partition("[[output]]")[0]
    for tail in ("", webhook("http://127.0.0.1:9/new")):
        path.write_text(head + tail)
        with running(path) as site:
            assert site.store.outbox.waiting() == {"webhook-1": 6}
    assert keys(site) == {"new": "webhook-2"}


def test_a_plain_secret_in_a_state_of_version_2_signs_as_it_did(tmp_path):
    old = shutil.copytree(ROOT / "tests/fixtures", tmp_path / "fixtures") / "site-2"
    (private,) = (old / "state").glob("secrets-*.json")
    with Hook() as hook:
        stored = json.loads(private.read_text())
        stored["outputs"]["webhook-page-1"] |= {"url": hook.url, "secret": "correct horse"}
        private.write_text(json.dumps(stored))
        with running(old / "site.toml"):
            eventually(lambda: len(hook.taken) >= 3)
    for _, headers, body in hook.tries:
        signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
        digest = hmac.digest(b"correct horse", signed, "sha256")
        assert headers["webhook-signature"] == "v1," + base64.b64encode(digest).decode()


def test_a_site_keeps_its_id_for_outputs_also_with_no_state(write):
    def site_id(path, state):
        with Store(state) as store:
            return RunningSite(Pipeline.load(path), store).notifier.status_to_send()["site"]

    path = write()
    other = shutil.copy(path, path.with_name("other.toml"))
    sites = [(path, None), (other, None), (path, path.parent / "a"), (path, path.parent / "b")]
    ids = [site_id(*each) for each in sites]
    assert len(set(ids)) == 4 and ids == [site_id(*each) for each in sites]
