"""Shrink a model by collapsing every service chain to a single function.

Suppose that all demands need the same functions, and that those have the same capacity, cost and allowed nodes. Then it
is optimal to place one function, and to run each demand's other functions on the same node as that one. This is
Property 2.1 of Addis, Carello and Gao, "On a Virtual Network Functions Placement and Routing Problem: Some Properties
and a Comparison of Two Formulations".
"""

from dataclasses import replace

from vnfgym.problem import Instance, Route, Solution, Unsupported

from ..exact.controls import Controls
from ..exact.formulation import Formulation, FormulationBuilder
from ..exact.linear import Values

# A function's other fields need not match. The methods that collapse have already refused, by `require_modelled`, the
# rules under which those matter, such as limits on cpu, latency or the number of sites.
_FIELDS_THAT_MUST_MATCH = ("capacity", "install_cost", "hosts")  # of a function; `hosts` are the nodes that may run it


def collapsed(instance: Instance) -> Instance:
    """Return the instance with only the chain's first function, which costs as much as the whole chain did.

    Raise `Unsupported` if the demands or the functions differ, since collapsing could then lose the optimum. The user
    sees its message after the method's name and the words "cannot honour".
    """
    if not instance.demands:
        return instance
    chain = instance.demands[0].chain
    for demand in instance.demands:
        # This compares without regard to order. The set makes a first chain that repeats a function fail too.
        if not demand.chain or sorted(demand.chain) != sorted(set(chain)):
            raise Unsupported(f"this chain (demand {demand.id}): all demands must need the same functions, once each")

    functions = {function.id: function for function in instance.functions}
    kept = functions[chain[0]]
    for name in chain:
        if any(getattr(functions[name], field) != getattr(kept, field) for field in _FIELDS_THAT_MUST_MATCH):
            raise Unsupported(f"unlike functions ({kept.id} and {name}): capacity, cost and hosts must be the same")
    return replace(
        instance,
        functions=[kept],
        demands=[replace(demand, chain=[kept.id], order="total") for demand in instance.demands],
        # `install` weighs the cost of installing functions. Each copy of the kept one stands for a copy of them all.
        objective=replace(instance.objective, install=instance.objective.install * len(chain)),
    )


class Collapsed(Formulation):
    """Builds another formulation for the collapsed instance, and translates its routes to and from the whole chains.

    A formulation is an integer program, its `model`. Its `routes` turns the variables' values into routes, and its
    `hint` turns a solution into values for the solver to start from. `builder` makes the other formulation.
    """

    def __init__(self, instance: Instance, controls: Controls, builder: FormulationBuilder) -> None:
        super().__init__(instance)
        self.inner = builder(collapsed(instance), controls)  # `controls` is the solver's settings
        self.model = self.inner.model
        self.is_exact = self.inner.is_exact  # whether the model's bounds hold for the instance
        self.facts = self.inner.facts  # statistics of the model, for the user

    def routes(self, values: Values) -> dict[str, Route | None]:
        """Return the routes on which every function of the chain runs where the kept function does."""
        chain_length = max((len(demand.chain) for demand in self.instance.demands), default=0)
        routes = self.inner.routes(values)
        for demand_id, route in routes.items():
            if route is not None:
                # `stages` has the index in the path of the node that runs each function. Its one item is repeated.
                routes[demand_id] = Route(route.path, [*route.stages] * chain_length)
        return routes

    def hint(self, start: Solution) -> dict[int, float]:
        """Return the variables' values for the paths of `start`, with the hosts of the kept function alone."""
        routes = dict(start.routes or {})
        for demand, collapsed_demand in zip(self.instance.demands, self.inner.instance.demands, strict=True):
            route = routes[demand.id]
            if route is not None:
                kept_position = demand.chain.index(collapsed_demand.chain[0])
                routes[demand.id] = Route(route.path, [route.stages[kept_position]])
        return self.inner.hint(Solution(routes=routes))
