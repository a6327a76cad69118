import random
from dataclasses import replace
from functools import partial
from itertools import pairwise
from math import inf

import networkx as nx
import numpy as np
import pytest

import vnfgym
from exhaustive import optima, solved_of_kind
from instances import ROOT, line
from vnfgym import Demand, Function, InputError, Instance, Link, Node, Objective, Rules, Unsupported, solve
from vnfgym.baselines.exact.controls import Controls
from vnfgym.baselines.formulations.consolidation import Strengthening
from vnfgym.baselines.formulations.path_lists import list_paths
from vnfgym.baselines.formulations.placement_routing import PlacementRouting
from vnfgym.baselines.formulations.precedence import PathChoice, PrecedenceFlow
from vnfgym.baselines.formulations.split_path import SplitPath
from vnfgym.catalogue import consolidation

KINDS = {"split-path": "consolidation", "placement-routing": "consolidation", "path": "cost", "precedence-flow": "cost"}
BACK_ENDS = ["cp-sat", "scip", "highs"]
EIGHT_NODES = ROOT / "tests/examples/articulation-points.json"
NOT_AT_SOURCE = Rules(host_at_source=False)


def agrees(found, optimum):
    return (found.status, found.objective) == ("infeasible" if optimum is None else "optimal", pytest.approx(optimum))


def random_consolidation(seed, nodes=7, demands=4, capacity=None, functions=1):
    """On a sparse network, which often has articulation points."""
    rng = random.Random(seed)
    links = {(rng.randrange(node), node) for node in range(1, nodes)}
    links |= {tuple(sorted(rng.sample(range(nodes), 2))) for _ in range(3)}
    chain = list("FGH")[:functions]
    return Instance(
        nodes=list(range(nodes)),
        links=[Link(*ends, capacity=capacity) for ends in sorted(links)],
        functions=[Function(name, capacity=7, max_per_node=1) for name in chain],
        demands=[Demand(f"d{i}", *rng.sample(range(nodes), 2), rng.randint(1, 5), chain) for i in range(demands)],
        objective=Objective(install=1),
    )


@pytest.mark.parametrize("back_end", BACK_ENDS)
@pytest.mark.parametrize("method", KINDS)
def test_it_agrees_with_exhaustive_search(method, back_end):
    solved = [solved_of_kind(KINDS[method], seed) for seed in range(40)]
    assert 3 <= sum(optimum is None for _, optimum, _ in solved) <= 25
    for instance, optimum, _ in solved:
        assert agrees(solve(instance, method, back_end=back_end, threads=1), optimum), instance.name


@pytest.mark.parametrize(
    "options", ["vi1=false,vi2=false", "vi1=false", "vi2=false", "bin_packing=true", "articulation=bound"]
)
@pytest.mark.parametrize("method", ["split-path", "placement-routing"])
def test_no_inequality_changes_the_optimum(method, options):
    for instance, optimum, _ in map(partial(solved_of_kind, "consolidation"), range(25)):
        assert agrees(solve(instance, f"{method}:{options}", threads=1), optimum), instance.name


@pytest.mark.parametrize(
    ("kind", "recipe"),
    [
        ("consolidation", partial(SplitPath, options=Strengthening())),
        ("consolidation", partial(PlacementRouting, options=Strengthening())),
        ("cost", partial(PathChoice, max_paths=99)),
        ("cost", PrecedenceFlow),
    ],
    ids=KINDS,
)
def test_a_start_solution_is_a_solution_of_the_model_and_reads_back(kind, recipe):
    """A hint that broke a row would be ignored without a word."""
    for instance, optimum, best in map(partial(solved_of_kind, kind), range(40)):
        for start in best[:3]:
            formulation = recipe(instance, Controls(inf))
            model, values = formulation.model.matrices(), np.array(list(formulation.hint(start).values()))
            assert ((model.row_lower <= model.matrix @ values) & (model.matrix @ values <= model.row_upper)).all()
            assert (values <= model.upper).all()
            assert model.cost @ values == pytest.approx(optimum)
            assert vnfgym.Solution(routes=formulation.routes(values)) == start


def test_the_eight_node_example_has_the_papers_three_bounds():
    relaxed = [
        solve(EIGHT_NODES, method, relaxation=True, vi1=False, vi2=False, articulation=articulation).meta["relaxation"]
        for method, articulation in (("split-path", "none"), ("placement-routing", "none"), ("split-path", "bound"))
    ]
    assert relaxed == pytest.approx([4 / 3, 1, 2])


@pytest.mark.parametrize("strengthened", [False, True])
def test_the_relaxation_of_sp_is_never_below_that_of_pr(strengthened):
    """Theorem 3.1 of Addis, Carello and Gao."""
    higher = 0
    for seed in range(30):
        instance = random_consolidation(seed, capacity=[None, 8][seed % 2])
        sp, pr = (
            solve(instance, method, relaxation=True, vi1=strengthened, vi2=strengthened).meta["relaxation"]
            for method in ("split-path", "placement-routing")
        )
        sp, pr = (inf if value == "infeasible" else value for value in (sp, pr))
        assert sp >= pr - 1e-7, seed
        higher += sp > pr + 1e-3
    assert higher >= 2 or strengthened


def test_fixing_articulation_points_is_exact_only_where_links_cannot_fill():
    fixed = 0
    for instance in map(random_consolidation, range(30)):
        found = solve(instance, "split-path", articulation="fix", threads=1)
        assert agrees(found, solve(instance, "compact", threads=1).objective)
        fixed += found.meta["model"]["articulation_points"]
    assert fixed >= 5
    triangle = Instance(
        nodes=list("1234"),
        links=[Link(*ends, capacity=1) for ends in ("12", "23", "13", "34")],
        functions=[Function("F")],
        demands=[Demand(name, "1", "2", 1, ["F"]) for name in "xy"],
    )
    found = solve(triangle, "split-path", articulation="fix")
    assert (found.status, found.bound, found.meta["model"]["exact"]) == ("feasible", None, False)
    assert agrees(solve(triangle, "split-path", articulation="bound"), 1)


def test_bin_packing_lifts_the_bound_above_the_count():
    demands = [Demand(f"d{index}", "A", "C", 6, ["F"]) for index in range(3)]
    instance = line(demands=demands, functions=[Function("F", capacity=10, max_per_node=1)])
    relaxed = [
        solve(instance, "split-path", relaxation=True, bin_packing=flag).meta["relaxation"] for flag in (False, True)
    ]
    assert relaxed == pytest.approx([2, 3])


def test_collapsing_equal_chains_keeps_the_optimum_in_a_smaller_model():
    for seed in range(8):
        instance = random_consolidation(seed, capacity=8, functions=3)
        whole = solve(instance, "split-path", threads=1)
        small = solve(instance, "split-path", threads=1, collapse=True, start=whole)
        assert agrees(small, whole.objective)
        assert small.meta["model"]["variables"] < 0.5 * whole.meta["model"]["variables"]
    unlike = replace(instance, functions=[*instance.functions[:2], Function("H", capacity=9, max_per_node=1)])
    with pytest.raises(Unsupported, match=r"unlike functions \(F and H\)"):
        solve(unlike, "split-path", collapse=True)


def test_placement_routing_keeps_a_partial_order():
    functions = [
        Function("F", hosts=["A"]),
        Function("G", hosts=["B"]),
        Function("H", install_cost={"A": 1, "B": 5, "C": 3}),
    ]
    instance = line(demands=[Demand("d", "A", "C", 1, list("FGH"), order=[(1, 2)])], functions=functions)
    assert agrees(solve(instance, "placement-routing"), optima(instance)[0])


def test_it_proves_the_published_optimum_of_sun():
    assert agrees(solve(consolidation("sun", "ll"), "split-path", threads=2), 14)


@pytest.mark.parametrize("seed", range(10))
def test_the_paths_are_the_shortest_of_all_simple_paths_within_the_limit(seed):
    rng, graph = random.Random(seed), nx.gnm_random_graph(8, 20, seed)
    nx.set_edge_attributes(graph, {ends: rng.choice([0, 1, 2, 3.5]) for ends in graph.edges}, "latency")
    limit, most = rng.choice([None, 6, 9]), rng.choice([5, 100, 5000])
    instance = Instance(
        nodes=list(graph),
        links=[Link(*ends, latency=latency) for *ends, latency in graph.edges(data="latency")],
        functions=[],
        demands=[Demand("d", 0, 7, 1, [], max_latency=limit)],
    )
    every = sorted(nx.path_weight(graph, path, "latency") for path in nx.all_simple_paths(graph, 0, 7))
    every = [latency for latency in every if latency <= (limit or inf)]
    paths = list_paths(instance, most, Controls(inf))
    assert (paths.arcs @ [arc.latency for arc in instance.arcs]).tolist() == every[:most]
    assert len(np.unique(paths.arcs.toarray(), axis=0)) == len(paths.demand)
    assert paths.is_complete == (len(every) <= most)


@pytest.mark.parametrize("back_end", BACK_ENDS)
@pytest.mark.parametrize(("hosts", "status", "objective"), [(None, "feasible", 9), (["B"], "unknown", None)])
def test_with_the_optimal_path_cut_from_its_list_path_claims_nothing(back_end, hosts, status, objective):
    """The only cheap host, or the only host, is on the longer way round."""
    instance = Instance(
        nodes=list("ABC"),
        links=[Link(*ends, latency=1) for ends in pairwise("ABCA")],
        functions=[Function("F", install_cost={"A": 9, "B": 1, "C": 9}, hosts=hosts)],
        demands=[Demand("d", "A", "C", 1, ["F"])],
        rules=NOT_AT_SOURCE,
    )
    cut = solve(instance, "path", max_paths=1, back_end=back_end)
    assert (cut.status, cut.objective, cut.bound, cut.meta["model"]["exact"]) == (status, objective, None, False)
    relaxed = solve(instance, "path", max_paths=1, relaxation=True)
    assert (relaxed.status, relaxed.bound) == ("unknown", None)
    assert agrees(solve(instance, "path", max_paths=2, back_end=back_end), 1)


def with_demand(**fields):
    return {"demands": [Demand("d7", "A", "C", 2, ["F", "F"], **fields)]}


BEYOND_ALL = {
    "arrival (demand d7)": with_demand(arrival=1),
    "walks (rules.paths)": {"rules": Rules(paths="walk", host_at_source=False)},
    "cpu (node B)": {"nodes": ["A", Node("B", cpu=9), "C"]},
    "max_sites (function F)": {"functions": [Function("F", max_sites=1)]},
    "rejection (objective.rejection)": {"objective": Objective(install=1, rejection=0)},
    **{f"a {term} cost": {"objective": Objective(**{term: 1})} for term in ("bandwidth", "latency", "utilisation")},
}
BEYOND = {
    "consolidation": {
        "max_latency (demand d7)": with_demand(max_latency=5),
        "conflicts (demand d7)": with_demand(conflicts=[("F", "F")]),
        "slots (node B)": {"nodes": ["A", Node("B", slots=1), "C"]},
        "activation_cost (node B)": {"nodes": ["A", Node("B", activation_cost=1), "C"]},
        "several instances on a node (function F)": {"functions": [Function("F", capacity=0.5)]},
    },
    "cost": {
        "link capacity (arc A -> B)": {"link": {"capacity": 5}},
        "host_at_source": {"rules": Rules()},
        "a function's delay (function F)": {"functions": [Function("F", delay=1)], **with_demand(max_latency=5)},
    },
}


@pytest.mark.parametrize("method", KINDS)
def test_a_rule_that_it_does_not_model_is_refused_by_name(method):
    for rule, fields in {**BEYOND_ALL, **BEYOND[KINDS[method]]}.items():
        with pytest.raises(Unsupported) as refusal:
            solve(line(**{"rules": NOT_AT_SOURCE, **fields}), method)
        assert str(refusal.value).startswith(f"{method} cannot honour {rule}")


def test_a_refusal_names_the_methods_that_can():
    with pytest.raises(Unsupported, match=r"can: auto, compact, path, placement-routing, precedence-flow, search\.$"):
        solve(line(**with_demand(order=[(1, 0)]), rules=NOT_AT_SOURCE), "split-path")


@pytest.mark.parametrize("method", [*KINDS, "afr-l"])
def test_no_demands_cost_nothing(method):
    assert solve(line(demands=[]), method).objective == 0


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("split-path:articulation=true", "articulation: expected"),
        ("split-path:vi1=yes", "vi1: expected"),
        ("path:max_paths=0", "max_paths: expected"),
        ("compact:back_end=cplex", "back_end: expected"),
        ("compact:mps=3", "mps: expected a file name"),
        ("afr-l:call_share=2", "call_share: expected"),
    ],
)
def test_a_bad_option_is_refused(method, message):
    with pytest.raises(InputError, match=message):
        solve(vnfgym.load("cost/pdh-small") if method.startswith("path") else line(), method)
