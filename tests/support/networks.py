"""Most tests run with no weights, since the networks would make the suite several times slower."""

import os
from contextlib import contextmanager
from pathlib import Path

import pytest

from sqdvision.imaging.features import weights

NOWHERE = str(Path(__file__).parent / "no-weights")
_CHOSEN = os.environ.get(weights.FOLDER_VARIABLE)


@contextmanager
def weights_in(folder):
    """For this process and those that it starts. None stands for the hub."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(weights, "_outcomes", {})
        patch.setenv(weights.FOLDER_VARIABLE, folder or "")
        yield


@contextmanager
def with_real_weights():
    """Skip on a user's machine that cannot get them, and fail in CI."""
    with weights_in(_CHOSEN):
        for each in weights.ALL_WEIGHTS:
            if not weights.available(each):
                (pytest.fail if os.environ.get("CI") else pytest.skip)(weights.remedy(each))
        yield
