"""Masks as people make them in a paint program."""

import cv2
import numpy as np
import pytest
from helpers import quiet
from PIL import Image

from sqdvision import SqdvisionError
from sqdvision.imaging.pictures.masks import read_mask

SIZE = 240, 180
SNAPSHOT = quiet(1)[0]
LEFT = np.arange(240) < 60


def painted(base, colour, where=LEFT):
    picture = base.copy()
    picture[:, where] = colour
    return picture


@pytest.mark.parametrize(
    ("picture", "suffix"),
    [
        (painted(SNAPSHOT, 0), "png"),
        (painted(SNAPSHOT, 0), "jpg"),
        (painted(SNAPSHOT, 255, ~LEFT), "png"),
        (painted(np.dstack([SNAPSHOT, np.full((180, 240), 255, np.uint8)]), 0), "png"),
        (painted(np.zeros((180, 240, 4), np.uint8), (0, 0, 0, 255)), "png"),
        (painted(np.zeros((180, 240, 4), np.uint8), 255, ~LEFT), "png"),
        (cv2.GaussianBlur(painted(np.full((180, 240), 255, np.uint8), 0), (0, 0), 12), "png"),
    ],
    ids=["black", "black in a JPEG", "white", "erased", "black layer", "white layer", "soft brush"],
)
def test_the_left_quarter_is_ignored(picture, suffix, tmp_path):
    Image.fromarray(picture).save(path := tmp_path / f"mask.{suffix}")
    mask = read_mask(path, SIZE, SIZE)
    assert not mask[:, :54].any()
    assert mask[:, 66:].all()


@pytest.mark.parametrize("picture", [SNAPSHOT, painted(SNAPSHOT, (237, 28, 36))], ids=["unpainted", "red"])
def test_a_snapshot_that_does_not_say_what_to_watch_is_refused(picture):
    with pytest.raises(SqdvisionError, match="Paint black over what to ignore"):
        read_mask(picture, SIZE, SIZE)
