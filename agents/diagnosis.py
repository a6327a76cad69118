"""The explanation that a user gets when a training run has learned nothing."""

from .networks.base import PolicyNetwork
from .runs import Run
from .validation import Validator


def why_nothing_was_learned(run: Run, validator: Validator, network: PolicyNetwork) -> str | None:
    """Return what went wrong and what to try, or `None` if the run has learned something.

    It has learned nothing if no checkpoint solved a validation instance, or if the untrained checkpoint is strictly
    better than all the trained ones. `run.history` has the validation result of each checkpoint, and `run.best` is the
    best of those. `validator` plays the validation instances, and `network` is the network at the run's end.
    """
    if not run.has_solved:
        sentences = ["no checkpoint solved any validation instance."]
        failure = validator.first_failure(network)  # a sentence that names an unsolved instance, and says why
        if failure is not None:
            sentences.append(failure)
        sentences.append(_advice_when_unsolved(validator))
        return " ".join(sentences)
    # A run's folder can be used as a solving method, which runs its best checkpoint. That of step 0 is untrained.
    if run.best.steps == 0 and len(run.history) > 1:
        return (
            "no checkpoint did as well on the validation instances as the one before training, which the folder "
            "therefore uses as a method. Try more steps or a lower learning_rate."
        )
    return None


def _advice_when_unsolved(validator: Validator) -> str:
    """Return advice on the training if a random policy solves some instances, and otherwise on the instances."""
    if validator.solved_at_random:  # the number of validation instances that a random policy solves
        return (
            f"Random choice solves {validator.solved_at_random} of {len(validator.instances)}, "
            "so try more steps, or imitation first."
        )
    # "One pass" serves the demands in turn and never revises a route. If rejection has a price in the objective, a
    # demand that does not fit can be rejected, and the episode still has a solution.
    return (
        "Random choice solves none either, so they may be infeasible or too tight for one pass. "
        "Check them with `vnfgym solve`, loosen their limits, or give rejection a price."
    )
