import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")

import subprocess

import pytest
from helpers import COMMAND, quiet
from hypothesis import settings

import sqdvision

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def model():
    return sqdvision.calibrate(quiet(40))


@pytest.fixture(scope="session")
def model_file(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "place.sqd"
    model.save(path)
    return path


@pytest.fixture
def spawn():
    """Start processes that end with the test. With no `program` it is sqdvision."""
    started = []

    def start(*arguments, program=COMMAND, **settings):
        settings = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **settings}
        started.append(subprocess.Popen([*program, *map(str, arguments)], **settings))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
