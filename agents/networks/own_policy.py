"""A user's own policy: a whole torch module, fitted to the trainers and to `as_method`.

The module's `forward` takes a torch-geometric batch from `to_batch`. It returns a (graphs, actions) tensor: logits, or
in Price-v0 the mean action. It may return a pair of that and the critic's values, one for each graph, which PPO needs.
"""

import inspect
from collections.abc import Callable, Mapping
from math import log
from typing import Any

import torch
from torch import Tensor, nn

from vnfgym.problem import InputError

from ..array_types import Observation
from ..batching import as_tensors, to_batch
from ..environments import PRICE
from .base import Architecture, PolicyNetwork
from .distributions import ActionDistribution, MaskedCategorical, MaskedNormal

PolicyMaker = Callable[..., nn.Module]
"""Makes a module, given a dict with the number of features in each group of the observation. It is usually a class."""

_INITIAL_STD = 0.1  # of the noise on each value of an action of Price-v0. Training changes it.


class OwnNetwork(PolicyNetwork):
    """Holds the module that `make_policy` makes. That gets `hidden` and `layers` if it has such parameters."""

    def __init__(self, architecture: Architecture, make_policy: PolicyMaker, options: Mapping[str, Any]) -> None:
        super().__init__(architecture)
        parameters = inspect.signature(make_policy).parameters
        sizes = {name: getattr(architecture, name) for name in ("hidden", "layers") if name in parameters}
        try:
            inspect.signature(make_policy).bind(architecture.widths, **sizes | dict(options))
        except TypeError as error:
            raise InputError(
                f"policy: {architecture.policy} must take the features' widths and the policy_options: {error}"
            ) from None
        self.policy = make_policy(architecture.widths, **sizes | dict(options))
        if not isinstance(self.policy, nn.Module) or not list(self.policy.parameters()):
            raise InputError(f"policy: {architecture.policy} must make a torch module that has parameters")
        self.log_std = nn.Parameter(torch.full((1, 1), log(_INITIAL_STD))) if architecture.env == PRICE else None

    def _outputs(self, tensors: dict[str, Tensor]) -> tuple[ActionDistribution, Tensor]:
        scores, values = _call(self.policy, tensors)
        self.has_critic = values is not None
        allowed = tensors["action_mask"] != 0
        values = scores.new_zeros(len(scores), 1) if values is None else values
        if self.log_std is None:
            return MaskedCategorical(scores, allowed), values
        return MaskedNormal(scores, self.log_std.expand(1, scores.shape[1]), allowed), values


def as_agent(policy: nn.Module) -> Callable[[Observation], Any]:
    """Turn a torch module that you have trained yourself into an agent for `vnfgym.as_method`.

    Args:
        policy: A module such as `train` takes as its `policy`. The agent puts it in evaluation mode.

    Returns:
        A function that gives the module's best allowed action for one observation.

    Raises:
        InputError: When the agent is called, if the module does not return a row of logits for each graph.
    """

    def act(observation: Observation) -> Any:
        with torch.no_grad():
            tensors = as_tensors(observation, next(policy.parameters()).device)
            scores, _ = _call(policy.eval(), tensors)
        if "resources" in observation:  # Only Price-v0 has this group, and its action is the output itself.
            return scores[0].cpu().numpy()
        return int(MaskedCategorical(scores, tensors["action_mask"] != 0).action()[0])

    act.__name__ = type(policy).__name__  # Results are reported under this name.
    return act


def _call(policy: nn.Module, tensors: Mapping[str, Tensor]) -> tuple[Tensor, Tensor | None]:
    """Return the module's scores and its (graphs, 1) values, if it has any. Raise an error if either is misshapen."""
    output = policy(to_batch({name: tensor for name, tensor in tensors.items() if name != "target"}))
    scores, values = output if isinstance(output, tuple) and len(output) == 2 else (output, None)
    name = type(policy).__name__
    shape = tuple(tensors["action_mask"].shape)
    if not isinstance(scores, Tensor) or scores.shape != shape:
        given = tuple(scores.shape) if isinstance(scores, Tensor) else type(scores).__name__
        raise InputError(
            f"policy: {name} returned {given}, and {shape} is needed: a row for each graph and a column for each "
            "action. vnfgym.agents.node_logits and its like make that from scores of nodes and arcs."
        )
    if values is not None and values.numel() != len(scores):
        raise InputError(f"policy: {name} returned values of the shape {tuple(values.shape)}, not one for each graph")
    return scores.float(), None if values is None else values.float().reshape(-1, 1)
