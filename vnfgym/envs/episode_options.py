"""The options of Hop-v0, Place-v0 and Route-v0 that decide how their episodes go."""

from dataclasses import dataclass
from typing import Literal

from vnfgym.engine.batch import DemandOrder
from vnfgym.envs.rewards import Reward, require_reward
from vnfgym.problem.fields import Amount, Flag, Size, checked

MaskedAction = Literal["drop", "reject"]

_TYPES_TO_CHECK = {
    "lookahead": Flag,
    "thorough": Flag,
    "penalty": Amount | None,
    "order": DemandOrder,
    "horizon": Size | None,
    "masked": MaskedAction,
}


@dataclass(frozen=True)
class EpisodeOptions:
    """A user's options, checked. A demand is *dropped* if it must be served and is not."""

    reward: str | Reward  # the name of a built-in reward, or a function
    lookahead: bool  # whether to mask actions after which the demand's route could not be finished
    thorough: bool  # whether to use the general router even where a quicker heuristic applies
    penalty: float | None  # for each dropped demand; None means more than any complete episode can cost
    order: DemandOrder  # in which the demands of an offline instance are served
    horizon: int | None  # the requests of a stream after which its episode is truncated; None means never
    masked: MaskedAction  # what a masked action does to its demand

    def __post_init__(self) -> None:
        require_reward(self.reward)
        for name, expected_type in _TYPES_TO_CHECK.items():
            value = checked(expected_type, getattr(self, name), name)
            object.__setattr__(self, name, value)  # The class is frozen, and `checked` may convert the value.
