"""What is wrong with a camera whose picture cannot be judged."""

from enum import StrEnum

import cv2
import numpy as np


class Fault(StrEnum):
    COVERED = "covered"
    BLINDED = "blinded"
    BLURRED = "blurred"
    FOGGED = "fogged"
    TURNED_AWAY = "turned_away"
    FROZEN = "frozen"

    @property
    def advice(self) -> str:
        return {
            Fault.COVERED: "The view is covered or too dark. Check the lens and the light.",
            Fault.BLINDED: "The camera is blinded by light. Shade it or lower its exposure.",
            Fault.BLURRED: "The picture is out of focus or smeared. Clean or refocus the lens.",
            Fault.FOGGED: "Fog, haze or stray light has washed out the view. If the air is clear, wipe the lens.",
            Fault.TURNED_AWAY: "The picture shows another view. Turn the camera back, or calibrate again.",
            Fault.FROZEN: "The camera repeats one picture. Restart it, or its recorder.",
        }[self]


def sharpness(grey: np.ndarray) -> float:
    """Fine detail over coarse detail. Fog and darkness lower both alike; a soft lens only the first."""
    half = cv2.pyrDown(grey)  # At full size, sensor noise would pass for detail.
    fine, coarse = (
        cv2.meanStdDev(cv2.Laplacian(level, cv2.CV_16S))[1].item() for level in (half, cv2.pyrDown(cv2.pyrDown(half)))
    )
    return float(fine / (coarse + 0.5))


def exposure_fault(grey: np.ndarray, usual: np.ndarray) -> Fault | None:
    """A picture that is nearly all black or all white, where the `usual` one is not."""
    (dark, light), (usual_dark, usual_light) = (np.percentile(g[::4, ::4], [20, 80]) for g in (grey, usual))
    if dark > 240 > usual_dark + 20:
        return Fault.BLINDED
    return Fault.COVERED if light < 20 and light < usual_light / 4 else None


def diagnose(grey: np.ndarray, usual: np.ndarray) -> Fault:
    """Why a picture does not align with the `usual` one."""
    if fault := exposure_fault(grey, usual):
        return fault
    if np.median(grey) > 240:
        return Fault.BLINDED
    coarse = [cv2.resize(g, (32, 24), interpolation=cv2.INTER_AREA).astype(np.float32) for g in (grey, usual)]
    detail, usual_detail = (g - cv2.blur(g, (7, 7)) for g in coarse)
    alike = np.vdot(detail, usual_detail) / (np.linalg.norm(detail) * np.linalg.norm(usual_detail) + 1e-6)
    if alike > 0.6 and detail.std() > 0.1 * usual_detail.std():
        return Fault.BLURRED
    return Fault.COVERED if np.median(np.abs(detail)) < 0.25 * np.median(np.abs(usual_detail)) else Fault.TURNED_AWAY
