"""Stored states of either method."""

from sqdvision.detector.methods.local.state import LocalState
from sqdvision.detector.methods.paper.scene import GlobalState
from sqdvision.detector.methods.scene import Arrays, SceneState


def state_from_arrays(arrays: Arrays) -> SceneState | None:
    """None for a `local` state of version 1, which tracked the residuals of another detector."""
    if "run" in arrays:
        return LocalState.from_arrays(arrays)
    return GlobalState(arrays["settled"]) if "settled" in arrays else None
