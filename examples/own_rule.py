"""Train under a rule and a reward of your own, and report a metric of your own.

    python examples/own_rule.py [STEPS]

The rule is "no node above 80 % cpu". The reward penalises the fullest link, and that link's fullness is the metric.
"""

import sys
from typing import Any

import gymnasium as gym

import vnfgym


class CpuHeadroom(gym.Wrapper[Any, Any, Any, Any]):
    """Masks each candidate route of Route-v0 that would take some node above 80 % of its cpu."""

    def action_masks(self) -> Any:
        env: Any = self.unwrapped
        allowed, view, demand = env.action_masks(), env.view(), env.demand
        node_index = {node.id: index for index, node in enumerate(env.instance.nodes)}
        cpu_per_rate = {function.id: function.cpu_per_rate for function in env.instance.functions}
        for action, route in enumerate(env.candidate_routes()):
            if route is not None:
                used = view.cpu_used[0].copy()  # A view's arrays have a batch axis, here of length 1.
                for node in route.path[:-1]:
                    used[node_index[node]] += demand.transit_cpu
                for function, stage in zip(demand.chain, route.stages, strict=True):
                    used[node_index[route.path[stage]]] += demand.rate * cpu_per_rate[function]
                allowed[action] &= (used <= 0.8 * view.cpu[0]).all()
        return allowed


def spare_the_fullest_link(change: vnfgym.envs.Change) -> Any:
    return change.served - 0.5 * change.state.arc_fullness.max(axis=1)


def make_env(**options: Any) -> gym.Env[Any, Any]:
    return CpuHeadroom(gym.make("vnfgym/Route-v0", reward=spare_the_fullest_link, **options))


def fullest_link(instance: vnfgym.Instance, solution: vnfgym.Solution) -> float:
    loads = vnfgym.check(instance, solution).arc_loads  # the peak of each arc over time
    return max(loads.get((arc.source, arc.target), 0) / arc.capacity for arc in instance.arcs if arc.capacity)


ENV_ID = "examples/Headroom-v0"
gym.register(ENV_ID, make_env)


def main(steps: int = 20_000, instances: Any = "online/polska-0", test: Any = "online/atlanta-0") -> Any:
    run = vnfgym.agents.train("runs/headroom", env=ENV_ID, instances=instances, steps=steps, envs=4, discount=0.9)
    return vnfgym.evaluate(test, [run, "congestion"], metrics={"fullest_link": fullest_link})


if __name__ == "__main__":
    print(main(*map(int, sys.argv[1:]))[["method", "objective", "blocked", "fullest_link"]])
