"""Generated sites: the demo, and the paper's examples and experiment."""

from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

import numpy as np

from sqdvision.detector.calibration.calibrator import calibrate
from sqdvision.files import write_atomically
from sqdvision.imaging.feeds.recorded.recordings import array_shot
from sqdvision.imaging.pictures.painted_anomalies import smoke
from sqdvision.imaging.pictures.picture import Size, to_jpeg
from sqdvision.imaging.pictures.synthetic_scenes import landscape, photograph
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.running.notifier import Listener
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.store import Store

DEMO_REGIONS = {"ridge": (0, 8), "farm": (10, 6), "depot": (5, 0)}
QUIET_PICTURES, LATER_PICTURES = 40, 50
_DEMO_SMOKE = {"ridge": range(14, 30), "depot": range(32, 50)}
_EXPERIMENT_SMOKE = {"region 2": 12, "region 3": 20}
_EXPERIMENT_LOOKS = 150


class DemoPlace:
    """A generated place, seen from a slightly different pose on each visit."""

    def __init__(self, number: int, size: Size = (320, 240), seed: int = 0) -> None:
        self.scene = landscape(number, size)
        self.random = np.random.default_rng([number, seed])
        self.fire = np.random.default_rng(number).uniform([0.3, 0.42], [0.7, 0.55]) * size

    def picture(self, smoke_age: int | None = None) -> np.ndarray:
        scene = self.scene
        if smoke_age is not None:
            radius = scene.shape[0] * min(0.05 + 0.006 * smoke_age, 0.11)
            scene = smoke(scene, self.fire[0], self.fire[1], radius, min(0.45 + 0.1 * smoke_age, 0.85), self.random)
        return photograph(scene, self.random, shake=0.006, exposure=0.04)


def example_path(name: str) -> Path:
    return Path(str(files("sqdvision_pipelines") / f"{name}.toml"))


def example(name: str) -> Pipeline:
    return Pipeline.load(example_path(name))


def write_demo(folder: Path, progress: Callable[[], None]) -> Path:
    """Write three regions' pictures and models, and return their pipeline file."""
    tables = []
    for number, (name, position) in enumerate(DEMO_REGIONS.items()):
        place = DemoPlace(number)
        smoky = _DEMO_SMOKE.get(name, range(0))
        for kind, count in (("quiet", QUIET_PICTURES), ("later", LATER_PICTURES)):
            (folder / name / kind).mkdir(parents=True, exist_ok=True)
            for at in range(count):
                age = at - smoky.start if kind == "later" and at in smoky else None
                (folder / name / kind / f"{at:03}.jpg").write_bytes(to_jpeg(place.picture(age), 92))
        calibrate(folder / name / "quiet").save(folder / f"{name}.sqd")
        tables.append(f'[[region]]\nname = "{name}"\nposition = {list(position)}\nmodel = "{name}.sqd"\n')
        progress()
    sources = [
        f'{table}quiet = "{name}/quiet"\nsource = "{name}/later"\n'
        for table, name in zip(tables, DEMO_REGIONS, strict=True)
    ]
    for name, text in (("posted.toml", "\n".join(tables)), ("site.toml", "\n".join(sources))):
        with write_atomically(folder / name) as file:
            file.write(text.encode())
    return folder / "site.toml"


def run_experiment(folder: Path, listener: Listener, seed: int) -> tuple[Pipeline, dict[str, int]]:
    """Three robots patrol eight generated places. Returns the index of each region's first picture with smoke."""
    pipeline = Pipeline(example("experiment").table, folder / "experiment.toml")
    places = {name: DemoPlace(10 + number, seed=seed) for number, name in enumerate(pipeline.names)}
    for name, place in places.items():
        calibrate([place.picture() for _ in range(24)]).save(pipeline.regions[name].model_path)
    with Store(None) as store:
        site = RunningSite(pipeline, store)
        looks = dict.fromkeys(places, 0)
        burning = dict(_EXPERIMENT_SMOKE)
        site.notifier.listeners.append(listener)
        site.roster.layout.dispatcher.random = np.random.default_rng(seed)
        for vehicle in pipeline.patrol.vehicles * _EXPERIMENT_LOOKS:
            name = pipeline.names[site.roster.layout.dispatcher.next(vehicle, site.roster.values)]
            age = looks[name] - burning[name] if looks[name] >= burning.get(name, np.inf) else None
            if site.judge(name, array_shot(places[name].picture(age), f"{name}, look {looks[name]}"))["alarm"]:
                burning.pop(name, None)
            looks[name] += 1
    return pipeline, _EXPERIMENT_SMOKE
