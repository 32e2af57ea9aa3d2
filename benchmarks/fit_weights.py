"""Fit the weights of the cues, and print their table for sqdvision/detector/methods/local/settings.py.

    fit_weights.py --cache DIR [--plain CASE ...] [--faint CASE ...] [--paint CASE ...] [--without CUE ...]

A CASE is a folder with calibrate/, watch/, truth.csv and perhaps mask.png. The events of `plain` cases should be found
at once, and those of `faint` ones as they grow. The quiet pictures of `paint` cases get things and disturbances
painted in. The cache keeps each case's cues: empty it when they change.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")

import argparse
import pickle
import zlib
from dataclasses import dataclass
from itertools import groupby, islice
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from disturbances import Disturbances, Intruder

import sqdvision
from sqdvision.calibration.truth import Labels, read_truth
from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.exemplars import Learnt
from sqdvision.detector.methods.scene import Frame
from sqdvision.feeds.recordings import open_recording
from sqdvision.pictures.picture import to_rgb
from sqdvision.vision.blocks import BLOCK, block_features
from sqdvision.vision.landmarks import project
from sqdvision.vision.view import Aligned

# Where the fit starts, and what it is drawn back to: a plain thing, a sudden one, and a faint but clean one.
PRIOR = {
    "base": (1.8, 1.6, 1.8), "recent": (-0.2, 0.5, -0.3), "score": (0.5, 1, 1), "contrast": (0.6, 0, 0),
    "middle size": (0, 0, 0), "large size": (0, 0, 0), "compact": (0.7, 0.6, 0.8), "round": (0.7, 0.5, 0.8),
    "thick": (0.2, 0.1, 0.3), "strung out": (-0.3, -0.1, -0.3), "flickering": (-0.4, -0.3, -0.4),
    "light around": (-0.2, -0.4, -0.4), "burnt by light": (-0.3, -0.3, -0.3), "in the sky": (0, -0.2, -0.2),
    "widespread": (-0.6, -0.9, -0.9), "adrift": (-0.8, -2, -2), "high in the sky": (-0.4, -0.7, -0.6),
    "same texture": (-0.1, 0, 0), "busy ground": (-0.1, -0.1, -0.1), "one of many": (-0.4, -0.4, -0.4),
    "of colour": (0, 0, 0), "soft": (-0.1, -0.1, 0), "glow": (-0.6, -0.6, -0.6), "dazzle": (-0.3, -0.3, -0.3),
    "halo": (-0.5, -0.5, -0.5), "relit edge": (-0.4, -0.4, -0.4), "same busy texture": (-0.1, -0.3, -0.3),
    "uneven light": (0, -0.2, -0.2), "outshone": (-0.2, -0.4, -0.4), "at the rim": (0, 0, 0),
    "restless lately": (-0.1, -0.9, -0.9),
}  # fmt: skip
FREE_SIGN = ("base", "recent", "middle size", "large size", "of colour", "at the rim")
QUIET, PLAIN, FAINT = np.log([0.53, 0.85, 0.72])  # Of the level. CUSUM rises from 0.5, and alarms on two of 0.8.
WINDOW = 5  # Quiet pictures that count as one: a single false start costs a whole incident.
SOFTNESS, PULL, STEPS = 0.12, 40, 150
COSTS = {  # Of quiet pictures that speak for an anomaly, and of an anomaly that does not.
    "plain": (8.0, 1.2), "faint": (10.0, 28.0), "things": (1.5, 0.175), "disturbed": (1.2, 0.3),
}  # fmt: skip


@dataclass
class Bag:
    """Pairs of patches at one place in two pictures running. An alarm needs one strong pair."""

    cues: np.ndarray  # (pairs, 2, cues)
    target: float
    cost: float
    group: str


def aligned_case(case):
    model = sqdvision.calibrate(case / "calibrate", mask=next(case.glob("mask.png"), None), extractor="none")
    labels, view, pose, pictures = Labels(read_truth(case / "truth.csv"), []), model._fit.view, np.eye(3), []
    for index, shot in enumerate(open_recording(case / "watch").read(longest_side=max(view.size))):
        if isinstance(aligned := view.align(shot.picture, pose), Aligned):
            label, pose = labels.of(shot.source, index), aligned.pose
            box = project(np.linalg.inv(aligned.to_picture), np.reshape(label.box or [0, 0, *aligned.size], (2, 2)))
            pictures.append((aligned.pixels, aligned.seen, label.kind, [box.ravel()] if label.kind == "event" else []))
    return model._fit.scene, pictures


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
    quiet = [each for each in pictures if each[2] == "quiet"][: 16 * len(Disturbances.KINDS) if disturbed else 640]
    short, kinds = len(quiet) < 32, random.permutation(Disturbances.KINDS)
    if short:
        quiet = ((quiet + quiet[-2:0:-1]) * 3)[: 80 if disturbed else 32]
    for at, (pixels, seen, _, _) in enumerate(quiet):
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
        yield pixels, seen, "event" if boxes else "quiet" if age < 10 else "ignore", boxes


def pairs_of(scene, pictures, *, learning):
    """Yield each picture's label, and the pairs in each of its boxes or else in all of it."""
    state, learnt, before, prior = scene.start(), Learnt(), None, np.array(list(PRIOR.values()))
    for index, (pixels, seen, label, boxes) in enumerate(pictures):
        reading = scene.read(state, Frame(block_features(pixels, seen), pixels, index), learnt=learnt)
        state, found = reading.state, reading.cues and reading.cues.found
        learnt = reading.learnt(learnt) if learning and label == "quiet" else learnt
        if not found:
            before = None
            yield label, []
            continue
        table, channels = reading.table(), found.falling * scene.place.pyramid.cells + found.cell
        cues, rows = np.array([table[name] for name in PRIOR], np.float32).T, np.full((2, scene.channels), -1)
        rows[found.scale, channels], bags = np.arange(len(cues)), []
        if before:
            now, then = np.tile(np.arange(len(cues)), 2), before[1][:, channels].ravel()
            pairs = np.stack([cues[now[then >= 0]], before[0][then[then >= 0]]], axis=1)
            y, x = np.multiply(np.divmod(reading.places[channels[now[then >= 0]]], scene.place.watched.shape[1]), BLOCK)
            for x0, y0, x1, y1 in boxes or [(0, 0, np.inf, np.inf)]:
                inside = pairs[(x > x0 - 6) & (x < x1 + 2) & (y > y0 - 6) & (y < y1 + 2)]
                order = np.argsort(-(inside @ prior).max(axis=2).min(axis=1))
                bags.append(inside[np.concatenate([order[:40], order[40 :: 1 + len(order) // 12]])])
        before = cues, rows
        yield label, bags


def bags_of(job):
    kind, case, cache = job
    stored = cache / f"{kind}-{zlib.crc32(str(case).encode()):x}-{case.name}"
    if not stored.exists():
        (scene, pictures), random = aligned_case(case), np.random.default_rng(zlib.crc32(f"{kind}{case.name}".encode()))
        if kind in ("things", "disturbed"):
            pictures = painted(pictures, scene.place.sky, random, disturbed=kind == "disturbed")
        # A steady scene is fitted at its hardest, before it has learnt a new light.
        series = pairs_of(scene, pictures, learning=scene.place.least_news > settings.LEAST_NEWS)
        stored.write_bytes(pickle.dumps((list(series), scene.place.least_news > settings.LEAST_NEWS)))
    (series, varied), bags, (false_cost, miss_cost) = pickle.loads(stored.read_bytes()), [], COSTS[kind]
    quiet = sum(label == "quiet" for label, _ in series)
    false_cost *= 1 if varied else min(1, 500 / max(quiet, 1))  # The frames of a video are near copies.
    for label, run in groupby(series, key=lambda each: each[0]):
        found = [each for _, each in run]
        if label == "quiet":
            windows = (
                [pairs for each in found[at : at + WINDOW] for pairs in each] for at in range(0, len(found), WINDOW)
            )
            bags += [Bag(np.concatenate(parts), QUIET, false_cost, kind) for parts in windows if parts]
        elif label == "event" and kind == "faint":
            edges = [2, 7, 16, 27, *range(60, len(found), 40), len(found)]
            for first, last, share in zip(edges, edges[1:], [1, 0.4, 0.4, *[0.15] * len(edges)], strict=False):
                if parts := [pairs for each in found[first:last] for pairs in each]:
                    bags.append(Bag(np.concatenate(parts), FAINT, miss_cost * share, kind))
        elif label == "event":
            first = [pairs for each in found[1:6] + found[6::8] for pairs in each]
            bags += [Bag(pairs, PLAIN, miss_cost, kind) for pairs in first]
            if kind == "things" and not varied:  # Had it come slowly, the last few pictures would not have shown it.
                bags += [
                    Bag(pairs[~pairs[..., list(PRIOR).index("recent")].any(axis=1)], FAINT, miss_cost, kind)
                    for pairs in first
                ]
    return [bag for bag in bags if len(bag.cues)]


class Problem:
    def __init__(self, bags):
        self.cues, self.sizes = np.concatenate([bag.cues for bag in bags]), np.array([len(bag.cues) for bag in bags])
        self.targets, self.costs, self.groups = (
            np.array([getattr(bag, key) for bag in bags]) for key in ("target", "cost", "group")
        )
        self.signs, self.starts = np.where(self.targets > QUIET, -1, 1), np.cumsum(self.sizes) - self.sizes

    def strongest(self, weights):
        """Each bag's best pair: its value, its index, and the weighted sums of its two patches."""
        sums = (self.cues.reshape(-1, len(weights)) @ weights.astype(np.float32)).reshape(len(self.cues), 2, -1)
        sums -= np.float32(np.log(settings.LEVEL))
        first, second = np.maximum.reduce(list(sums.T))
        values = 0.75 * np.minimum(first, second) + 0.25 * np.minimum(np.maximum(first, second), 0)
        best = np.maximum.reduceat(values, self.starts)
        at = np.maximum.reduceat(
            np.where(values == np.repeat(best, self.sizes), np.arange(len(values)), 0), self.starts
        )
        return best, at, sums[at]

    def loss(self, values):
        """It flattens far out, since some labels are wrong and some events cannot be seen. Also its slope."""
        excess = self.signs * (values - self.targets) / SOFTNESS
        soft = np.logaddexp(0, excess)
        return self.costs * 4 * np.log1p(soft / 4), self.costs * self.signs / SOFTNESS * np.exp(excess - soft) / (
            1 + soft / 4
        )

    def fit(self, without=()):
        """Adam, on cues about their means. No weight may turn against the sense of its cue."""
        used, pulled = (np.array([[name not in names] for name in PRIOR]) for names in (without, ("base",)))
        prior, means = np.array(list(PRIOR.values())), self.cues[:, 0].mean(axis=0)[:, None] * pulled
        senses = np.array([[0 if name in FREE_SIGN else np.sign(sum(row))] for name, row in PRIOR.items()])
        weights, first, second = prior * used, 0, 0
        for step in range(STEPS):
            left = 1 - step / STEPS
            values, at, sums = self.strongest(weights)
            top = sums.max(axis=2, keepdims=True)
            ways = np.exp((sums - top) / (0.25 * left**2 + 0.01))  # Soft at first, or one way would take all.
            sides = np.where(top < top[:, ::-1], 0.75, 0.25 * (top < 0)) * self.loss(values)[1][:, None, None]
            slope = self.cues[at].reshape(-1, len(weights)).T @ (
                sides * ways / ways.sum(axis=2, keepdims=True)
            ).reshape(-1, ways.shape[2])
            slope = (slope - means * slope[0] + PULL * (weights - prior) * pulled) * used
            first, second = 0.8 * first + 0.2 * slope, 0.98 * second + 0.02 * slope**2
            move = -0.025 * left * first / (np.sqrt(second / (1 - 0.98 ** (step + 1))) + 1e-6)
            move = np.where((weights + move) * senses < 0, -weights, move)
            move[0] -= (move * means).sum(axis=0)
            weights = weights + move
        return weights

    def describe(self, weights):
        values, parts = self.strongest(weights)[0], []
        for group in COSTS:
            quiet, events = (values[(self.groups == group) & (self.signs == sign)] for sign in (1, -1))
            parts.append(
                f"{group}: {(quiet > np.log(0.65)).sum()} false, {(events > np.log(0.7)).sum()} of {len(events)}"
            )
        return f"Loss {self.loss(values)[0].sum():.0f}. " + "; ".join(parts)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cache", type=Path, required=True)
    for name in ("plain", "faint", "paint"):
        parser.add_argument(f"--{name}", type=Path, nargs="*", default=[], metavar="CASE")
    parser.add_argument("--without", nargs="*", default=[], choices=list(PRIOR), metavar="CUE")
    parser.add_argument("--ablate", action="store_true", help="also fit without each cue in turn")
    options = parser.parse_args()
    options.cache.mkdir(parents=True, exist_ok=True)
    cases = {"plain": options.plain, "faint": options.faint, "things": options.paint, "disturbed": options.paint}
    with Pool(2) as pool:
        found = pool.map(bags_of, [(kind, case, options.cache) for kind in cases for case in cases[kind]], 1)
    problem = Problem([bag for bags in found for bag in bags])
    weights = problem.fit(options.without)
    print(problem.describe(weights))
    for name, row in zip(PRIOR, weights, strict=True):
        print(f'    "{name}": ({", ".join(f"{each + 0:.2f}" for each in row.round(2))}),')
    for name in islice(PRIOR, 1, None) if options.ablate else ():
        print(f"Without {name}: {problem.describe(problem.fit([*options.without, name]))}", flush=True)


if __name__ == "__main__":
    main()
