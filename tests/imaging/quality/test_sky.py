"""The sky is found in generated landscapes whose skyline is known."""

import cv2
import numpy as np
import pytest

from sqdvision.imaging.features.block_means import BLOCK, block_features
from sqdvision.imaging.quality.sky import find_sky

WIDTH, HEIGHT = 320, 240
ROWS = np.arange(HEIGHT)[:, None]


def blotches(rng, size, width=WIDTH):
    return cv2.resize(rng.normal(size=(HEIGHT // size, width // size)), (width, HEIGHT), interpolation=cv2.INTER_CUBIC)


def features(pictures, rng):
    return np.stack([block_features(np.clip(p + rng.normal(0, 1, p.shape), 0, 255).astype(np.uint8)) for p in pictures])


def landscape(rng, nights=False):
    """Sharp clouds drift over a smooth, hazy ridge and rough ground, behind a mast and a caption."""
    skyline = rng.uniform(80, 140) + 12 * np.sin(np.arange(WIDTH) / 40 + rng.uniform(0, 6))
    clouds, rough = blotches(rng, 20, 2 * WIDTH), blotches(rng, 3)
    pictures = []
    for at in range(12):
        picture = np.array([100, 140, 210]) + np.minimum(ROWS / skyline, 1)[..., None] * np.array([70, 55, 30])
        picture[clouds[:, 2 * at : 2 * at + WIDTH] > 0.9] = 240
        picture[skyline <= ROWS] = 125, 145, 185
        near = skyline + 50 <= ROWS
        picture[near] = (80 + 20 * rough[near])[:, None]
        if nights and at % 3:
            picture = np.where(near[..., None], picture, 15)
        picture[20:, 60:63] = 30
        pictures.append(cv2.putText(picture.astype(np.uint8), "North ridge 12:00", (4, 12), 0, 0.4, (255, 255, 255)))
    return features(pictures, rng), skyline[BLOCK // 2 :: BLOCK] / BLOCK


@pytest.mark.parametrize("nights", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_skyline_is_found_under_clouds_and_over_a_hazy_ridge(seed, nights):
    samples, skyline = landscape(np.random.default_rng(seed), nights)
    samples[::2, :, :3] = samples[:, :, -1] = np.nan
    sky = find_sky(samples)
    assert sky.dtype == np.float32
    error = (sky > 0).sum(axis=0) - skyline
    assert error.max() < 2
    assert np.abs(error).mean() < 2.5
    assert sky[0] == pytest.approx((sky > 0).sum(axis=0) / len(sky))


@pytest.mark.parametrize("colour", [(200, 200, 200), (220, 200, 170), (150, 180, 220)])
def test_a_wall_is_not_sky(colour):
    rng = np.random.default_rng(0)
    room = np.where((ROWS < 130)[..., None], colour, (70 + 15 * blotches(rng, 4))[..., None])
    assert not find_sky(features([room * gain for gain in np.linspace(0.8, 1.1, 8)], rng)).any()


@pytest.mark.parametrize("seed", range(3))
def test_a_road_under_a_shaking_camera_is_not_sky(seed):
    rng = np.random.default_rng(seed)
    road = np.where(ROWS < 170, 150 + 5 * blotches(rng, 2), 70 + 15 * blotches(rng, 4))
    pictures = [np.dstack([np.roll(road, rng.integers(-3, 4), axis=1) * rng.uniform(0.9, 1.1)] * 3) for _ in range(12)]
    assert not find_sky(features(pictures, rng)).any()


def test_a_grey_sky_is_known_by_its_clouds():
    rng = np.random.default_rng(0)
    ground = 70 + 15 * blotches(rng, 4)
    pictures = [np.dstack([np.where(ROWS < 120, 190 + 8 * blotches(rng, 20), ground)] * 3) for _ in range(12)]
    assert np.abs((find_sky(features(pictures, rng)) > 0).sum(axis=0) - 120 / BLOCK).max() <= 1


def test_bare_ground_and_unseen_blocks_are_not_sky():
    rng = np.random.default_rng(0)
    assert not find_sky(features([120 + 25 * blotches(rng, 5)] * 8, rng)).any()
    assert not find_sky(np.full((8, 10, 12, 4), np.nan, np.float32)).any()
