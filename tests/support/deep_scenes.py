"""A generated place with depth, seen from wherever the camera stands."""

import cv2
import numpy as np

from sqdvision.imaging.pictures.painted_anomalies import clouds
from sqdvision.imaging.pictures.synthetic_scenes import landscape, photograph

SIZE = WIDTH, HEIGHT = 400, 300
FOCAL, HORIZON, EYE = 400, 130, 1.2  # pixels, pixels, metres


class DeepScene:
    """A far landscape, level ground, and crates that stand on it from 4 to 15 metres away."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.far = cv2.resize(landscape(seed, (WIDTH, HEIGHT // 2)), (WIDTH, HEIGHT // 2))
        self.far = cv2.copyMakeBorder(self.far, 0, HEIGHT - HEIGHT // 2, 0, 0, cv2.BORDER_REFLECT)
        grain = 1 + 0.14 * clouds((HEIGHT, WIDTH), 9, random, 3)
        self.ground = np.clip(np.array([135, 125, 100]) * grain[..., None], 0, 255).astype(np.uint8)
        self.crates = [
            (depth, crate(random, random.uniform(20, WIDTH - 20), depth, random.uniform(0.6, 1.1)))
            for depth in random.uniform(4, 15, 7)
        ]

    def seen_from(self, aside=0.0, ahead=0.0, thing=None):
        """Metres from where the reference was taken. `thing` is a (depth, RGBA layer) that has been put down."""
        rows, columns = np.indices((HEIGHT, WIDTH), np.float32)

        def moved(layer, nearness):
            zoom = 1 - ahead * nearness
            across = WIDTH / 2 + (columns - WIDTH / 2) * zoom + FOCAL * aside * nearness
            maps = (np.float32(each) for each in (across, HORIZON + (rows - HORIZON) * zoom))
            return cv2.remap(layer, *maps, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT if layer.shape[2] == 3 else 0)

        nearness = (rows - HORIZON) / (FOCAL * EYE)  # One over the ground's distance, in the first view.
        picture = np.where(
            (rows > HEIGHT // 2)[..., None], moved(self.ground, nearness / (1 + ahead * nearness)), self.far
        )
        for depth, layer in sorted([*self.crates, *([thing] if thing else [])], key=lambda each: -each[0]):
            layer = moved(layer, 1 / depth)
            picture = picture + (layer[..., :3] - picture.astype(np.float32)) * (layer[..., 3:] / 255)
        return picture.astype(np.uint8)

    def visits(self, count, random, reach, thing=None):
        """Each from a spot of its own, up to `reach` metres aside, and with a slight turn."""
        spots = random.uniform(-reach, reach, (count, 2))
        return [photograph(self.seen_from(*spot, thing), random, shake=0.004) for spot in spots]


def crate(random, x, depth, metres, plain=False):
    layer, side = np.zeros((HEIGHT, WIDTH, 4), np.uint8), round(FOCAL * metres / depth)
    grain = 1 + (0.02 if plain else 0.2) * clouds((HEIGHT, WIDTH), 8, random, 3)
    layer[..., :3] = np.clip(((235, 235, 250) if plain else random.uniform(60, 200, 3)) * grain[..., None], 0, 255)
    foot, left = round(HORIZON + FOCAL * EYE / depth), max(0, round(x - side / 2))
    layer[foot - side : foot, left : left + side, 3] = 255
    return layer
