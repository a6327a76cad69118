import itertools
from dataclasses import replace

import networkx as nx
import pytest

import vnfgym
from instances import line
from playing import ENVS, allowed, do, make, play
from vnfgym import Demand, Function, Instance, Link, Objective, Route, Solution, check, solve
from vnfgym.engine.chains import encode_chain
from vnfgym.engine.greedy import Strategy, construct
from vnfgym.engine.routing.pricing import MARGINAL
from vnfgym.problem.orders import MOST_PREFIXES


@pytest.mark.parametrize("index", range(0, 66, 11))
def test_on_a_real_network_greedy_finds_the_cheapest_of_all_routes(index):
    """Tiny instances never make the router widen its search. Here the cheapest hosts lie on no simple path."""
    instance = vnfgym.load("cost/polska-0")
    instance = replace(
        instance, nodes=[replace(n, activation_cost=0) for n in instance.nodes], demands=[instance.demands[index]]
    )
    assert solve(instance, "greedy").objective == solve(instance, "compact").objective


def test_a_host_is_allowed_exactly_when_a_simple_path_passes_it():
    for seed in range(30):
        graph = nx.gnm_random_graph(9, 11, seed=seed)
        links = [Link(*ends) for ends in graph.edges]
        env = make(
            ENVS[1],
            Instance(nodes=list(graph), links=links, functions=[Function("F")], demands=[Demand("d", 0, 1, 1, ["F"])]),
        )
        env.reset(seed=0)
        passed = set(itertools.chain.from_iterable(nx.all_simple_paths(graph, 0, 1)))
        assert allowed(env) == ({f"place F on {node}" for node in passed} or {"reject"})


def test_a_large_rate_that_has_left_takes_no_digits_of_a_small_one_with_it():
    """4e15 + 0.1 - 4e15 is 0 in floats, and the last demand would then seem to need no second instance."""
    demands = [
        Demand("small", "A", "B", 0.1, ["F"]),
        Demand("huge", "A", "B", 4e15, ["F"], duration=1),
        Demand("late", "A", "B", 0.1, ["F"], arrival=1),
    ]
    seen = []

    def load(view):
        seen.append(view.function_load[0, 0, 0])
        return view.rate * 0

    play(make(ENVS[2], line("AB", demands, [Function("F", hosts=["A"])]), features={"demand": [load]}))
    assert seen[2] == 0.1


def test_eight_unordered_functions_run_in_any_order():
    names = "HGFEDCBA"
    functions = [Function(name, hosts=[name]) for name in names]
    instance = line(names[::-1], [Demand("d", "A", "H", 1, list(names), order="none")], functions)
    assert solve(instance, "greedy").routes["d"].stages == tuple(range(7, -1, -1))


def test_a_longer_unordered_chain_is_searched_in_fewer_orders_but_hop_keeps_them_all():
    chain = encode_chain(tuple(range(20)), (), ())
    assert (len(chain.layers) <= MOST_PREFIXES, chain.every_order) == (True, False)
    names = list("ABCDEFGHIJ")
    instance = line(
        names, [Demand("d", "A", "J", 1, names[::-1], order="none")], [Function(n, hosts=[n]) for n in names]
    )
    env = make(ENVS[0], instance)
    env.reset(seed=0)
    steps = [step for i, name in enumerate(names) for step in (f"move to {name}", f"run {name} (position {9 - i})")]
    assert do(env, *steps[1:], "finish")[-1]["complete"]
    assert solve(replace(instance, functions=[Function(name) for name in names]), "greedy").objective == 10


def test_the_longest_chain_works_and_a_longer_one_is_refused_by_name():
    assert solve(line(demands=[Demand("d", "A", "C", 1, ["F"] * 62)]), "greedy").objective == 1
    with pytest.raises(
        vnfgym.Unsupported, match=r"greedy cannot honour a chain of more than 62 functions \(demand d\)"
    ):
        solve(line(demands=[Demand("d", "A", "C", 1, ["F"] * 63)]), "greedy")


def test_the_longest_possible_walk_fits_in_the_arrays():
    names = list("ABCDEFG")
    functions = [Function("there", hosts=["G"]), Function("back", hosts=["A"])]
    demands = [Demand(f"d{index}", "A", "G", 1, ["there", "back"] * 3) for index in range(40)]
    instance = line(names, demands, functions, rules={"paths": "walk"}, objective=Objective(bandwidth=1))
    path = names + (names[-2::-1] + names[1:]) * 3
    expected = Solution(routes={demand.id: Route(path, range(6, 37, 6)) for demand in demands})
    assert check(instance, expected).valid
    for method in ("greedy", "random", "random:env=Hop-v0", "random:env=Route-v0"):
        assert solve(instance, method).routes == expected.routes


def test_finding_no_route_is_not_a_tie_with_rejection():
    """The layered router looks only below the price of rejecting, and must not report that price as a route's."""
    instance = line(link={"capacity": 0}, rules=vnfgym.Rules(paths="walk"), objective=Objective(rejection=1))
    engine = construct(instance, Strategy(MARGINAL, serves_ties=True, tries_layered_router=True))
    assert engine.solution().routes == {"d": None}
