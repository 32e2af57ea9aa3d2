import numpy as np

from sqdvision.detector.watching.heat_map import with_heat
from sqdvision.imaging.pictures.picture import Picture
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.imaging.registration.aligner import scaling


def test_the_heat_map_glows_where_the_blocks_are_hot_and_is_dim_grey_elsewhere():
    picture = Picture.from_array(np.full((240, 320, 3), 100, np.uint8))
    frame = np.full((120, 160), 100, np.uint8)
    aligned = Aligned(frame, None, np.eye(3), scaling((160, 120), picture.size), picture.size, frame, 1.0)
    heat = np.zeros((30, 40), np.float32)
    heat[5:10, 25:30] = 12  # A block is 8 px of the picture.
    drawn = with_heat(picture, aligned, heat)
    brightest_inferno = np.array([252, 255, 164])
    assert np.allclose(drawn[48:72, 208:232], 0.85 * brightest_inferno + 0.15 * 60, atol=1.5)
    drawn[32:88, 192:248] = 60
    assert (drawn == 60).all()
