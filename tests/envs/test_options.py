import numpy as np
import pytest

import vnfgym
from instances import line
from playing import ENVS, allowed, do, make, play
from vnfgym import Demand, Function, InputError, Instance, Link, Node, Objective, Sampler

HOP, PLACE, ROUTE = ENVS
TWO = [Function("F", install_cost=3), Function("G", hosts=["B"])]


def started(env_id, instance, **options):
    env = make(env_id, instance, **options)
    env.reset(seed=0)
    return env


def test_a_dead_end_undoes_its_rewards_pays_the_penalty_and_the_episode_goes_on():
    demands = [Demand("stuck", "A", "C", 2, ["F", "G"]), Demand("fine", "A", "C", 1, ["F"])]
    env = started(HOP, line(demands=demands, functions=TWO), lookahead=False, penalty=7)
    do(env, "move to B", "move to C")
    _, paid, _, _, info = do(env, "run F (position 0)")
    assert (paid, allowed(env)) == (-3 / info["scale"], {"reject"})
    _, refund, done, _, info = do(env, "reject")
    assert (refund, done, info["dropped"], info["masked"]) == (pytest.approx(-paid - 7), False, True, False)
    info = do(env, "move to B", "move to C", "run F (position 0)", "finish")[-1]
    assert (info["complete"], info["solution"].routes["stuck"]) == (False, None)


def test_the_look_ahead_masks_the_step_into_that_dead_end():
    instance = line(demands=[Demand("d", "A", "C", 1, ["F", "G"])], functions=TWO)
    hop = started(HOP, instance)
    do(hop, "move to B")
    assert allowed(hop) == {"run F (position 0)"}
    assert allowed(started(PLACE, instance)) == {"place F on A", "place F on B"}
    assert "place F on C" in allowed(started(PLACE, instance, lookahead=False))


def test_a_walk_cannot_circle_but_may_return_after_a_function():
    env = started(HOP, line(rules={"paths": "walk"}), lookahead=False)
    do(env, "move to B")
    assert "move to A" not in allowed(env)
    do(env, "run F (position 0)")
    assert "move to A" in allowed(env)


def test_place_takes_a_longer_leg_when_the_shortest_would_block_the_way_on():
    links = [Link(*ends) for ends in ("SM", "MH", "MT", "SX", "XY", "YH")]
    instance = Instance(
        nodes=list("SMHTXY"), links=links, functions=[Function("F")], demands=[Demand("d", "S", "T", 1, ["F"])]
    )
    assert do(started(PLACE, instance), "place F on H")[-1]["solution"].routes["d"].path == tuple("SXYHMT")


@pytest.mark.parametrize("env_id", ENVS)
def test_rejection_is_allowed_when_it_has_a_price(env_id):
    assert "reject" not in allowed(started(env_id, line()))
    _, reward, _, _, info = do(started(env_id, line(objective=Objective(install=1, rejection=5))), "reject")
    assert (reward * info["scale"], info["complete"], info["dropped"]) == (-5, True, False)


def test_a_candidates_place_tells_nothing():
    env, places = make(ROUTE, "cost/polska-small"), []
    cost = env.columns["candidates"].index("cost")
    for seed in range(400):
        observation, _ = env.reset(seed=seed)
        places.append(np.argmin(np.where(observation["action_mask"][:-1], observation["candidates"][:, cost], 9)))
    assert np.bincount(places, minlength=8).min() > 25


def test_the_candidates_hold_the_routes_of_greedy_and_amortised():
    instance = vnfgym.load("cost/nobel-us-small")
    env = started(ROUTE, instance)
    for method in ("greedy", "amortised"):
        assert vnfgym.solve(instance, method).routes[env.demand.id] in env.candidate_routes()


def test_candidates_leave_the_slot_that_a_later_demand_cannot_do_without():
    """Greedy gives B's one slot to the large demand, which could have run on C."""
    nodes = ["A", Node("B", slots=1), Node("C", activation_cost=9)]
    demands = [Demand("large", "A", "C", 2, ["F"]), Demand("confined", "A", "B", 1, ["G"])]
    instance = line(nodes, demands, [Function("F"), Function("G")], rules={"host_at_source": False})
    assert vnfgym.solve(instance, "greedy").status == "unknown"
    assert all(play(make(ROUTE, instance), seed=seed).last["complete"] for seed in range(5))


@pytest.mark.parametrize("count", [1, 20])
def test_the_number_of_candidates(count):
    env = make(ROUTE, "cost/pdh-0", candidates=count)
    offered = [observation["action_mask"][:-1].sum() for observation in play(env).observations]
    assert env.action_space.n == count + 1
    assert min(count, 9) <= max(offered) <= count


@pytest.mark.parametrize(("order", "first"), [("largest", "b"), ("smallest", "c"), ("listed", "a")])
def test_the_order_of_the_demands(order, first):
    demands = [Demand(name, "A", "C", rate, []) for name, rate in zip("abc", (2, 3, 1), strict=True)]
    assert started(ROUTE, line(demands=demands), order=order).demand.id == first


def test_a_users_reward_gets_the_change_in_each_term():
    instance = line(demands=[Demand("d", "A", "C", 4, ["F"])], functions=TWO, link={"latency": 5})
    episode = play(
        make(HOP, instance, reward=lambda change: -change.bandwidth - 10 * change.latency - 1000 * change.install)
    )
    assert sum(episode.rewards) == -8 - 100 - 3000
    episode = play(make(HOP, "cost/pdh-0", reward="acceptance"), seed=1)
    assert sum(episode.rewards) == 24 - sum(info["dropped"] for info in episode.infos) > 12


def test_features_are_picked_and_appended():
    def load_in_thousands(view):
        return view.load / 1000 + 1 / view.capacity  # infinite on padding

    features = {"nodes": ["is_target", "is_source"], "arcs": ["*", load_in_thousands]}
    instance = line(demands=[Demand("d", "A", "C", 500, [])])
    env = make(ROUTE, [instance, line("ABCD")], features=features)
    first, last = play(env, instance=instance).observations
    assert first["nodes"].tolist() == [[0, 1], [0, 0], [1, 0], [0, 0]]
    assert last["arcs"][:, -1].tolist() == [0.5, 0, 0.5, 0, 0, 0]
    assert env.columns["arcs"][-2:] == ["later_load", "load_in_thousands"]
    assert last in env.observation_space


def test_a_feature_cannot_change_the_state():
    def meddler(view):
        view.load[...] = 0

    with pytest.raises(ValueError, match="read-only"):
        started(ROUTE, line(), features={"arcs": [meddler]})


def test_columns_by_hand():
    demands = [
        Demand("now", "A", "C", 4, ["F"]),
        Demand("then", "B", "C", 3, ["F"]),
        Demand("last", "C", "A", 1, ["F"]),
    ]
    instance = line(["A", Node("B", slots=4), "C"], demands, [Function("F", capacity=5)], link={"capacity": 8})
    env = make(PLACE, instance)

    def column(observation, group, name):
        return observation[group][..., env.columns[group].index(name)].ravel().tolist()

    before, _ = env.reset(seed=0)
    assert column(before, "nodes", "later_source") == [0, 0.75, 0.25]
    assert column(before, "nodes", "later_reach") == [0.25, 1, 1]
    assert column(before, "arcs", "later_path") == [0, 0.25, 0.75, 0.25]
    assert column(before, "demand", "rate_of_rest") == [0.5]
    after, *_ = do(env, "place F on B")
    assert column(after, "arcs", "load") == [0.5, 0, 0.5, 0]
    assert column(after, "nodes", "slots_used") == [0, 0.25, 0]
    assert column(after, "pools", "spare") == pytest.approx([0, 0.2, 0])
    assert column(after, "nodes", "later_source") == [0, 0, 1]


def test_a_users_sampler_draws_from_the_environments_generator():
    sampler = Sampler(lambda rng: line("ABCDE"[: rng.integers(2, 6)]), nodes=5, arcs=8, functions=1, chain=1)
    env = make(PLACE, sampler)
    sizes = [env.reset(seed=seed)[0]["node_mask"].sum() for seed in [*range(20), *range(20)]]
    assert (set(sizes), sizes[:20]) == ({2, 3, 4, 5}, sizes[20:])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reward": "amortized"}, 'Did you mean "amortised"'),
        ({"reward": lambda change: np.nan}, "one finite number"),
        ({"features": {"node": ["*"]}}, 'Did you mean "nodes"'),
        ({"features": {"nodes": ["slots_use"]}}, 'Did you mean "slots_used"'),
        ({"features": {"nodes": [lambda view: view.rate]}}, r"gave the shape \(1,\), and \(1, 3\) is needed"),
        ({"features": {"nodes": [lambda view: view.slots]}}, "gave inf"),
        ({"candidates": 0}, "candidates: expected a number of at least 1"),
        ({"penalty": -1}, "penalty: expected a number of at least 0"),
        ({"order": "biggest"}, "order: expected 'largest'"),
    ],
)
def test_a_bad_option_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        play(make(ROUTE, line(), **options))
