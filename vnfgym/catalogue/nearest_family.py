"""Which family an instance is most like. Methods that were tuned or trained by family use this."""

from vnfgym.problem import Instance


def nearest_family(instance: Instance) -> str:
    """Return the family whose rules and objective are most like the instance's."""
    if instance.online:  # demands arrive over time
        if instance.version == 1:
            return "online"
        # In `chains` requests have no ends, and nothing costs anything to run.
        has_no_ends = any(demand.source is None and demand.target is None for demand in instance.demands)
        return "chains" if has_no_ends and not instance.objective.running else "edge"
    # These are the objective's coefficients for the costs of functions and of the nodes that run them.
    if not (instance.objective.install or instance.objective.activation or instance.objective.running):
        return "bandwidth"
    if all(function.max_per_node == 1 for function in instance.functions):  # no node may install a function twice
        return "consolidation"
    return "cost"
