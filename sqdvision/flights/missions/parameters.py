"""The parameters without which an autopilot takes a mission, but does not fly it as it was planned."""

from sqdvision.flights.autopilots import PERFORMANCE
from sqdvision.flights.missions.planner import Mission


def needed_parameters(mission: Mission, *, wired: bool) -> dict[str, str]:
    """What to set, by its purpose: `camera`, `gimbal`, `return` or `speed`. DJI's aircraft need none."""
    if mission.autopilot == "dji":
        return {}
    if mission.autopilot == "ardupilot":
        camera = "CAM1_TYPE = 1 for a servo or 2 for a relay" if wired else "CAM1_TYPE to the kind of camera"
        gimbal = "MNT1_TYPE to the kind of gimbal"
        return_height = f"RTL_ALT = {100 * mission.transit_height:.0f} (centimetres)"
    else:
        # Modes 2 and 3 of TRIG_MODE would take photographs all the way.
        camera = (
            "TRIG_MODE = 4, TRIG_INTERFACE to the wiring, and an output to Camera_Trigger"
            if wired
            else "MAV_n_CONFIG to the camera's port, and MAV_n_MODE = 2"
        )
        gimbal = "MNT_MODE_IN = 4, and MNT_MODE_OUT to the kind of gimbal"
        return_height = f"RTL_RETURN_ALT = {mission.transit_height:g}"
    needed = {"camera": camera}
    if any(region.pitch is not None for region, _ in mission.stops):
        needed["gimbal"] = gimbal
    # No mission can set the autopilot's own return height, at which a failsafe sends it home from a low stop.
    if mission.transit_height != PERFORMANCE[mission.autopilot].least_return_height:
        needed["return"] = return_height
    if mission.autopilot == "px4" and mission.speed > PERFORMANCE["px4"].max_speed:
        needed["speed"] = f"MPC_XY_VEL_MAX = {mission.speed:g} or more"
    return needed
