"""What the benchmarks share. Importing it also makes the tests' helpers and servers importable."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np

from sqdvision.imaging.pictures.painted_anomalies import clouds
from sqdvision.imaging.pictures.picture import to_jpeg
from sqdvision.imaging.pictures.synthetic_scenes import landscape, photograph

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests/support"))
SIZES = {"480p": (640, 480), "720p": (1280, 720), "1080p": (1920, 1080), "4K": (3840, 2160)}
COMMAND = [sys.executable, "-m", "sqdvision"]


def shots(size, count, *, shake=0.0, seed=0):
    """With fine grain added, so that a JPEG costs about as much to decode as a camera's."""
    random = np.random.default_rng(seed)
    place = landscape(seed, size)
    place = np.clip(place + 5 * clouds(place.shape, 4, random, 2)[..., None], 0, 255).astype(np.uint8)
    for _ in range(count):
        yield photograph(place, random, shake=shake, noise=3)


def write_folder(folder: Path, jpegs, count):
    """Hard links, so that a long feed takes no room."""
    folder.mkdir(parents=True)
    for index in range(count):
        if index < len(jpegs):
            (folder / f"{index:05}.jpg").write_bytes(jpegs[index])
        else:
            os.link(folder / f"{index % len(jpegs):05}.jpg", folder / f"{index:05}.jpg")
    return folder


def encoded(size, count, **settings):
    return [to_jpeg(each, 90) for each in shots(size, count, **settings)]


def field_data():
    if "FIELD_DATA" not in os.environ:
        sys.exit("Set FIELD_DATA to the folder of the field's pictures.")
    return Path(os.environ["FIELD_DATA"])


def noisy(picture, random):
    return to_jpeg(np.clip(picture + random.normal(0, 2, picture.shape[:2])[..., None], 0, 255).astype(np.uint8), 90)


def real_jpegs(files, count):
    """Of 1080p, going round the files, each with noise of its own."""
    pictures = [cv2.resize(decoded(each.read_bytes()), SIZES["1080p"], interpolation=cv2.INTER_CUBIC) for each in files]
    random = np.random.default_rng(0)
    return [noisy(pictures[at % len(pictures)], random) for at in range(count)]


def decoded(jpeg):
    return cv2.cvtColor(cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR), cv2.COLOR_BGR2RGB)


# A child's peak memory starts from its parent's, so a small process stands between.
_METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1000)
"""


def run_parts(*parts):
    """Run those named on the command line, or all, each in an empty folder."""
    known = {part.__name__: part for part in parts}
    if set(sys.argv[1:]) - set(known):
        sys.exit(f"Name any of: {', '.join(known)}")
    for name in sys.argv[1:] or known:
        with TemporaryDirectory() as scratch:
            known[name](Path(scratch))


def measure(*arguments, command=COMMAND):
    """Wall seconds, processor seconds and peak megabytes of one command."""
    began = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-S", "-c", _METER, *command, *map(str, arguments)])
    return time.perf_counter() - began, *map(float, output.split())
