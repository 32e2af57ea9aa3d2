"""The built-in policies, feeds, outputs and movers, registered like any plugin's."""

from sqdvision.detection.hooks import Register, hookimpl


@hookimpl
def sqdvision_register_policies(register: Register) -> None:
    from sqdvision.routing import dwell, policies

    register("uniform", policies.uniform)
    register("efficient", policies.efficient)
    register("optimal", policies.optimal)
    register("fixed", policies.Fixed)
    register("adaptive", policies.Adaptive)
    register("dwell", dwell.Dwell)
