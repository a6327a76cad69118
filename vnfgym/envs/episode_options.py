"""The options of Hop-v0, Place-v0 and Route-v0 that decide how their episodes go.

These environments serve demands one after another. A *masked* action is one that the action mask does not allow. A
*stream* is an endless sequence of online requests.
"""

from dataclasses import dataclass
from typing import Literal

from vnfgym.engine.batch import DemandOrder
from vnfgym.envs.masking import MaskRule, require_mask_rule
from vnfgym.envs.rewards import Reward, require_reward
from vnfgym.problem.fields import Amount, Flag, Size, checked

MaskedAction = Literal["drop", "reject"]

_TYPES_TO_CHECK = {
    "lookahead": Flag,  # a bool
    "thorough": Flag,
    "penalty": Amount | None,  # a number of at least 0
    "order": DemandOrder,
    "horizon": Size | None,  # a whole number of at least 1
    "masked": MaskedAction,
}


@dataclass(frozen=True)
class EpisodeOptions:
    """A user's options, checked. A demand is *dropped* if it must be served and is not."""

    reward: str | Reward  # the name of a built-in reward, or a function
    lookahead: bool  # whether to mask actions after which the demand's route could not be finished
    thorough: bool  # whether to always find routes by the general search, and never by a quicker heuristic
    penalty: float | None  # the reward lost for each drop; None means more than any complete episode can cost
    order: DemandOrder  # in which offline demands are served: "largest" rate first, "smallest", "listed" or "random"
    horizon: int | None  # the requests of a stream after which its episode is truncated; None means never
    masked: MaskedAction  # whether a masked action drops its demand, or rejects it if the instance allows that
    mask: MaskRule | None  # a user's rule that narrows the allowed actions

    def __post_init__(self) -> None:
        require_reward(self.reward)
        require_mask_rule(self.mask)
        for name, expected_type in _TYPES_TO_CHECK.items():
            value = checked(expected_type, getattr(self, name), name)
            object.__setattr__(self, name, value)  # The class is frozen, and `checked` may convert the value.
