"""The contract of a method: a picture's block features in, observations out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np

from sqdvision.detector.methods.exemplars import Learnt
from sqdvision.detector.methods.known_things import Sight
from sqdvision.detector.methods.object_names import Named, Namer
from sqdvision.detector.statistics.gaussian import Hypotheses
from sqdvision.detector.statistics.thresholds import HeldOut

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Frame:
    """An aligned picture."""

    features: np.ndarray  # (rows, columns, FEATURES), NaN where unseen
    pixels: np.ndarray | None = None
    index: int = 0
    banded: bool = False  # It has few colours.
    alone: bool = False  # It is to be ranked among others, and is not one of a series.
    gap: float = 0.0  # seconds since the last picture
    namer: Namer | None = None  # With none, no network runs.


@dataclass(frozen=True)
class Quiet:
    """Quiet pictures in order. Of each, by its number, the pixels or the patch features may be at hand."""

    features: np.ndarray  # (pictures, rows, columns, FEATURES), NaN where unseen
    breaks: np.ndarray  # true for each picture that does not follow on from the one before
    pixels: Mapping[int, Callable[[], np.ndarray]] = field(default_factory=dict)
    patches: Mapping[int, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Stages:
    """What a reading was made from, for people to look at. Maps are of blocks."""

    expected: np.ndarray  # uint8, grey or RGB: the picture if all were quiet
    block_difference: np.ndarray  # in standard deviations
    patch_difference: np.ndarray | None  # the same, or None if the picture was not described


@dataclass(frozen=True)
class Trial:
    """A painted stain, and the observation that it typically gave."""

    width: float  # as a share of the frame's shorter side
    contrast: float
    observation: float


@dataclass(frozen=True)
class Portrait:
    """What calibration found, for people to look at."""

    noise: np.ndarray  # each block's quiet standard deviation of brightness, in grey levels; NaN where unwatched
    names: list[str]  # of the anomalous hypotheses
    samples: list[np.ndarray] = field(default_factory=list)  # what each density was fitted to, if it is of one number
    trials: list[Trial] = field(default_factory=list)
    lesser: dict[str, np.ndarray] = field(default_factory=dict)  # the blocks of "sky", "text" and "unseen"


class SceneState(Protocol):
    """What a method remembers between pictures."""

    @property
    def settled_sights(self) -> Sequence[Sight]:
        """The things that settled, where each may also go again."""

    @property
    def settled_change(self) -> np.ndarray | None:
        """What settled things add to the features, where they are taken to stay."""

    def arrays(self) -> Arrays: ...


class Reading(ABC):
    """One picture against the quiet scene. Maps and masks are of blocks."""

    observations: np.ndarray  # (channels, dimensions)
    lasting: np.ndarray  # the same, with the fainter evidence that may keep an incident open but raises no alarm
    seen: np.ndarray  # (channels,)
    places: np.ndarray  # (channels,): the block that each is centred on, as an index into the flattened map
    features: np.ndarray  # the picture's, without the things that became part of the scene
    state: SceneState  # after this picture
    plain: np.ndarray = np.zeros(0, int)  # the channels whose evidence needs no second picture
    named: Sequence[Named] = ()

    def removed(self) -> list[np.ndarray]:
        """Where each thing stood that had settled, and is now found to be gone."""
        return []

    def newness(self, mask: np.ndarray) -> float | None:
        """As a named thing's, for any blocks. It is None if the picture has no patch features."""
        return None

    @abstractmethod
    def heat(self) -> np.ndarray:
        """Each block's distance from quiet, in standard deviations."""

    @abstractmethod
    def difference(self) -> np.ndarray:
        """(rows, columns, features) from the quiet scene, in its standard deviations."""

    @abstractmethod
    def change(self, mask: np.ndarray) -> np.ndarray:
        """What the picture adds to the quiet scene's features within the mask, and zero elsewhere."""

    @abstractmethod
    def settled(self, state: Any, mask: np.ndarray, *, parked: bool = False) -> SceneState:
        """The state with what lies in the mask as a part of the scene. A `parked` thing is a named one."""

    @abstractmethod
    def stages(self) -> Stages: ...

    @abstractmethod
    def reason(self, mask: np.ndarray) -> str:
        """What is unusual within the mask, as a sentence with no full stop."""

    def learnt(self, before: Learnt) -> Learnt:
        """What is remembered once this picture has been taken in."""
        return before

    def faint_observations(self) -> np.ndarray:
        """Those that say how noisy the place is, if this is a picture from calibration."""
        return self.observations

    def without_incident(self, age: int) -> np.ndarray:
        """The observations as they would be had no incident opened `age` pictures ago, and kept some from alarming."""
        return self.observations

    def leader(self, values: np.ndarray) -> int:
        """The channel with the largest value. The clip makes ties, which the strongest observation breaks."""
        top = values.max()
        return int(np.where(values >= top - 1e-9 * abs(top), self.observations[:, 0], -np.inf).argmax())


class Scene(Protocol):
    """One method's model of a quiet place. Its states are its own, and None stands for a fresh one."""

    @property
    def channels(self) -> int: ...

    @property
    def hypotheses(self) -> Hypotheses: ...

    @property
    def graded(self) -> bool:
        """Whether an observation's first number says how strong the evidence is, so that it can be clipped."""

    @property
    def extractor(self) -> str:
        """The plugin that gives patch features, or "none"."""

    def read(
        self, state: Any, frame: Frame, *, learnt: Learnt | None = None, incidents: np.ndarray | None = None
    ) -> Reading:
        """`incidents` is the mask of the open ones, which must not come to look usual."""

    def read_roughly(self, state: Any, frame: Frame, novelty: np.ndarray) -> Reading | None:
        """From a map of its patches' novelty, on which 1 is a plain thing. None if the method has no such channels."""

    def restarted(self, state: Any) -> SceneState | None:
        """What of a state still holds once the model has been revised."""

    def with_examples(self, sets: list[list[Frame]]) -> Self:
        """With one anomalous hypothesis for each set of pictures."""

    def shifted(self, change: np.ndarray) -> Self:
        """With `change` as the new normal."""

    def dismissing(self, *sights: Sight) -> Self:
        """With harmless sights, which may come and go."""

    def refitted(self, quiet: Quiet, watched: np.ndarray) -> tuple[Self, HeldOut]:
        """Fitted to other quiet pictures."""

    def with_unusual(self, quiet: Quiet, watched: np.ndarray) -> Self:
        """The same where some were picked for being unusual, and so say nothing of the usual errors."""

    def sample_patches(self) -> dict[int, np.ndarray]:
        """The patch features that it holds, by the number of their quiet picture."""

    def excused(self, features: np.ndarray, reading: Reading) -> np.ndarray:
        """The blocks of a picture whose change is known to be harmless: text, and dismissed sights that show."""

    def portrait(self) -> Portrait: ...

    def arrays(self) -> Arrays:
        """All that is needed to build the scene again."""


def folds(count: int) -> list[np.ndarray]:
    """Contiguous stretches to hold out in turn. Neighbouring frames are near copies, so single ones would not do."""
    return np.array_split(np.arange(count), 4)


def known_blocks(samples: np.ndarray) -> np.ndarray:
    """A block at the rim that only one stretch reached has never been held out, so its errors are unknown."""
    seen = ~np.isnan(samples[..., 0])
    stretches = np.sum([seen[fold].any(axis=0) for fold in folds(len(seen))], axis=0)
    return np.asarray((seen.sum(axis=0) >= 3) & (stretches >= 2))
