"""Which of the four families an instance is most like. Methods that were tuned or trained by family use this."""

from vnfgym.problem import Instance


def nearest_family(instance: Instance) -> str:
    """Return the family whose rules and objective are most like the instance's."""
    if instance.online:  # demands arrive over time
        return "online"
    # These are the objective's coefficients for the costs of installing functions and of using nodes to run them.
    if not (instance.objective.install or instance.objective.activation):
        return "bandwidth"
    if all(function.max_per_node == 1 for function in instance.functions):  # no node may install a function twice
        return "consolidation"
    return "cost"
