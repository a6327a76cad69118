"""The distributions over actions that a policy returns: a categorical one, and a normal one for changes in prices.

The normal one is for Price-v0 and `prices`, in which the agent sets the prices at which demands choose their routes.

Sampling has two steps. `noise` draws from a given generator, and `action` turns that noise into an action. This lets a
caller scale the noise, or reuse it in a later episode. Every method returns one value or row for each observation.
For imitation learning, a *demonstration* is a batch of observations, each with a `target`: what a teacher would choose.

These classes do not build on `torch.distributions`, whose samplers take neither a generator nor noise. Its
log-probabilities, entropies and gradients also round differently, so using them would change the results of a seed.
"""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from ..logits import MASKED_LOGIT

PRICES_PER_NODE = 4
"""An action of `prices` begins with this many price changes for node 0, then as many for node 1, and so on.

A node's first value changes its *opening price*, which a demand pays if it is the first to run a function there. That
is the only entry whose place this module needs to know, for `MaskedNormal.imitation_loss`.
"""

_LEAST_UNIFORM = 1e-20  # keeps the logarithm of a uniform draw finite


class MaskedCategorical(NamedTuple):
    """A categorical distribution over the allowed actions."""

    logits: Tensor  # (batch, actions)
    allowed: Tensor  # (batch, actions) bool

    def noise(self, generator: torch.Generator | None, copies: int = 1) -> Tensor:
        """Draw standard Gumbel noise for each logit. `copies` is ignored; it is there to match `MaskedNormal`."""
        uniform = torch.rand(self.logits.shape, generator=generator, device=self.logits.device)
        return -torch.log(-torch.log(uniform.clamp(min=_LEAST_UNIFORM)))

    def action(self, noise: Tensor | None = None) -> Tensor:
        """Return the likeliest allowed action or, with `noise`, a sample by the Gumbel-max trick."""
        scores = self.logits if noise is None else self.logits + noise
        return scores.masked_fill(~self.allowed, -torch.inf).argmax(1)

    def log_prob(self, actions: Tensor) -> Tensor:
        return self._all_log_probs().gather(1, actions.long()[:, None])[:, 0]

    def entropy(self) -> Tensor:
        log_probs = self._all_log_probs()
        return -(log_probs.exp() * log_probs).sum(1)

    def imitation_loss(self, demonstration: Mapping[str, Tensor]) -> Tensor:
        """Return the cross-entropy with the demonstration's `target`, the teacher's (batch, actions) probabilities."""
        return -(demonstration["target"] * self._all_log_probs()).sum(1)

    def _all_log_probs(self) -> Tensor:
        return self.logits.masked_fill(~self.allowed, MASKED_LOGIT).log_softmax(1)


class MaskedNormal(NamedTuple):
    """An independent normal distribution for the change in the logarithm of each price.

    A price is *live* if it can affect the episode, unlike that of a padding node or of an arc with unlimited capacity.
    Any other price's change is 0, and is left out of the density.
    """

    mean: Tensor  # (batch, prices)
    log_std: Tensor  # (1, prices), the same for every observation
    live: Tensor  # (batch, prices) bool

    def noise(self, generator: torch.Generator | None, copies: int = 1) -> Tensor:
        """Draw standard normal noise for a batch that has `copies` consecutive episodes of each instance.

        If that number is even, each pair of episodes gets opposite noise. Such antithetic samples lower the variance
        of the gradient.
        """
        batch_size, prices = self.mean.shape
        if copies % 2 == 1:
            return torch.randn(batch_size, prices, generator=generator, device=self.mean.device)
        noise = torch.randn(batch_size // 2, prices, generator=generator, device=self.mean.device)
        return torch.stack([noise, -noise], 1).flatten(0, 1)  # rows 2i and 2i + 1 are opposites

    def action(self, noise: Tensor | None = None) -> Tensor:
        """Return the mean or, with `noise`, a sample. No gradient flows through it."""
        changes = self.mean if noise is None else self.mean + self.log_std.exp() * noise
        return changes.detach() * self.live

    def log_prob(self, actions: Tensor) -> Tensor:
        """Return the log-density of the live prices' changes, up to a constant."""
        z_scores = (actions - self.mean) / self.log_std.exp()
        return -((z_scores.square() / 2 + self.log_std) * self.live).sum(1)

    def entropy(self) -> Tensor:
        """Return the mean entropy of a live price's change, up to a constant.

        Unlike the entropy of the whole action, which is the sum, this does not grow with the size of the network.
        """
        return _mean_of_live(self.log_std, self.live)

    def imitation_loss(self, demonstration: Mapping[str, Tensor]) -> Tensor:
        """Return the mean squared error from the `target`.

        That is a whole action of Price-v0, or in `prices` the (batch, nodes) change in each node's opening price.
        """
        target = demonstration["target"]
        if target.shape == self.mean.shape:
            return _mean_of_live((self.mean - target).square(), self.live)
        opening = slice(0, PRICES_PER_NODE * target.shape[1], PRICES_PER_NODE)  # the prices of opening the nodes
        return _mean_of_live((self.mean[:, opening] - target).square(), self.live[:, opening])


def _mean_of_live(values: Tensor, live: Tensor) -> Tensor:
    return (values * live).sum(1) / live.sum(1).clamp(min=1)


ActionDistribution = MaskedCategorical | MaskedNormal
