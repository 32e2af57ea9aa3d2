import threading
import time
from contextlib import ExitStack

import pytest
from helpers import eventually

from sqdvision.site.execution import core_slots
from sqdvision.site.execution.core_slots import Account, Slots
from sqdvision.site.execution.rates import RateMeter


def queue(slots, accounts, order):
    def work(name):
        with slots.turn(accounts[name]):
            order.append(name)

    threads = [threading.Thread(target=work, args=(name,), daemon=True) for name in accounts]
    for thread in threads:
        thread.start()
    return threads


def test_whoever_has_used_least_goes_next(monkeypatch):
    monkeypatch.setattr(core_slots, "LONG", 1000)
    slots, order = Slots(1), []
    with slots.turn(Account()):
        with slots.turn(Account()):
            threads = queue(slots, {"heavy": Account(9), "light": Account(1), "middling": Account(5)}, order)
            eventually(lambda: slots.waiting == 3)
            assert order == []
        for thread in threads:
            thread.join()
    assert order == ["light", "middling", "heavy"]


def test_processor_time_is_charged_and_idling_earns_nothing():
    slots, busy, idle = Slots(1), Account(), Account()
    with slots.turn(busy):
        began = time.thread_time()
        while time.thread_time() - began < 0.3:
            pass
    assert busy.used >= 0.3
    assert busy.costly
    for account in (busy, idle):
        with slots.turn(account):
            pass
    assert idle.used >= 0.3


def test_long_pictures_let_cheap_ones_past_but_no_more_costly_ones():
    slots, order = Slots(1), []
    with ExitStack() as held:
        for account in (Account(costly=True), Account()):
            held.enter_context(slots.turn(account))
        threads = queue(slots, {"costly": Account(costly=True), "cheap": Account(5)}, order)
        eventually(lambda: order and slots.waiting)
        assert order == ["cheap"]
    threads[0].join()
    assert order == ["cheap", "costly"]


@pytest.mark.parametrize(
    ("every", "took", "achieved", "overloaded"), [(0.5, 0.45, 2, False), (1, 0.9, 1, True), (1, 0.01, 1, False)]
)
def test_a_slow_camera_is_told_from_overload(every, took, achieved, overloaded):
    meter = RateMeter(2)
    assert meter.status(0)["achieved"] is None
    for at in range(100):
        meter.count(at * every, took)
    assert meter.status(99 * every) == {"asked": 2, "achieved": achieved, "overloaded": overloaded}


def test_a_costly_picture_that_hangs_does_not_shut_out_the_others(monkeypatch):
    monkeypatch.setattr(core_slots, "HUNG", 0.3)
    slots, order = Slots(1), []
    with slots.turn(Account(costly=True)):
        queue(slots, {"costly": Account(costly=True)}, order)
        eventually(lambda: order == ["costly"], 10)
