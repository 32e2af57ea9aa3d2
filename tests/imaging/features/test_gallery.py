import io

import cv2
import numpy as np
import pytest
from PIL import Image
from skimage import data

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features import gallery
from sqdvision.imaging.features.gallery import Gallery

PLACE = cv2.resize(data.rocket(), (240, 160), interpolation=cv2.INTER_AREA)  # Its smooth sky shows a palette's bands.


def photographed(pixels, random):
    return np.clip(pixels * random.uniform(0.95, 1.05) + random.normal(0, 1, pixels.shape), 0, 255).astype(np.uint8)


def scene(random):
    shift = np.column_stack([np.eye(2), random.uniform(-2, 2, 2)])
    return photographed(cv2.warpAffine(PLACE, shift, (240, 160), borderMode=cv2.BORDER_REFLECT), random)


def bolt(random, angle=None, *, flawed=False):
    """A picture of it, and where in that its flaw would be."""
    pixels = np.full((240, 280), 200, np.uint8)
    pixels[108:132, 70:210], pixels[96:144, 70:92] = 90, 60
    for x in range(140, 210, 10):
        pixels[108:132, x : x + 4] = 40
    if flawed:
        cv2.circle(pixels, (175, 112), 9, 120, -1)
    pose = cv2.getRotationMatrix2D((140, 120), random.uniform(0, 360) if angle is None else angle, 1)
    pose[:, 2] += random.uniform(-15, 15, 2)
    return photographed(cv2.warpAffine(pixels, pose, (280, 240), borderValue=200), random), pose @ [175, 112, 1]


def peak(novelty, pixels):
    row, column = np.argwhere(novelty == novelty.max()).mean(axis=0) + 0.5
    return [column * pixels.shape[1] / novelty.shape[1], row * pixels.shape[0] / novelty.shape[0]]


@pytest.fixture
def random():
    return np.random.default_rng(1)


@pytest.fixture(scope="module")
def scenes():
    random = np.random.default_rng(0)
    return Gallery.of([scene(random) for _ in range(16)])


@pytest.fixture(scope="module")
def bolts():
    random = np.random.default_rng(0)
    return Gallery.of([bolt(random)[0] for _ in range(16)])


def test_a_thing_stands_out_where_it_is_and_copies_in_fewer_colours_do_not(real_weights, scenes, random):
    good = [scenes.novelty(scene(random)).max() for _ in range(5)]
    assert abs(np.median(good)) < 1.5
    quiet, visited = scene(random), scene(random)
    visited[30:70, 40:80] = cv2.resize(data.astronaut()[:256, 100:356], (40, 40), interpolation=cv2.INTER_AREA)
    novelty = scenes.novelty(visited)
    assert novelty.max() > 20
    assert peak(novelty, visited) == pytest.approx([60, 50], abs=20)
    grey, banded = Image.fromarray(quiet).convert("L"), Image.fromarray(quiet).quantize(256)
    for copy in (grey, grey.convert("RGB"), banded.convert("RGB")):
        assert scenes.novelty(np.asarray(copy)).max() < 0.15 * novelty.max()


def test_colour_alone_is_a_flaw(real_weights, scenes, random):
    tinted = cv2.cvtColor(scene(random), cv2.COLOR_RGB2YCrCb)
    tinted[30:70, 40:80, 1:] = 160, 100
    assert scenes.novelty(cv2.cvtColor(tinted, cv2.COLOR_YCrCb2RGB)).max() > 10


@pytest.mark.parametrize("angle", [0, 50, 135, 260])
def test_a_flaw_is_found_on_a_part_at_any_angle(real_weights, bolts, random, angle):
    assert bolts.novelty(bolt(random, angle)[0]).max() < 4
    pixels, flaw = bolt(random, angle, flawed=True)
    novelty = bolts.novelty(pixels)
    assert novelty.max() > 8
    assert peak(novelty, pixels) == pytest.approx(flaw, abs=14)


def test_a_stray_thing_far_from_the_part_is_found_and_so_is_no_part(real_weights, bolts, random):
    pixels = cv2.circle(bolt(random, 0)[0], (240, 25), 9, 50, -1)
    novelty = bolts.novelty(pixels)
    assert novelty.max() > 8
    assert peak(novelty, pixels) == pytest.approx([240, 25], abs=20)
    assert bolts.novelty(np.full_like(pixels, 200)).max() > 4


def test_only_parts_that_turn_are_laid_level(scenes, bolts, random):
    fixed = Gallery.of([bolt(random, 30)[0] for _ in range(16)])
    assert [each.arrays()["frame"].size for each in (scenes, fixed, bolts)] == [0, 0, 4]


def test_making_one_runs_no_network_and_keeps_a_bounded_size(monkeypatch, random):
    monkeypatch.setattr(gallery, "patch_features", None)
    large = cv2.resize(scene(random), (480, 320))
    sizes = [sum(each.nbytes for each in Gallery.of([large] * count).arrays().values()) for count in (100, 400)]
    assert sizes[0] == sizes[1] < 1_500_000


def test_a_stored_one_scores_alike_and_is_not_described_again(real_weights, monkeypatch, tmp_path, random):
    monkeypatch.setenv("CACHE_DIRECTORY", str(tmp_path))
    made, (pixels, _) = Gallery.of([bolt(random)[0] for _ in range(6)]), bolt(random, flawed=True)
    first = made.novelty(pixels)
    np.savez(file := io.BytesIO(), **made.arrays())
    monkeypatch.setattr(gallery, "_saved_bank", None)
    assert np.array_equal(Gallery.from_arrays(np.load(io.BytesIO(file.getvalue()))).novelty(pixels), first)


@pytest.mark.parametrize(("shape", "count"), [((16, 16), 1), ((16, 480, 3), 2), ((60, 80), 5)])
def test_few_tiny_or_blank_pictures_give_finite_scores(real_weights, shape, count):
    blank = np.full(shape, 90, np.uint8)
    made, marked = Gallery.of([blank] * count), blank.copy()
    marked[4:12, 4:12] = 255
    assert abs(made.novelty(blank).max()) < 1 < made.novelty(marked).max() < 1000


def test_damaged_arrays_are_refused(scenes):
    arrays = scenes.arrays()
    with pytest.raises(SqdvisionError, match="damaged"):
        Gallery.from_arrays({**arrays, "jpegs": arrays["jpegs"][:-5]})
