"""Draw docs/stages.jpg with `watch --explain`'s own code. The cat is scikit-image's, by Stefan van der Walt (CC0)."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import cv2
import numpy as np
from PIL import Image
from skimage import data

import sqdvision
from sqdvision.detector.watching.detector import Detector
from sqdvision.imaging.feeds.recorded.recordings import array_shot
from sqdvision.imaging.pictures.synthetic_scenes import landscape, photograph
from sqdvision.report.explanation import strip

random = np.random.default_rng(0)
place = landscape(3, (480, 360))
visited = place.copy()
visited[210:330, 250:410] = cv2.resize(data.chelsea()[:, 20:420], (160, 120), interpolation=cv2.INTER_AREA)

detector = Detector(sqdvision.calibrate([photograph(place, random) for _ in range(20)]), "garden")
memory, course = detector.start(), []
for second, scene in enumerate([place] * 30 + [visited]):
    time = datetime(2026, 5, 1, tzinfo=UTC) + timedelta(seconds=second)
    memory, result = detector.step(memory, array_shot(photograph(scene, random), "", time))
    course.append(result.observation)
Image.fromarray(strip(result, course)).save(Path(__file__).parents[1] / "stages.jpg", quality=80)
