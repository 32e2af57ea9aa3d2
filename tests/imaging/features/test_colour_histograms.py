import cv2
import numpy as np
import pytest
from skimage import data

from sqdvision.imaging.features.colour_histograms import colour_histogram


def test_a_thing_is_nearer_to_itself_turned_and_shrunk_than_to_another():
    cat = data.chelsea()
    own = colour_histogram(cat)
    assert own @ colour_histogram(cv2.resize(cat[:, ::-1], (45, 30), interpolation=cv2.INTER_AREA)) > 0.99
    assert own @ colour_histogram(data.rocket()) < 0.5


@pytest.mark.parametrize("shape", [(1, 1), (3, 200), (40, 30, 3)])
def test_any_crop_gives_a_unit_vector(shape):
    crop = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    assert np.linalg.norm(colour_histogram(crop)) == pytest.approx(1)
