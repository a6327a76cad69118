"""The scale of an instance's objective. Rewards are divided by it, so that returns are alike across instances."""

from vnfgym.engine.encoding import encode
from vnfgym.problem import Instance


def objective_scale(instance: Instance) -> float:
    """Estimate roughly an instance's objective. Rewards are divided by this.

    Args:
        instance: The problem.

    Returns:
        The `info["scale"]` of an episode on it.

    Raises:
        Unsupported: If the environments cannot take the instance, as with a chain of over 62 functions.
    """
    return float(encode(instance).header["scale"])
