import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")

import pytest
from helpers import processes, quiet
from hypothesis import settings
from networks import NOWHERE, weights_in, with_real_weights

import sqdvision

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def no_weights():
    with weights_in(NOWHERE):
        yield


@pytest.fixture
def real_weights():
    with with_real_weights():
        yield


@pytest.fixture(scope="session")
def model():
    with weights_in(NOWHERE):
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
