"""Property 2.1 of Addis, Carello and Gao: if all demands need the same functions, and those are alike, then solving
for one function and running the others beside it is optimal.
"""

from dataclasses import replace

from vnfgym.problem import Instance, Route, Solution, Unsupported

from ..exact.controls import Controls
from ..exact.formulation import Formulation, Recipe
from ..exact.linear import Values


def collapsed(instance: Instance) -> Instance:
    """With the first function of the chain alone, at the cost of them all."""
    if not instance.demands:
        return instance
    chain, functions = instance.demands[0].chain, {function.id: function for function in instance.functions}
    for demand in instance.demands:
        if not demand.chain or sorted(demand.chain) != sorted(set(chain)):
            raise Unsupported(f"this chain (demand {demand.id}): all demands must need the same functions, once each")
    kept = functions[chain[0]]
    for name in chain:
        if any(
            getattr(functions[name], field) != getattr(kept, field) for field in ("capacity", "install_cost", "hosts")
        ):
            raise Unsupported(f"unlike functions ({kept.id} and {name}): capacity, cost and hosts must be the same")
    return replace(
        instance,
        functions=[kept],
        demands=[replace(demand, chain=[kept.id], order="total") for demand in instance.demands],
        objective=replace(instance.objective, install=instance.objective.install * len(chain)),
    )


class Collapsed(Formulation):
    """Another formulation's model of the collapsed instance, with the routes of the whole one."""

    def __init__(self, instance: Instance, controls: Controls, recipe: Recipe) -> None:
        super().__init__(instance)
        self.inner = recipe(collapsed(instance), controls)
        self.model, self.is_exact, self.facts = self.inner.model, self.inner.is_exact, self.inner.facts

    def routes(self, values: Values) -> dict[str, Route | None]:
        length = max((len(demand.chain) for demand in self.instance.demands), default=0)
        routes = self.inner.routes(values)
        return {name: route and Route(route.path, [*route.stages] * length) for name, route in routes.items()}

    def hint(self, start: Solution) -> dict[int, float]:
        routes = dict(start.routes or {})
        for demand, single in zip(self.instance.demands, self.inner.instance.demands, strict=True):
            if route := routes[demand.id]:
                routes[demand.id] = Route(route.path, [route.stages[demand.chain.index(single.chain[0])]])
        return self.inner.hint(Solution(routes=routes))
