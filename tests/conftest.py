import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")

import pytest
from helpers import processes, quiet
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
    with processes() as start:
        yield start
