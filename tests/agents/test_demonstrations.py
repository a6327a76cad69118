"""`demonstrations`, the dataset."""

import pytest
import torch
from torch_geometric.loader import DataLoader

import vnfgym
from instances import line, one_cheap_site
from playing import ENVS, PRICE, SITE
from vnfgym import InputError, Sampler
from vnfgym.agents import demonstrations, node_logits

LINES = Sampler(one_cheap_site, nodes=6, arcs=10, functions=1, chain=1)


@pytest.fixture
def made(tmp_path):
    def made(instances=LINES, teacher="greedy", **options):
        return demonstrations(instances, teacher, **{"folder": tmp_path, "workers": 0, "progress": False, **options})

    return made


def contents(data):
    return [{name: value.tolist() for name, value in item.items()} for item in data]


def test_a_plain_loader_gives_batches_whose_targets_are_the_teachers_choices(made):
    data = made(count=8)
    [graphs] = DataLoader(data, batch_size=len(data))
    assert graphs.step.tolist() == [0, 1] * 8
    first = graphs.step == 0
    cheapest = node_logits(graphs, graphs.is_site.float()).argmax(1)
    assert torch.equal(graphs.target.argmax(1)[first], cheapest[first])
    assert graphs.target[~first, -1].tolist() == [1] * 8
    cost = graphs.x[:, vnfgym.envs.env_maker(SITE).columns()["nodes"].index("activation_cost")]
    assert cost[graphs.is_site].max() < cost[~graphs.is_site].min()


@pytest.mark.parametrize("env", [*ENVS, "vnfgym/Search-v0", PRICE])
def test_every_environment_gives_batches_of_networks_of_different_sizes(made, env):
    options = {"steps": 2, "rounds": 1} if "Search" in env else {}
    data = made(["cost/pdh-small", "cost/polska-small"], env=env, env_options=options, max_steps=2)
    [graphs] = DataLoader(data, batch_size=4)
    assert graphs.batch.bincount().tolist() == [11, 11, 12, 12]
    assert graphs.target.shape == graphs.action_mask.shape
    assert graphs.target.any(1).all() and not graphs.target[~graphs.action_mask].any()
    if "current_node" in graphs:
        assert graphs.batch[graphs.current_node].tolist() == [0, 1, 2, 3]


def test_a_later_call_makes_only_what_is_missing_or_damaged(made):
    data = made(count=3)
    files = sorted(data.folder.iterdir())
    kept = files[0].stat().st_ino
    files[1].unlink()
    files[2].write_bytes(files[2].read_bytes()[:100])
    with pytest.warns(UserWarning, match=r"2\.npz is damaged"):
        more = made(count=5)
    assert (more.folder, files[0].stat().st_ino, len(more)) == (data.folder, kept, 10)
    assert contents(more[:6]) == contents(data)


def test_whatever_changes_the_data_changes_the_folder(made):
    changes = [{}, {"seed": 1}, {"teacher": "first-fit"}, {"env_options": {"features": "raw"}}, {"max_steps": 1}]
    changes += [{"env": ENVS[1]}, {"instances": line("ABC")}, {"instances": line("ABCD")}]
    assert len({made(count=1, **change).folder for change in changes}) == len(changes)


def test_workers_make_the_same_data(made, tmp_path):
    in_parallel = made("cost-train", count=3, workers=2, folder=tmp_path / "other")
    assert contents(in_parallel) == contents(made("cost-train", count=3))


def test_an_instance_that_the_teacher_cannot_solve_has_no_items(made):
    assert {item.instance.item() for item in made([line(link={"capacity": 0}), line()])} == {1}


@pytest.mark.parametrize(
    ("options", "message"),
    [({"teacher": "serch"}, "search"), ({"count": 0}, "count"), ({"env_options": {"round": 1}}, "rounds")],
)
def test_a_wrong_argument_is_named(made, options, message):
    with pytest.raises(InputError, match=message):
        made(**options)
