"""PPO's update, with the loss of Stable-Baselines3 (SB3) but without its waits for the device.

SB3 reads five numbers from the device after every minibatch, to log them. On a GPU each read waits for all the work
that is queued. Here they stay tensors, which the training monitor reads at its next validation.
"""

from typing import Any

import torch
from torch import Tensor

_STD_FLOOR = 1e-8  # keeps normalised advantages finite
_KL_MARGIN = 1.5  # an update stops at this many times the model's `target_kl`, as in SB3


def update(model: Any, clip: float) -> dict[str, Tensor]:
    """Learn from the rollout buffer of a `PPO` or `MaskablePPO`. Return each metric's mean over the minibatches."""
    policy = model.policy
    policy.set_training_mode(True)
    history: list[dict[str, Tensor]] = []
    has_moved_too_far = torch.zeros((), dtype=torch.bool, device=model.device)
    for _ in range(model.n_epochs):
        for minibatch in model.rollout_buffer.get(model.batch_size):
            loss, metrics = _loss(model, minibatch, clip)
            history.append(metrics)
            policy.optimizer.zero_grad()
            if model.target_kl is not None:
                has_moved_too_far |= metrics["approx_kl"] > _KL_MARGIN * model.target_kl
                # Fused Adam skips its step where this tensor is 1, so the decision needs no read either.
                policy.optimizer.found_inf = has_moved_too_far.float()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(policy.parameters(), model.max_grad_norm)
            policy.optimizer.step()
        if model.target_kl is not None and has_moved_too_far:  # one read for a whole epoch
            break
    return {f"train/{name}": torch.stack([metrics[name] for metrics in history]).mean() for name in history[0]}


def _loss(model: Any, minibatch: Any, clip: float) -> tuple[Tensor, dict[str, Tensor]]:
    """Return the clipped surrogate loss with the critic's loss and the entropy bonus, and the metrics to log."""
    is_discrete = hasattr(minibatch, "action_masks")
    actions = minibatch.actions.long().flatten() if is_discrete else minibatch.actions
    values, log_probs, entropies = model.policy.evaluate_actions(minibatch.observations, actions)
    advantages = minibatch.advantages
    advantages = (advantages - advantages.mean()) / (advantages.std() + _STD_FLOOR)
    log_ratios = log_probs - minibatch.old_log_prob
    ratios = log_ratios.exp()
    policy_loss = -torch.min(advantages * ratios, advantages * ratios.clamp(1 - clip, 1 + clip)).mean()
    value_loss = torch.nn.functional.mse_loss(minibatch.returns, values.flatten())
    entropy_loss = -entropies.mean()
    loss = policy_loss + model.ent_coef * entropy_loss + model.vf_coef * value_loss
    metrics = {
        "loss": loss,
        "policy_gradient_loss": policy_loss,
        "value_loss": value_loss,
        "entropy_loss": entropy_loss,
        "approx_kl": (ratios - 1 - log_ratios).mean(),
        "clip_fraction": ((ratios - 1).abs() > clip).float().mean(),
    }
    return loss, {name: value.detach() for name, value in metrics.items()}
