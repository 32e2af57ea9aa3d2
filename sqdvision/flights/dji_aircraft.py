"""The aircraft that take WPML, with their numbers from DJI's reference (Cloud API, "DJI WPML")."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Aircraft:
    name: str
    model: int
    variant: int
    camera: int
    highest_pitch: float
    lenses: str = "wide"  # whose pictures are stored


AIRCRAFT = {
    "m3e": Aircraft("Mavic 3E", 77, 0, 66, 35),
    "m3t": Aircraft("Mavic 3T", 77, 1, 67, 35, "wide,ir"),
    "m3d": Aircraft("Matrice 3D", 91, 0, 80, 30),
    "m3td": Aircraft("Matrice 3TD", 91, 1, 81, 30, "wide,ir"),
    "m30": Aircraft("Matrice 30", 67, 0, 52, 45),
    "m30t": Aircraft("Matrice 30T", 67, 1, 53, 45, "wide,ir"),
    "m300": Aircraft("Matrice 300 RTK with an H20T", 60, 0, 43, 30, "wide,ir"),
    "m350": Aircraft("Matrice 350 RTK with an H20T", 89, 0, 43, 30, "wide,ir"),
}
DEFAULT_AIRCRAFT = "m3e"
