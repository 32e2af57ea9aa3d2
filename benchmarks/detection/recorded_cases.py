"""Labelled recordings that a patrol can look at in any order of pictures, with each judgement made only once."""

import csv
import pickle
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import groupby
from pathlib import Path

import numpy as np

import sqdvision
from sqdvision.detector.watching.detector import Detector
from sqdvision.imaging.pictures.decoder import read_shot

LEAD, LEAST_LEAD = 20, 16  # Quiet pictures played before an event, and the fewest with which it is used.
WARM = 10  # Of those, the first so many are all judged, as a region that has long been patrolled has a past.
MARGIN = 16  # Pixels around the true box that still count as the right place.
NEVER = 1e6  # A share of the threshold that no statistic reaches.


@dataclass(frozen=True)
class Seen:
    """What a patrol needs of one judged picture. `value` is the statistic after any restart."""

    score: float | None
    alarm: bool
    box: list[int] | None
    value: float


@dataclass(frozen=True)
class Clip:
    """Pictures by their number in the case. The clock starts after the first WARM; `onset` is on that clock."""

    pictures: tuple[int, ...]
    onset: int | None = None

    def __len__(self):
        return len(self.pictures) - WARM

    def at(self, time):
        """Past its end, a clip plays back and forth."""
        last = len(self.pictures) - 1
        return self.pictures[last - abs((WARM + time) % (2 * last) - last)]


class Case:
    """A folder with calibrate/, watch/, truth.csv and perhaps mask.png. `store` keeps its model and judgements."""

    def __init__(self, folder: Path, store: Path, busy: bool = False):
        self.busy = busy
        self.folder, self.name = folder, folder.name
        self.model_path, self._seen_path = store / f"{self.name}.sqd", store / f"{self.name}.seen"
        with open(folder / "truth.csv", newline="") as file:
            self.truth = list(csv.DictReader(file))
        runs = groupby(range(len(self.truth)), lambda at: self.truth[at]["label"])
        self._stretches = [(label, tuple(pictures)) for label, pictures in runs]
        quiet = max((each for label, each in self._stretches if label == "quiet"), key=len, default=())
        if len(quiet) < LEAST_LEAD:
            raise SystemExit(f"{folder} has no {LEAST_LEAD} quiet pictures in a row. Leave it out.")
        self.quiet = Clip(quiet)
        self._seen = pickle.loads(self._seen_path.read_bytes()) if self._seen_path.exists() else {}
        self._detector, self._aligned = cache(self._detector), cache(self._aligned)
        self._step = lru_cache(600)(self._step)  # A memory takes about half a megabyte.

    @cached_property
    def model(self):
        if not self.model_path.exists():
            mask = self.folder / "mask.png"
            sqdvision.calibrate(self.folder / "calibrate", mask=mask if mask.exists() else None).save(self.model_path)
        return sqdvision.Model.load(self.model_path)

    @cached_property
    def threshold(self):
        return self.model.threshold

    @cached_property
    def events(self):
        """Those that follow on enough quiet pictures, with only unscored ones between. At a `busy` place, all."""
        clips, lead = [], ()
        for label, pictures in self._stretches:
            lead = range(max(pictures[0] - LEAD, 0), pictures[0]) if self.busy else lead
            if label == "event" and len(lead) >= LEAST_LEAD:
                clips.append(Clip(tuple(range(lead[0], pictures[-1] + 1)), pictures[0] - lead[0] - WARM))
            lead = {"quiet": pictures[-LEAD:], "event": ()}.get(label, lead)
        return clips

    def see(self, pictures, share):
        """The last of `pictures`, judged after the others at this `share` of the model's threshold."""
        key = pictures, self._deciding_share(pictures, share)
        if key not in self._seen:
            self._seen[key] = self._step(*key)[1]
        return self._seen[key]

    def marked(self, picture, box):
        """Whether the middle of `box` lies at the picture's true box, or None if it has none."""
        row = self.truth[picture]
        if not row["x0"]:
            return None
        x0, y0, x1, y1 = (float(row[key]) for key in ("x0", "y0", "x1", "y1"))
        x, y = (box[0] + box[2]) / 2, (box[1] + box[3]) / 2
        return x0 - MARGIN <= x <= x1 + MARGIN and y0 - MARGIN <= y <= y1 + MARGIN

    def save(self):
        self._seen_path.write_bytes(pickle.dumps(self._seen))

    def _deciding_share(self, pictures, share):
        """Until it is first crossed, a threshold changes nothing, so all thresholds share those judgements."""
        if share == NEVER:
            return NEVER
        for count in range(1, len(pictures) + 1):
            seen = self.see(pictures[:count], NEVER)
            if seen.score is None or seen.value > share * self.threshold:  # An unjudged picture hides its statistic.
                return share
        return NEVER

    def _step(self, pictures, share):
        detector, before = self._detector(share), pictures[:-1]
        memory = self._step(before, self._deciding_share(before, share))[0] if before else detector.start()
        memory, result = detector.process(memory, *self._aligned(pictures[-1]))
        record = result.observation
        return memory, Seen(record.score, record.alarm, record.box, memory.value)

    def _detector(self, share):
        return Detector(self.model, self.name, threshold=share * self.threshold)

    def _aligned(self, picture):
        """From no earlier pose, as after a move."""
        detector = self._detector(NEVER)
        shot = read_shot(self.folder / "watch" / self.truth[picture]["file"], longest_side=detector.longest_side)
        return shot, None if shot.picture is None else detector.fit.view.align(shot.picture, np.eye(3))
