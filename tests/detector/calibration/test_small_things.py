import cv2
import numpy as np
import pytest
from helpers import alarms, command, near, quiet, with_box

import sqdvision
from sqdvision.detector.calibration.capture import spool_shot
from sqdvision.detector.calibration.working_size import check_area, crop_for
from sqdvision.detector.watching.heat_map import with_heat
from sqdvision.imaging.feeds.live.spool import Spool
from sqdvision.imaging.feeds.recorded.recordings import open_recording
from sqdvision.imaging.pictures.synthetic_scenes import landscape

BIG, AT = cv2.resize(landscape(1, (500, 280)), (1000, 560), interpolation=cv2.INTER_CUBIC), (702, 402)
MASK = np.zeros((560, 1000), np.uint8)
MASK[340:460, 620:780] = 255
THING = with_box(BIG, AT, BIG[AT[::-1]] + (60.0 if BIG[AT[::-1]].mean() < 128 else -60.0), half=3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    (folder / "quiet").mkdir()
    for at, picture in enumerate(quiet(14, 0, BIG)):
        cv2.imwrite(str(folder / f"quiet/{at}.bmp"), picture[..., ::-1])
    cv2.imwrite(str(folder / "mask.png"), MASK)
    region = 'name = "gate"\nmodel = "gate.sqd"\nsource = "quiet"\nquiet = "quiet"\nmask = "mask.png"\nsmallest = 6\n'
    (folder / "site.toml").write_text(f"[[region]]\n{region}")
    command("calibrate-site", folder / "site.toml")
    return folder


@pytest.fixture
def fine(folder):
    return sqdvision.Model.load(folder / "gate.sqd")


@pytest.mark.parametrize("shift", [(0, 0), (23, -9)], ids=["still", "nudged"])
def test_a_thing_of_the_named_width_is_found_in_its_place(fine, shift):
    calm, thing = (np.roll(each, shift, (1, 0)) for each in (BIG, THING))
    seen = list(sqdvision.watch(fine, quiet(4, 1, calm) + quiet(4, 2, thing)))
    assert {each.status for each in seen} == {"ok"}
    assert alarms(seen)[0] >= 4
    assert near(seen[alarms(seen)[0]].box, np.add(AT, shift))


def test_only_the_crop_is_kept_and_it_is_drawn_in_its_place(fine):
    view, mask = fine._fit.view, fine._fit.mask
    assert view.size == (667, 373)
    assert mask.size < 0.15 * (667 // 4) * (373 // 4)
    drawn = cv2.boundingRect(view.on_reference(mask.astype(np.uint8)))
    assert np.allclose(np.multiply(drawn, 1.5), (620, 340, 160, 120), atol=6)
    picture = next(open_recording([BIG]).read()).picture
    glowing = with_heat(picture, view.align(picture, np.eye(3)), mask * np.float32(8))
    rows, columns = np.nonzero(np.ptp(glowing, axis=2))
    assert np.allclose(np.array([columns.mean(), rows.mean()]) * 1000 / glowing.shape[1], (700, 400), atol=6)


def test_a_later_mask_must_stay_inside_the_crop(fine):
    left = MASK * (np.arange(1000) < 670)
    assert alarms(sqdvision.watch(sqdvision.revise(fine, mask=left), quiet(5, 2, THING))) == []
    with pytest.raises(sqdvision.SqdvisionError, match="calibrate again with this mask"):
        sqdvision.revise(fine, mask=np.roll(MASK, -100, 1))


def test_live_pictures_are_kept_finely_enough():
    spool = Spool()
    spool_shot(spool, next(open_recording([BIG]).read()), 8, None)
    assert next(spool.read()).picture.pixels.shape == (280, 500, 3)


def test_the_limit_names_a_width_that_fits():
    with pytest.raises(sqdvision.SqdvisionError, match="Raise smallest to 12,"):
        check_area((3840, 2160), 6, None)
    check_area((3840, 2160), 12, None)


@pytest.mark.parametrize("smallest", [0, 3, -8, np.nan, np.inf, "12"])
def test_a_width_that_cannot_be_seen_is_refused(smallest):
    with pytest.raises(sqdvision.SqdvisionError, match="4 pixels or more"):
        sqdvision.calibrate([BIG], smallest=smallest)


def test_a_crop_holds_its_mask_in_whole_blocks():
    random = np.random.default_rng(0)
    for _ in range(200):
        mask = np.zeros(random.integers(16, 500, 2), bool)
        mask[tuple(random.integers(0, mask.shape, (2, 2)).T)] = True
        x0, y0, x1, y1 = crop_for(mask) or (0, 0, *mask.shape[::-1])
        assert (mask[y0:y1, x0:x1].sum(), x0 % 4, y0 % 4) == (mask.sum(), 0, 0)
