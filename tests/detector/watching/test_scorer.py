"""`score` from end to end, on scikit-image's photographs."""

import json
import pickle

import cv2
import numpy as np
import pytest
from helpers import ROOT, command, near, save
from networks import NOWHERE, weights_in
from PIL import Image
from skimage import data

import sqdvision
from sqdvision.imaging.features import gallery

PLACE = cv2.resize(data.rocket(), (240, 160), interpolation=cv2.INTER_AREA)
FACE = cv2.resize(data.astronaut()[:256, 100:356], (32, 32), interpolation=cv2.INTER_AREA)
CAT = cv2.resize(data.chelsea()[:, 75:375], (32, 32), interpolation=cv2.INTER_AREA)
LEFT, RIGHT = (55, 50), (170, 50)


def photographed(pixels, random):
    return np.clip(pixels * random.uniform(0.95, 1.05) + random.normal(0, 1, pixels.shape), 0, 255).astype(np.uint8)


def scenes(count, seed, place=PLACE):
    random = np.random.default_rng(seed)
    return [photographed(place, random) for _ in range(count)]


def holding(thing, at, place=PLACE):
    changed = place.copy()
    changed[at[1] - 16 : at[1] + 16, at[0] - 16 : at[0] + 16] = thing
    return changed


def part(angle, *, flawed=False):
    """A brush with a head of gravel and a handle of brick, and where its flaw would be."""
    random, pixels = np.random.default_rng(int(angle)), np.full((240, 280), 225, np.uint8)
    pixels[106:134, 70:210] = cv2.resize(data.brick()[:84, :420], (140, 28), interpolation=cv2.INTER_AREA) * 0.6
    pixels[94:146, 70:100] = data.gravel()[:104:2, :60:2] // 2
    if flawed:
        cv2.circle(pixels, (170, 110), 10, 170, -1)
    pose = cv2.getRotationMatrix2D((140, 120), angle, 1)
    pose[:, 2] += random.uniform(-15, 15, 2)
    return photographed(cv2.warpAffine(pixels, pose, (280, 240), borderValue=225), random), pose @ [170, 110, 1]


def scored(model, *pictures):
    return list(sqdvision.score(model, pictures))


def alarms(model, *places):
    return [each.alarm for each in scored(model, *(scenes(1, 9, place)[0] for place in places))]


@pytest.fixture(scope="module")
def launch_pad():
    with weights_in(NOWHERE):
        return sqdvision.calibrate(scenes(12, 0))


@pytest.fixture(scope="module")
def brushes():
    with weights_in(NOWHERE):
        return sqdvision.calibrate([part(angle)[0] for angle in np.arange(16) * 157.5])


def test_a_copy_in_fewer_colours_is_quiet_unless_a_thing_is_in_it(real_weights, launch_pad, tmp_path):
    launch_pad.save(model := tmp_path / "pad.sqd")
    folder = save(tmp_path / "in", [])
    for name, place in (("quiet", PLACE), ("visited", holding(FACE, LEFT))):
        picture = Image.fromarray(scenes(1, 1, place)[0])
        for mode, copy in (("colour", picture), ("grey", picture.convert("L")), ("palette", picture.quantize(256))):
            copy.save(folder / f"{name}-{mode}.png")
    records = [json.loads(line) for line in command("score", model, folder, "--json").stdout.splitlines()]
    assert len(records) == 6
    for each in records:
        assert each["alarm"] == ("visited-" in each["source"]), each
        assert not each["alarm"] or near(each["box"], LEFT, 5 if "-colour" in each["source"] else 21)


@pytest.mark.parametrize("angle", [10, 100, 215])
def test_a_flaw_is_found_on_a_part_at_any_angle(real_weights, brushes, angle):
    flawed, flaw = part(angle, flawed=True)
    good, bad = scored(brushes, part(angle)[0], flawed)
    assert (good.status, good.alarm, bad.alarm) == ("ok", False, True)
    assert near(bad.box, flaw, 16)


def test_a_covered_lens_is_no_flawed_part(real_weights, brushes):
    (seen,) = scored(brushes, np.zeros((240, 280), np.uint8))
    assert (seen.fault, seen.score) == ("covered", None)


def test_a_dismissed_flaw_is_harmless_at_other_angles(real_weights, brushes):
    revised = sqdvision.revise(brushes, dismiss=[part(angle, flawed=True)[0] for angle in (40, 170)])
    flawed = part(290, flawed=True)[0]
    assert [scored(each, flawed)[0].alarm for each in (brushes, revised)] == [True, False]


def test_a_mask_hides_what_lies_beside_a_part(real_weights, brushes):
    mask, littered = np.full((240, 280), 255, np.uint8), part(5)[0]
    mask[:60], littered[5:30, 20:260] = 0, 40
    masked = sqdvision.revise(brushes, mask=mask)
    assert [scored(each, littered)[0].alarm for each in (brushes, masked)] == [True, False]


def test_the_mask_applies(real_weights, launch_pad):
    mask = np.full(PLACE.shape[:2], 255, np.uint8)
    mask[:, :80] = 0
    masked = sqdvision.revise(launch_pad, mask=mask)
    places = [cv2.cvtColor(holding(FACE, at), cv2.COLOR_RGB2GRAY) for at in (LEFT, RIGHT)]  # Block means stay out.
    assert alarms(masked, *places) == [False, True]


def test_an_accepted_change_is_the_new_normal_through_a_refit_and_a_file(real_weights, launch_pad, tmp_path):
    changed = holding(FACE, LEFT)
    accepted = sqdvision.revise(launch_pad, accept=scenes(3, 2, changed))
    sqdvision.revise(accepted, mask=np.full(PLACE.shape[:2], 255, np.uint8)).save(path := tmp_path / "pad.sqd")
    assert alarms(path, changed, PLACE, holding(CAT, RIGHT, changed)) == [False, True, True]


def test_a_dismissed_sight_may_come_and_go_and_another_thing_there_alarms(real_weights, launch_pad):
    dismissed = sqdvision.revise(launch_pad, dismiss=scenes(1, 2, holding(FACE, LEFT)))
    assert alarms(dismissed, holding(FACE, LEFT), PLACE, holding(255 - CAT, LEFT)) == [False, False, True]


def test_further_quiet_pictures_join_the_gallery(real_weights, launch_pad):
    other = holding(CAT, RIGHT)
    extended = sqdvision.revise(launch_pad, quiet=scenes(12, 3, other))
    grey = cv2.cvtColor(other, cv2.COLOR_RGB2GRAY)
    assert alarms(launch_pad, grey) + alarms(extended, grey) == [True, False]


def test_without_weights_block_means_judge_and_it_says_so(launch_pad, caplog):
    assert alarms(launch_pad, PLACE, holding(FACE, LEFT)) == [False, True]
    assert "block means alone" in caplog.text


@pytest.mark.parametrize("settings", [{"extractor": "none"}, {"method": "global"}], ids=str)
def test_other_models_keep_no_gallery_and_still_score(real_weights, settings):
    model = sqdvision.calibrate(scenes(12, 0), **settings)
    assert model._fit.gallery is None
    assert scored(model, PLACE)[0].status == "ok"


@pytest.mark.parametrize("version", [1, 2])
def test_older_models_score_by_block_means(real_weights, version):
    model = sqdvision.Model.load(ROOT / f"tests/fixtures/model-{version}-local.sqd")
    reference = model._fit.view.reference
    assert [each.alarm for each in scored(model, reference, holding(255, LEFT, reference))] == [False, True]


def test_calibration_does_not_describe_the_gallery_and_the_model_can_be_pickled(real_weights, monkeypatch):
    monkeypatch.setattr(gallery, "patch_features", None)
    assert pickle.loads(pickle.dumps(sqdvision.calibrate(scenes(8, 0))._fit.gallery)).arrays()["ends"].size == 8
