"""Score the field cases without each rule of the cells in turn.

    ablate_cells.py BENCH CACHE

BENCH and CACHE are as for fit_tracks.py. To save time no object detector runs, and each case of `nuisance` ends after
150 pictures. A camera is worse if it has fewer events found, or more false alarms.
"""

import network_cache  # isort: skip  It limits the threads, which must come before numpy loads.

import sys
from collections import defaultdict
from dataclasses import replace
from multiprocessing import Pool
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import sqdvision
from sqdvision.detector.model.model import fit_of, with_fit
from sqdvision.detector.watching.detector import Detector
from sqdvision.imaging.pictures.decoder import read_shot

BENCH, CACHE = Path(sys.argv[1]).resolve(), Path(sys.argv[2])
sys.path.insert(0, str(BENCH))
import field

LENGTHS = {"weeks": None, "weather": None, "unmasked": None, "nuisance": 150}
ABLATIONS = {
    "The nominal density follows the restlessness": {"restless_gain": 0.0},
    "In a restless place, tracks need more": {"restless": np.inf},
    "Strong evidence counts for the neighbours": {"strong": np.inf},
    "Cells take three pictures": {"cell_looks": 2},
}


def scores(track, case):
    """Events found and false alarms, with all rules and then without each."""
    model = sqdvision.calibrate(case / "calibrate", mask=next(case.glob("mask.png"), None))
    fit, truth = fit_of(model), field.read_truth(case)[: LENGTHS[track]]
    detectors = []
    for changes in ({}, *ABLATIONS.values()):
        config = replace(fit.config, **changes)
        scene = replace(fit.scene, place=replace(fit.scene.place, config=config))
        detectors.append(Detector(with_fit(model, replace(fit, config=config, scene=scene)), "", objects="none"))
    memories, runs = [each.start() for each in detectors], [[] for _ in detectors]
    for name, _, _ in truth:
        shot = read_shot(case / "watch" / name, longest_side=detectors[0].longest_side)
        aligned = detectors[0].align(memories[0], shot.picture)  # It hardly depends on the rules, and takes long.
        for at, detector in enumerate(detectors):
            memories[at], result = detector.process(memories[at], shot, aligned)
            runs[at].append(result.observation.record())
    return np.array(
        [(np.isfinite(delays).sum(), false) for delays, false, _ in (field.score_case(truth, each) for each in runs)]
    )


def main():
    network_cache.keep_in(CACHE)
    with TemporaryDirectory() as scratch, Pool(2) as pool:
        cases = [
            (track, case) for track in LENGTHS for case in field.cases_of(track, BENCH.parent / "data", Path(scratch))
        ]
        cameras = defaultdict(int)
        for (track, case), counts in zip(cases, pool.starmap(scores, cases, 1), strict=True):
            cameras[case.name.partition("-")[2] if track == "nuisance" else case.name] += counts
    counts = np.array(list(cameras.values()))
    gains = (counts - counts[:, :1]) @ [1, -1]
    print("Without | Found | False alarms | Cameras worse | Cameras better")
    for at, name in enumerate(["Nothing", *ABLATIONS]):
        print(name, *counts[:, at].sum(axis=0), (gains[:, at] < 0).sum(), (gains[:, at] > 0).sum(), sep=" | ")


if __name__ == "__main__":
    main()
