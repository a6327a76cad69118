"""The bases of the prices, with no network to change them, and the covers that the network sees."""

import numpy as np
import pytest
from scipy.optimize import linprog

from vnfgym import Demand, Function, Instance, Link, Node, Objective, solve
from vnfgym.envs import PriceEpisodes
from vnfgym.envs.prices.set_cover import count_by_coverage, fractional_cover


def at_the_bases(instance, **options):
    env = PriceEpisodes(**options)
    seen = env.begin([instance], 1, 0)
    while len(env.playing):
        size = sum(array.size for name, array in seen.items() if name.startswith("live_"))
        seen = env.step(np.zeros((1, size)))[0]
    return env.objectives()[0]


def test_tolls_keep_a_link_for_the_demands_that_need_it_most():
    """Avoiding XY costs a demand from S one hop more, and one from X three. It has room for 150 of the 200."""
    instance = Instance(
        nodes=list("SXYDE"),
        links=[Link("X", "Y", capacity=150), *(Link(*ends) for ends in ("SX", "SD", "DE", "EY"))],
        functions=[Function("F")],
        demands=[Demand(f"{source}{n}", source, "Y", 1, []) for n in range(100) for source in "SX"],
        objective=Objective(bandwidth=1),
    )
    optimum = 100 * 1 + 50 * 2 + 50 * 3
    assert optimum <= at_the_bases(instance, warm_ups=10) < 1.02 * optimum < at_the_bases(instance, rehearse=0)


def test_rehearsals_move_the_first_demand_to_the_node_that_the_others_will_need():
    instance = Instance(
        nodes=[Node("A", activation_cost=100), Node("B", activation_cost=150)],
        links=[Link("A", "B", latency=1)],
        functions=[Function("F")],
        demands=[
            Demand("large", "A", "B", 10, ["F"]),
            *(Demand(f"confined{n}", "B", "B", 1, ["F"], max_latency=0.5) for n in range(8)),
        ],
    )
    assert at_the_bases(instance) == solve(instance, "compact").objective < at_the_bases(instance, rehearse=0)


@pytest.mark.parametrize("seed", range(5))
def test_the_fractional_cover_is_feasible_and_near_the_linear_programmes(seed):
    rng = np.random.default_rng(seed)
    reach, costs = rng.random((40, 12)) < 0.35, rng.uniform(1, 3, 12)
    rows = reach[reach.any(axis=1)].astype(float)
    least, cover = linprog(costs, -rows, -np.ones(len(rows))).fun, fractional_cover(reach, costs)
    assert (rows @ cover).min() == pytest.approx(1)
    assert least - 1e-9 <= costs @ cover < 1.25 * least


def test_demands_are_counted_by_the_used_nodes_in_their_reach():
    rng = np.random.default_rng(0)
    reach, used = rng.random((30, 6)) < 0.5, rng.random((3, 6)) < 0.4
    for count, found in enumerate(count_by_coverage(reach, used)):
        assert found.tolist() == [sum(row * ((row & open_).sum() == count) for row in reach).tolist() for open_ in used]
