"""No bound is above an optimum, and each is as strong as it should be where the answer is known."""

import random
from dataclasses import replace
from itertools import islice, product
from math import inf

import numpy as np
import pytest
from scipy.optimize import linprog

import vnfgym
from exhaustive import all_routes, offline_seeds, solved_tiny
from instances import ROOT, line, sample
from vnfgym import Demand, Function, Instance, Link, Node, Objective, Rules, solve
from vnfgym.baselines.bounds import jobs
from vnfgym.baselines.bounds.counting import counting_bound
from vnfgym.baselines.bounds.grouped_flow import suits_grouped_flow
from vnfgym.baselines.bounds.needs import bins_needed
from vnfgym.baselines.bounds.route_lp.branching import BranchAndPrice
from vnfgym.baselines.bounds.route_lp.generation import RouteLp
from vnfgym.baselines.bounds.route_lp.master import Box
from vnfgym.baselines.bounds.site_sets import suits_site_sets
from vnfgym.baselines.lp.lower_bound import Bound, rounded_up
from vnfgym.catalogue import record
from vnfgym.engine.facility_location import suits_facility_location
from vnfgym.engine.single_demand import SingleDemandRouter

SEEDS = offline_seeds(120)


def counted(instance):
    return counting_bound(SingleDemandRouter(instance))


def by_flow(instance):
    told = []
    jobs.prove_by_flow(instance, inf, inf, told.append)
    return told[-1].value


def by_facilities(instance):
    told = []
    jobs.prove_by_facilities(instance, inf, told.append)
    return told[-1].value


def by_site_sets(instance, objective):
    told = []
    jobs.prove_by_site_sets(instance, 0.0, objective, inf, told.append)
    return max((message.value for message in told if isinstance(message, Bound)), default=0.0)


def by_branching(instance, rounds=60):
    lp = RouteLp(*jobs.prepare_model(instance))
    return max(islice(BranchAndPrice(lp, lp.first_master(None), inf).bounds(), rounds))


def at_the_root(instance, rounds=60):
    lp = RouteLp(*jobs.prepare_model(instance))
    return max(
        each.bound
        for each in islice(lp.rounds(lp.first_master(None), Box(lp.placement.lower, lp.placement.upper)), rounds)
    )


@pytest.mark.parametrize(
    ("bound", "suits", "least_met"),
    [
        (lambda instance: counted(instance).value, lambda _: True, 0.3),
        (by_flow, suits_grouped_flow, 0.1),
        (by_facilities, lambda router: suits_facility_location(router.encoded), 0.1),
        (lambda instance: by_branching(instance, 25), lambda _: True, 0.6),
    ],
    ids=["counting", "grouped flow", "facility location", "route LP"],
)
def test_no_bound_is_above_the_optimum_of_exhaustive_search_and_many_are_near_it(bound, suits, least_met):
    ratios = []
    for instance, optimum, _ in map(solved_tiny, SEEDS):
        if optimum is not None and suits(SingleDemandRouter(instance)):
            value = bound(instance)
            assert value <= optimum * (1 + 1e-9), instance.name
            ratios += [value / optimum] if optimum else []
    assert len(ratios) > 15
    assert np.mean(np.array(ratios) > 0.99) >= least_met


@pytest.mark.parametrize("name", sample(["cost/polska-small", "cost/pdh-small", "cost/di-yuan-small"], 3))
def test_facility_location_lies_between_counting_and_the_proven_optimum(name):
    instance = vnfgym.load(name)
    assert counted(instance).value < by_facilities(instance) <= record(instance).objective


def tight_ring(seed):
    """One function on a ring with a chord, whose links are so narrow that they decide how many sites are needed."""
    rng = random.Random(seed)
    ids = "ABCDEF"
    ends = [*zip(ids, ids[1:] + ids[0], strict=True), ("A", rng.choice("CDE"))]
    return Instance(
        nodes=list(ids),
        links=[Link(*pair, capacity=rng.randint(3, 6)) for pair in ends],
        functions=[Function("F", capacity=rng.choice([8, 30]), max_per_node=1)],
        demands=[Demand(f"d{index}", *rng.sample(ids, 2), rng.randint(1, 3), ["F"]) for index in range(7)],
        rules=Rules(paths=rng.choice(["simple", "walk"]), host_at_source=rng.random() < 0.7),
    )


def test_ruling_out_sets_of_sites_never_passes_the_optimum_and_often_beats_counting():
    met, beaten = [], 0
    for instance in map(tight_ring, range(20)):
        assert suits_site_sets(SingleDemandRouter(instance).encoded)
        if (optimum := solve(instance, "compact").objective) is not None:
            bound = by_site_sets(instance, objective=6)  # it is not told the optimum, so it could pass it
            assert bound <= optimum
            met.append(max(1, bound) == optimum)
            beaten += bound > counted(instance).value
    assert np.mean(met) > 0.7
    assert beaten >= 2


def test_the_quick_proof_refutes_most_infeasible_tiny_instances():
    refuted = [counted(instance).value == inf for instance, optimum, _ in map(solved_tiny, SEEDS) if optimum is None]
    assert np.mean(refuted) > 0.7


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_column_generation_reaches_the_linear_program_over_all_routes(seed):
    """With a bandwidth objective and free functions, the route LP is a plain multicommodity flow."""
    rng = random.Random(seed)
    instance = Instance(
        nodes=list("ABCDE"),
        links=[Link(*ends, capacity=9) for ends in ("AB", "BC", "CD", "DE", "EA", "BD")],
        functions=[Function("F", hosts=["B", "D"])],
        demands=[Demand(f"d{i}", *rng.sample("ACE", 2), rng.randint(3, 5), ["F"]) for i in range(5)],
        rules=Rules(paths="walk"),
        objective=Objective(bandwidth=1, rejection=10),
    )
    columns = [(d, route, cost) for d in instance.demands for route, cost in all_routes(instance, d).items()]
    crossings = [list(zip(route.path, route.path[1:], strict=False)) for _, route, _ in columns]
    loads = [
        [d.rate * arcs.count((arc.source, arc.target)) for (d, _, _), arcs in zip(columns, crossings, strict=True)]
        for arc in instance.arcs
    ]
    served = [[d is demand for d, _, _ in columns] for demand in instance.demands]
    savings = [cost - 10 * d.rate for d, _, cost in columns]
    best = linprog(savings, loads + served, [9] * len(loads) + [1] * len(served)).fun
    optimum = best + 10 * sum(demand.rate for demand in instance.demands)
    assert optimum > counted(instance).value  # the capacities bind
    assert optimum * (1 - 1e-3) <= at_the_root(instance) <= optimum * (1 + 1e-8)


def test_branching_lifts_the_route_lp_to_the_optimum_that_compact_proves():
    instance = vnfgym.load("cost/di-yuan-small")
    optimum = solve(instance, "compact").objective
    assert counted(instance).value < at_the_root(instance, 20) < 0.99 * optimum < by_branching(instance, 400) <= optimum


def test_the_eight_node_example_needs_two_sites_for_its_articulation_points():
    """Addis, Carello and Gao give 2 for this bound, and 4/3 and 1 for their relaxations."""
    assert counted(vnfgym.load(ROOT / "tests/examples/articulation-points.json")) == (2, "articulation points")


def test_bin_packing_sees_what_counting_does_not():
    demands = [Demand(f"d{index}", "A", "C", 6, ["F"]) for index in range(3)]
    assert counted(line(demands=demands, functions=[Function("F", capacity=10, max_per_node=1)])) == (3, "bin packing")
    # Instances on one node pool their capacity, so there the items do not matter.
    assert counted(line(demands=demands, functions=[Function("F", capacity=10)])).value == 2


def test_the_bins_needed_are_never_more_than_a_packing_uses():
    rng, met = random.Random(0), 0
    for _ in range(60):
        items = np.array([rng.randint(1, 10) for _ in range(5)], float)
        fewest = min(len(set(bins)) for bins in product(range(5), repeat=5) if np.bincount(bins, items).max() <= 10)
        assert bins_needed(items, 10.0) <= fewest
        met += bins_needed(items, 10.0) == fewest
    assert met >= 55


def test_grouped_flow_meets_the_published_bound_of_polska():
    instance = vnfgym.load("consolidation/polska-hl")
    assert counted(instance).value < by_flow(instance) == 4


@pytest.mark.parametrize(("network", "capacity", "rate"), [("geant", 359_868, "1103599"), ("germany50", 123, "259")])
def test_two_published_link_capacities_are_refuted_by_a_cut(network, capacity, rate):
    instance = vnfgym.load(f"consolidation/{network}-hl")
    assert counted(instance).value < inf
    found = solve(replace(instance, links=[replace(link, capacity=capacity) for link in instance.links]))
    assert found.status == "infeasible"
    assert found.meta["reason"].startswith(f"a cut is too small: a rate of {rate} must leave")


@pytest.mark.parametrize(
    ("instance", "reason"),
    [
        (line(demands=[Demand("far", "A", "C", 1, ["F"], max_latency=1)], link={"latency": 1}), 'demand "far" has no'),
        (
            line(
                [Node(n, slots=1) for n in "AB"],
                [Demand(f"d{i}", "A", "B", 1, ["F"]) for i in range(3)],
                [Function("F", capacity=1)],
            ),
            'too few slots: the nodes that can run "F"',
        ),
        (
            line(
                "ABCD", [Demand("x", "A", "B", 1, ["F"]), Demand("y", "C", "D", 1, ["F"])], [Function("F", max_sites=1)]
            ),
            'too few licences: "F" needs 2 sites',
        ),
        (
            line(
                [Node(n, cpu=1) for n in "AB"],
                [Demand(f"d{i}", "A", "B", 1, ["F"]) for i in range(3)],
                [Function("F", cpu_per_rate=1)],
            ),
            "too little cpu: the functions need 3, and the nodes have 2",
        ),
    ],
    ids=["route", "slots", "licences", "cpu"],
)
def test_infeasibility_comes_with_its_reason(instance, reason):
    found = solve(instance, "search")
    assert (found.status, found.meta["reason"][: len(reason)]) == ("infeasible", reason)
    assert solve(instance, "compact").status == "infeasible"


@pytest.mark.parametrize(("value", "step", "proven"), [(3.2, 1, 4), (3 + 1e-9, 1, 3), (0.31, 0.1, 0.4), (3.2, 0, 3.2)])
def test_a_bound_is_rounded_up_to_a_whole_step_but_never_by_its_rounding_error(value, step, proven):
    assert rounded_up(value, step) == pytest.approx(proven)
