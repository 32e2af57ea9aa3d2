import os

import pytest

from sqdvision.imaging.features.weights import ALL_WEIGHTS, available, remedy


@pytest.fixture
def real_weights():
    """Skip on a user's machine that cannot get them, and fail in CI."""
    for each in ALL_WEIGHTS:
        if not available(each):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(remedy(each))
