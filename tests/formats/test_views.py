import copy
import json
import pickle
from dataclasses import replace

import jsonschema
import pytest
import torch
from torch_geometric.data import Batch
from torch_geometric.loader import DataLoader

import vnfgym
from instances import EXAMPLES, line, routes, tiny, tiny_v2
from vnfgym import Demand, Function, InputError, Node, import_network, json_schema, to_data, to_frames, to_networkx

DEMANDS = [Demand("d", "A", "C", 3, ["F", "G"]), Demand("e", "A", "B", 2, ["F"]), Demand("f", "C", "A", 1, [])]
FUNCTIONS = [Function("F", capacity=4, install_cost=7, cpu_per_rate=2, delay=1), Function("G", hosts=["C"])]
INSTANCE = line("ABC", DEMANDS, FUNCTIONS, {"capacity": 10, "latency": 2}, objective=vnfgym.Objective(rejection=1))
SOLUTION = routes(d=("ABC", [1, 2]), e=("AB", [1]), f=None)


@pytest.mark.parametrize("seed", range(60))
def test_a_graph_and_an_instance_file_import_as_the_instance_that_they_came_from(seed, tmp_path):
    instance = tiny(seed)
    vnfgym.save(instance, tmp_path / "saved.json")
    for source in (to_networkx(instance, vnfgym.solve(instance, "greedy")), tmp_path / "saved.json"):
        again = import_network(source, name=instance.name, quiet=True)
        assert set(again.arcs) == set(instance.arcs)
        assert replace(again, links=instance.links) == instance


def test_the_graph_has_the_solutions_loads():
    graph = to_networkx(INSTANCE, SOLUTION)
    assert graph.edges["A", "B"] == {"capacity": 10, "latency": 2, "load": 5}
    assert (graph.nodes["B"]["instances"], graph.nodes["B"]["cpu_used"]) == ({"F": 2}, 10)
    assert graph.graph["routes"]["e"] == {"path": ["A", "B"], "stages": [1]}


def test_the_frames():
    frames = to_frames(INSTANCE, SOLUTION)
    assert frames["routes"][["demand", "served", "path", "hosts"]].to_numpy().tolist()[::2] == [
        ["d", True, ("A", "B", "C"), ("B", "C")],
        ["f", False, (), ()],
    ]
    assert frames["routes"]["latency"].sum() == vnfgym.check(INSTANCE, SOLUTION).terms["latency"] == 8
    assert frames["placements"].to_numpy().tolist() == [["B", "F", 2, 2, 5, 14], ["C", "G", 1, 1, 3, 1]]
    assert frames["loads"]["utilisation"].tolist() == [0.5, 0, 0.3, 0]
    with pytest.raises(InputError, match="not a solution of"):
        to_frames(line(), routes(other=("ABC", [0])))


def test_the_torch_geometric_graph():
    data = to_data(INSTANCE, SOLUTION)
    assert data.validate()
    assert (data.num_nodes, data.edge_index.tolist()) == (3, [[0, 1, 1, 2], [1, 0, 2, 1]])
    assert data.install_cost.tolist() == [[7, float("inf")], [7, float("inf")], [7, 1]]
    assert (data.chains.tolist(), data.hosts.tolist()) == ([[0, 1], [0, -1], [-1, -1]], [[1, 2], [1, -1], [-1, -1]])
    assert data.edge_load.flatten().tolist() == [5, 0, 3, 0]
    assert to_data(line("A", [], [])).chains.shape == (0, 0)


def test_graphs_with_other_chains_and_functions_share_a_batch_and_keep_their_own_hosts():
    """The first has fewer functions and shorter chains, so its rows must be padded."""
    graphs = [to_data(line("ABCD"), routes(d=("ABCD", [2]))), to_data(INSTANCE, SOLUTION)]
    for given in (graphs, pickle.loads(pickle.dumps(graphs)), [copy.deepcopy(graph).to("cpu") for graph in graphs]):
        [batch] = DataLoader(given, batch_size=2)
        assert batch.hosts.tolist() == [[2, -1], [5, 6], [5, -1], [-1, -1]]
        assert batch.chains.tolist() == [[0, -1], [0, 1], [0, -1], [-1, -1]]
        assert batch.demand_index.tolist() == [[0, 4, 4, 6], [3, 6, 5, 4]]
        assert (batch.install_cost[0, 1], batch.counts[2].tolist()) == (float("inf"), [1, 0])
        assert copy.deepcopy(batch)[1].hosts.tolist() == graphs[1].hosts.tolist()
    assert Batch.from_data_list([graphs[1]] * 2).hosts[3:].tolist() == [[4, 5], [4, -1], [-1, -1]]
    [from_a_worker] = DataLoader(graphs[::-1], batch_size=2, num_workers=1)
    assert from_a_worker.hosts.tolist() == [[1, 2], [1, -1], [-1, -1], [5, -1]]
    assert Batch.from_data_list([graphs[0], from_a_worker[0]]).hosts.tolist() == batch.hosts.tolist()
    shifted = graphs[1].hosts + 1  # A user's own arithmetic is ordinary.
    assert (type(shifted), shifted.tolist()) == (torch.Tensor, [[2, 3], [2, 0], [0, 0]])


def test_every_saved_file_meets_its_schema(tmp_path):
    validators = {kind: jsonschema.Draft202012Validator(json_schema(kind)) for kind in ("instance", "solution")}
    for validator in validators.values():
        validator.check_schema(validator.schema)
    for instance in [*map(tiny, range(40)), *map(vnfgym.load, EXAMPLES)]:
        for kind, item in (("instance", instance), ("solution", vnfgym.solve(instance, "greedy"))):
            vnfgym.save(item, tmp_path / "file.json")
            validators[kind].validate(json.loads((tmp_path / "file.json").read_text()))


@pytest.mark.parametrize(
    ("change", "is_valid"),
    [
        ({"nodes": ["A", 7, {"id": "B"}], "objective": None}, True),
        ({"nodes": [{"id": "A", "slots": -1}, {"id": "B"}]}, False),
        ({"nodes": [{"id": "A", "slot": 1}, {"id": "B"}]}, False),
        ({"links": [{"source": "A"}]}, False),
        ({"functions": [{"id": "F", "capacity": 0}]}, False),
        ({"functions": [{"id": "F", "delay": {"A": -1, "B": 0}}]}, False),
        ({"rules": {"paths": "walks"}}, False),
        ({"format": "vnfgym.solution"}, False),
        ({"extra": 1}, False),
    ],
)
def test_the_schema_and_the_reader_agree(tmp_path, change, is_valid):
    document = {
        "format": "vnfgym.instance",
        "version": 1,
        "nodes": ["A", "B"],
        "links": [],
        "functions": [],
        "demands": [],
        **change,
    }
    (tmp_path / "file.json").write_text(json.dumps(document))
    assert jsonschema.Draft202012Validator(json_schema("instance")).is_valid(document) == is_valid
    if is_valid:
        vnfgym.load(tmp_path / "file.json")
    else:
        with pytest.raises(InputError):
            vnfgym.load(tmp_path / "file.json")


WITH_MEMORY = line(
    ["A", Node("B", cpu=8, resources={"memory": 10}, running_cost=2), "C"],
    [Demand("d", None, "C", 4, ["F", "F"], needs=[{"memory": 1}, {}], value=9), Demand("e", "C", "B", 1, [])],
    [Function("F", cpu_per_rate=1, per_use={"memory": 2}, per_instance={"memory": 3}, rate_factor=0.5)],
    {"capacity": 10, "shared": True, "cost": 3},
)
ON_B = routes(d=("BC", [0, 0]), e=("CB", []))


def test_a_graph_and_a_file_of_version_2_import_as_the_instance_that_they_came_from(tmp_path):
    for instance in map(tiny_v2, range(40)):
        vnfgym.save(instance, tmp_path / "saved.json")
        for source in (to_networkx(instance), tmp_path / "saved.json"):
            again = import_network(source, name=instance.name, quiet=True)
            assert set(again.arcs) == set(instance.arcs)
            assert replace(again, links=instance.links) == instance


def test_the_graph_and_the_frames_of_version_2_have_the_resources_in_use():
    graph = to_networkx(WITH_MEMORY, ON_B)
    assert graph.nodes["B"]["resources_used"] == {"cpu": 6, "memory": 8}
    assert graph.edges["C", "B"] == {"capacity": 10, "latency": 0, "shared": True, "cost": 3, "load": 2}
    graph.nodes["B"]["resources"]["memory"] = 0  # That must leave the instance alone.
    frames = to_frames(WITH_MEMORY, ON_B)
    assert frames["resources"].to_numpy().tolist()[2:4] == [["B", "cpu", 6, 8, 0.75], ["B", "memory", 8, 10, 0.8]]
    assert (frames["routes"]["value"].tolist(), frames["routes"]["source"].isna().tolist()) == ([9, 1], [True, False])
    assert frames["loads"]["utilisation"].tolist() == [0, 0, 0.2, 0.2]
    assert list(to_frames(INSTANCE, SOLUTION)) == ["routes", "placements", "loads"]


def test_graphs_of_both_versions_share_a_batch_in_which_a_free_end_stays_free():
    assert "resources" not in to_data(INSTANCE)
    graphs = [to_data(line(), routes(d=("ABC", [1])), extended=True), to_data(WITH_MEMORY, ON_B)]
    [batch] = DataLoader(graphs, batch_size=2)
    assert batch.demand_index.tolist() == [[0, -1, 5], [2, 5, 4]]
    assert batch[1].demand_index.tolist() == [[-1, 2], [2, 1]]
    assert batch.resource_names == [["cpu"], ["cpu", "memory"]]
    assert (batch.resources[1].tolist(), batch.resources[4].tolist()) == ([float("inf")] * 2, [8, 10])
    assert batch.rates.tolist() == [[1, 1, -1], [4, 2, 1], [1, -1, -1]]
    assert batch.needs.tolist() == [[0, 0], [4, 3], [2, 2]]
    assert (batch.resources_used[4].tolist(), batch.demand_value.tolist()) == ([6, 8], [1, 9, 1])
