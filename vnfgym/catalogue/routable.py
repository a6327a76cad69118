"""Which demands have a route when they have the network to themselves."""

from dataclasses import replace

from vnfgym.engine.arrays import SERVED
from vnfgym.engine.construction import SHORTEST, Strategy, construct
from vnfgym.problem import Demand, Instance


def routable_demands(instance: Instance) -> list[Demand]:
    """Those for which the router finds one. They are sent one after another, and each leaves before the next."""
    in_turn = replace(
        instance,
        demands=[replace(demand, arrival=index + 1, duration=0.5) for index, demand in enumerate(instance.demands)],
        objective=replace(instance.objective, rejection=1),
    )
    engine = construct(in_turn, Strategy(SHORTEST, rejects_dear_routes=False), "listed")
    assert engine is not None, "there is no dead end where a demand may be rejected"
    is_served = engine.state.demands["outcome"][0, : len(instance.demands)] == SERVED
    return [demand for demand, served in zip(instance.demands, is_served, strict=True) if served]
