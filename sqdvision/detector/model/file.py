"""The model file: a NumPy archive of plain arrays and a JSON header. Nothing in it is pickled."""

import json
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sqdvision.detector.methods.local.scene import LocalScene
from sqdvision.detector.methods.paper.scene import GlobalScene
from sqdvision.detector.methods.scene import Scene
from sqdvision.detector.model.fit import Fit
from sqdvision.detector.model.migrations import from_version_1, from_version_2
from sqdvision.detector.model.samples import Samples
from sqdvision.detector.statistics.thresholds import HeldOut
from sqdvision.errors import SqdvisionError
from sqdvision.files import write_atomically
from sqdvision.imaging.features.gallery import Gallery
from sqdvision.imaging.feeds.addresses import shown_source
from sqdvision.imaging.quality.lights import light_arrays, lights_from_arrays
from sqdvision.imaging.quality.visibility import Visibility
from sqdvision.imaging.view import View

FORMAT, VERSION = "sqdvision-model", 3
MAX_BYTES = 500_000_000
SETTINGS = (
    "method",
    "statistic",
    "false_alarm_every",
    "rate",
    "pictures",
    "left_out",
    "settle_after",
    "_interval_asked",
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
        "view": {
            name: getattr(fit.view, name) for name in ("given_size", "span", "least_sharpness", "crop", "gain", "rough")
        },
    }
    groups = {
        "view": {"reference": fit.view.reference, "looks": fit.view.looks},
        "fit": {"mask": fit.mask, "change": fit.change},
        "scene": fit.scene.arrays(),
        "evidence": vars(fit.held_out),
        "samples": vars(fit.samples),
        "lights": light_arrays(fit.lights),
        "visibility": fit.visibility.arrays(),
        "gallery": fit.gallery.arrays() | {"outdated": fit.accepted} if fit.gallery else {},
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
        samples = Samples(**groups["samples"])
        mask = groups["fit"]["mask"]
        change = groups["fit"]["change"]
        scene: Scene
        if header["method"] != "local":
            scene = GlobalScene.from_arrays(groups["scene"])
            held_out = HeldOut(**groups["evidence"])
        elif header["version"] == 1:
            scene, held_out = from_version_1(view, mask, samples, change, groups["scene"])
        elif header["version"] == 2:
            scene, held_out = from_version_2(groups["scene"], HeldOut(**groups["evidence"]))
        else:
            scene = LocalScene.from_arrays(groups["scene"])
            held_out = HeldOut(**groups["evidence"])
        lights = lights_from_arrays(groups.get("lights", {}))
        fit = Fit(view, mask, scene, held_out, samples, change, header["painted"], lights=lights)
        if stored := groups.get("gallery"):
            fit = replace(fit, gallery=Gallery.from_arrays(stored), outdated=stored["outdated"].reshape(mask.shape))
        if header["version"] > 1:
            vars(fit)["visibility"] = Visibility.from_arrays(groups["visibility"])  # It fills the cached property.
        header = {"settle_after": "never", "_interval_asked": True} | header  # As version 1 had it.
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


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        member.read()  # The checksum is tested at the end.
    return np.asarray(array)
