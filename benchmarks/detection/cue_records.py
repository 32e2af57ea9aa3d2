"""Watch a case, and keep the cues of every cell that stood out. `fit_weights.py` fits the weights to those."""

import zlib
from dataclasses import dataclass

import numpy as np
from disturbances import painted

import sqdvision
from sqdvision.detector.evaluation.truth import Labels, read_truth
from sqdvision.detector.methods.local.blocks import cues
from sqdvision.detector.methods.local.blocks.restlessness import as_in_calibration
from sqdvision.detector.watching.detector import Detector
from sqdvision.imaging.features.block_means import BLOCK
from sqdvision.imaging.feeds.recorded.recordings import array_shot, open_recording
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.imaging.registration.landmarks import project

KEPT = 150  # Cells of a picture.
MARGIN = 8  # Pixels around a true box.


@dataclass
class Cells:
    """Those of one picture. An observation is log(calming * (1 + evidence))."""

    cues: np.ndarray  # (cells, cues)
    evidence: np.ndarray  # under the weights of the time
    calming: np.ndarray
    channel: np.ndarray
    block: np.ndarray  # (cells, 2)
    in_boxes: np.ndarray  # (boxes, cells)


@dataclass
class Record:
    labels: list[str]
    pictures: list[Cells | None]
    rule: tuple[float, ...]  # the nominal mean and deviation, the faint mean, the clip and the threshold
    steady: bool  # The pictures are near copies of each other.


def record(kind, case):
    """Cases of the kinds "things" and "disturbed" get those painted into their quiet pictures."""
    real = kind not in ("things", "disturbed")
    mask = next(case.glob("mask.png"), None)
    model = sqdvision.calibrate(case / "calibrate", mask=mask, **({} if real else {"extractor": "none"}))
    detector = Detector(model, case.name)
    shots = labelled(case, detector)
    if not real:
        random = np.random.default_rng(zlib.crc32(f"{kind}{case.name}".encode()))
        pictures = painted(
            quiet_pixels(shots, detector), detector.fit.scene.place.sky, random, disturbed=kind == "disturbed"
        )
        shots = ((array_shot(pixels, "painted", None), label, boxes) for pixels, label, boxes in pictures)
    memory, labels, found = detector.start(), [], []
    for shot, label, boxes in shots:
        before = memory.scene
        memory, result = detector.step(memory, shot)
        labels.append(label)
        found.append(before and result.evidence and cells_of(result.evidence, before, boxes))
    rule, (nominal, faint) = detector.rule, (model.hypotheses.nominal, model.hypotheses.anomalous[0])
    numbers = nominal.mean[0], nominal.variances[0] ** 0.5, faint.mean[0], rule.clip, rule.threshold
    return Record(labels, found, numbers, detector.fit.scene.place.least_news <= detector.config.least_news)


def labelled(case, detector):
    labels = Labels(read_truth(case / "truth.csv"), [])
    for index, shot in enumerate(open_recording(case / "watch").read(longest_side=detector.longest_side)):
        label = labels.of(shot.source, index)
        yield shot, label.kind, [label.box] if label.box else []


def quiet_pixels(shots, detector):
    aligned = (detector.fit.view.align(shot.picture, np.eye(3)) for shot, label, _ in shots if label == "quiet")
    return (each.pixels for each in aligned if isinstance(each, Aligned))


def cells_of(compared, before, boxes):
    reading = compared.reading
    place, found = reading.picture.place, cues.Peaks.of(reading.picture, reading.blocks, before.recent)
    if not len(found.cell):
        return None
    evidence = cues.block_evidence(found)[found.scale, found.falling, found.cell]
    counts = ~(before.recent.held[found.cell] & (found.scale == 1))
    # The strongest, and some that other weights may favour.
    order = np.flatnonzero(counts)[np.argsort(-(evidence * found.score**0.5)[counts])]
    kept = np.concatenate([order[:KEPT], order[KEPT :: 1 + len(order) // 30]])
    if not len(kept):
        return None
    calming = (1 + as_in_calibration(np.full(place.pyramid.cells, 99.0), place, before.excess)) / 100
    block = np.column_stack(np.divmod(found.block[kept], place.watched.shape[1]))
    x, y = project(compared.aligned.to_picture, BLOCK * (block[:, ::-1] + 0.5)).T
    in_boxes = [
        (x > x0 - MARGIN) & (x < x1 + MARGIN) & (y > y0 - MARGIN) & (y < y1 + MARGIN) for x0, y0, x1, y1 in boxes
    ]
    return Cells(
        cues=cues.measure(found).T[kept].astype(np.float32),
        evidence=evidence[kept],
        calming=calming[found.cell[kept]],
        channel=(found.falling * place.pyramid.cells + found.cell)[kept],
        block=block,
        in_boxes=np.array(in_boxes, bool).reshape(len(boxes), len(kept)),
    )
