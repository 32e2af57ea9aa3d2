import io
from dataclasses import replace

import numpy as np
from PIL import Image

from sqdvision.report.block_weights import lesser_weight_section


def test_each_part_that_is_watched_less_keenly_is_tinted_and_measured(model):
    fit = model._fit
    mask, rows = np.ones_like(fit.mask), np.indices(fit.mask.shape)[0]  # 45 rows
    place = replace(fit.scene.place, watched=rows < 36, sky=(rows < 18) * 0.1, text=rows < 9)
    section = lesser_weight_section(fit.view, mask, replace(fit.scene, place=place).portrait().lesser)
    assert [(row[0], row[2]) for row in section.table[1:]] == [
        ("Sky", "20.0%"),
        ("Burnt-in text", "20.0%"),
        ("Rim", "20.0%"),
    ]
    tint = np.array(Image.open(io.BytesIO(section.figures[0].data)), float) - fit.view.reference
    text, sky, plain, _, rim = tint.reshape(5, -1, 3).mean(axis=1)
    assert (text.argmin(), sky.argmax(), rim.argmax()) == (2, 2, 0)
    assert np.abs(plain).max() < 2
