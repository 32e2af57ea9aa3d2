import time
from contextlib import contextmanager

import pytest
from helpers import eventually
from receivers import Hook
from sending import ended, notice, opened

from sqdvision.errors import SqdvisionError
from sqdvision.site.outputs.delivery import Sender
from sqdvision.site.outputs.message_text import worded
from sqdvision.site.outputs.webhook import Webhook
from sqdvision.site.storage.store import Store


@contextmanager
def started(folder, hook, per_hour, minute, *messages):
    """A start at that minute, with the messages waiting."""
    with Store(folder) as store:
        for message in messages:
            store.outbox.add("out", message)
        sender = Sender("out", Webhook([], hook.url), store, dict, per_hour=per_hour)
        sender.limit.clock = lambda: 1.8e9 + 60 * minute
        sender.start()
        try:
            yield sender
        finally:
            sender.finish(time.monotonic() + 20)


def run(*arguments):
    with started(*arguments):
        pass


def kinds(hook):
    return [each["id"] if each["type"] != "held_back" else f"{each['count']} held" for each in hook.taken]


def test_the_limit_holds_in_any_hour_across_restarts_and_sums_up(tmp_path, caplog):
    with Hook() as hook:
        run(tmp_path, hook, 2, 0, opened(1))
        run(tmp_path, hook, 2, 30, opened(2), opened(3), notice("offline", "yard"), notice("unjudged"))
        assert "3 message(s) that per_hour held back will be summed up" in caplog.text
        with started(tmp_path, hook, 2, 59, opened(4) | {"link": "to 4"}, ended(3), notice("judged")) as sender:
            eventually(lambda: sender.health()["held_back"] == 6)
            assert kinds(hook) == ["1", "2"]
            sender.limit.clock = lambda: 1.8e9 + 60 * 61
            sender.wake()
            eventually(lambda: len(hook.taken) == 3)
            assert sender.health()["held_back"] == 0
        run(tmp_path, hook, 2, 89, opened(5))
        run(tmp_path, hook, 2, 151)
        run(tmp_path, hook, 2, 152, opened(6))
    assert kinds(hook) == ["1", "2", "6 held", "1 held", "6"]
    summary = hook.taken[2]
    assert (summary["incidents"], summary["regions"]["yard"]) == (
        [3, 4],
        {"counts": {"region_offline": 1}, "offline": True},
    )
    title, body = worded(summary)
    assert (title, body.splitlines()[1:]) == (
        "6 messages held back",
        [
            "yard: 1 outage, still offline",
            "gate: 2 new incidents, 1 ended incident, 1 unjudged spell, judged again",
            "to 4",
        ],
    )


def test_a_summary_outlives_an_outage_and_the_limit_itself(tmp_path):
    with Hook() as hook:
        run(tmp_path, hook, 1, 0, opened(1), opened(2), opened(3))
        hook.answer = lambda _: 503
        run(tmp_path, hook, None, 1)
        hook.answer = lambda _: 204
        run(tmp_path, hook, None, 2, opened(4), opened(5))
    assert kinds(hook) == ["1", "2 held", "4", "5"]


def test_a_summary_that_finds_no_room_goes_into_the_next(tmp_path):
    with Hook(lambda message: 400 if message["type"] == "held_back" else 204) as hook:
        run(tmp_path, hook, 1, 0, opened(1), opened(2), opened(3))
        run(tmp_path, hook, 1, 61)
        run(tmp_path, hook, 1, 62, opened(4), opened(5))
        hook.answer = lambda _: 204
        with Store(tmp_path) as store:
            assert store.outbox.resend("out") == 1
        run(tmp_path, hook, 1, 63)
        run(tmp_path, hook, 1, 123, opened(6))
    assert kinds(hook) == ["1", "4", "4 held"]
    assert sorted(hook.taken[-1]["incidents"]) == [2, 3, 5, 6]


def test_a_clock_that_was_far_ahead_does_not_silence_the_output(tmp_path):
    with Hook() as hook:
        run(tmp_path, hook, 1, 10**6, opened(1))
        run(tmp_path, hook, 1, 0, opened(2))
    assert kinds(hook) == ["1", "2"]


@pytest.mark.parametrize("per_hour", [0, 2.5, "3", True, 3601])
def test_a_bad_limit_is_named(per_hour):
    with Store(None) as store, pytest.raises(SqdvisionError, match="whole number from 1 to 3600"):
        Sender("out", None, store, dict, per_hour=per_hour)
