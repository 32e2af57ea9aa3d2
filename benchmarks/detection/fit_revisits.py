"""Fit the prior of the tracks' Gaussians for revisits, and measure it on sets that were left out.

    fit_revisits.py BENCH CACHE fit        writes sqdvision/detector/methods/revisit_prior.json
    fit_revisits.py BENCH CACHE left-out   scores each set under a prior that was fitted without it

BENCH and CACHE are as for fit_tracks.py.
"""

import fit_tracks  # isort: skip  It limits the threads, and finds the benchmark's scripts.

import json
import sys
from collections import Counter
from dataclasses import replace
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from unittest.mock import patch

import arrivals
import field
import numpy as np
import revisits

from sqdvision.detector.calibration.comparison import Comparison
from sqdvision.detector.methods import track_densities
from sqdvision.detector.tracking.candidates import find_candidates
from sqdvision.imaging.feeds.recorded.recordings import open_recording

PLACES = sorted((fit_tracks.DATA / "revisits").iterdir())
# Blocks do not align in a revisit. And in these sets one change comes with others, which would make clutter a sign.
_NEVER = ("block difference", "clutter")
# For changed areas, and for detections. A peak within a parked van's box may be a parcel in front of it.
UNHEEDED = _NEVER, (*_NEVER, "recent change", "block evidence", "size")
FAINT = 2.0  # Deviations.


def set_of(place):
    return place.name.partition("_")[0]


def looks_of(place, _):
    """Not every change is labelled, so of a changed picture only the candidates on a label are taken as changes."""
    comparison, looks = Comparison(open_recording(place / "calibrate")), []
    config, truth = comparison.detector.config, field.read_truth(place)
    for result in comparison.results(open_recording(place / "watch")):
        if not (evidence := result.evidence):
            continue
        things = [box for name, label, box in truth if label == "event" and name == Path(evidence.shot.source).name]
        sure = [each for each in evidence.detections or () if each.confidence >= config.doubtful_confidence]
        nothing = np.zeros_like(evidence.visible)
        find = partial(find_candidates, evidence.reading, evidence.aligned, suspect=nothing, tracks=(), config=config)
        # The faint areas of an unchanged picture count too, or the nominal Gaussian would be fitted to its tail alone.
        areas = find(()) if things else find((), config=replace(config, foreground=FAINT))
        for each in [*areas, *(each for each in find(sure) if each.detection)]:
            on_it = any(arrivals.lies_at(each.box, box) for box in things)
            # Parked cars are nearly all in changed pictures, and one that is no change must be learnt too.
            if on_it or not things or each.detection:
                looks.append(fit_tracks.Look(set_of(place), each.kind, on_it, each.observation))
    return looks


def fitted(looks):
    """There are too few vehicles and people to fit each kind by itself."""
    heeded = [[name not in names for name in track_densities.FEATURE_NAMES] for names in UNHEEDED]
    looks = [replace(each, observation=each.observation * heeded[each.kind > 0]) for each in looks]
    return fit_tracks.fitted(looks, pooled=(1, 2))


def scores(place, prior):
    with patch.object(track_densities, "_prior", lambda path: prior):
        results = Comparison(open_recording(place / "calibrate")).results(open_recording(place / "watch"))
        return revisits.score(
            place, {Path(each.observation.source).name: each.observation.record() for each in results}
        )


def main(command):
    fit_tracks.network_cache.keep_in(fit_tracks.CACHE)
    with Pool(2) as pool:
        jobs = [(f"revisit-{each.name}", partial(looks_of, each)) for each in PLACES]
        looks = [look for each in pool.starmap(fit_tracks.kept_looks, jobs, 1) for look in each]
        if command == "fit":
            fit_tracks.write_prior(track_densities.REVISIT_PRIOR, *fitted(looks))
            return
        total = Counter()
        for name in dict.fromkeys(map(set_of, PLACES)):
            prior = fitted([each for each in looks if each.camera != name])
            counts = Counter()
            for each in pool.starmap(scores, [(place, prior) for place in PLACES if set_of(place) == name], 1):
                counts.update(each)
            print(name, json.dumps(counts))
            total.update(counts)
        print("left out", json.dumps(total))


if __name__ == "__main__":
    main(sys.argv[3])
