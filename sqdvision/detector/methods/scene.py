"""The contract of a method: a picture's block features in, observations out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from sqdvision.detector.config import Config
from sqdvision.detector.methods.exemplars import Learnt
from sqdvision.detector.methods.known_objects import KnownObject, is_absent
from sqdvision.detector.statistics.gaussian import Hypotheses
from sqdvision.detector.statistics.thresholds import HeldOut
from sqdvision.imaging.features.extractors import NO_FEATURES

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
    timed: bool = True  # If not, `gap` was measured from how alike the two are.
    describe: bool = False  # whether the feature extractor may run
    known: Sequence[KnownObject] = ()
    incidents: np.ndarray | None = None  # the blocks of the open ones, which must not come to look usual


@dataclass(frozen=True)
class PatchChange:
    """Maps of blocks. What the light did to the whole picture has been taken off."""

    since_last: np.ndarray  # the cosine distance from the last picture that was described
    recent: np.ndarray  # the sum of that over the last moments, so that a slow thing counts alike at any rate
    from_background: np.ndarray
    deviations: np.ndarray  # the same, in standard deviations of what is usual there
    fresh: bool = False  # If not, nothing has changed, and the last picture's findings stand in.
    resting: bool = False  # Only things with incidents have moved, and it is too soon to describe them again.
    stir: float = 0.0  # the largest change since the last picture, in standard deviations
    features: np.ndarray = field(default_factory=lambda: NO_FEATURES)  # of the last picture that was described
    light: float = 0.0  # the distance from the background that was taken off
    shows_place: bool = True  # whether a part of the picture is plainly of this place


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

    def arrays(self) -> Arrays: ...


class Reading(ABC):
    """One picture against the quiet scene. Maps and masks are of blocks."""

    # The cells' channels.
    observations: np.ndarray  # (channels, dimensions)
    lasting: np.ndarray  # the same, with the fainter evidence that may keep an incident open but raises no alarm
    seen: np.ndarray  # (channels,)
    places: np.ndarray  # (channels,): the block that each is centred on, as an index into the flattened map

    watched: np.ndarray  # the watched blocks that lie within the picture
    sky: np.ndarray
    features: np.ndarray  # the picture's, without the known objects
    residual: np.ndarray  # what they add to the quiet scene's
    patches: PatchChange | None = None  # None if there is no feature extractor
    by_blocks: bool = True  # If not, it is a revisit, which only its patches judge.
    dismissed: Sequence[KnownObject] = ()  # those that show

    # After this picture.
    known: tuple[KnownObject, ...]  # the expected ones, as they look now
    state: SceneState | None

    @property
    def described(self) -> bool:
        return self.patches is not None and self.patches.fresh

    @property
    def resting(self) -> bool:
        return self.patches is not None and self.patches.resting

    @property
    def patch_features(self) -> np.ndarray:
        return NO_FEATURES if self.patches is None else self.patches.features

    def change_within(self, mask: np.ndarray) -> float:
        """The mean distance of its patches from the last picture's, and zero if that is not known."""
        return float(self.patches.since_last[mask].mean()) if self.patches and self.described else 0.0

    def unchanged(self, mask: np.ndarray, config: Config) -> bool:
        """Whether its patches are known to be as they were in the last picture."""
        return self.patches is not None and self.change_within(mask) < config.unchanged

    def change(self, mask: np.ndarray) -> np.ndarray:
        """What the picture adds to the quiet scene's features within the mask, and zero elsewhere."""
        return np.asarray(self.residual * mask[..., None])

    @cached_property
    @abstractmethod
    def heat(self) -> np.ndarray:
        """Each block's distance from quiet, in standard deviations."""

    @cached_property
    @abstractmethod
    def difference(self) -> np.ndarray:
        """(rows, columns, features) from the quiet scene, in its standard deviations."""

    @abstractmethod
    def stages(self) -> Stages: ...

    @abstractmethod
    def reason(self, mask: np.ndarray) -> str:
        """What is unusual within the mask, as a sentence with no full stop."""

    def shows_removal(self, mask: np.ndarray) -> bool:
        """Whether the blocks show the bare background where a thing was expected."""
        return any(each.within(mask)[each.body].any() and self.lacks(each) for each in self.known)

    def lacks(self, known: KnownObject) -> bool:
        return is_absent(known, self.residual)

    def forgetting(self, mask: np.ndarray) -> SceneState | None:
        """The state without what it remembers of a part that has just become normal."""
        return self.state

    def learnt(self, before: Learnt, incidents: np.ndarray) -> Learnt:
        """What is remembered once this picture has been taken in, but for the blocks of `incidents`."""
        return before

    def faint_observations(self) -> np.ndarray:
        """Those that say how noisy the place is, if this is a picture from calibration."""
        return self.observations

    def without_incident(self, age: int) -> np.ndarray:
        """The observations as they would be had no incident opened `age` pictures ago, and kept some from alarming."""
        return self.observations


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

    def read(self, state: Any, frame: Frame, learnt: Learnt | None = None) -> Reading: ...

    def restarted(self, state: Any) -> SceneState | None:
        """What of a state still holds once the model has been revised."""

    def with_examples(self, sets: list[list[Frame]]) -> Self:
        """With one anomalous hypothesis for each set of pictures."""

    def refitted(self, quiet: Quiet, watched: np.ndarray) -> tuple[Self, HeldOut]:
        """Fitted to other quiet pictures."""

    def with_unusual(self, quiet: Quiet, watched: np.ndarray) -> Self:
        """The same where some were picked for being unusual, and so say nothing of the usual errors."""

    def sample_patches(self) -> dict[int, np.ndarray]:
        """The patch features that it holds, by the number of their quiet picture."""

    @property
    def text(self) -> np.ndarray:
        """The blocks of burnt-in text."""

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


def numbered(kind: str, members: Sequence[Arrays]) -> Arrays:
    """The arrays of several things of a kind, under the names "KIND NUMBER NAME"."""
    return {f"{kind} {number} {name}": array for number, each in enumerate(members) for name, array in each.items()}


def grouped(arrays: Arrays, kind: str) -> list[Arrays]:
    """The inverse of `numbered`."""
    groups: dict[int, Arrays] = {}
    for name, array in arrays.items():
        if (words := name.split(" "))[0] == kind:
            groups.setdefault(int(words[1]), {})[words[2]] = array
    return [groups[number] for number in range(len(groups))]
