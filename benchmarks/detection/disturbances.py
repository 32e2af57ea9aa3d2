"""Harmless disturbances and real things, painted over quiet pictures so that weights can be fitted to both."""

from itertools import islice

import cv2
import numpy as np

from sqdvision.imaging.features.block_means import BLOCK
from sqdvision.imaging.pictures.painted_anomalies import clouds, smoke, stain
from sqdvision.imaging.pictures.picture import to_rgb


class Disturbances:
    """Each public method draws one disturbance at random, and returns a function of a float picture and its age."""

    KINDS = (
        "rain",
        "web",
        "web",
        "insects",
        "lamp",
        "lamp",
        "shade",
        "shadow",
        "cloud_shadows",
        "new_light",
        "new_light",
        "infrared",
        "fog",
        "wind",
        "soft",
        "none",
        "codec",
        "codec",
        "drops",
        "drops",
        "glow",
        "cloud_shadows",
    )

    def __init__(self, shape, random):
        self.shape, self.random, self.between = shape, random, random.uniform
        (self.height, self.width), (self.ys, self.xs) = shape, np.indices(shape, np.float32)

    def none(self):
        return lambda picture, age: picture

    def rain(self):
        count, blur, slant = int(self.between(20, 150)), self.between(0.5, 1.1), self.between(-0.4, 0.4)
        return lambda picture, age: self._streaks(picture, count, 0.2, np.pi / 2 + slant, 0, 1, blur)

    def insects(self):
        count = int(self.between(4, 25))
        return lambda picture, age: self._streaks(picture, count, 0.1, 0, np.pi, 4, 1.2)

    def codec(self):
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(self.between(7, 25))]
        return lambda picture, age: cv2.imdecode(cv2.imencode(".jpg", np.uint8(picture[..., ::-1]), quality)[1], 1)[
            ..., ::-1
        ]

    def web(self):
        size, along = np.array([self.width, self.height]), np.linspace(0, 1, 30)[:, None]
        ends = [np.array([[self.between(), -0.02], [self.between(), 1.02]]) for _ in range(self.random.integers(1, 3))]
        ends = [size * (each if self.between() < 0.6 else each[:, ::-1]) for each in ends]
        strength, blur, sway, width = self.between((0.4, 0.8, 0.005, 1), (0.9, 2, 0.05, 4))

        def paint(picture, age):
            layer = np.zeros(self.shape, np.float32)
            for first, last in ends:
                bow = np.sin(np.pi * along) * sway * self.width * (np.sin(age / 2) + self.random.normal(0, 0.3))
                cv2.polylines(
                    layer, [np.int32(first + (last - first) * along + bow * (1, 0.5))], False, strength, int(width)
                )
            return _veiled(picture, cv2.GaussianBlur(layer, (0, 0), blur))

        return paint

    def drops(self):
        """On the lens by night, where lamps light them. Some dry up as others land."""
        lows = (0, 0, 0.02 * self.height, 0.04, -8, 3)
        highs = (self.width, self.height, 0.08 * self.height, 0.4, 12, 12)
        drops, blur = self.between(lows, highs, (self.random.integers(4, 25), 6)), self.between(2, 4)

        def paint(picture, age):
            layer = np.zeros(self.shape, np.float32)
            for x, y, radius, strength, landed, stay in drops:
                if landed <= age < landed + stay:
                    cv2.circle(layer, (int(x), int(y)), int(radius), strength, -1)
            return _veiled(picture, cv2.GaussianBlur(layer, (0, 0), blur) * _night(picture), 180.0)

        return paint

    def glow(self):
        """The moon, or a lamp that is itself in view."""
        x, y, radius, strength, speed = self.between((0, 0, 0.01, 300, 0), (self.width, self.height, 0.04, 900, 3))

        def paint(picture, age):
            squares = ((self.xs - x - speed * age) ** 2 + (self.ys - y) ** 2) / (radius * self.height) ** 2
            return picture + (strength * _night(picture) / (1 + squares) ** 1.5)[..., None]

        return paint

    def lamp(self):
        gain = 1 + self._pool() * self.between(0.4, 1.5) * self.between(0.6, 1, 3)
        return lambda picture, age: picture * gain

    def shade(self):
        gain = 1 - self._pool() * self.between(0.25, 0.6)
        return lambda picture, age: picture * gain

    def shadow(self):
        angle, offset, softness, depth, speed = self.between((0, -0.3, 1, 0.2, 0), (6.3, 0.3, 8, 0.55, 4))
        across = (self.xs - self.width / 2) * np.cos(angle) + (self.ys - self.height / 2) * np.sin(angle)
        across += (self._noise(1, 2) * self.between(0, 0.08) - offset) * self.height
        return lambda picture, age: (
            picture * (1 - depth / 2 * (1 - np.tanh((across - speed * age) / softness / 2)))[..., None]
        )

    def cloud_shadows(self):
        cover = clouds((self.height, self.width + 200), self.height * self.between(0.5, 1), self.random, 1)
        gain, speed = 1 - self.between(0.2, 0.5) / (1 + np.exp(-self.between(2, 5) * cover)), int(self.between(1, 12))
        return lambda picture, age: picture * gain[:, speed * age : speed * age + self.width, None]

    def new_light(self):
        """Of another level, colour and direction, which shades every edge anew."""
        gain = np.exp(self.between(-1, 0.5) + self.between(0.05, 0.25) * self._noise(0.5, 3))[..., None]
        gain, gamma = gain * self.between(0.8, 1.2, 3), np.exp(self.between(-0.4, 0.4))
        grain, direction = self.between(0, 4), self.random.normal(0, 0.4, 2)

        def paint(picture, age):
            slopes = np.gradient(np.log(cv2.GaussianBlur(picture.mean(axis=2), (0, 0), 1.5) + 10))
            shading = np.exp(np.tensordot(direction, slopes, 1))[..., None]
            return 255 * (picture / 255) ** gamma * gain * shading + self.random.normal(0, grain, (*self.shape, 1))

        return paint

    def infrared(self):
        mix = self.between((-0.2, 0.5, -0.3), (0.6, 1.3, 0.3))
        beam = np.exp(-((self.xs - self.width / 2) ** 2 + (self.ys - 0.6 * self.height) ** 2) / (self.height / 2) ** 2)
        gain = (self.between(0.3, 0.7) + self.between(0, 0.7) * beam) / mix.sum()
        return lambda picture, age: np.dstack([picture @ mix * gain + self.random.normal(0, 3, self.shape)] * 3)

    def fog(self):
        depth = 2 - 2 * self.ys / self.height if self.between() < 0.6 else 1
        cover, shade = (
            1 - np.clip(self.between(0.3, 0.8) ** depth + 0.05 * self._noise(1, 2), 0.1, 1),
            self.between(120, 210),
        )
        return lambda picture, age: _veiled(picture, cover, shade)

    def wind(self):
        reach = cv2.GaussianBlur(np.float32(self._noise(0.5, 1) > self.between()), (0, 0), 6) * self.between(0.5, 2)

        def paint(picture, age):
            across, down = (reach * clouds(self.shape, 25, self.random, 1) for _ in range(2))
            return cv2.remap(
                picture, self.xs + across, self.ys + down / 2, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
            )

        return paint

    def soft(self):
        blur, grain = self.between(0.6, 1.4), self.between(0, 8)
        return lambda picture, age: (
            cv2.GaussianBlur(picture, (0, 0), blur) + self.random.normal(0, grain, picture.shape)
        )

    def _noise(self, grain, octaves):
        return clouds(self.shape, grain * self.height, self.random, octaves)

    def _pool(self):
        x, y, stretch, radius, edge = self.between((0, 0.2, 1, 0.24, 1), (1, 1, 1.8, 0.55, 2))
        squares = ((self.xs - x * self.width) / stretch) ** 2 + (self.ys - y * self.height) ** 2
        return np.exp(-((squares / (radius * self.height) ** 2) ** edge))[..., None]

    def _streaks(self, picture, count, longest, angle, turn, widest, blur):
        layer = np.zeros(self.shape, np.float32)
        lows, highs = (
            (0, 0, 2, angle - turn, 0.2, 1),
            (self.width, self.height, longest * self.height, angle + turn, 0.8, widest + 1),
        )
        for x, y, length, way, strength, width in self.between(lows, highs, (count, 6)):
            cv2.line(
                layer,
                (int(x), int(y)),
                (int(x + length * np.cos(way)), int(y + length * np.sin(way))),
                strength,
                int(width),
            )
        return _veiled(picture, cv2.GaussianBlur(layer, (0, 0), blur))


class Intruder:
    """A thing, a stain or a smoke at (x, y). `radius` is in pixels, and `strength` from 0 to 1."""

    def __init__(self, kind, x, y, radius, strength, shape, random):
        self.kind, self.centre, self.radius, self.strength, self.random = (
            kind,
            np.array([x, y]),
            radius,
            strength,
            random,
        )
        turns, stretch = np.linspace(0, 2 * np.pi, 10)[:-1] + random.random(), np.exp(random.uniform(-0.6, 0.4))
        self.outline = (
            np.c_[np.cos(turns) * stretch, np.sin(turns) / stretch] * radius * random.uniform(0.7, 1.3, (9, 1))
        )
        self.albedo = np.exp(random.choice([-1, 1]) * random.uniform(0.4, 1)) * random.uniform(0.7, 1.3, 3)
        self.pattern = np.exp(random.uniform(0, 0.4) * np.round(clouds(shape, radius, random, 3)))[..., None]
        walks = kind == "thing" and radius > 0.04 * shape[0] and random.random() < 0.5
        self.speed = random.normal(0, radius / 8, 2) * walks

    def paint(self, picture, age):
        """Return the uint8 picture with it, and its box."""
        (x, y), radius = self.centre, self.radius
        if self.kind == "stain":
            picture = stain(picture, x, y, radius, self.strength, self.random)
        elif self.kind == "smoke":
            picture = smoke(picture, x, y, radius * (0.8 + 0.1 * age), self.strength, self.random)
        else:
            outline, behind = (
                np.int32(self.centre + self.outline + self.speed * age),
                picture[int(y) - 3 : int(y) + 4, int(x) - 3 : int(x) + 4],
            )
            colour = np.median(behind) * (self.albedo if np.ptp(behind, axis=2).mean() > 4 else self.albedo.mean())
            cover = cv2.GaussianBlur(cv2.fillPoly(np.zeros(picture.shape[:2], np.float32), [outline], 1), (0, 0), 0.5)
            paint = colour * np.roll(self.pattern, np.int32(self.speed * age)[::-1], (0, 1))
            return np.clip(_veiled(picture, cover, paint), 0, 255).astype(np.uint8), [
                *outline.min(axis=0),
                *outline.max(axis=0),
            ]
        return picture, [x - radius, y - radius, x + radius, y + radius]


def _night(picture):
    return np.median(picture[len(picture) // 2 :]) < 80


def _veiled(picture, cover, shade=235.0):
    return picture + (shade - picture) * cover[..., None]


def intruders(kinds, sizes, strength, sky, random):
    """Well apart, and smoke on the ground."""
    (height, width), placed = np.multiply(sky.shape, BLOCK), []
    for kind in kinds:
        for _ in range(100):
            x, y = random.uniform((0.08, 0.15), 0.92) * (width, height)
            grounded = not sky[int(y / BLOCK), int(x / BLOCK)] or (kind != "smoke" and random.random() < 0.5)
            if grounded and all(np.hypot(*(each.centre - (x, y))) > 0.3 * height for each in placed):
                radius = height * max(np.exp(random.uniform(*np.log(sizes))), 0.04 * (kind == "stain"))
                placed.append(
                    Intruder(kind, x, y, radius, strength * random.uniform(0.18, 0.6), (height, width), random)
                )
                break
    return placed


def painted(pictures, sky, random, *, disturbed):
    """Runs of 16 pictures, with things in the 11th to the 14th. A short case is played back and forth."""
    quiet = list(islice(pictures, 16 * len(Disturbances.KINDS) if disturbed else 480))
    short, kinds = len(quiet) < 32, random.permutation(Disturbances.KINDS)
    if short:
        quiet = ((quiet + quiet[-2:0:-1]) * 3)[: 80 if disturbed else 32]
    for at, pixels in enumerate(quiet):
        pixels, age, boxes = to_rgb(pixels), at % 16, []
        if age == 0 and disturbed:
            disturb = getattr(Disturbances(pixels.shape[:2], random), kinds[at // 16])()
            large = random.random() < 0.5
            placed = intruders(["thing"] * (2 - large), (0.1, 0.25) if large else (0.03, 0.08), 1, sky, random)
        elif age == 0:
            choices = ["smoke", "smoke", "stain", "thing"] if short else ["thing", "thing", "stain", "smoke"]
            placed = intruders(random.choice(choices, 3), (0.018, 0.09), 0.5 if short else 1, sky, random)
        for each in placed if 10 <= age < 14 else ():
            pixels, box = each.paint(pixels, age - 10)
            boxes.append(box)
        if disturbed and 1 <= age < 14:
            pixels = np.clip(disturb(pixels.astype(np.float32), age), 0, 255).astype(np.uint8)
        elif short:  # Or a picture that comes round again would be no news at all.
            pixels = np.clip(pixels + random.normal(0, 1, pixels.shape), 0, 255).astype(np.uint8)
        yield pixels, "event" if boxes else "quiet" if age < 10 else "ignore", boxes
