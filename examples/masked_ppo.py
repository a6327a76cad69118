"""Train an agent for vnfgym with PPO and invalid-action masking, in one file of plain torch.

    python examples/masked_ppo.py [UPDATES]

In each step of Route-v0 the agent sees one demand and a few candidate routes for it. It picks a route, or takes the
last action to reject the demand. The policy scores each candidate from the candidate's features and the demand's. After
training, the script compares the policy with three heuristics.

PPO is from Schulman et al. (2017). This file needs neither Stable-Baselines3 nor PyTorch Geometric.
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

ENV_ID = "vnfgym/Route-v0"
OBSERVATION_KEYS = ("candidates", "demand", "action_mask")  # the parts of an observation that this agent uses

DEFAULT_UPDATES = 60
NUM_ENVS = 32
NUM_STEPS = 64  # of each environment, between two updates
NUM_EPOCHS = 3  # passes over a rollout in one update
MINIBATCH_SIZE = 512
LEARNING_RATE = 3e-3
GAE_LAMBDA = 0.95  # there is no discount factor, because the undiscounted return is minus the objective
CLIP_RANGE = 0.2
VALUE_LOSS_WEIGHT = 0.5
MAX_GRADIENT_NORM = 0.5

Transitions = dict[str, Tensor]  # a row for each transition, under keys such as "action" and "reward"


def mlp(num_inputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(num_inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, 1))


def to_tensors(observation: Mapping[str, Any]) -> dict[str, Tensor]:
    return {key: torch.as_tensor(observation[key]) for key in OBSERVATION_KEYS}


class Agent(nn.Module):
    """The policy and the value function. `feature_names` lists the features in each part of an observation."""

    def __init__(self, feature_names: Mapping[str, list[str]]) -> None:
        super().__init__()
        num_demand_features = len(feature_names["demand"])
        self.candidate = mlp(len(feature_names["candidates"]) + num_demand_features)
        self.reject = mlp(num_demand_features)
        self.critic = mlp(num_demand_features)

    def forward(self, observation: Mapping[str, Tensor]) -> tuple[Categorical, Tensor]:
        """Return the distribution over allowed actions, and the value, for each observation of a batch."""
        # Features are between 0 and 1, so they are stretched and shifted to suit tanh.
        candidates = 4 * observation["candidates"] - 1  # (batch, candidates, features)
        demand = 4 * observation["demand"] - 1  # (batch, features)
        demand_by_candidate = demand[:, None].expand(-1, candidates.shape[1], -1)
        candidate_logits = self.candidate(torch.cat([candidates, demand_by_candidate], 2))[..., 0]
        logits = torch.cat([candidate_logits, self.reject(demand)], 1)
        masked_logits = logits.masked_fill(observation["action_mask"] == 0, -1e9)
        return Categorical(logits=masked_logits), self.critic(demand)[:, 0]

    @torch.no_grad()
    def act(self, observation: Mapping[str, Any]) -> int:
        """Return the most likely action for one observation."""
        batch = {key: tensor[None] for key, tensor in to_tensors(observation).items()}
        policy, _ = self(batch)
        return int(policy.logits.argmax())


@torch.no_grad()
def collect_rollout(agent: Agent, envs: Any, observation: Any) -> tuple[Transitions, Any]:
    """Play NUM_STEPS in each environment. Return the transitions with their advantages, and the last observation."""
    steps: list[Transitions] = []
    for _ in range(NUM_STEPS):
        step = to_tensors(observation)
        policy, value = agent(step)
        action = policy.sample()
        observation, reward, terminated, _, _ = envs.step(action.numpy())
        step["action"] = action
        step["log_prob"] = policy.log_prob(action)
        step["value"] = value
        step["reward"] = torch.tensor(reward).float()
        step["continues"] = torch.tensor(~terminated)
        steps.append(step)

    # Generalised advantage estimation, from the last step back to the first.
    _, next_value = agent(to_tensors(observation))
    advantage = torch.zeros(NUM_ENVS)
    for step in reversed(steps):
        advantage = step["reward"] + step["continues"] * (next_value + GAE_LAMBDA * advantage) - step["value"]
        step["advantage"] = advantage
        next_value = step["value"]
    rollout = {key: torch.cat([step[key] for step in steps]) for key in steps[0]}
    return rollout, observation


def ppo_loss(agent: Agent, batch: Transitions) -> Tensor:
    """Return PPO's clipped policy loss plus the value loss."""
    policy, value = agent(batch)
    ratio = (policy.log_prob(batch["action"]) - batch["log_prob"]).exp()
    clipped_ratio = ratio.clamp(1 - CLIP_RANGE, 1 + CLIP_RANGE)
    advantage = batch["advantage"]
    normalised = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
    policy_loss = -torch.minimum(ratio * normalised, clipped_ratio * normalised).mean()
    # The target is the return's estimate: the value at the time of the rollout, plus the advantage.
    value_loss: Tensor = (value - batch["value"] - advantage).square().mean()
    return policy_loss + VALUE_LOSS_WEIGHT * value_loss


def train(updates: int, instances: str = "cost-train", seed: int = 0) -> Agent:
    """Train a new agent on instances from the named source, and return it."""
    torch.manual_seed(seed)
    envs: Any = gym.make_vec(
        ENV_ID,
        NUM_ENVS,
        autoreset_mode=AutoresetMode.SAME_STEP,
        instances=instances,
        reward="amortised",  # charges each route for the share of a function instance that it uses
        penalty=0.5,  # for dropping a demand that must be served
        reuse=16,  # one episode in 16 gets a new instance; the others replay a recent one, which is quicker
    )
    agent = Agent(envs.columns)
    optimiser = torch.optim.Adam(agent.parameters(), LEARNING_RATE)
    observation, _ = envs.reset(seed=seed)
    for _ in range(updates):
        rollout, observation = collect_rollout(agent, envs, observation)
        for _ in range(NUM_EPOCHS):
            for indices in torch.randperm(NUM_ENVS * NUM_STEPS).split(MINIBATCH_SIZE):
                loss = ppo_loss(agent, {key: values[indices] for key, values in rollout.items()})
                optimiser.zero_grad()
                loss.backward()
                nn.utils.clip_grad_norm_(agent.parameters(), MAX_GRADIENT_NORM)
                optimiser.step()
    return agent


def main() -> None:
    agent = train(int(sys.argv[1]) if len(sys.argv) > 1 else DEFAULT_UPDATES)
    methods: dict[str, Any] = {
        "this policy": vnfgym.as_method(agent.act, ENV_ID),
        "random choice": f"random:env={ENV_ID}",
        "greedy": "greedy",
        "amortised": "amortised",
    }
    print(vnfgym.summarise(vnfgym.evaluate("cost-validation", methods)))


if __name__ == "__main__":
    main()
