"""Draw docs/labelled-incident.jpg. The photograph is scikit-image's `camera`, by Lav Varshney (CC0).

The quiet pictures are that photograph with the man painted out. The box and the label are sqdvision's own.
"""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageDraw
from skimage import data, util

import sqdvision

photograph = data.camera()
man = np.zeros_like(photograph)
cv2.fillPoly(man, [np.array([(0, 190), (130, 45), (340, 70), (335, 250), (430, 512), (0, 512)])], 255)
empty = np.where(man > 0, np.tile(np.hstack([photograph[:, 448:], photograph[:, :447:-1]]), 4), photograph)
quiet = [util.random_noise(empty, var=1e-4, rng=seed) for seed in range(14)]

watcher = sqdvision.Watcher(sqdvision.calibrate(quiet[:12]))
for minute, pixels in enumerate([*quiet[12:], photograph]):
    seen = watcher.observe(pixels, time=datetime(2026, 5, 1, tzinfo=UTC) + timedelta(minutes=minute))
incident = next(each for each in seen.incidents if each["label"])

picture = Image.fromarray(photograph).convert("RGB")
draw = ImageDraw.Draw(picture)
left, top = incident["box"][:2]
draw.rectangle(incident["box"], outline=(230, 20, 20), width=3)
draw.rectangle((left, top - 30, left + 140, top), fill=(230, 20, 20))
draw.text((left + 6, top - 27), f"{incident['label']} {incident['confidence']:.0%}", fill="white", font_size=21)
picture.resize((320, 320), Image.LANCZOS).save(Path(__file__).parents[1] / "labelled-incident.jpg", quality=88)
