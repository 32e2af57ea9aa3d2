"""Where in a picture an anomaly of the usual size would show.

Whatever hides a thing also hides the scene behind it. So a part of the picture is visible if it keeps the detail that
it had in calibration. A part with no steady detail, such as sky or water, is visible if it has a likely shade.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from sqdvision.imaging.features.block_means import brightness
from sqdvision.imaging.quality.covers import outlined_patch
from sqdvision.imaging.quality.detail import FLAT, detail, local_mean, pattern
from sqdvision.imaging.quality.faults import Fault
from sqdvision.imaging.quality.lights import Light
from sqdvision.imaging.registration.aligned import LEAST_OVERLAP, Aligned

_LEAST_CONTRAST = 0.12  # Of calibration's: a plain thing of 50 grey levels is left with 6, twice a dark sensor's noise.
_LEAST_CORRELATION = 0.25  # With the look's detail: above what nine in ten unrelated textures reach.
_STEADY = 0.5  # The share of detail's power that must recur. Waves and clouds have less.
_MOST_LOST = 0.45  # A share. From a half on, a robust fit takes the cover for the scene.
_PARTLY_LOST, _INTACT = 0.3, 0.8  # A share that is lost, beside detail with this correlation: a cover, not weather.
_MOST_GLARE = 0.05  # A share of the watched area. A smaller patch stands out as a thing would.
_CLEAR_CONTRAST = 0.17  # Of calibration's, which even real fog and dusk leave to the clearest quarter of a view.
_DIMMEST = 0.6  # Of calibration's light. Down to here noise falls with the light, and below it the sensor's own stays.
_BLACK, _BRIGHT, _WHITE = 20.0, 200.0, 245.0  # Grey levels: mostly noise, as pale as glare, and burnt out.
_LIT_CONTRAST = 0.25  # Of calibration's, which a new light must leave to the clearest quarter of a view.
_NEW_LIGHT = np.array([0.15, 0.05, 0.05])  # A change of log brightness or colour, over half of a view.
_SPREADS = 4.0  # A shade is unlikely this many of calibration's standard deviations from its look,
_LEAST_STRAY = np.array([0.3, 0.1, 0.1, 0.5], np.float32)  # plus these logarithms, for weather that it did not see.


@dataclass(frozen=True)
class VisibleArea:
    visible: np.ndarray  # bool, of blocks
    coverage: float  # the visible share of the watched blocks
    fault: Fault | None  # set when too much is lost for the picture to be called quiet
    overlap: float = 0.0  # the share of them that lies within the picture


@dataclass(frozen=True)
class _Appearance:
    features: np.ndarray
    grey: np.ndarray
    detail: np.ndarray
    power: np.ndarray
    steady: np.ndarray


@dataclass(frozen=True)
class Visibility:
    watched: np.ndarray  # bool (rows, columns)
    looks: np.ndarray  # (looks, rows, columns, features)
    steady: np.ndarray  # bool (looks, rows, columns): where the same detail was in each picture
    spread: np.ndarray  # (rows, columns, features): standard deviation about a look, the light taken off
    unlit: tuple[np.ndarray, ...] = ()  # for each of the last looks, which were learnt: the ground that it hides

    @classmethod
    def fit(cls, groups: list[np.ndarray], watched: np.ndarray) -> "Visibility":
        """Each group holds the block features of pictures that look alike, with no NaN. It gives one look."""
        looks = np.stack([each.mean(axis=0) for each in groups])
        steady = np.stack([_steady(each) for each in groups])
        squares = []
        for group, look, trusted in zip(groups, looks, steady, strict=True):
            strays = group - look
            if trusted.any():
                strays -= strays[:, trusted].mean(axis=1)[:, None, None]
            squares.append(strays**2)
        return cls(watched, looks, steady, np.sqrt(np.concatenate(squares).mean(axis=0)))

    def arrays(self) -> dict[str, np.ndarray]:
        return {"watched": self.watched, "looks": self.looks, "steady": self.steady, "spread": self.spread}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Visibility":
        return cls(arrays["watched"], arrays["looks"], arrays["steady"], arrays["spread"])

    def with_lights(self, lights: Sequence[Light]) -> "Visibility":
        """Of calibration's own looks, and further ones."""
        return replace(
            self,
            looks=np.stack([*self.looks, *(each.features.astype(np.float32) for each in lights)]),
            steady=np.stack([*self.steady, *(_recurs(*each.powers) for each in lights)]),
            unlit=tuple(map(self._unlit, lights)),
        )

    def is_new(self, light: Light) -> bool:
        """Whether most of the view is lit otherwise than in any look. Beside a cover, the rest stays as it was."""
        changes = np.abs(self.looks - light.features)[:, self.watched, :3]
        return bool(((changes > _NEW_LIGHT).any(axis=2).mean(axis=1) > 0.5).all())

    def would_show_things(self, light: Light) -> bool:
        """Whether the ground is bright enough in it, and some of that keeps its contrast."""
        look = max(self._looks, key=lambda each: np.count_nonzero(each.steady))
        clear = light.powers[0] > _LIT_CONTRAST**2 * look.power
        return _share(self._unlit(light), look.steady) < _MOST_LOST and _share(clear, look.steady) >= 0.25

    def _unlit(self, light: Light) -> np.ndarray:
        greys = brightness(self.looks)
        ground = (self.steady & (greys > _BLACK) & (greys < _WHITE)).any(axis=0)
        return np.asarray(ground & ((light.grey < _BLACK) | (light.grey > _WHITE)))

    def assess(self, aligned: Aligned, features: np.ndarray) -> VisibleArea:
        """`features` are the block features of `aligned`. Blocks outside the picture are not visible."""
        grey = brightness(features)
        seen = ~np.isnan(grey)
        watched = self.watched & seen
        if not watched.any():
            return VisibleArea(watched, 0.0, Fault.TURNED_AWAY)
        details = _seen_detail(grey, seen)
        power = local_mean(details * details)
        nearest = int((self._patterns @ pattern(details, power)).argmax())
        look = self._looks[nearest]

        shared = local_mean(details * look.detail)
        expected = look.power if aligned.seen is None else local_mean(look.detail**2 * (details != 0))
        steady = look.steady & seen
        kept = steady & (shared > _LEAST_CONTRAST * expected) & (shared**2 > _LEAST_CORRELATION**2 * expected * power)
        dark = (grey < _BLACK) & (grey < look.grey / 4)
        paler = grey > look.grey + _BLACK

        # A mask over bare ground has too little detail of its own to speak for it.
        telling = steady & watched if _share(steady, watched) > 0.1 else steady
        if telling.any():
            now, usual = (cv2.mean(each, telling.view(np.uint8))[0] for each in (grey, look.grey))
            light = min(max(now / (usual + 1), _DIMMEST), 1)
            if _share(shared > _CLEAR_CONTRAST * light * expected, telling) < 0.25:
                kept = np.zeros_like(kept)
        visible = kept
        hidden = _share(~kept, telling) > _MOST_LOST
        if not hidden:
            doubtful = (seen & ~(kept | steady)).any()
            likely = self._likely(features, look, kept if kept.any() else seen) if doubtful else kept
            visible = kept | (seen & likely & ~(steady | dark | (paler & (grey > _WHITE))))
            patch = outlined_patch(details, look.detail, seen) if _share(~kept, watched) > _MOST_LOST else None
            if patch is not None and _share(patch & ~kept, watched) > _MOST_LOST:
                # Around a thing on a bare wall, the wall itself is the outlined patch.
                rest = seen & ~patch
                if not rest.any() or np.abs(grey - look.grey)[patch].mean() > np.abs(grey - look.grey)[rest].mean() / 4:
                    visible &= ~patch

        if (learnt := nearest - len(self.looks) + len(self.unlit)) >= 0:
            visible = visible & (kept | ~self.unlit[learnt])

        fault = None
        if _share(seen, self.watched) < LEAST_OVERLAP:
            fault = Fault.TURNED_AWAY
        elif hidden or _share(~visible, watched) > _MOST_LOST:
            fault = _cause(grey, look, details, ~visible & (watched | telling))
        elif (
            _share(~kept, telling) > _PARTLY_LOST
            and _share(shared**2 > _INTACT**2 * expected * power, telling & kept) > _INTACT
        ):
            fault = _cause(grey, look, details, telling & ~kept)
        elif (
            _share(
                steady & paler & ((~kept & (grey > _BRIGHT)) | (grey > np.maximum(_WHITE, 1.5 * look.grey))), watched
            )
            > _MOST_GLARE
        ):
            fault = Fault.BLINDED
        return VisibleArea(visible, _share(visible, self.watched), fault, _share(seen, self.watched))

    def _likely(self, features: np.ndarray, look: _Appearance, trusted: np.ndarray) -> np.ndarray:
        """Where the shade is the look's, once the change of light in the `trusted` blocks is taken off."""
        strays = features - look.features
        light = cv2.mean(strays, trusted.view(np.uint8))
        excess = cv2.absdiff(strays, light) - self._reach
        # Dusk does not fall evenly on sky and ground, so a change of light widens the reach by its own size.
        return np.asarray(cv2.inRange(excess, (-1e3,) * 4, tuple(map(abs, light))) > 0)

    @cached_property
    def _reach(self) -> np.ndarray:
        return np.asarray(_SPREADS * self.spread + _LEAST_STRAY)

    @cached_property
    def _looks(self) -> list[_Appearance]:
        details = [detail(grey) for grey in brightness(self.looks)]
        return [
            _Appearance(features, brightness(features), each, local_mean(each * each), steady)
            for features, each, steady in zip(self.looks, details, self.steady, strict=True)
        ]

    @cached_property
    def _patterns(self) -> np.ndarray:
        return np.stack([pattern(look.detail, look.power) for look in self._looks])


def _steady(group: np.ndarray) -> np.ndarray:
    details = np.stack([detail(grey) for grey in brightness(group)])
    power = local_mean(np.mean(details * details, axis=0))
    # The mean product of two different pictures, to which noise adds nothing.
    shared = (len(group) * local_mean(details.mean(axis=0) ** 2) - power) / max(len(group) - 1, 1)
    return _recurs(shared, power)


def _recurs(shared: np.ndarray, power: np.ndarray) -> np.ndarray:
    return np.asarray(shared > np.maximum(FLAT**2, _STEADY * power))


def _seen_detail(grey: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Zero in and beside unseen blocks, whose NaN a running sum would carry across the picture."""
    if seen.all():
        return detail(grey)
    return np.asarray(detail(np.where(seen, grey, 0)) * cv2.erode(seen.view(np.uint8), np.ones((3, 3), np.uint8)))


def _share(part: np.ndarray, whole: np.ndarray) -> float:
    return int(np.count_nonzero(part & whole)) / max(int(np.count_nonzero(whole)), 1)


def _cause(grey: np.ndarray, look: _Appearance, details: np.ndarray, lost: np.ndarray) -> Fault:
    """Name what hides the `lost` blocks. This chooses the advice only."""
    now = grey[lost]
    usual = look.grey[lost]
    if np.median(now) > _BRIGHT + _BLACK:
        return Fault.BLINDED
    fine = details[lost]
    usual_fine = look.detail[lost]
    shared, power = float(fine @ usual_fine), float(usual_fine @ usual_fine)
    shows_through = shared > 2 * _LEAST_CORRELATION * np.sqrt(power * float(fine @ fine))
    if now.mean() < usual.mean() / 2 or not shows_through:
        return Fault.COVERED
    # Fog weakens fine and coarse contrast alike, and a soft lens the fine only.
    return Fault.BLURRED if now.std() * power > 3 * shared * usual.std() else Fault.FOGGED
