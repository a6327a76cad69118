"""What a head returns: a distribution over actions. Each method has a value for each graph of the batch."""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

_NEVER = -1e9  # not -inf, whose product with a probability of 0 is not a number


class Pick(NamedTuple):
    """One of the allowed actions."""

    logits: Tensor
    allowed: Tensor

    def noise(self, generator: torch.Generator, copies: int = 1) -> Tensor:
        uniform = torch.rand(self.logits.shape, generator=generator, device=self.logits.device)
        return -torch.log(-torch.log(uniform.clamp(min=1e-20)))

    def action(self, noise: Tensor | None = None) -> Tensor:
        """The likeliest, or with `noise` a sample."""
        return (self.logits if noise is None else self.logits + noise).masked_fill(~self.allowed, -torch.inf).argmax(1)

    def log_prob(self, actions: Tensor) -> Tensor:
        return self.log_probs().gather(1, actions.long()[:, None])[:, 0]

    def entropy(self) -> Tensor:
        logs = self.log_probs()
        return -(logs.exp() * logs).sum(1)

    def miss(self, observations: Mapping[str, Tensor]) -> Tensor:
        """How far it is from a lesson's `target`."""
        return -(observations["target"] * self.log_probs()).sum(1)

    def log_probs(self) -> Tensor:
        return self.logits.masked_fill(~self.allowed, _NEVER).log_softmax(1)


class Adjust(NamedTuple):
    """A normal change in each price that is live."""

    mean: Tensor
    log_spread: Tensor
    live: Tensor

    def noise(self, generator: torch.Generator, copies: int = 1) -> Tensor:
        """Copies of one instance come in pairs with opposite noise, which steadies the gradient."""
        pairs = 2 - copies % 2
        noise = torch.randn(len(self.mean) // pairs, self.mean.shape[1], generator=generator, device=self.mean.device)
        return torch.stack([noise, -noise][:pairs], 1).flatten(0, 1)

    def action(self, noise: Tensor | None = None) -> Tensor:
        return (self.mean if noise is None else self.mean + self.log_spread.exp() * noise).detach() * self.live

    def log_prob(self, actions: Tensor) -> Tensor:
        """Up to a constant."""
        return -((((actions - self.mean) / self.log_spread.exp()).square() / 2 + self.log_spread) * self.live).sum(1)

    def entropy(self) -> Tensor:
        return (self.log_spread * self.live).sum(1) / self.live.sum(1).clamp(min=1)

    def miss(self, observations: Mapping[str, Tensor]) -> Tensor:
        """The target is the change in each node's price of opening, which is the first of its four."""
        target = observations["target"]
        mean, live = (part[:, : 4 * target.shape[1] : 4] for part in (self.mean, self.live))
        return ((mean - target).square() * live).sum(1) / live.sum(1).clamp(min=1)


Choice = Pick | Adjust
