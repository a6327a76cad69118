"""What an agent sees of several resources, and what a reward learns of a served demand."""

from dataclasses import replace

import pytest

from instances import line, tiny_v2
from playing import ENVS, PRICE, do, first_allowed, make, play
from vnfgym import Demand, Function, InputError, Node, Objective, Sampler, Solution, Stream, check
from vnfgym.catalogue import edge_stream

TWO_RESOURCES = line(
    [Node("A", cpu=10, resources={"memory": 8}), Node("B", cpu=4, resources={"memory": 40})],
    functions=[Function("F", per_use={"cpu": 1, "memory": 4})],
    demands=[Demand("d", "A", "B", 1, ["F", "F", "F"])],
)


def test_the_cpu_features_show_the_tightest_resource_and_each_resource_can_be_asked_for():
    columns = ["cpu_used", "cpu.used", "memory.used", "memory.needed", "memory.limit", "memory.free"]
    env = make("vnfgym/Place-v0", TWO_RESOURCES, features={"nodes": columns})
    env.reset(seed=0)
    a, b = do(env, "place F on A", "place F on B")[0]["nodes"]
    assert a == pytest.approx([4 / 8, 1 / 10, 4 / 8, 4 / (4 + 4), 8 / (8 + 24), 4 / (4 + 24)])
    assert b == pytest.approx([1 / 4, 1 / 4, 4 / 40, 4 / (4 + 36), 40 / (40 + 24), 36 / (36 + 24)])
    assert env.columns["nodes"] == columns


def test_a_misspelt_resource_is_named():
    with pytest.raises(InputError, match=r'no resource "memroy"\. Did you mean "memory"'):
        make("vnfgym/Place-v0", TWO_RESOURCES, features={"nodes": ["memroy.used"]}).reset(seed=0)


@pytest.mark.parametrize("env_id", ENVS)
def test_the_steps_revenues_and_costs_add_up_to_the_checkers(env_id):
    with_revenue = 0
    for seed in range(120):
        instance = tiny_v2(seed)
        revenue, cost = (
            play(make(env_id, instance, reward=lambda change, name=name: getattr(change, name)))
            for name in ("revenue", "cost")
        )
        report = check(instance, revenue.last["solution"])
        assert (sum(revenue.rewards), sum(cost.rewards)) == pytest.approx((report.revenue, report.cost)), seed
        with_revenue += report.cost != report.revenue > 0
    assert with_revenue > 3


def test_a_streams_running_cost_counts_up_to_its_truncation():
    """A runs from 1 to 2.5 and from 3 on. The third request arrives at 5, and the episode ends then."""
    network = line([Node("A", running_cost=10), Node("B", slots=0)], demands=[], objective=Objective(running=1))

    def draw(rng, number, time):
        return [Demand(f"r{number}", "A", "A", 1, ["F"], arrival=1 + 2 * number, duration=1.5 + number)]

    env = make("vnfgym/Place-v0", Stream(network, draw, chain=1), horizon=2)
    env.reset(seed=0)
    *_, truncated, info = do(env, "place F on A", "place F on A")
    assert truncated and info["objective"] == pytest.approx(10 * (1.5 + 2))


def test_a_streams_episode_is_that_of_its_trace_although_the_window_slides():
    stream = edge_stream("polska")
    env = make("vnfgym/Route-v0", stream, horizon=700)
    observation, first = env.reset(seed=0)
    routes, truncated = {}, False
    while not truncated:
        action = first_allowed(observation)
        routes[env.demand.id] = [*env.candidate_routes(), None][action]
        observation, _, _, truncated, info = env.step(action)
    trace = stream.trace(701, first["stream_seed"])
    now = trace.demands[-1].arrival
    cut = [replace(each, duration=min(each.duration, now - each.arrival)) for each in trace.demands[:-1]]
    assert info["objective"] == pytest.approx(check(replace(trace, demands=cut), Solution(routes=routes)).objective)


def test_prices_need_a_sampler_that_declares_its_resources():
    limits = {"nodes": 2, "arcs": 2, "functions": 1, "chain": 3}
    with pytest.raises(InputError, match="needs resources=2"):
        make(PRICE, Sampler(lambda rng: TWO_RESOURCES, **limits)).reset(seed=0)
    env = make(PRICE, Sampler(lambda rng: TWO_RESOURCES, **limits, resources=2))
    env.reset(seed=0)
    assert "toll of memory on B" in env.action_meanings()
