"""The `local` method: two channels for each patch, one for a rise and one for a fall."""

from dataclasses import dataclass, replace

import numpy as np

from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks import recent
from sqdvision.detector.methods.local.blocks.comparison import Comparison
from sqdvision.detector.methods.local.blocks.exemplars import Exemplar, Learnt
from sqdvision.detector.methods.local.blocks.sights import MOST_DISMISSED, Sight
from sqdvision.detector.methods.local.place import Place
from sqdvision.detector.methods.scene import Frame, State
from sqdvision.detector.statistics.gaussian import Gaussian, Hypotheses
from sqdvision.imaging.features import extractors
from sqdvision.vision.blocks import brightness

TYPICAL_CHANNELS = 10_000
TRAITS = 4
"""Lighter, redder, bluer, larger: weak dimensions that tell kinds of anomaly apart, if the user gave examples."""

_FAINTEST = 0.9  # A hypothesis nearer to quiet than this share of the clip would add up harmless drift.
_MAPS = ("watched", "mean", "spread", "accepted", "slow", "fast", "sky", "text")


@dataclass(frozen=True)
class LocalScene:
    """An observation is a patch's evidence, in standard deviations. `examples` holds those of each anomalous set."""

    place: Place
    exemplars: tuple[Exemplar, ...]
    examples: tuple[np.ndarray, ...] = ()

    @classmethod
    def from_arrays(cls, arrays: State) -> "LocalScene":
        def numbered(kind: str) -> list[State]:
            groups: dict[int, State] = {}
            for name, array in arrays.items():
                if (words := name.split(" "))[0] == kind:
                    groups.setdefault(int(words[1]), {})[words[2]] = array
            return [groups[number] for number in range(len(groups))]

        examples = tuple(each["observations"] for each in numbered("example"))
        extractor = str(arrays["extractor"])
        if extractor == extractors.FORMER_EXTRACTOR:
            extractor = extractors.DEFAULT_EXTRACTOR
        exemplars = tuple(map(Exemplar.from_arrays, numbered("exemplar")))
        if str(arrays.get("weights")) != extractors.weights_of(extractor):
            exemplars = tuple(replace(each, patches=extractors.NO_FEATURES) for each in exemplars)
        place = Place(
            **{name: arrays[name] for name in _MAPS}, least_news=float(arrays["least_news"]),
            extractor=extractor, traits=bool(examples),
            dismissed=tuple(Sight(**each) for each in numbered("dismissed")),
        )  # fmt: skip
        return cls(place, exemplars, examples)

    def arrays(self) -> State:
        place = self.place
        groups = {
            "exemplar": [each.arrays() for each in self.exemplars],
            "example": [{"observations": each} for each in self.examples],
            "dismissed": [vars(each) for each in place.dismissed],
        }
        return {
            **{name: getattr(place, name) for name in _MAPS},
            "least_news": np.array(place.least_news),
            "extractor": np.array(place.extractor),
            "weights": np.array(extractors.weights_of(place.extractor)),
            **{
                f"{kind} {number} {name}": array
                for kind, members in groups.items()
                for number, member in enumerate(members)
                for name, array in member.items()
            },
        }

    @property
    def channels(self) -> int:
        return 2 * self.place.pyramid.cells + len(self.place.patch_places)

    def clip(self, interval: float) -> float:
        """It grows as the largest of so many pictures' Gaussian values would.

        Below the default it falls more slowly, since the cues' weights were fitted there and noise soon takes over.
        """
        ratio = float(np.log(interval * TYPICAL_CHANNELS) / np.log(10_000 * TYPICAL_CHANNELS))
        noisy = np.log(np.clip(interval, 10, 100)) / np.log(100)  # Under 100 pictures, noise is what was asked for.
        return float(settings.LEVEL * ratio ** (0.5 if ratio >= 1 else 0.2) * np.sqrt(noisy))

    def hypotheses(self, interval: float) -> Hypotheses:
        # All share the nominal variance, so that a stronger observation is always stronger evidence.
        clip, ones = self.clip(interval), np.ones(1 + TRAITS * self.place.traits)
        means = [
            [np.clip(np.median(each[:, 0]), _FAINTEST * clip, clip), *each[:, 1:].mean(0)] for each in self.examples
        ]
        return Hypotheses(Gaussian(0 * ones, ones), [Gaussian(mean, ones) for mean in means or [[clip]]])

    def start(self) -> State:
        return recent.start(self.place.fast, self.place.mean.shape)

    def read(
        self, state: State, frame: Frame, *, learnt: Learnt | None = None, incidents: np.ndarray | None = None
    ) -> Comparison:
        if "clutter" not in state:  # A state of version 1 tracked the residuals of another detector.
            state = self.start()
        known = [*self.exemplars, *(learnt.ready(frame.index) if learnt else ())]
        return Comparison(self.place, known, state, frame, incidents)

    def shifted(self, change: np.ndarray) -> "LocalScene":
        return replace(self, place=replace(self.place, accepted=self.place.accepted + change))

    def dismissing(self, *sights: Sight) -> "LocalScene":
        """Past the limit, the oldest may alarm again."""
        return replace(self, place=replace(self.place, dismissed=(*self.place.dismissed, *sights)[-MOST_DISMISSED:]))

    def noise_map(self) -> np.ndarray:
        deviation = np.sqrt(self.place.pyramid.split(self.place.slow)[0][..., 0])
        return np.where(self.place.watched & ~self.place.text, deviation * brightness(self.place.mean), np.nan)
