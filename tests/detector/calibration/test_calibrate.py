import json
import zipfile

import numpy as np
import pytest
from helpers import PLACE, ROOT, alarms, near, quiet, save, story, with_box
from scipy.stats import norm

import sqdvision
from sqdvision import Model, SqdvisionError
from sqdvision.imaging.pictures.synthetic_scenes import landscape

DARK = with_box(at=(60, 130), colour=(10, 10, 10))


def test_global_is_the_papers_cusum_on_block_means():
    nominal, anomalous, later = (
        quiet(30, seed, place, exposure=0.03) for seed, place in enumerate([PLACE, with_box(), PLACE])
    )
    later = later[:5] + quiet(1, 9, with_box())
    model = sqdvision.calibrate(
        [each[:176] for each in nominal], anomalous=[[each[:176] for each in anomalous]], method="global"
    )
    seen = list(sqdvision.watch(model, [each[:176] for each in later]))

    def means(pictures):
        return (np.array(pictures)[:, :176] @ [0.299, 0.587, 0.114]).reshape(-1, 11, 16, 15, 16).mean(axis=(2, 4))

    spread, loud = (means(each).std(axis=0, ddof=1) for each in (nominal, anomalous))
    ratios = norm(means(anomalous).mean(0), np.maximum(loud, spread)).logpdf(means(later)) - norm(
        means(nominal).mean(0), spread
    ).logpdf(means(later))
    assert [each.score for each in seen] == pytest.approx(ratios.sum(axis=(1, 2)), rel=0.03)
    assert alarms(seen) == [5]
    assert near(seen[5].box, within=16)


def test_global_works_with_painted_examples():
    assert alarms(
        sqdvision.watch(
            sqdvision.calibrate(quiet(30, exposure=0), method="global"),
            quiet(10, 1, exposure=0) + quiet(1, 2, with_box(), exposure=0),
        )
    ) == [10]


@pytest.mark.parametrize("method", ["local", "global"])
def test_each_anomalous_set_is_one_hypothesis(method):
    model = sqdvision.calibrate(
        quiet(20), anomalous=[quiet(6, 1, with_box()), quiet(6, 2, DARK)], method=method, statistic="glr"
    )
    for number, place in enumerate((with_box(), DARK)):
        first = next(each for each in sqdvision.watch(model, quiet(3, 5) + quiet(3, 6, place)) if each.alarm)
        assert first.index >= 3
        assert first.details["likelihood"][number] > 0.8


def test_local_examples_teach_no_position():
    model = sqdvision.calibrate(quiet(18), anomalous=[quiet(3, 1, with_box(at=(40, 60)))])
    assert alarms(sqdvision.watch(model, story(5, 2))) == [6]


@pytest.mark.slow
def test_a_large_set_is_all_used():
    small = landscape(1, (96, 72))
    model = sqdvision.calibrate(quiet(700, 0, small), false_alarm_every=1000)
    assert (model.pictures, model.left_out, model.extrapolated) == (700, (), False)


def test_pictures_that_are_not_nominal_are_left_out(tmp_path):
    pictures = quiet(30)
    pictures[7:10], pictures[20] = quiet(3, 1, with_box()), landscape(9, (240, 180))
    model = sqdvision.calibrate(save(tmp_path, pictures))
    why = {source.rsplit("/")[-1]: reason.split(":")[0] for source, reason in model.left_out}
    assert why == {"7.jpg": "not nominal", "8.jpg": "not nominal", "9.jpg": "not nominal", "20.jpg": "unregistered"}
    assert alarms(sqdvision.watch(model, story(5, 2))) == [6]


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"nominal": quiet(3)}, "at least 8"),
        ({"nominal": "/no/such/folder"}, "No pictures at"),
        ({"mask": np.zeros((180, 240))}, "nothing to watch"),
        ({"mask": np.ones((100, 240))}, "Draw the mask on the reference"),
        ({"false_alarm_every": "30d"}, "--rate"),
        ({"false_alarm_every": "soon"}, "no duration"),
        ({"false_alarm_every": 0}, "out of range"),
        ({"anomalous": [[landscape(9, (240, 180))]]}, "same view"),
    ],
)
def test_mistakes_name_their_remedy(settings, remedy):
    with pytest.raises(SqdvisionError, match=remedy):
        sqdvision.calibrate(**{"nominal": quiet(10), **settings})


def test_a_duration_becomes_pictures_and_a_longer_one_a_higher_threshold(model):
    month = sqdvision.calibrate(quiet(40), false_alarm_every="30d", rate=2)
    assert (month.false_alarm_every, month.extrapolated) == (30 * 86400 * 2, True)
    assert month.threshold > model.threshold


def test_a_saved_model_judges_alike(model, model_file):
    pictures = story()
    assert [each.score for each in sqdvision.watch(Model.load(model_file), pictures)] == [
        each.score for each in sqdvision.watch(model, pictures)
    ]


@pytest.mark.parametrize("method", ["local", "global"])
@pytest.mark.parametrize("version", [1, 2, 3])
def test_each_released_version_opens_whole(method, version):
    fixtures = ROOT / "tests/fixtures"
    model = Model.load(fixtures / f"model-{version}-{method}.sqd")
    looks = 1 if method == "global" else 3 if version == 3 else 2  # Only version 3 has patch features.
    for opened in (model, sqdvision.revise(model, quiet=fixtures / "pictures/[0-2].jpg")):
        assert alarms(sqdvision.watch(opened, fixtures / "pictures"))[0] == 2 + looks


def test_a_damaged_or_newer_model_is_refused(model_file, tmp_path):
    data = model_file.read_bytes()
    for damaged in (b"", data[: len(data) // 2], data[:50_000] + b"flip" + data[50_004:]):
        (tmp_path / "bad.sqd").write_bytes(damaged)
        with pytest.raises(SqdvisionError, match="damaged or is no model"):
            Model.load(tmp_path / "bad.sqd")
    with zipfile.ZipFile(tmp_path / "new.sqd", "w") as archive, archive.open("header.npy", "w") as member:
        np.save(member, np.frombuffer(json.dumps({"format": "sqdvision-model", "version": 99}).encode(), np.uint8))
    with pytest.raises(SqdvisionError, match="Upgrade"):
        Model.load(tmp_path / "new.sqd")


def test_copies_of_pictures_do_not_hide_the_cameras_noise():
    once, repeated = (
        sqdvision.calibrate(quiet(12, 1, noise=5) * count)._fit.scene.portrait().noise for count in (1, 3)
    )
    assert np.nanmean(repeated) == pytest.approx(np.nanmean(once), rel=0.2)
