"""The options of the price-steering environment, in which an agent sets prices and the engine routes at them.

The prices are on the arcs, and on each node's cpu, slots and opening. Each demand takes its cheapest route.
"""

from dataclasses import dataclass

from vnfgym.problem.fields import Count, Share, Size, check_fields


@dataclass(frozen=True, kw_only=True)
class PriceOptions:
    """How often the agent acts, and what it is shown in advance.

    A *decision* is one action of the agent, which changes the prices. Offline, a *lookahead* follows each decision: it
    routes a sample of the remaining demands without committing them, to show the agent where they would go.
    Each price is a *base price*, which a built-in heuristic sets, times a factor that the agent controls.

    *Offline*, all demands are known in advance. *Online*, they are requests that arrive one by one.
    """

    decisions: Size = 5
    """Offline: the demands are served in this many groups, with a decision before each. Empty groups are left out."""
    trials: Count = 1
    """Offline: the number of extra decisions at the start, after which a lookahead runs but no demand is served."""
    warm_ups: Count = 2
    """Offline: how many times the base prices adapt to a lookahead before the first decision."""
    rehearse: Count = 150
    """Offline: the most demands in a lookahead. More gives a better forecast and a slower step. 0 turns it off."""
    span: Size = 50
    """Online: the number of requests between two decisions."""
    memory: Share = 1.0
    """Each decision multiplies log(price / base price) by this, then adds the action. With 1, the actions add up."""

    def __post_init__(self) -> None:
        check_fields(self)  # A `Size` is at least 1, a `Count` at least 0, and a `Share` lies in [0, 1].
