"""How a place looks in a light that calibration never saw, such as night, infrared, snow or floodlight."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from sqdvision.imaging.features.block_means import brightness
from sqdvision.imaging.quality.detail import detail, local_mean, pattern

_AVERAGED = 8  # Pictures. Older ones fade, so that dusk gives way to night.
_ALIKE = 0.5  # The correlation of two pictures' detail under one light. Day and night reach 0.3.
_GREY = 0.04  # The spread of log colour in a picture that has none but its tint.
_DIM = 90.0  # Grey levels.


@dataclass(frozen=True)
class Light:
    """The mean of some aligned pictures. It is held in few bits, as it is stored."""

    structure: np.ndarray  # uint8, like a view's looks
    features: np.ndarray  # float16 block features
    power: np.ndarray  # float16: the mean square of the blocks' detail
    count: int
    since: float  # the time of its first picture

    @classmethod
    def of(cls, structure: np.ndarray, features: np.ndarray, time: float) -> "Light":
        features = np.where(np.isnan(features), np.nanmean(features, axis=(0, 1)), features)
        power = detail(brightness(features)) ** 2
        return cls(structure, features.astype(np.float16), power.astype(np.float16), 1, time)

    @property
    def grey(self) -> np.ndarray:
        return brightness(self.features.astype(np.float32))

    @property
    def powers(self) -> tuple[np.ndarray, np.ndarray]:
        """The local power of the detail that recurs from picture to picture, and of all detail."""
        count = min(self.count, _AVERAGED)
        whole = local_mean(self.power.astype(np.float32))
        return (count * local_mean(detail(self.grey) ** 2) - whole) / (count - 1) if count > 1 else whole, whole

    def is_like(self, other: "Light") -> bool:
        first, second = (pattern(detail(each.grey), each.powers[1]) for each in (self, other))
        return bool(first @ second > _ALIKE)

    def joined(self, newer: "Light") -> "Light":
        share = 1 / min(self.count + 1, _AVERAGED)

        def mixed(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            return np.asarray((1 - share) * old.astype(np.float32) + share * new.astype(np.float32), np.float16)

        return replace(
            self,
            structure=cv2.addWeighted(self.structure, 1 - share, newer.structure, share, 0),
            features=mixed(self.features, newer.features),
            power=mixed(self.power, newer.power),
            count=self.count + 1,
        )


def light_arrays(lights: tuple[Light, ...]) -> dict[str, np.ndarray]:
    return {name: np.array([getattr(each, name) for each in lights]) for name in (vars(lights[0]) if lights else ())}


def lights_from_arrays(arrays: dict[str, np.ndarray]) -> tuple[Light, ...]:
    return tuple(
        Light(
            arrays["structure"][at], arrays["features"][at], arrays["power"][at], int(count), arrays["since"].item(at)
        )
        for at, count in enumerate(arrays.get("count", ()))
    )


def light_name(features: np.ndarray) -> str:
    """A word for people, from block features."""
    some = features[::4, ::4].reshape(-1, features.shape[2]).astype(np.float32)
    some = some[~np.isnan(some[:, 0])]
    if not len(some) or some[:, 1:3].std(axis=0).max() < _GREY:
        return "infrared or grey"
    return "dim" if brightness(some).mean() < _DIM else "bright"
