"""The scale of an instance's objective. Rewards are divided by it, so that returns are alike across instances."""

from vnfgym.engine.encoding import encode
from vnfgym.problem import Instance


def objective_scale(instance: Instance) -> float:
    """Return the `info["scale"]` of an episode on this instance: a rough estimate of its objective."""
    return float(encode(instance).header["scale"])
