"""Generated pictures, and ways to run the command."""

import io
import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from PIL import ExifTags, Image

import sqdvision
from sqdvision.imaging.pictures.synthetic_scenes import landscape, photograph
from sqdvision.site.storage.history import stored_events

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "sqdvision"]
PLACE = landscape(3, (240, 180))
SPOT = (150, 110)


def quiet(count, seed=0, place=PLACE, **camera):
    random = np.random.default_rng(seed)
    return [photograph(place, random, **camera) for _ in range(count)]


def with_box(place=PLACE, at=SPOT, colour=(235, 235, 250), half=9):
    changed = place.copy()
    changed[at[1] - half : at[1] + half, at[0] - half : at[0] + half] = colour
    return changed


def story(before=5, during=5, after=0, seed=1):
    return quiet(before, seed) + quiet(during, seed + 100, with_box()) + quiet(after, seed + 200)


def save(folder, pictures, suffix="jpg", start=0):
    folder.mkdir(parents=True, exist_ok=True)
    for index, picture in enumerate(pictures, start):
        Image.fromarray(picture).save(folder / f"{index}.{suffix}", quality=95)
    return folder


def taken_at(time, pixels, format="JPEG"):
    """The bytes of a picture whose EXIF tells when it was taken, to the second and by the local clock."""
    exif, file = Image.Exif(), io.BytesIO()
    exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.DateTimeOriginal] = f"{time:%Y:%m:%d %H:%M:%S}"
    Image.fromarray(pixels).save(file, format, quality=95, exif=exif.tobytes())
    return file.getvalue()


def alarms(observations):
    return [each.index for each in observations if each.alarm]


def near(box, spot=SPOT, within=10):
    return np.hypot((box[0] + box[2]) / 2 - spot[0], (box[1] + box[3]) / 2 - spot[1]) < within


def command(*arguments, status=0, **settings):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=200, **settings)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def importing_from(*folders):
    """An environment whose processes find modules in these folders too."""
    paths = [*map(str, folders), os.environ.get("PYTHONPATH")]
    return {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, paths))}


@contextmanager
def processes():
    """Yield a way to start processes that end with the block. With no `program` it is sqdvision."""
    started = []

    def start(*arguments, program=COMMAND, **settings):
        settings = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **settings}
        started.append(subprocess.Popen([*program, *map(str, arguments)], **settings))
        return started[-1]

    try:
        yield start
    finally:
        for process in started:
            process.kill()
            process.wait()


def records(*arguments, **settings):
    lines = command(*arguments, "--json", **settings).stdout.splitlines()
    return [json.loads(line, parse_constant=pytest.fail) for line in lines]


def eventually(condition, seconds=40):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


def need(program, available=True):
    """Skip on a user's machine, and fail in CI."""
    path = shutil.which(program, path=os.environ["PATH"] + ":/usr/sbin")
    if not (path and available):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} or its parts are missing; see .ci/run")
    return path


def shift(mean=1.0, variance=1.0):
    return sqdvision.Hypotheses(sqdvision.Gaussian([0], [variance]), [sqdvision.Gaussian([mean], [variance])])


def gaussian_site(path, positions, head="", variances=None, extra=None):
    """A pipeline file of regions r0, r1, ... with a unit shift of the mean."""
    tables = [
        f'[[region]]\nname = "r{at}"\nposition = {[float(each) for each in place]}\n{(extra or {}).get(at, "")}\n'
        f"nominal = {{ mean = [0], covariance = [[{variance}]] }}\n"
        f"anomalous = [{{ mean = [1], covariance = [[{variance}]] }}]\n"
        for at, (place, variance) in enumerate(zip(positions, variances or [1] * len(positions), strict=True))
    ]
    path.write_text(head + "\n" + "".join(tables))
    return path


def picture_site(folder, model_file, sources, tail=""):
    """A pipeline file whose regions all use one model. A source of None is left out."""
    tables = [
        f"[[region]]\nname = {json.dumps(name)}\nposition = [{at * 5}, {at % 2 * 4}]\n"
        f"model = {json.dumps(str(model_file))}\n"
        + (f"source = {json.dumps(str(source))}\nrate = 10\n" if source else "")
        for at, (name, source) in enumerate(sources.items())
    ]
    (folder / "site.toml").write_text("".join(tables) + tail)
    return folder / "site.toml"


def events(state, **filters):
    return list(stored_events(state, **filters)) if (state / "state.db").exists() else []
