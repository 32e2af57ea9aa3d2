"""Watch places through pictures. The names here are the public API; each loads on first use."""

import os
from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

# Both libraries report on their use by default, and read these as they load. This file runs first in every process,
# a cluster's workers included, and before any plugin.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")

if TYPE_CHECKING:
    from sqdvision.detector.calibration.calibrator import calibrate as calibrate
    from sqdvision.detector.calibration.comparison import compare as compare
    from sqdvision.detector.calibration.revision import revise as revise
    from sqdvision.detector.evaluation.evaluation import evaluate as evaluate
    from sqdvision.detector.model.model import Model as Model
    from sqdvision.detector.statistics.conformance import check_statistic as check_statistic
    from sqdvision.detector.statistics.ensemble import Ensemble as Ensemble
    from sqdvision.detector.statistics.gaussian import Gaussian as Gaussian
    from sqdvision.detector.statistics.gaussian import Hypotheses as Hypotheses
    from sqdvision.detector.statistics.statistic import Statistic as Statistic
    from sqdvision.detector.watching.observation import Observation as Observation
    from sqdvision.detector.watching.watcher import Watcher as Watcher
    from sqdvision.detector.watching.watcher import score as score
    from sqdvision.detector.watching.watcher import watch as watch
    from sqdvision.errors import SqdvisionError as SqdvisionError
    from sqdvision.hooks import hookimpl as hookimpl
    from sqdvision.imaging.registration.aligner import register as register
    from sqdvision.patrol.routing.policies import Look as Look
    from sqdvision.patrol.routing.site import Site as Site
    from sqdvision.site.pipeline.plans import plan as plan
    from sqdvision.site.pipeline.plans import simulate as simulate
    from sqdvision.web.client import Client as Client

_HOMES = {
    "Client": "web.client",
    "Ensemble": "detector.statistics.ensemble",
    "Gaussian": "detector.statistics.gaussian",
    "Hypotheses": "detector.statistics.gaussian",
    "Look": "patrol.routing.policies",
    "Model": "detector.model.model",
    "Observation": "detector.watching.observation",
    "Site": "patrol.routing.site",
    "SqdvisionError": "errors",
    "Statistic": "detector.statistics.statistic",
    "Watcher": "detector.watching.watcher",
    "calibrate": "detector.calibration.calibrator",
    "check_statistic": "detector.statistics.conformance",
    "compare": "detector.calibration.comparison",
    "evaluate": "detector.evaluation.evaluation",
    "hookimpl": "hooks",
    "plan": "site.pipeline.plans",
    "register": "imaging.registration.aligner",
    "revise": "detector.calibration.revision",
    "score": "detector.watching.watcher",
    "simulate": "site.pipeline.plans",
    "watch": "detector.watching.watcher",
}

if not TYPE_CHECKING:  # Hidden from type checkers, which would otherwise accept any misspelt name.
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'sqdvision' has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(f"sqdvision.{_HOMES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
