"""Refit the weights of the cues, and print their table for sqdvision/detector/methods/local/settings.py.

    python benchmarks/detection/fit_weights.py --cache DIR --plain CASE... --faint CASE... --paint CASE...

A case is a folder with calibrate/, watch/, truth.csv and perhaps mask.png. The events of `plain` cases should be found
at once, and those of `faint` ones as they grow. The quiet pictures of `paint` cases get things and disturbances
painted in. The fit starts from the present weights. Each place's densities depend on them, so empty the cache
whenever they or the cues change.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")

import argparse
import pickle
import zlib
from dataclasses import dataclass
from itertools import groupby
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from cue_records import record
from scipy.optimize import minimize
from scipy.special import expit

from sqdvision.detector.config import Config
from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks.cues import CUES
from sqdvision.detector.methods.local.blocks.restlessness import CALM

COSTS = {"plain": (6.0, 6.0), "faint": (8.0, 12.0), "things": (1.0, 0.15), "disturbed": (0.8, 0.2)}
"""Of a false alarm, and of a miss."""
DEADLINES = {"faint": {4: 0.3, 9: 0.8, 16: 0.2, None: 1.0}, "plain": {2: 0.05, 4: 0.3, None: 1.0}}
"""Pictures within which an event is to be found, and the share of a miss that each costs."""
FOR, FREE = ("score", "compact", "round", "thick"), ("sudden",)  # All others speak against.
RUN = 4  # The most pictures that add up to an alarm.
WINDOW = 10  # Quiet pictures that count as one.
KEPT = 25  # Runs of a bag.
SOFTNESS = 0.25  # In nominal deviations.
MARGIN = 0.2  # Likewise. Quiet pictures should stay under an alarm by so much, and events pass it.
PULL = 30.0  # Towards the present weights.
RISE = 3.0  # The cost of raising a quiet picture's strongest observation by 1, which would widen the nominal density.


@dataclass
class Bag:
    """Runs of cells at one place in pictures running. One strong run is enough for an alarm."""

    runs: np.ndarray  # (runs, RUN): numbers of cells, the latest first, and -1 where there was none
    alarms: bool  # as it should
    cost: float
    kind: str


def runs_of(pictures, first):
    """For each picture, the run that leads up to each of its cells. Cells are numbered from `first`."""
    before, runs = None, None
    for cells in pictures:
        if cells is not None:
            earlier = np.full((len(cells.evidence), RUN - 1), -1)
            if before is not None:
                near = np.abs(cells.block[:, None] - before.block).max(axis=2) <= 2
                strong = np.minimum(cells.evidence[:, None], before.evidence) > Config().strong
                linked = ((cells.channel[:, None] == before.channel) | (near & strong)) * (before.evidence + 1e-3)
                earlier = np.where(linked.any(axis=1)[:, None], runs[linked.argmax(axis=1), :-1], -1)
            runs = np.column_stack([first + np.arange(len(earlier)), earlier])
            first += len(earlier)
        yield None if cells is None else runs
        before = cells


def bags_of(kind, case, first):
    false_cost, miss_cost = COSTS[kind]
    if case.steady:
        false_cost *= min(1, 500 / max(case.labels.count("quiet"), 1))
    series = zip(case.labels, case.pictures, runs_of(case.pictures, first), strict=True)
    for label, stretch in groupby(series, key=lambda each: each[0]):
        stretch = [(cells, runs) for _, cells, runs in stretch]
        if label == "quiet":
            for at in range(0, len(stretch), WINDOW):
                parts = [runs[~cells.in_boxes.any(axis=0)] for cells, runs in stretch[at : at + WINDOW] if cells]
                yield parts, False, false_cost
        elif label == "event":
            for box in range(max((len(cells.in_boxes) for cells, _ in stretch if cells), default=0)):
                for deadline, share in DEADLINES.get(kind, {None: 1.0}).items():
                    in_time = [(cells, runs) for cells, runs in stretch[:deadline] if cells and len(cells.in_boxes)]
                    yield [runs[cells.in_boxes[box]] for cells, runs in in_time], True, miss_cost * share


class Problem:
    """It holds each place's densities as they were recorded."""

    def __init__(self, records, present):
        self.bags, self.quiet, cells, rules = [], [], [], []
        for kind, case in records:
            for parts, alarms, cost in bags_of(kind, case, len(rules)):
                runs = np.concatenate([np.zeros((0, RUN), int), *parts])
                if (runs[:, 1] >= 0).any():
                    self.bags.append(Bag(runs[runs[:, 1] >= 0], alarms, cost, kind))
            for label, each in zip(case.labels, case.pictures, strict=True):
                if each and label == "quiet" and kind in DEADLINES:
                    self.quiet.append(len(rules) + np.arange(len(each.evidence)))
                if each:
                    cells.append(each)
                    rules += [case.rule] * len(each.evidence)
        cues = np.concatenate([each.cues for each in cells])
        self.all_cues = np.column_stack([np.ones(len(cues), np.float32), cues])
        calming = np.concatenate([each.calming for each in cells])
        self.all_numbers = np.vstack([calming, np.array(rules, np.float32).T]).astype(np.float32)
        self.signs = np.array([-1 if bag.alarms else 1 for bag in self.bags])
        self.costs = np.array([bag.cost for bag in self.bags])
        self.narrow(present)
        self.usual = np.maximum(self._observations(present)[0][self.tops].max(axis=1), CALM)

    def narrow(self, weights):
        """Keep the runs and the quiet cells that are the strongest under these weights, which makes the fit quick."""
        self.cues, self.numbers = self.all_cues, self.all_numbers
        observations = self._observations(weights)[0]
        tops = np.array([np.resize(each[np.argsort(-observations[each])], 6) for each in self.quiet])
        self._take([bag.runs for bag in self.bags])
        margins = np.split(self._margins(observations)[0], self.starts[1:])
        self._take([bag.runs[np.argsort(-own)[:KEPT]] for bag, own in zip(self.bags, margins, strict=True)])
        used = np.union1d(self.runs[self.runs >= 0], tops)
        self.runs, self.tops = (
            np.where(self.runs >= 0, np.searchsorted(used, self.runs), -1),
            np.searchsorted(used, tops),
        )
        self.cues, self.numbers = self.all_cues[used], self.all_numbers[:, used]

    def loss(self, weights):
        """And its gradient. It flattens far out, since some labels are wrong and some events cannot be seen."""
        observations, slopes, ways = self._observations(weights)
        margins, lengths, scales = self._margins(observations)
        sizes = np.diff([*self.starts, len(margins)])
        top = np.maximum.reduceat(margins, self.starts)
        shares = np.exp((margins - top.repeat(sizes)) / 0.03)
        totals = np.add.reduceat(shares, self.starts)
        excess = (self.signs * (top + 0.03 * np.log(totals)) + MARGIN) / SOFTNESS
        soft = np.logaddexp(0, excess)
        by_bag = self.costs * self.signs * expit(excess) / (1 + soft) / SOFTNESS / totals
        by_run = (by_bag.repeat(sizes) * shares / lengths)[:, None] * (np.arange(RUN) < lengths[:, None])
        by_cell = np.bincount(self.runs.ravel() % (len(slopes) + 1), by_run.ravel(), len(slopes) + 1)[:-1] * scales

        strongest = self.tops[np.arange(len(self.tops)), observations[self.tops].argmax(axis=1)]
        rises = np.maximum(observations[strongest] - self.usual, 0)
        by_cell[strongest] += 2 * RISE * rises
        loss = self.costs @ np.log1p(soft) + RISE * rises @ rises
        return float(loss), (ways * (by_cell * slopes).astype(np.float32) @ self.cues).T

    def fit(self, start, without=(), rounds=4):
        """No weight may turn against the sense of its cue."""
        senses = [(None, None)] + [
            (0, 0) if name in without else (None, None) if name in FREE else (0, None) if name in FOR else (None, 0)
            for name in CUES
        ]
        pulled = np.array([0] + [name not in without for name in CUES])[:, None]

        def objective(flat):
            weights = flat.reshape(start.shape)
            loss, gradient = self.loss(weights)
            away = (weights - start) * pulled
            return loss + PULL / 2 * (away**2).sum(), (gradient + PULL * away).ravel()

        weights, bounds = start, [each for each in senses for _ in range(start.shape[1])]
        self.narrow(weights)
        for _ in range(rounds):
            found = minimize(objective, weights.ravel(), jac=True, bounds=bounds, options={"maxiter": 50})
            weights = found.x.reshape(start.shape)
            self.narrow(weights)
        return weights

    def describe(self, weights):
        alarms, parts = self.alarms(weights), []
        for kind in COSTS:
            own = np.array([bag.kind == kind for bag in self.bags])
            quiet, events = alarms[own & (self.signs > 0)], alarms[own & (self.signs < 0)]
            parts.append(f"{kind}: {quiet.sum()} false, {events.sum()} of {len(events)}")
        return f"Loss {self.loss(weights)[0]:.0f}. " + "; ".join(parts)

    def alarms(self, weights):
        return np.maximum.reduceat(self._margins(self._observations(weights)[0])[0], self.starts) > 0

    def _take(self, runs):
        self.starts, self.runs = np.cumsum([0] + [len(each) for each in runs[:-1]]), np.concatenate(runs)

    def _observations(self, weights):
        """Each cell's, its slope by the weighted sum, and each column's share in that sum."""
        calming = self.numbers[0]
        sums = weights.T.astype(np.float32) @ self.cues.T
        top = sums.max(axis=0)
        ways = np.exp(np.maximum((sums - top) / 0.02, -30))
        evidence = np.exp(np.clip(top, -20, 20))
        inner = np.maximum(calming * (1 + evidence), 0.1)
        return np.log(inner), calming * evidence / inner, ways / ways.sum(axis=0)

    def _margins(self, observations):
        """How far each run's mean is over what CUSUM needs, in nominal deviations, at the best of its lengths."""
        mean, deviation, faint, clip, threshold = self.numbers[1:]
        leak = np.where(observations > clip, np.float32(0.15), np.float32(1))  # Or a clipped one would have no slope.
        scores = (clip + leak * (observations - clip) - mean) / deviation
        shift = (faint - mean) / deviation
        gains = np.append(scores - shift / 2, -100)[self.runs].cumsum(axis=1) - (threshold / shift)[self.runs[:, :1]]
        margins = (gains / np.arange(1, RUN + 1))[:, 1:]
        return margins.max(axis=1), margins.argmax(axis=1) + 2, leak / deviation


def recorded(job):
    kind, case, cache = job
    stored = cache / f"{kind}-{zlib.crc32(str(case).encode()):x}-{case.name}"
    if not stored.exists():
        stored.write_bytes(pickle.dumps(record(kind, case)))
    return kind, pickle.loads(stored.read_bytes())


def table(weights):
    base, *rows = (", ".join(f"{each + 0:.2f}" for each in row) for row in weights.round(2))
    lines = [f'    "{name}": ({row}),' for name, row in zip(CUES, rows, strict=True)]
    return "\n".join([f"BASE = ({base})", "WEIGHTS = {", *lines, "}"])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cache", type=Path, required=True)
    for name in ("plain", "faint", "paint"):
        parser.add_argument(f"--{name}", type=Path, nargs="*", default=[], metavar="CASE")
    parser.add_argument("--without", nargs="*", default=[], choices=list(CUES), metavar="CUE")
    parser.add_argument("--ablate", action="store_true", help="also fit without each cue in turn")
    options = parser.parse_args()
    options.cache.mkdir(parents=True, exist_ok=True)
    cases = {"plain": options.plain, "faint": options.faint, "things": options.paint, "disturbed": options.paint}
    with Pool(2) as pool:
        records = pool.map(recorded, [(kind, case, options.cache) for kind in cases for case in cases[kind]], 1)
    present = np.array([settings.BASE, *(settings.WEIGHTS[name] for name in CUES)])
    problem = Problem(records, present)
    print("Before:", problem.describe(present))
    weights = problem.fit(present, options.without)
    print("After:", problem.describe(weights))
    print(table(weights))
    for name in CUES if options.ablate else ():
        print(f"Without {name}: {problem.describe(problem.fit(weights, [*options.without, name], 2))}", flush=True)


if __name__ == "__main__":
    main()
