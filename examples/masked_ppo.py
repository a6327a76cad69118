"""Masked PPO in plain torch on the native vector environment. It needs neither SB3 nor torch-geometric.

    python examples/masked_ppo.py [UPDATES]

The policy scores each of Route-v0's candidates from that candidate's columns and the demand's.
"""

import sys
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import torch
from gymnasium.vector import AutoresetMode
from torch import Tensor, nn
from torch.distributions import Categorical

import vnfgym

ENV, ENVS, STEPS, EPOCHS, BATCH = "vnfgym/Route-v0", 32, 64, 3, 512
LAMBDA, CLIP, RATE = 0.95, 0.2, 3e-3  # there is no discount: the return is minus the objective
KEYS = ("candidates", "demand", "action_mask")


def mlp(inputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, 1))


class Agent(nn.Module):
    def __init__(self, columns: Mapping[str, list[str]]) -> None:
        super().__init__()
        demand = len(columns["demand"])
        self.candidate, self.reject, self.critic = mlp(len(columns["candidates"]) + demand), mlp(demand), mlp(demand)

    def forward(self, seen: Mapping[str, Tensor]) -> tuple[Categorical, Tensor]:
        candidates, demand = 4 * seen["candidates"] - 1, 4 * seen["demand"] - 1
        both = torch.cat([candidates, demand[:, None].expand(-1, candidates.shape[1], -1)], 2)
        logits = torch.cat([self.candidate(both)[..., 0], self.reject(demand)], 1)
        return Categorical(logits=logits.masked_fill(seen["action_mask"] == 0, -1e9)), self.critic(demand)[:, 0]

    @torch.no_grad()
    def act(self, observation: Mapping[str, Any]) -> int:
        return int(self({key: torch.as_tensor(observation[key])[None] for key in KEYS})[0].logits.argmax())


def train(updates: int, instances: str = "cost-train", seed: int = 0) -> Agent:
    torch.manual_seed(seed)
    options: dict[str, Any] = {"instances": instances, "reward": "amortised", "penalty": 0.5, "reuse": 16}
    envs = gym.make_vec(ENV, ENVS, autoreset_mode=AutoresetMode.SAME_STEP, **options)
    agent, observation = Agent(envs.columns), envs.reset(seed=seed)[0]  # type: ignore[attr-defined]
    optimiser = torch.optim.Adam(agent.parameters(), RATE)
    for _ in range(updates):
        rows = []
        with torch.no_grad():
            for _ in range(STEPS):
                seen = {key: torch.as_tensor(observation[key]) for key in KEYS}
                policy, value = agent(seen)
                action = policy.sample()
                observation, reward, ended, _, _ = envs.step(action.numpy())
                made = {"action": action, "log_prob": policy.log_prob(action), "value": value}
                rows.append({**seen, **made, "reward": torch.tensor(reward).float(), "goes_on": torch.tensor(~ended)})
            following, advantage = agent({key: torch.as_tensor(observation[key]) for key in KEYS})[1], torch.zeros(ENVS)
            for row in reversed(rows):
                advantage = row["reward"] + row["goes_on"] * (following + LAMBDA * advantage) - row["value"]
                row["advantage"], following = advantage, row["value"]
        rollout = {key: torch.cat([row[key] for row in rows]) for key in rows[0]}
        for chosen in (part for _ in range(EPOCHS) for part in torch.randperm(ENVS * STEPS).split(BATCH)):
            batch = {key: values[chosen] for key, values in rollout.items()}
            policy, value = agent(batch)
            ratio = (policy.log_prob(batch["action"]) - batch["log_prob"]).exp()
            gain = (batch["advantage"] - batch["advantage"].mean()) / (batch["advantage"].std() + 1e-8)
            loss = -torch.minimum(ratio * gain, ratio.clamp(1 - CLIP, 1 + CLIP) * gain).mean()
            loss = loss + 0.5 * (value - batch["value"] - batch["advantage"]).square().mean()
            optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
            optimiser.step()
    return agent


if __name__ == "__main__":
    trained = vnfgym.as_method(train(int(sys.argv[1]) if sys.argv[1:] else 60).act, ENV)
    methods = {
        "this policy": trained,
        "random choice": f"random:env={ENV}",
        "greedy": "greedy",
        "amortised": "amortised",
    }
    print(vnfgym.summarise(vnfgym.evaluate("cost-validation", methods)))  # type: ignore[arg-type]
