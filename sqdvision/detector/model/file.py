"""The model file: a NumPy archive of plain arrays and a JSON header. Nothing in it is pickled."""

import json
import zipfile
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from sqdvision.detector.config import Config
from sqdvision.detector.methods.known_objects import KnownObject
from sqdvision.detector.methods.local.scene import LocalScene
from sqdvision.detector.methods.paper.scene import GlobalScene
from sqdvision.detector.methods.scene import Scene, grouped, numbered
from sqdvision.detector.methods.track_densities import TrackDensities
from sqdvision.detector.model.fit import Fit
from sqdvision.detector.model.migrations import migrate
from sqdvision.detector.model.samples import Samples
from sqdvision.detector.statistics.thresholds import HeldOut
from sqdvision.errors import SqdvisionError
from sqdvision.files import write_atomically
from sqdvision.imaging.features.gallery import Gallery
from sqdvision.imaging.feeds.addresses import shown_source
from sqdvision.imaging.quality.lights import light_arrays, lights_from_arrays
from sqdvision.imaging.quality.visibility import Visibility
from sqdvision.imaging.view import View

FORMAT, VERSION = "sqdvision-model", 4
MAX_BYTES = 500_000_000
SETTINGS = (
    "method",
    "statistic",
    "false_alarm_every",
    "rate",
    "pictures",
    "left_out",
    "settle_after",
)
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ValueError,
    KeyError,
    TypeError,
    IndexError,
    EOFError,
    RuntimeError,
    MemoryError,
)


def write_model(fit: Fit, settings: dict[str, Any], path: Path) -> None:
    header = {
        "format": FORMAT,
        "version": VERSION,
        **settings,
        "painted": fit.painted,
        "config": asdict(fit.config),
        "view": {
            name: getattr(fit.view, name) for name in ("given_size", "span", "least_sharpness", "crop", "gain", "rough")
        },
    }
    groups = {
        "view": {"reference": fit.view.reference, "looks": fit.view.looks},
        "fit": {"mask": fit.mask},
        "known": numbered("object", [each.arrays() for each in fit.known]),
        "tracks": fit.track_densities.arrays(),
        "scene": fit.scene.arrays(),
        "evidence": vars(fit.held_out),
        "samples": vars(fit.samples),
        "lights": light_arrays(fit.lights),
        "visibility": fit.visibility.arrays(),
        "gallery": fit.gallery.arrays() if fit.gallery else {},
    }
    arrays = {f"{group}.{name}": array for group, members in groups.items() for name, array in members.items()}
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    # It is private because it holds pictures of the place.
    with write_atomically(path, private=True) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():  # With no dates, so that equal models are equal files.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def read_model(path: Path) -> tuple[Fit, dict[str, Any]]:
    """The fit, and the model's `SETTINGS`."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it is over the limit of {MAX_BYTES // 10**6} MB")
            header = json.loads(_array(archive, "header.npy").tobytes())
            if header["format"] != FORMAT:
                raise ValueError("it is of another format")
            if header["version"] > VERSION:
                raise SqdvisionError(
                    f"{path} is a model of version {header['version']}, and this release reads up to {VERSION}. "
                    "Upgrade sqdvision."
                )
            groups: dict[str, dict[str, Any]] = {}
            for name in archive.namelist():
                group, member = name.split(".")[:2]
                groups.setdefault(group, {})[member] = _array(archive, name)
        sizes = {name: tuple(header["view"][name]) for name in ("given_size", "crop") if header["view"].get(name)}
        view = View(**groups["view"], **header["view"] | sizes)
        migrate(header, groups, view)
        fit = _fit_of(header, groups, view)
        left_out = tuple((shown_source(source), reason) for source, reason in header["left_out"])
        return fit, {name: header[name] for name in SETTINGS} | {"left_out": left_out}
    except PermissionError as error:
        raise SqdvisionError(
            f"Cannot read the model {path}: {error.strerror}. A model holds pictures, so it is saved for its owner "
            "alone. Run as that user, or give the file to this one."
        ) from error
    except OSError as error:
        raise SqdvisionError(
            f"Cannot read the model {path}: {error.strerror}. Check the path, or make one with `sqdvision calibrate`."
        ) from error
    except _DAMAGE as error:
        raise SqdvisionError(
            f"{path} is damaged or is no model ({error}). Restore it, or make one with `sqdvision calibrate`."
        ) from error


def _fit_of(header: dict[str, Any], groups: dict[str, dict[str, Any]], view: View) -> Fit:
    config = Config.from_json(header["config"])
    scene: Scene
    if header["method"] == "local":
        scene = LocalScene.from_arrays(groups["scene"], config)
    else:
        scene = GlobalScene.from_arrays(groups["scene"])
    fit = Fit(
        view,
        groups["fit"]["mask"],
        scene,
        HeldOut(**groups["evidence"]),
        Samples(**groups["samples"]),
        header["painted"],
        config,
        TrackDensities.from_arrays(groups["tracks"]),
        Gallery.from_arrays(groups["gallery"]) if groups.get("gallery") else None,
        tuple(map(KnownObject.from_arrays, grouped(groups.get("known", {}), "object"))),
        lights_from_arrays(groups.get("lights", {})),
    )
    if "visibility" in groups:
        vars(fit)["visibility"] = Visibility.from_arrays(groups["visibility"])  # It fills the cached property.
    return fit


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        member.read()  # The checksum is tested at the end.
    return np.asarray(array)
