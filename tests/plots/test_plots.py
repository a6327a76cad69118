from dataclasses import replace
from itertools import combinations

import pytest

import vnfgym
from instances import line, routes
from vnfgym import Demand, Function, InputError, Link, Node
from vnfgym.plots import plot_learning_curve, plot_network
from vnfgym.plots.figures import own_axes, save_figure
from vnfgym.plots.network import picture


def texts(ax):
    return {text.get_text() for text in ax.texts}


def test_a_solution_shows_its_loads_sites_and_one_demands_functions():
    instance = line("ABCD", [Demand("d", "A", "C", 2, ["F"]), Demand("e", "B", "A", 1, ["F"])], name="four")
    ax = plot_network(instance, routes(d=("ABC", [1]), e=("BA", [0])), demand="d", ax=own_axes((4, 3)))
    assert ax.get_title() == "four: objective 1"
    assert texts(ax) >= {*"ABCD", "1", "F"}
    used, also_used, idle = ax.collections[0].get_linewidths()
    assert used == also_used > idle


def test_an_invalid_solution_is_not_shown_with_an_objective():
    ax = plot_network(line(link={"capacity": 0.5}), routes(d=("ABC", [1])), ax=own_axes((6, 4)))
    assert ax.get_title().endswith("2 violations")


def test_names_stay_text_and_missing_positions_are_filled_in(tmp_path):
    names = [r"$\broken{$", "<script>", "_hidden"]
    instance = replace(line([Node(names[0], position=(0, 0)), *names[1:]]), name="$^$")
    ax = plot_network(instance, routes(d=(names, [1])), demand="d", ax=own_axes((4, 3)))
    save_figure(ax, tmp_path / "picture.svg")
    assert texts(ax) >= set(names)
    assert "<script>" not in (tmp_path / "picture.svg").read_text()


def test_a_demand_without_a_route_cannot_be_drawn():
    with pytest.raises(InputError, match="no route"):
        plot_network(line(), routes(d=None), demand="d")


def test_the_learning_curve_marks_validations_that_left_instances_unsolved(tmp_path):
    (tmp_path / "curve.csv").write_text("steps,seconds,solved,cost\n0,0,0.5,1.1\n10,1,1,0.8\n")
    _, curve, short = plot_learning_curve(tmp_path, own_axes((4, 3))).lines
    assert (curve.get_xydata().tolist(), short.get_xydata().tolist()) == ([[0, 1.1], [10, 0.8]], [[0, 1.1]])


@pytest.mark.parametrize("size", [(7.5, 5.5), (6.4, 4.8)])
def test_no_labels_overlap_on_abilene_and_the_ends_of_a_demand_differ(size):
    instance = vnfgym.load("cost/abilene-0")
    ax = plot_network(instance, vnfgym.solve(instance, "amortised"), demand=instance.demands[0].id, ax=own_axes(size))
    ax.figure.draw_without_rendering()
    labels = [text for text in ax.texts if text.get_text()]
    assert {node.id for node in instance.nodes} <= texts(ax)
    pairs = combinations(labels, 2)
    assert [(a, b) for a, b in pairs if a.get_window_extent().overlaps(b.get_window_extent())] == []
    legend = ax.get_legend()
    handles = zip(legend.get_texts(), legend.legend_handles, strict=True)
    source, target = (handle for text, handle in handles if text.get_text().startswith(("source", "target")))
    assert source.get_paths()[0].vertices.tolist() != target.get_paths()[0].vertices.tolist()


def test_version_2_shows_free_ends_shared_links_and_each_nodes_fullest_resource():
    nodes = [Node("A", cpu=4, resources={"memory": 4}), Node("B", cpu=0.5), Node("C", resources={"memory": 0})]
    request = Demand("d", None, "C", 1, ["F"] * 3)
    instance = line(nodes, [request], [Function("F", per_use={"cpu": 1, "memory": 3})])
    instance = replace(instance, links=[Link("A", "B", shared=True), Link("B", "C")])
    ax = plot_network(instance, routes(d=("ABC", [0, 1, 2])), demand="d", ax=own_axes((6, 4)))
    colours = {text.get_text(): text.get_color() for text in ax.texts}
    assert colours["A\nmemory 75 %"] != colours["B\ncpu 200 %"] == colours["C\nhas no memory"]
    legend = {text.get_text() for text in ax.get_legend().get_texts()}
    assert legend >= {"source: free", "target: C", "shared: both directions count together"}
    # An episode's frame may show such a demand before it has a first node.
    assert picture(instance, routes(), (request, vnfgym.Route((), ()))).shape == (600, 800, 3)
