"""The patrol benchmark on generated recordings, with the product's own judge and dispatcher."""

import csv

import numpy as np
import pytest
from helpers import ROOT, quiet, save, with_box

import sqdvision
from sqdvision.imaging.pictures.synthetic_scenes import landscape

QUIET, EVENT, SPOT = 60, 36, (100, 80)  # So many quiet ones that none is shown twice, noise and all.


@pytest.fixture(scope="module")
def benchmark():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "benchmarks/detection")
        patch.setenv("OPENBLAS_NUM_THREADS", "1")  # The benchmark sets it, and this puts it back.
        import real_patrol
    return real_patrol


@pytest.fixture(scope="module")
def study(benchmark, tmp_path_factory):
    """Four places, and a box that appears in the third."""
    root, cases = tmp_path_factory.mktemp("patrol"), []
    for number in range(4):
        place, folder = landscape(number, (160, 120)), root / f"place{number}"
        during = quiet(EVENT, 2, with_box(place, SPOT)) if number == 2 else []
        save(folder / "calibrate", quiet(20, 0, place))
        save(folder / "watch", quiet(QUIET, 1, place) + during)
        box = [SPOT[0] - 9, SPOT[1] - 9, SPOT[0] + 9, SPOT[1] + 9]
        with open(folder / "truth.csv", "w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["file", "label", "x0", "y0", "x1", "y1"])
            writer.writerows([f"{at}.jpg", "quiet", *[""] * 4] for at in range(QUIET))
            writer.writerows([f"{QUIET + at}.jpg", "event", *box] for at in range(len(during)))
        cases.append(benchmark.Case(folder, root))
    return benchmark.Study(cases)


@pytest.mark.slow
def test_dwell_finds_a_plain_thing_two_and_a_half_times_sooner_than_round_robin(study):
    # A lap takes 16, so the first look comes 0 to 15 late. The second is the next picture, or a lap later.
    dwell, round_robin = study.delays("dwell", 1.0)[0], study.delays("round-robin", 1.0)[0]
    # `dwell` may call twice a round where the divergence is low, so its round is not the lap.
    assert dwell.min() == 1 and 2.5 * dwell.mean() < round_robin.mean()
    assert sorted(round_robin) == list(range(16, 32))
    assert study.false_alarms("dwell", 1.0)[0] == study.false_alarms("round-robin", 1.0)[0] == 0


@pytest.mark.slow
def test_simulate_predicts_those_delays_for_a_thing_that_always_shows(benchmark, study, monkeypatch):
    monkeypatch.setattr("sqdvision.site.pipeline.patrol_model.SHOWING", 1.0)
    study = benchmark.Study(study.cases)
    # Its onsets fall between pictures, which adds half of one.
    assert study.simulated("dwell", 1.0) == pytest.approx(9, abs=1)
    assert study.simulated("round-robin", 1.0) == pytest.approx(24, abs=1)


def test_shared_judgements_are_those_of_a_watcher_at_that_threshold(study):
    case, pictures = study.cases[2], (0, 1, 2, QUIET, QUIET + 1, QUIET + 2, 3, QUIET + 3)
    for share in (0.5, 1.0, 2.0):
        watcher = sqdvision.Watcher(case.model, threshold=share * case.threshold)
        expected = [watcher.observe(case.folder / "watch" / f"{each}.jpg") for each in pictures]
        seen = [case.see(pictures[: at + 1], share) for at in range(len(pictures))]
        assert any(each.alarm for each in expected)
        assert [(each.alarm, each.box) for each in seen] == [(each.alarm, each.box) for each in expected]
        assert np.allclose([each.score for each in seen], [each.score for each in expected])
