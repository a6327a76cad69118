"""What to tell the user about a run that learned nothing."""

from .networks.network import GraphNetwork
from .runs import Run
from .validation import Validator


def why_nothing_was_learned(run: Run, validator: Validator, network: GraphNetwork) -> str | None:
    """`None` if some trained checkpoint solves a validation instance and is at least as good as the first."""
    if not run.has_solved:
        sentences = [
            "no checkpoint solved any validation instance.",
            validator.first_failure(network),
            _advice(validator),
        ]
        return " ".join(filter(None, sentences))
    if run.best.steps == 0 and len(run.history) > 1:
        return (
            "no checkpoint did as well on the validation instances as the one before training, which the folder "
            "therefore uses as a method. Try more steps or a lower learning_rate."
        )
    return None


def _advice(validator: Validator) -> str:
    if validator.solved_at_random:
        return (
            f"Random choice solves {validator.solved_at_random} of {len(validator.instances)}, "
            "so try more steps, or imitation first."
        )
    return (
        "Random choice solves none either, so they may be infeasible or too tight for one pass. "
        "Check them with `vnfgym solve`, loosen their limits, or give rejection a price."
    )
