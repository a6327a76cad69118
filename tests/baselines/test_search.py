import os
import signal
import threading
from itertools import pairwise

import numpy as np
import pytest

import vnfgym
from exhaustive import offline_seeds, solved_tiny
from instances import EXAMPLES, line, routes
from vnfgym import Demand, Function, InputError, Instance, Link, Node, Objective, Unsupported, check, solve
from vnfgym.engine.local_search.route_exchange import RouteExchange
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.route_table import solution_of


def test_it_finds_nearly_every_optimum_of_exhaustive_search_and_claims_nothing_false():
    missed = []
    for seed in offline_seeds(120):
        instance, optimum, _ = solved_tiny(seed)
        found = solve(instance, "search", iterations=150)
        if optimum is None:
            assert found.routes is None, seed
        else:
            assert found.bound <= optimum * (1 + 1e-9), seed
            missed += [seed] if found.objective != pytest.approx(optimum) else []
    assert len(missed) <= 2, missed


@pytest.mark.parametrize(
    "path", [path for path in EXAMPLES if not vnfgym.load(path).online], ids=lambda path: path.stem
)
def test_it_finds_the_known_answer_of_each_example(path):
    known = vnfgym.load_solution(path.with_suffix(".solution.json"))
    assert solve(path, "search", iterations=150).objective == known.objective


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("name", ["cost/polska-2", "consolidation/france-ml"])
def test_an_iteration_limit_repeats_exactly_and_the_seed_matters(name, threads):
    first, again, other = (solve(name, "search", iterations=60, seed=seed, threads=threads) for seed in (1, 1, 2))
    assert first.routes == again.routes != other.routes


@pytest.mark.parametrize(("name", "optimum"), [("sun-ll", 14), ("polska-ll", 7), ("nobel-us-ll", 8), ("cost266-hl", 3)])
def test_it_stops_at_the_published_bound_with_no_limit_to_stop_it(name, optimum):
    """The links of polska and nobel-us must be filled almost exactly, and the papers left cost266 at 4."""
    found = solve(f"consolidation/{name}", "search", iterations=10**9)
    assert (found.status, found.objective) == ("optimal", optimum)


def test_it_closes_many_sites_in_few_moves_where_repairs_fall_just_short():
    """From 39 sites, where 3 are enough. Twelve seeds give 3 to 5; one site for each good repair leaves about 20."""
    assert solve("consolidation/pioro40-hl", "search", iterations=80).objective <= 8


def test_it_beats_the_best_construction_by_far_and_its_trace_shows_how():
    found = solve("cost/polska-2", "search", iterations=200)
    assert found.objective < 0.9 * solve("cost/polska-2", "amortised").objective
    trace = found.meta["trace"]
    assert len(trace) > 2
    assert all(before[0] <= after[0] and before[1] > after[1] for before, after in pairwise(trace))
    assert trace[-1][1] == pytest.approx(found.objective)


def test_it_is_never_worse_than_its_start(tmp_path):
    good = solve("cost/polska-2", "search", iterations=300)
    vnfgym.save(good, tmp_path / "good.json")
    for start in (good, tmp_path / "good.json"):
        assert solve("cost/polska-2", "search", iterations=1, start=start).objective <= good.objective
    assert solve("cost/polska-2", "search", iterations=1).objective > good.objective


def test_two_cheap_sites_replace_a_dear_one():
    """Closing and moving sites cannot get there: one must be opened."""
    instance = line(
        "ABC",
        [Demand("left", "A", "B", 1, ["F"]), Demand("right", "C", "B", 1, ["F"])],
        [Function("F", install_cost={"A": 2, "B": 5, "C": 2})],
    )
    start = routes(left=("AB", [1]), right=("CB", [1]))
    assert solve(instance, "search", iterations=100, start=start).objective == 4


def test_the_exchange_of_routes_fills_two_links_to_the_last_unit():
    rates = [31, 29, 23, 19, 17, 13, 12, 6]
    instance = Instance(
        nodes=["S", "A", "B", "T"],
        links=[Link(*ends, capacity=75) for ends in ("SA", "AT", "SB", "BT")],
        functions=[],
        demands=[Demand(f"d{rate}", "S", "T", rate, []) for rate in rates],
    )
    rng = np.random.default_rng(0)
    search = LocalSearch(instance, rng)
    assert search.start().overload > 0
    RouteExchange(search, rng, lambda: False).step()
    assert check(instance, solution_of(search.router, search.solution.routes)).valid


@pytest.mark.parametrize(
    "instance",
    [line(demands=[]), Instance(nodes=["A"], links=[], functions=[], demands=[Demand("d", "A", "A", 1, [])])],
    ids=["no demands", "one node"],
)
@pytest.mark.parametrize("method", ["search", "auto"])
def test_nothing_to_do_is_optimal(instance, method):
    found = solve(instance, method)
    assert (found.status, found.objective) == ("optimal", 0)


def test_it_rejects_what_costs_more_to_serve():
    demands = [Demand("small", "A", "B", 1, ["F"]), Demand("large", "C", "D", 9, ["F"])]
    instance = line(
        [Node(name, activation_cost=5) for name in "ABCD"], demands, objective=Objective(activation=1, rejection=1)
    )
    found = solve(instance, "search", iterations=100)
    assert (found.objective, found.routes["small"]) == (6, None)


def test_arrivals_and_bad_options_are_refused():
    with pytest.raises(Unsupported, match=r"search cannot honour arrival \(demand late\)"):
        solve(line(demands=[Demand("late", "A", "C", 1, ["F"], arrival=2)]), "search")
    with pytest.raises(InputError, match="iterations: expected a number of at least 1"):
        solve(line(), "search", iterations=0)
    with pytest.raises(InputError, match="start: this is not a valid solution"):
        solve(line(), "search", start=routes(d=("AC", [0])))


@pytest.mark.parametrize("method", ["search", "auto"])
def test_ctrl_c_returns_the_best_so_far_and_leaves_no_thread(method):
    def interrupt_soon(instance):
        timer.start()
        return solve(instance, "amortised")

    timer = threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT))
    before = set(threading.enumerate())
    assert solve("cost/polska-2", method, time_limit=1e6, start=interrupt_soon).status == "feasible"
    timer.join()
    assert [thread for thread in set(threading.enumerate()) - before if not thread.daemon] == []
