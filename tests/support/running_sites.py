"""A site that runs in the test's own process, and pictures to show it."""

from contextlib import contextmanager
from datetime import UTC, datetime

import numpy as np
from helpers import PLACE, quiet, with_box

from sqdvision.imaging.pictures.picture import Picture, Shot
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.store import Store

OTHER = (50, 120)
ONE, BOTH, SECOND = with_box(), with_box(with_box(), OTHER), with_box(at=OTHER)
START = datetime(2026, 5, 1, tzinfo=UTC)


@contextmanager
def running(path, state="state", **settings):
    with Store(path.parent / state) as store, RunningSite(Pipeline.load(path), store, **settings) as site:
        yield site


def show(site, pictures, region="gate"):
    return [site.judge(region, Shot("posted", START, Picture.from_array(each))) for each in pictures]


def incidents(site):
    return site.store.incidents.newest(before=10**6, region="", limit=100)[::-1]


def changing_light(count, seed=0):
    """A low sun that wanders over the place, as it never did in calibration."""
    rows, columns = np.mgrid[-1:1:180j, -1:1:240j]
    angles = np.arange(count) / 8
    gains = [np.exp(min(each, 1) * 0.35 * (np.cos(each) * columns + np.sin(each) * rows) - 0.1) for each in angles]
    return [quiet(1, 1000 * seed + at, PLACE * gain[..., None].astype(np.float32))[0] for at, gain in enumerate(gains)]
