"""The methods `site-rule` and `price-rule`: hand-made formulas that play Site-v0 and Price-v0.

They see the features that the pretrained policies see, and have the same repair and router. So whatever a policy gains
over them is learned. `benchmarks/tune_rules.py` chose their constants, on training and validation instances.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from vnfgym.catalogue.nearest_family import nearest_family
from vnfgym.envs.observations import Observation
from vnfgym.envs.prices.env import PriceEnv
from vnfgym.envs.site.env import SiteEnv
from vnfgym.methods import Budget, play
from vnfgym.problem import Instance, Solution


class SiteRule(NamedTuple):
    """A node's score is the sum of five of its features, each times its weight here."""

    relaxed_open: float = 0.0
    best_need: float = 0.0
    split_best_saving: float = 0.0
    payback: float = 0.0
    throughput: float = 0.0
    # Once finishing is allowed, the rule goes on only while one of these features is above its value here. No feature
    # is above 1, so the defaults finish at once.
    most_slots_left: float = 1.0  # `relaxed_slots_left`
    most_spill: float = 1.0  # `split_spill`
    most_payback: float = 1.0  # `payback`, of the node with the best score


SITE_RULES = {
    "cost": SiteRule(relaxed_open=1.0, most_slots_left=0.6),
    "consolidation": SiteRule(relaxed_open=2.0, best_need=1.0, split_best_saving=0.1, throughput=0.5),
    "bandwidth": SiteRule(split_best_saving=1.0, most_spill=-1.0),  # Its sites are free, so it uses every licence.
}
_SCORED_FEATURES = SiteRule._fields[:5]
# Where demands may be rejected, the rule itself judges whether the sites suffice. These two were not tuned.
_JUST_ENOUGH_SLOTS = 0.5  # the value of the signed feature `spare_slots` at no slot to spare
_NEGLIGIBLE_SPILL = 0.02

PRICE_RULE = {
    "steepness": 0.13,
    "relief": 0.23,
    "patience": -0.03,
    "threshold": 0.04,
    "toll of every node resource": -0.06,
    "crowding of every node resource": 0.21,
    "toll of every arc": 0.07,
    "crowding of every arc": 0.01,
}
"""The action of `price-rule`, by the names of Price-v0's prices. The others stay at their bases."""

# A constant action reads no feature, and working them all out would be most of a step's time.
FEWEST_FEATURES = {
    "nodes": ["degree"],
    "resources": ["used"],
    "pools": ["allowed"],
    "functions": ["needed"],
    "arcs": ["used"],
    "demand": ["rate"],
}


def site_rule(instance: Instance, budget: Budget, *, rounds: int | None = None) -> Solution:
    """Opens the nodes that two relaxations favour, and repairs the routes over them as Site-v0 does.

    It is the hand-made counterpart of `policy` offline. `rounds` is the length of the repair.
    """
    env = SiteEnv(instance, rounds=rounds)  # It refuses an online instance.
    return play(env, instance, site_agent(SITE_RULES[nearest_family(instance)], env.columns), budget)


def site_agent(rule: SiteRule, columns: Mapping[str, list[str]]) -> Callable[[Observation], int]:
    """Return the agent that plays Site-v0 by this rule."""

    def act(observation: Observation) -> int:
        nodes = dict(zip(columns["nodes"], observation["nodes"].T, strict=True))
        overall = dict(zip(columns["demand"], observation["demand"], strict=True))
        may_open = observation["action_mask"][:-1] != 0
        may_finish = observation["action_mask"][-1] != 0
        if overall["may_reject"]:  # Facility location does not apply then, and finishing is never masked.
            scores = nodes["best_need"] + nodes["payback"] + nodes["split_best_saving"]
            has_room = overall["spare_slots"] >= _JUST_ENOUGH_SLOTS and overall["split_spill"] < _NEGLIGIBLE_SPILL
            may_finish = has_room and overall["uncovered"] == 0
        else:
            scores = sum(getattr(rule, name) * nodes[name] for name in _SCORED_FEATURES)
        best = int(np.where(may_open, scores, -np.inf).argmax())
        wants_more = (
            overall["relaxed_slots_left"] > rule.most_slots_left
            or overall["split_spill"] > rule.most_spill
            or nodes["payback"][best] > rule.most_payback
        )
        return best if may_open.any() and (wants_more or not may_finish) else len(may_open)

    return act


def price_rule(instance: Instance, budget: Budget) -> Solution:
    """`congestion` with tuned prices that also count when the requests being served will leave.

    It is the hand-made counterpart of `policy` online, and plays one constant action of Price-v0. Offline it plays the
    base prices.
    """
    env = PriceEnv(instance, features=FEWEST_FEATURES)
    env.reset(seed=budget.seed)  # The prices' names are those of the instance being played.
    values = PRICE_RULE if instance.online else {}
    action = np.array([values.get(name, 0.0) for name in env.action_meanings()], np.float32)
    return play(env, instance, lambda _: action, budget)
