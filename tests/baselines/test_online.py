"""`path-tour`, the compiled router, `congestion` and `hindsight`."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import pytest

import vnfgym
from exhaustive import chosen_and_least_costs, solved_of_kind, solved_tiny
from instances import THOROUGH, line, tiny, tiny_of_kind
from vnfgym import Demand, Function, InputError, Objective, Rules, Solution, Unsupported, check, solve
from vnfgym.baselines.exact import driver
from vnfgym.baselines.online import batches
from vnfgym.catalogue import online, random_graph

REQUESTS = 1000 if THOROUGH else 100  # on which the three must agree
WALKS = {"rules": Rules(paths="walk"), "objective": Objective(latency=1, rejection=100)}


def alone_on_what_is_left(trace, routes, request, objective):
    """The request as an instance of its own, whose capacities are what the earlier ones leave."""
    arcs, cpu = Counter(), Counter()
    for demand in trace.demands:
        if demand.arrival < request.arrival < demand.departure and (route := routes[demand.id]):
            for tail, head in pairwise(route.path):
                arcs[tail, head] += demand.rate
                cpu[tail] += demand.transit_cpu
            for stage in route.stages:
                cpu[route.path[stage]] += demand.rate
    return replace(
        trace,
        nodes=[replace(node, cpu=round(node.cpu - cpu[node.id], 9)) for node in trace.nodes],
        links=[replace(arc, capacity=round(arc.capacity - arcs[arc.source, arc.target], 9)) for arc in trace.arcs],
        demands=[request],
        objective=objective,
    )


@pytest.mark.parametrize("seed", range(REQUESTS // 25))
def test_path_tour_compact_and_the_router_agree_on_each_request_of_a_filling_network(seed):
    minimise, objective = [("delay", Objective(latency=1)), ("utilisation", Objective(utilisation=1))][seed % 2]
    trace = online(random_graph(10 + seed % 7, 0.25, seed), seed, load=60, requests=100)
    found, outcomes = solve(trace, "per-request", minimise=minimise), Counter()
    assert found.meta["unproven"] == 0
    for request in trace.demands[3::4]:
        alone = alone_on_what_is_left(trace, found.routes, request, objective)
        cost = check(alone, Solution(routes={request.id: found.routes[request.id]})).objective
        assert solve(alone, "path-tour", minimise=minimise).objective == pytest.approx(cost), request.id
        exact = solve(alone, "compact", back_end="highs")
        assert (exact.status, exact.objective) == ("infeasible" if cost is None else "optimal", pytest.approx(cost))
        outcomes[exact.status] += 1
    assert min(outcomes["infeasible"], outcomes["optimal"]) > 0


@pytest.mark.parametrize("seed", range(120))
def test_each_route_of_the_router_is_the_cheapest_of_all(seed):
    """Given those before it, by exhaustive search; half of these have other rules too, and go to the general router."""
    instance = tiny(seed, demands=3) if seed % 2 else tiny_of_kind("tours", seed)
    instance = replace(instance, objective=replace(instance.objective, rejection=1e3 / instance.demands[0].rate))
    for chosen, least in chosen_and_least_costs(instance, solve(instance, "per-request").routes):
        assert chosen == pytest.approx(least, abs=1e-4)


@pytest.mark.parametrize("minimise", ["delay", "utilisation"])
def test_path_tour_keeps_track_of_what_earlier_requests_hold(minimise):
    trace = online("polska", load=15, requests=40)
    trace = replace(trace, nodes=[replace(node, cpu=0.6) for node in trace.nodes])
    found = solve(trace, "path-tour", minimise=minimise)
    objective = Objective(**{"latency" if minimise == "delay" else minimise: 1})
    assert None in found.routes.values()
    for request in trace.demands:
        alone = alone_on_what_is_left(trace, found.routes, request, objective)
        cost = check(alone, Solution(routes={request.id: found.routes[request.id]})).objective
        assert solve(alone, "per-request").objective == pytest.approx(cost), request.id


@pytest.mark.parametrize("seed", range(40))
def test_all_at_once_it_proves_what_exhaustive_search_finds(seed):
    instance, optimum, _ = solved_of_kind("tours", seed)
    found = solve(instance, "path-tour", batch="all", back_end=["highs", "scip", "cp-sat"][seed % 3])
    assert (found.status, found.objective) == ("infeasible" if optimum is None else "optimal", pytest.approx(optimum))
    assert solve(instance, "path-tour", batch=2).bound is None


def test_a_batch_makes_room_for_its_later_requests():
    demands = [Demand("small", "A", "B", 1, [], arrival=1), Demand("large", "A", "B", 2, [], arrival=2)]
    instance = line("AB", demands, link={"capacity": 2}, **WALKS)
    for minimise in ("objective", "delay"):
        one, two = (solve(instance, "path-tour", batch=size, minimise=minimise) for size in (1, 2))
        assert (one.objective, one.meta["saw_future"], two.objective, two.meta["saw_future"]) == (200, False, 100, True)


@pytest.mark.parametrize("seed", range(100))
def test_the_hindsight_bound_is_never_above_the_optimum(seed):
    instance, optimum, _ = solved_tiny(seed) if seed % 2 else solved_of_kind("tours", seed // 2)
    found = solve(instance, "hindsight", sweeps=40)
    if optimum is not None:
        assert found.status != "infeasible"
        assert found.bound <= optimum * (1 + 1e-9) <= (found.objective or optimum) * (1 + 2e-9)


def test_hindsight_prices_a_full_link_and_so_proves_that_something_must_be_rejected():
    """The long request would block both short ones."""
    stays = {"long": (1, 10), "first": (2, 1), "second": (4, 1)}
    demands = [Demand(name, "A", "B", 1, [], arrival=at, duration=time) for name, (at, time) in stays.items()]
    instance = line("AB", demands, link={"capacity": 1.5}, **WALKS)
    found = solve(instance, "hindsight", sweeps=300)
    assert (solve(instance, "per-request").objective, found.objective, found.routes["long"]) == (200, 100, None)
    assert 99 < found.bound <= 100


def test_congestion_beats_the_per_request_optimum_and_hindsight_beats_both():
    trace = vnfgym.load("online/polska-0")
    myopic, priced, knowing = (solve(trace, name) for name in ("per-request", "congestion", "hindsight:sweeps=60"))
    assert knowing.bound < knowing.objective < 0.95 * priced.objective < 0.8 * myopic.objective


@pytest.mark.parametrize("method", ["per-request", "congestion", "path-tour", "greedy", "random:env=Route-v0"])
def test_changing_later_requests_changes_no_earlier_decision(method):
    trace, other = (online("polska", seed, load=40, requests=50) for seed in (0, 1))
    cut = trace.demands[30].arrival
    later = [
        replace(d, id=f"x{d.id}", arrival=cut + d.arrival, rate=3 * d.rate, duration=1e4) for d in other.demands[:9]
    ]
    one, two = solve(trace, method), solve(replace(trace, demands=[*later, *trace.demands[:30]]), method)
    assert [one.routes[d.id] for d in trace.demands[:30]] == [two.routes[d.id] for d in trace.demands[:30]]
    assert one.meta["saw_future"] is False


def test_out_of_time_the_remaining_requests_are_rejected(monkeypatch):
    def ended_after_two_requests(job, arguments, is_over):
        news = []
        batches.serve_batches(*arguments, news.append)
        return news[:4]  # after each request it tells of its routes, and then of its facts

    monkeypatch.setattr(batches, "_SECONDS_BETWEEN_REPORTS", -1)
    monkeypatch.setattr(driver, "run_in_worker", ended_after_two_requests)
    demands = [Demand(f"d{index}", "A", "C", 1, ["F"], arrival=index) for index in range(5)]
    found = solve(line(demands=demands, **WALKS), "path-tour")
    assert [route is not None for route in found.routes.values()] == [True, True, False, False, False]
    assert found.meta["unproven"] == 3


def test_path_tour_refuses_what_its_model_lacks_and_bad_options():
    with pytest.raises(Unsupported, match="path-tour cannot honour simple paths"):
        solve(line(objective=Objective(latency=1)), "path-tour")
    with pytest.raises(Unsupported, match="max_sites"):
        solve(line(functions=[Function("F", max_sites=1)], **WALKS), "path-tour")
    for option in ("batch=0", "batch=some", "minimise=cost"):
        with pytest.raises(InputError, match=option.partition("=")[0]):
            solve(line(**WALKS), f"path-tour:{option}")


@pytest.mark.parametrize("method", ["path-tour", "path-tour:batch=all", "per-request", "congestion", "hindsight"])
def test_no_requests_cost_nothing(method):
    assert solve(line(demands=[], **WALKS), method).objective == 0
