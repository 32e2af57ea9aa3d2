"""A yard and its visitors, put together from the photographs that ship with scikit-image."""

from datetime import UTC, datetime, timedelta

import cv2
import numpy as np
from skimage import data

from sqdvision.imaging.pictures.synthetic_scenes import photograph

NOON = datetime(2025, 6, 1, 12, tzinfo=UTC)
YARD = np.vstack(
    [
        data.brick()[:128, :512, None] * np.array([1.3, 0.95, 0.8]),
        data.grass()[:128, :512, None] * np.array([0.75, 1.0, 0.55]),
        data.gravel()[:128, :512, None] * np.array([1.05, 1.0, 0.9]),
    ]
)
YARD = cv2.GaussianBlur(np.clip(YARD, 0, 255).astype(np.uint8), (0, 0), 0.8)
CUTTINGS = {
    "person": data.astronaut()[10:500, 20:370],
    "animal": data.chelsea()[:, 20:420],
    "vehicle": data.stereo_motorcycle()[0][60:460, 90:700],
    None: data.coffee()[10:390, 70:490],
}


def box_of(label, left, top, height=130):
    cutting = CUTTINGS[label]
    return [left, top, left + round(height * cutting.shape[1] / cutting.shape[0]), top + height]


def with_visitor(place, label, left, top, height=130):
    """A label of None stands for a thing that is no person, vehicle or animal."""
    _, _, right, bottom = box_of(label, left, top, height)
    place = place.copy()
    place[top:bottom, left:right] = cv2.resize(CUTTINGS[label], (right - left, height), interpolation=cv2.INTER_AREA)
    return place


def shaded(place, edge, depth=0.5):
    """Under the hard shadow of a roof, which reaches to `edge` pixels from the left at the top."""
    light = np.ones(place.shape[:2], np.float32)
    cv2.fillPoly(light, [np.array([(0, 0), (edge, 0), (edge - 90, len(place)), (0, len(place))])], 1 - depth)
    return (place * cv2.GaussianBlur(light, (0, 0), 1.5)[..., None]).astype(np.uint8)


def shots(places, seed=1):
    random = np.random.default_rng(seed)
    return [photograph(each, random) for each in places]


def observed(watcher, places, *, every):
    """`every` is the seconds between pictures, or a list of each picture's seconds after noon."""
    times = every if isinstance(every, list) else [every * at for at in range(len(places))]
    pairs = zip(shots(places), times, strict=True)
    return [watcher.observe(picture, time=NOON + timedelta(seconds=time)) for picture, time in pairs]


def opened(observations):
    """Each incident as it was last listed, in order."""
    return list({each["id"]: each for observation in observations for each in observation.incidents}.values())
