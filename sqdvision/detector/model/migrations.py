"""Models of earlier format versions, converted as they load. Each step gives the arrays of the next version."""

from dataclasses import replace
from typing import Any

import numpy as np

from sqdvision.detector.config import Config
from sqdvision.detector.methods.known_objects import KnownObject, separate_objects
from sqdvision.detector.methods.local.densities import Densities
from sqdvision.detector.methods.local.scene import LocalScene
from sqdvision.detector.methods.scene import Arrays, Quiet, grouped, numbered
from sqdvision.detector.methods.track_densities import NO_LOOKS, TrackDensities
from sqdvision.detector.model.samples import Samples
from sqdvision.detector.statistics.thresholds import HeldOut
from sqdvision.durations import DEFAULT_INTERVAL
from sqdvision.imaging.features.extractors import DEFAULT_EXTRACTOR, FORMER_EXTRACTOR, NO_FEATURES
from sqdvision.imaging.quality.burnt_in_text import find_text
from sqdvision.imaging.view import View

Groups = dict[str, Arrays]


def migrate(header: dict[str, Any], groups: Groups, view: View) -> None:
    """Bring the header and the groups of arrays to the present version, in place."""
    version, local = header["version"], header["method"] == "local"
    if version == 1:
        header |= {"settle_after": "never", "_interval_asked": True} | header
    if version == 1 and local:
        _from_version_1(groups, view)
    if version == 2 and local:
        _from_version_2(groups)
    if version <= 3:
        _from_version_3(header, groups)


def _from_version_1(groups: Groups, view: View) -> None:
    """That version holds block means and one picture, the reference. Patch features come with watching."""
    old, samples = groups["scene"], Samples(**groups["samples"])
    text = find_text([view.cropped(view.reference)])
    quiet = Quiet(samples.unpack(), samples.breaks)
    scene, held_out = LocalScene.fit(quiet, groups["fit"]["mask"], DEFAULT_EXTRACTOR, text, Config())
    given = old["examples"].shape[1] > 1
    examples = np.split(old["examples"], np.cumsum(old["example_counts"])[:-1]) if given else []
    scene = scene.having_examples([_transformed(each) for each in examples])
    groups["scene"] = scene.arrays()
    groups["evidence"] = vars(held_out.with_dimensions(scene.hypotheses.nominal.dimensions))


def _from_version_2(groups: Groups) -> None:
    """The nominal density is fitted to its held-out evidence. It holds no pictures to paint into."""
    scene, old = groups["scene"], HeldOut(**groups["evidence"])
    held_out = replace(old, observations=_transformed(old.observations))
    examples = [{"observations": _transformed(each["observations"])} for each in grouped(scene, "example")]
    scene |= numbered("example", examples)
    scene |= numbered("densities", [Densities(quiet=held_out.strongest()[:, 0]).arrays()])
    scene["weights"] = np.array("of another network")
    groups["evidence"] = vars(held_out)


def _from_version_3(header: dict[str, Any], groups: Groups) -> None:
    """Its accepted change and its dismissed sights become known objects, and tracks get the prior."""
    scene = groups["scene"]
    scene.pop("accepted", None)
    if str(scene.get("extractor")) == FORMER_EXTRACTOR:
        scene["extractor"] = np.array(DEFAULT_EXTRACTOR)
    if header["view"].get("rough"):  # Its exemplars' patch features are not of the layer that revisits go by.
        scene["weights"] = np.array("of another layer")
    change = groups["fit"].pop("change")
    if "outdated" in groups.get("gallery", {}):  # A change that is in the samples by now, but still not in the gallery.
        change[groups["gallery"]["outdated"].reshape(change.shape[:2]) & ~change.any(axis=2)] = 1e-3
    known = separate_objects("accepted", change)
    for sight in grouped(scene, "dismissed"):
        known += [old_object("dismissed", sight["corner"], each) for each in sight["patterns"]]
    groups["known"] = numbered("object", [each.arrays() for each in known])
    prior = TrackDensities.prior()
    groups["tracks"] = replace(prior, examples=(NO_LOOKS,) * len(grouped(scene, "example"))).arrays()
    if not header["_interval_asked"]:
        header["false_alarm_every"] = DEFAULT_INTERVAL
    header["config"] = {}


def old_object(kind: str, corner: np.ndarray, pattern: np.ndarray) -> KnownObject:
    """Versions up to 3 kept no patch features of it."""
    return KnownObject(kind, corner, pattern, np.zeros(0, int), NO_FEATURES)


def _transformed(observations: np.ndarray) -> np.ndarray:
    """Versions 1 and 2 observed plain evidence, and not its logarithm."""
    return np.concatenate([np.log1p(np.maximum(observations[..., :1], 0)), observations[..., 1:]], axis=-1)
