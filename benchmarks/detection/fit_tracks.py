"""Fit the prior of the tracks' Gaussians, and measure it on cameras that were left out.

    fit_tracks.py BENCH CACHE fit        writes sqdvision/detector/methods/track_prior.json
    fit_tracks.py BENCH CACHE left-out   scores each camera under a prior that was fitted without it
    fit_tracks.py BENCH CACHE ablate     scores all cameras without each rule of the tracker in turn

BENCH is the folder of the field benchmark. CACHE keeps the networks' outputs, and each camera's looks: delete those
(`looks-*`) when a feature changes.
"""

import network_cache  # isort: skip  It limits the threads, which must come before numpy loads.

import json
import pickle
import sys
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import sqdvision
from sqdvision.detector.calibration.track_looks import suspect_blocks
from sqdvision.detector.methods.track_densities import KINDS, PRIOR
from sqdvision.detector.model.model import fit_of, with_fit
from sqdvision.detector.tracking.candidates import find_candidates
from sqdvision.detector.watching.detector import Detector
from sqdvision.imaging.features.rectangles import overlap
from sqdvision.imaging.feeds.recorded.recordings import open_recording

BENCH, CACHE = Path(sys.argv[1]).resolve(), Path(sys.argv[2])
sys.path.insert(0, str(BENCH))
import arrivals
import field
import nuisances

DATA = BENCH.parent / "data"
CAMERAS = sorted((DATA / "arrivals").iterdir())
DISTURBANCES = (nuisances.snow, nuisances.spider_web, nuisances.headlights, nuisances.lamp)
SPARSE = 60  # Seconds between pictures, from which only a thing's first picture shows it arriving.
SHRINKAGE, LEAST_VARIANCE = 0.1, 0.03  # A feature that never varied in the fit must not rule another camera.
ABLATIONS = {
    "A sliver at the edge waits": {"sliver": 0.0},
    "Present tracks and open incidents come first": {"lost_cost": 0.0},
    "A lost track is seldom found at the edge": {"edge_cost": 0.0},
    "Colours in the cost": {"colour_cost": 0.0},
    "Labels in the cost": {"label_cost": 0.0},
    "A part opens no incident": {"inside": 1.0},
    "A doubtful detection begins no track in a crowd": {"sure_confidence": 0.6},
    "Less patience at the edge": {"edge_patience": 4.0},
}


@dataclass
class Look:
    camera: str
    kind: int
    arrival: bool
    observation: np.ndarray


def watched(model, source, objects):
    """Each described picture's number, its candidates, and those that it would have with no object detector."""
    detector = Detector(model, "", objects=objects)
    memory = detector.start()
    for at, shot in enumerate(open_recording(source).read(longest_side=detector.longest_side)):
        memory, result = detector.step(memory, shot)
        if (evidence := result.evidence) and evidence.reading.described:
            sure = [
                each for each in evidence.detections or () if each.confidence >= detector.config.doubtful_confidence
            ]
            find = partial(find_candidates, evidence.reading, evidence.aligned)
            suspect = suspect_blocks(evidence.reading, detector.fit.scene)
            yield at, find(sure, suspect, (), detector.config), find((), suspect, (), detector.config)


def truth_of(case, at, candidate):
    """True for a plain thing that is arriving, False for nothing or a thing that stands, and None for the rest."""
    sparse = at == 0 or case.seconds[at] - case.seconds[at - 1] > SPARSE
    near = [stay for stay in case.stays if stay.first - 1 <= at <= stay.last + 1]
    near = [stay for stay in near if arrivals.lies_at(candidate.box, stay.box(at))]
    present = [stay for stay in near if stay.first <= at <= stay.last]
    for stay in present:
        arriving = stay.plain and not stay.there_before and at - stay.first <= (0 if sparse else 2)
        if arriving and overlap(candidate.box, stay.box(at)) > 0.2:
            return True
    standing = all(stay.first < at and overlap(stay.box(at), stay.box(at - 1)) > 0.8 for stay in present)
    return False if not near or (at and sparse and present and standing and candidate.detection) else None


def looks_of_arrivals(folder):
    """Few arrivals have no name. So each also counts as the changed area that it would be with no object detector."""
    case, looks = arrivals.Case(folder), []
    for at, candidates, nameless in watched(sqdvision.calibrate(case.calibration), case.watched, "detr"):
        for each in candidates:
            if (truth := truth_of(case, at, each)) is False or (truth and each.detection):
                looks.append(Look(folder.name, each.kind, truth, each.observation))
        looks += [Look(folder.name, 0, True, each.observation) for each in nameless if truth_of(case, at, each)]
    return looks


def looks_of_field(case):
    """Weather and nuisances. Their boats and walkers are not marked, so only changed areas are taken."""
    truth, looks = field.read_truth(case), []
    model = sqdvision.calibrate(case / "calibrate", mask=next(case.glob("mask.png"), None))
    for at, candidates, _ in watched(model, case / "watch", "none"):
        _, label, box = truth[at]
        for each in candidates:
            on_it = box is not None and field.in_place(each.box, box)
            if (label == "quiet" and not on_it) or (label == "event" and on_it and truth[at - 1][1] != "event"):
                looks.append(Look(case.name, 0, on_it, each.observation))
    return looks


def kept_looks(name, make):
    path = CACHE / f"looks-{name}"
    if not path.exists():
        with TemporaryDirectory() as scratch:
            path.write_bytes(pickle.dumps(make(Path(scratch))))
    return pickle.loads(path.read_bytes())


def _of_camera(folder, scratch):
    return looks_of_arrivals(folder)


def _of_track(track, scratch):
    return [look for case in field.cases_of(track, DATA, scratch) for look in looks_of_field(case)]


def _of_disturbance(nuisance, scratch):
    return looks_of_field(field.disturbed(DATA / "scenes/office", scratch / f"{nuisance.__name__}-office", nuisance))


def all_looks(pool):
    jobs = [(track, partial(_of_track, track)) for track in ("weeks", "weather")]
    jobs += [(each.name, partial(_of_camera, each)) for each in CAMERAS]
    jobs += [(each.__name__, partial(_of_disturbance, each)) for each in DISTURBANCES]
    return [look for looks in pool.starmap(kept_looks, jobs, 1) for look in looks]


def fitted(looks, pooled=()):
    """The means and the covariances. A camera counts by the root of its number of looks, so no busy one rules.

    The kinds in `pooled` are fitted together.
    """
    means, covariances = [], []
    for kind in range(len(KINDS)):
        own = [each for each in looks if each.kind in (pooled if kind in pooled else [kind])]
        counts = Counter((each.camera, each.arrival) for each in own)
        weights = np.array([(counts[each.camera, each.arrival] + 10) ** -0.5 for each in own])
        observations, arrival = np.array([each.observation for each in own]), np.array([each.arrival for each in own])
        covariance = sum(np.cov(observations[side].T, aweights=weights[side]) for side in (~arrival, arrival)) / 2
        covariance += np.diag(SHRINKAGE * np.diag(covariance) + LEAST_VARIANCE)
        quiet, typical = (np.average(observations[side], 0, weights[side]) for side in (~arrival, arrival))
        strengths = observations @ np.linalg.solve(covariance, typical - quiet)
        plain = strengths >= np.median(strengths[arrival])
        halves = [np.average(observations[side], 0, weights[side]) for side in (arrival & ~plain, arrival & plain)]
        means.append([quiet, *halves])
        covariances.append(covariance)
    return np.array(means), np.array(covariances)


def write_prior(path, means, covariances):
    path.write_text(json.dumps({"means": means.round(4).tolist(), "covariances": covariances.round(5).tolist()}))


def scores(folder, variants):
    """A camera's counts under each variant, which is a prior or None, and changes to the config."""
    case = arrivals.Case(folder)
    model = sqdvision.calibrate(case.calibration)
    fit, counts = fit_of(model), []
    shots = list(open_recording(case.watched).read(longest_side=max(fit.view.size)))
    aligned = {}  # Registration hardly depends on the variant, and takes long.
    for prior, changes in variants:
        config = replace(fit.config, **changes)
        densities = replace(fit.track_densities, means=prior[0], covariances=prior[1]) if prior else fit.track_densities
        detector = Detector(with_fit(model, replace(fit, config=config, track_densities=densities)), "")
        memory, records = detector.start(), []
        for at, shot in enumerate(shots):
            if at not in aligned:
                aligned[at] = detector.align(memory, shot.picture)
            memory, result = detector.process(memory, shot, aligned[at])
            records.append(result.observation.record())
        counts.append(arrivals.score(case, records)[0])
    return counts


def main(command):
    network_cache.keep_in(CACHE)
    with Pool(2) as pool:
        if command == "fit":
            write_prior(PRIOR, *fitted(all_looks(pool)))
        elif command == "left-out":
            looks = all_looks(pool)
            priors = [fitted([look for look in looks if look.camera != each.name]) for each in CAMERAS]
            rows = pool.starmap(scores, [(each, [(prior, {})]) for each, prior in zip(CAMERAS, priors, strict=True)], 1)
            for camera, (row,) in zip(CAMERAS, rows, strict=True):
                print(camera.name, json.dumps(row))
            print("left out", json.dumps(arrivals.summarise([row for (row,) in rows])))
        else:
            variants = [(None, changes) for changes in ({}, *ABLATIONS.values())]
            whole, *others = zip(*pool.starmap(scores, [(each, variants) for each in CAMERAS], 1), strict=True)
            print("With all", json.dumps(arrivals.summarise(list(whole))))
            for name, rows in zip(ABLATIONS, others, strict=True):
                changes = [now["f1"] - before["f1"] for now, before in zip(rows, whole, strict=True)]
                worse, better = sum(each < 0 for each in changes), sum(each > 0 for each in changes)
                print(f"{name} | {arrivals.summarise(list(rows))['f1']:.3f} | {worse} | {better}")


if __name__ == "__main__":
    main(sys.argv[3])
