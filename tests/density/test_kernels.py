"""Each compiled loop against the same formula in numpy."""

import os
import subprocess
import sys

import cv2
import numpy as np
import pytest
from helpers import quiet, story

import sqdvision
from sqdvision import kernels
from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks import background
from sqdvision.detector.methods import exemplars
from sqdvision.detector.methods.local.blocks import recent
from sqdvision.pictures.picture import shrink, to_grey
from sqdvision.vision import blocks, landmarks, warping


@pytest.fixture(params=range(3))
def random(request):
    return np.random.default_rng(request.param)


def close(found, expected, within=1e-4):
    np.testing.assert_allclose(found, expected, rtol=within, atol=within)


def test_shrinking_and_texture(random):
    pixels = random.integers(0, 256, (4 * random.integers(16, 30), 4 * random.integers(16, 30), 3), np.uint8)
    means = pixels.reshape(len(pixels) // 4, 4, -1, 4, 3).mean(axis=(1, 3))
    assert np.array_equal(shrink(pixels, means.shape[1::-1]), np.floor(means + 0.5))
    slope = np.hypot(*np.float64(cv2.spatialGradient(cv2.GaussianBlur(to_grey(pixels[:-1, :-2]), (3, 3), 0))))[:-3, :-2]
    slope = slope.reshape(len(slope) // 4, 4, -1, 4).mean(axis=(1, 3)) / 8
    features = blocks.block_features(pixels[:-1, :-2])
    close(features[..., 3], np.log((slope + 0.5) / np.exp(features[..., 0]) + 0.015))


def test_patches_and_distances(random):
    patches = random.integers(0, 256, (7, 169), np.uint8)
    centred = patches - patches.mean(axis=1, keepdims=True)
    close(landmarks._unit(patches), centred / np.linalg.norm(centred, axis=1, keepdims=True))
    others, own, weights = random.normal(size=(5, 77)), random.normal(size=77), random.random(77)
    close(exemplars.distances(others, own, weights), np.minimum(np.abs(others - own), 0.5) @ weights)


def test_the_exemplars_variance(random):
    variances = np.exp(random.uniform(-9, 0, (6, 50, 4))) * (random.random((6, 50, 1)) < 0.6)
    known = [exemplars.Exemplar.of(0, np.zeros((8, 8, 4), np.float32), each, np.zeros(0)) for each in variances]
    expected = variances.sum(axis=0) / np.maximum((variances > 0).sum(axis=0), 1)
    np.testing.assert_allclose(exemplars.variance_of(known), expected, rtol=0.09)  # A byte holds each.


def test_the_fits_regressors_and_mix(random):
    mean, knees, tone = random.normal(size=(9, 11, 4)).astype("f4"), random.normal(size=4), np.empty((9, 11, 12), "f4")
    background._tone_regressors(mean, knees, tone)
    light = np.ascontiguousarray(mean[..., 0])
    over = np.maximum(light[..., None] - knees, 0)
    close(tone, np.dstack([light * 0 + 1, mean, over, *np.gradient(light), cv2.Laplacian(light, cv2.CV_32F)]))
    others, weights = random.integers(-9000, 9000, (5, 33, 4), np.int16), random.normal(size=(5, 4)) / 2048
    background._add_mix(others, weights, total := np.ones((33, 4), "f4"))
    close(total, 1 + np.einsum("ebf,ef->bf", others, weights))


def test_scores_and_the_recent_mean(random):
    contrast, mean = random.normal(0, 0.1, (2, 300, 4)).astype("f4")
    variance, slow, usual = random.uniform(0, 1e-3, (3, 300, 4)).astype("f4")
    (seen, suspect, held), darkness = random.random((3, 300)) < [[0.9], [0.3], [0.3]], random.uniform(0, 1e-3, 300)
    state = recent.start(variance, (2, 2, 4)) | {"mean": mean, "age": random.integers(0, 10, 300, np.uint8)}
    picture = recent.Recent(state, contrast, seen, np.zeros(3))
    scored = picture.scored(slow, darkness)
    after = picture.after(scored.deviation, usual, state["residual"], suspect, held, np.ones((2, 2), bool))

    count, coarse = np.maximum(picture.age, 1)[:, None], darkness[:, None] * settings.COARSENESS
    doubt = np.select([count == 1, count < 9], [100 * (slow + settings.SLOW_FLOOR**2), slow / count**2])
    fast = np.sqrt(variance + doubt + settings.FAST_FLOOR**2 + settings.FAST_LEVELS**2 * coarse)
    lasting = np.sqrt(np.maximum(slow, variance) + settings.SLOW_FLOOR**2 + settings.SLOW_LEVELS**2 * coarse)
    news = contrast - np.clip(contrast, np.minimum(mean, 0), np.maximum(mean, 0))
    scores = np.stack([contrast / lasting, news / fast]) * seen[:, None]
    close(scored.scores, scores)
    close(scored.strengths, np.stack([scores, -scores], axis=1).max(axis=3))
    step = np.where(count == 1, contrast - mean, np.clip(contrast - mean, -3 * fast, 3 * fast))
    rate = np.select([held[:, None], count < 9], [settings.HELD_RATE, 1 / count], settings.MEAN_RATE)
    close(after["mean"], mean + rate * step * seen[:, None])
    moved = np.maximum(variance + settings.VARIANCE_RATE * (step**2 - variance), usual / 2)
    close(after["variance"], np.where((seen & ~suspect)[:, None] & (count > 1), moved, variance), 1e-6)


def test_a_kept_fit_changes_no_alarm(model, monkeypatch):
    pictures, fits, predict = quiet(12, 7, noise=1) + story(0, 4, 12), [], background.predict
    monkeypatch.setattr(
        "sqdvision.detector.methods.local.blocks.comparison.predict", lambda *given: fits.append(1) or predict(*given)
    )
    kept = [(each.alarm, each.box) for each in sqdvision.watch(model, pictures)]
    assert len(fits) < len(pictures) - 4 and any(alarm for alarm, _ in kept)
    monkeypatch.setattr(settings, "REFIT", 1)
    assert [(each.alarm, each.box) for each in sqdvision.watch(model, pictures)] == kept


def test_arrays_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="own is of shape"):
        exemplars.distances(np.zeros((2, 5)), np.zeros(4), np.zeros(5))
    with pytest.raises(ValueError, match="contiguous"):
        landmarks._normalise(np.zeros((4, 6), "f4")[:, ::2])


def test_a_second_start_needs_no_compiler_and_a_spoilt_cache_is_mended(tmp_path):
    program = "import sys, numpy; from sqdvision.vision.landmarks import _unit; "
    program += "print(_unit(numpy.eye(2))[0].round(1), 'numba' in sys.modules)"

    def start():
        env = {**os.environ, "XDG_CACHE_HOME": str(tmp_path)}
        return subprocess.run([sys.executable, "-c", program], env=env, capture_output=True, text=True).stdout

    assert [start(), start()] == [f"[ 0.7 -0.7] {loaded}\n" for loaded in (True, False)]
    (kept,) = (tmp_path / "sqdvision").iterdir()
    kept.write_bytes(kept.read_bytes()[:-100])
    assert start() == "[ 0.7 -0.7] True\n"


def test_numba_runs_a_kernel_whose_machine_code_cannot_be_loaded(monkeypatch):
    @kernels.kernel(values="out float32[count]")
    def double(values):
        for at in range(len(values)):
            values[at] *= 2

    monkeypatch.setattr(kernels, "_target", lambda: 1 / 0)
    double(values := np.arange(3, dtype="f4"))
    assert values.tolist() == [0, 2, 4]


@pytest.mark.parametrize("turn", [0, 1, 3, 30])
def test_cubic_warping_is_opencvs(random, turn):
    pixels, size = random.integers(0, 256, (61, 83, 3), np.uint8), tuple(random.integers(50, 100, 2).tolist())
    pose = np.vstack([cv2.getRotationMatrix2D((40, 30), turn, 1.01), [*random.normal(0, 5e-5, 2), 1]])
    pose[:2, 2] += random.normal(0, 15, 2)
    expected = cv2.warpPerspective(pixels, pose, size, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    errors = np.abs(warping.warp_cubic(pixels, pose, size).astype(int) - expected)
    assert errors.max() <= 10 and errors.mean() < 1.2  # OpenCV 4 rounds places to 1/32 of a pixel.
