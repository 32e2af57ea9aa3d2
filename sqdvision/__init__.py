"""Watch places through pictures. The names here are the public API; each loads on first use."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from sqdvision.calibration.fitting import calibrate as calibrate
    from sqdvision.calibration.model import Model as Model
    from sqdvision.calibration.revising import revise as revise
    from sqdvision.calibration.watching import Watcher as Watcher
    from sqdvision.calibration.watching import score as score
    from sqdvision.calibration.watching import watch as watch
    from sqdvision.control.planning import plan as plan
    from sqdvision.control.planning import simulate as simulate
    from sqdvision.density.gaussian import Gaussian as Gaussian
    from sqdvision.density.gaussian import Hypotheses as Hypotheses
    from sqdvision.detection.conformance import check_statistic as check_statistic
    from sqdvision.detection.ensemble import Ensemble as Ensemble
    from sqdvision.detection.hooks import hookimpl as hookimpl
    from sqdvision.detection.observation import Observation as Observation
    from sqdvision.detection.statistic import Statistic as Statistic
    from sqdvision.errors import SqdvisionError as SqdvisionError
    from sqdvision.routing.policies import Look as Look
    from sqdvision.routing.site import Site as Site
    from sqdvision.vision.registration import register as register
    from sqdvision.web.client import Client as Client

_HOMES = {
    "Client": "web.client",
    "Ensemble": "detection.ensemble",
    "Gaussian": "density.gaussian",
    "Hypotheses": "density.gaussian",
    "Look": "routing.policies",
    "Model": "calibration.model",
    "Observation": "detection.observation",
    "Site": "routing.site",
    "SqdvisionError": "errors",
    "Statistic": "detection.statistic",
    "Watcher": "calibration.watching",
    "calibrate": "calibration.fitting",
    "check_statistic": "detection.conformance",
    "hookimpl": "detection.hooks",
    "plan": "control.planning",
    "register": "vision.registration",
    "revise": "calibration.revising",
    "score": "calibration.watching",
    "simulate": "control.planning",
    "watch": "calibration.watching",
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
