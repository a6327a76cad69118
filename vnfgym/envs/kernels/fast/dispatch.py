"""When the quick routers are used."""

from vnfgym.problem.requirements import rule_mask

# The rules that the quick routers support: paths are simple and cost nothing, any node runs any function at once, and
# slots are a node's only limit.
SUPPORTED_RULES = rule_mask(
    {
        *("simple paths", "host_at_source", "no hosting at the source", "a partial order", "no order"),
        *("max_latency", "conflicts", "link capacity", "slots", "max_per_node", "several instances on a node"),
        *("an install weight", "an activation weight", "install_cost", "activation_cost"),
        *("rejection", "arrival", "duration"),
    }
)
