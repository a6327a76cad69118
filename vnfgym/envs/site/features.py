"""The values of Site-v0's built-in features. `built_in_features.py` says what each means, and defines the terms.

The functions here may return values outside [0, 1], or NaN. The tables clip those, and turn NaN into 0. Sums over
demands are over the *sample* of `facts.py`, which has them all unless the instance is large.
"""

from math import inf

import numpy as np

from vnfgym.engine.arrays import FloatArray
from vnfgym.engine.magnitudes import traffic_by_end
from vnfgym.engine.objective import INSTALL
from vnfgym.envs.site.episode import SiteEpisode
from vnfgym.envs.squashing import squashed
from vnfgym.envs.tables import FeatureValues

_UNSERVED_COST = 2.0  # in mean install costs: what an instance is taken to cost a demand that reaches no open site


class StepFeatures:
    """The features of one step, with the quantities that several of them need."""

    def __init__(self, episode: SiteEpisode) -> None:
        self.episode = episode
        self.facts = facts = episode.facts
        self.problem = problem = facts.problem
        self.current = episode.current_functions
        self.is_open = (episode.is_open & self.current).any(axis=1)  # (nodes,)
        self.is_active = episode.is_open.any(axis=1)  # (nodes,)
        self.traffic = problem.demands["rate"].sum()
        self.traffic_shares = problem.demands["rate"] / self.traffic  # (demands,)
        self.tenth_of_scale = problem.header["scale"] / 10
        self.instances = facts.least_instances  # (functions,) the fewest that can serve every demand
        self.install_costs = problem.pools["install_cost"]  # (nodes, functions)
        self.mean_costs = problem.functions["mean_install_cost"]
        self.is_uncovered = episode.least_reached == 0  # (demands,)
        self.may_open = episode.may_open()  # (nodes,)
        self.sample_shares = facts.rates / self.traffic  # (sample,)
        self.least_detours = facts.detours[:, self.is_open].min(axis=1, initial=facts.long_detour)  # (sample,)
        most_instances = np.minimum(problem.functions["max_per_node"], problem.nodes["slots"][:, None])
        self.room = np.minimum(most_instances / self.instances, 1) * facts.possible_sites  # (nodes, functions)

    def by_group(self) -> dict[str, FeatureValues]:
        groups = {
            "nodes": self._nodes(),
            "pools": self._pools(),
            "functions": self._functions(),
            "arcs": self._arcs(),
            "demand": self._overall(),
        }
        for more in (self._of_slots(), self._of_facility_location(), self._of_split_routing()):
            for group, features in more.items():
                groups[group] |= features
        return groups

    def _over_best(self, values: FloatArray) -> FloatArray:
        """Divide a value for each node by the largest among the nodes that may be opened."""
        return np.asarray(values / values[self.may_open].max(initial=0))

    def _nodes(self) -> FeatureValues:
        facts = self.facts
        nodes = self.problem.nodes
        demands = self.problem.demands
        uncovered_hosts = facts.needs.hosts[self.is_uncovered].astype(np.float32)
        covers = uncovered_hosts.sum(axis=0)
        need = (1 / np.maximum(1, facts.num_hosts[self.is_uncovered]) ** 2).astype(np.float32) @ uncovered_hosts
        install_savings = self._install_savings()
        detour_savings = self.sample_shares @ np.maximum(0, self.least_detours[:, None] - facts.detours)
        current_instances = self.instances * self.current
        # A node is charged the mean cost for a function that it cannot run.
        node_costs = np.where(facts.possible_sites, self.install_costs, self.mean_costs) @ current_instances
        return {
            "allowed": facts.possible_sites[:, self.current].sum(axis=1) / self.current.sum(),
            "open": self.is_open,
            "active": self.is_active,
            "activation_cost": squashed(facts.activation_costs * ~self.is_active / self.tenth_of_scale),
            "slots": squashed(4 * nodes["slots"] / self.instances.sum()),
            "cpu": squashed(np.fmin.reduce(4 * self.problem.node_limits / facts.needs_in_all, axis=1)),
            "source": squashed(len(nodes) * traffic_by_end(self.problem, demands, "source", self.traffic_shares)),
            "target": squashed(len(nodes) * traffic_by_end(self.problem, demands, "target", self.traffic_shares)),
            "degree": squashed((nodes["last_out"] - nodes["first_out"]) / 3),
            "throughput": facts.needs.capacity_check.throughput / self.traffic,
            "reach": self.sample_shares @ facts.hosts,
            "on_path": self.sample_shares @ (facts.detours == 0),
            "covers": covers / len(uncovered_hosts),
            "need": squashed(need),
            "best_need": self._over_best(need),
            "covers_again": squashed(facts.needs.hosts[self.episode.least_reached == 1].sum(axis=0) / 4),
            "install_cost": squashed(node_costs / (self.mean_costs @ current_instances)),
            "install_saving": squashed(install_savings / self.tenth_of_scale),
            "payback": squashed(install_savings / (facts.activation_costs * ~self.is_active)),
            "detour_saving": squashed(detour_savings),
            "distance_to_open": squashed(facts.hops[:, self.is_open].min(axis=1, initial=inf) / 2),
        }

    def _install_savings(self) -> FloatArray:
        """(nodes,) Return what each would save, if every demand paid for its share of the cheapest site it reaches."""
        facts = self.facts
        savings = np.zeros(len(self.problem.nodes))
        for function in np.flatnonzero(self.current & bool(self.problem.header["weights"][INSTALL])).tolist():
            costs = np.where(facts.possible_sites[:, function], self.install_costs[:, function], inf)
            is_open = self.episode.is_open[:, function]
            unserved_cost = _UNSERVED_COST * self.mean_costs[function]
            paid = np.where(facts.hosts[:, is_open], costs[is_open], inf).min(axis=1, initial=unserved_cost)
            # The demands pay few distinct prices, so those that pay the same are added up first.
            prices, price_of = np.unique(paid, return_inverse=True)
            instances = np.zeros((len(prices), len(paid)), np.float32)
            instances[price_of, np.arange(len(paid))] = facts.instances[:, function]
            savings += (instances @ facts.hosts * np.maximum(0, prices[:, None] - costs)).sum(axis=0)
        return np.asarray(self.problem.header["weights"][INSTALL] * savings)

    def _pools(self) -> FeatureValues:
        least_open = np.where(self.episode.is_open, self.install_costs, inf).min(axis=0)
        saving = np.minimum(least_open, _UNSERVED_COST * self.mean_costs) - self.install_costs
        return {
            "allowed": self.facts.possible_sites,
            "open": self.episode.is_open,
            "install_cost": squashed(self.install_costs / self.mean_costs),
            "room": self.room,
            "below_open": self.facts.possible_sites * saving / self.mean_costs,
        }

    def _functions(self) -> FeatureValues:
        licences = self.problem.functions["max_sites"]
        cost = self.problem.header["weights"][INSTALL] * self.mean_costs * self.instances
        return {
            "is_current": self.current,
            "traffic": self.traffic_shares @ self.facts.needs.uses,
            "instances": squashed(self.instances / 10),
            "cost": squashed(cost / self.tenth_of_scale),
            "licences": licences / len(self.problem.nodes),
            "licences_used": self.episode.is_open.sum(axis=0) / licences,
            "shortage": 1 - (self.room * self.episode.is_open).sum(axis=0),
        }

    def _arcs(self) -> FeatureValues:
        arcs = self.problem.arcs
        return {
            "latency": squashed(arcs["latency"] * len(arcs) / arcs["latency"].sum()),
            "capacity": squashed(10 * arcs["capacity"] / self.traffic),
            "path_load": squashed(self.facts.path_loads / arcs["capacity"]),
        }

    def _overall(self) -> FeatureValues:
        problem = self.problem
        return {
            "count": squashed(len(problem.demands) / 100),
            "nodes": squashed(len(problem.nodes) / 20),
            "open_nodes": squashed(self.is_active.sum() / 5),
            "spent": squashed(self.facts.activation_costs[self.is_active].sum() / problem.header["scale"]),
            "slots": squashed(problem.nodes["slots"][self.is_active].sum() / self.instances.sum()),
            "may_reject": problem.header["may_reject"],
            "uncovered": self.traffic_shares @ self.is_uncovered,
            "detour": squashed(self.sample_shares @ self.least_detours),
            "may_suffice": self.episode.may_suffice,
        }

    def _of_slots(self) -> dict[str, FeatureValues]:
        facts = self.facts
        open_slots = facts.slots * self.is_active
        spare_slots = open_slots.sum() - self.instances.sum()
        # Each demand spreads its instances over the slots that it reaches. One that reaches none counts one slot.
        loads_per_slot = facts.instances.sum(axis=1) / np.maximum(1, facts.hosts @ open_slots.astype(np.float32))
        fullness = loads_per_slot.astype(np.float32) @ facts.hosts  # (nodes,)
        # (sample,) the lowest fullness of an open node that it reaches, which is where it would rather go.
        least_fullness = np.where(facts.hosts[:, self.is_active], fullness[self.is_active], inf).min(
            axis=1, initial=inf
        )
        crowded_instances = facts.instances.sum(axis=1) * (least_fullness > 1)
        return {
            "nodes": {
                "spare_slots": _signed((spare_slots + facts.slots * ~self.is_active) / facts.slots.mean()),
                "slot_demand": squashed(fullness),
                "relief": squashed(crowded_instances.astype(np.float32) @ facts.hosts / facts.slots),
            },
            "demand": {
                "spare_slots": _signed(spare_slots / facts.slots.mean()),
                "peak_slot_demand": squashed(fullness[self.is_active].max(initial=0)),
                "demands_per_instance": squashed(facts.needs.uses.sum() / self.instances.sum() / 5),
            },
        }

    def _of_facility_location(self) -> dict[str, FeatureValues]:
        facts = self.facts
        advice = facts.advice
        if not advice.weights.any():
            return {}
        node_cost = facts.activation_costs.mean() + facts.instance_cost
        profit_gaps = advice.profits - advice.profits[self.may_open].max(initial=-inf)
        missing_slots = advice.weights @ facts.slots - facts.slots @ self.is_active
        return {
            "nodes": {
                "relaxed_open": advice.weights,
                "relaxed_profit": _signed(2 * advice.profits / node_cost),
                "relaxed_regret": squashed(-4 * profit_gaps.clip(max=0) / node_cost),
                "relaxed_slot_price": squashed(4 * advice.slot_prices / facts.instance_cost),
            },
            "pools": {"relaxed_instances": squashed(4 * advice.counts / self.instances)},
            "demand": {
                "relaxed_nodes_left": _signed((advice.weights.sum() - self.is_active.sum()) / 2),
                "relaxed_slots_left": _signed(missing_slots / facts.slots.mean()),
                "relaxed_best_left": advice.weights[self.may_open].max(initial=0),
            },
        }

    def _of_split_routing(self) -> dict[str, FeatureValues]:
        relaxation = self.facts.relaxation
        if not relaxation.applies:
            return {}
        routing = self.episode.routing
        arc_loads, resource_loads, site_loads = relaxation.by_kind(routing.loads)
        arc_prices, resource_prices, site_prices = relaxation.by_kind(routing.prices)
        free_arc_loads, _, free_site_loads = relaxation.by_kind(self.facts.free_routing.loads)
        arc_costs = relaxation.model.arc_costs
        arc_fullness = arc_loads / self.problem.arcs["capacity"]
        site_prices = site_prices + resource_prices @ self.problem.function_needs.T

        current_loads = site_loads[:, self.current].sum(axis=1)  # (nodes,)
        spill = current_loads[~self.is_open].sum() / current_loads.sum()
        savings = routing.savings[:, self.current].sum(axis=1)
        mean_savings = savings / current_loads.sum()  # for a unit of traffic
        extra_price = (arc_loads - free_arc_loads) @ arc_prices / self.traffic
        return {
            "nodes": {
                "split_saving": mean_savings / relaxation.surcharge,
                "split_small_saving": squashed(10 * mean_savings),
                "split_best_saving": self._over_best(savings) ** 4,
                "split_load": squashed(5 * current_loads / current_loads.sum()),
                "split_free_load": squashed(5 * free_site_loads.sum(axis=1) / free_site_loads.sum()),
                "split_fullness": (resource_loads / self.problem.node_limits).max(axis=1) / 1.25,
                "split_price": squashed(site_prices[:, self.current].sum(axis=1) / self.current.sum()),
                "earlier_sites": self.episode.is_open[:, ~self.current].sum(axis=1) / self._earlier_functions(),
            },
            "pools": {"split_load": squashed(5 * site_loads / site_loads.sum(axis=0))},
            "arcs": {"split_fullness": (arc_fullness / 1.1) ** 3, "split_price": squashed(arc_prices / 2)},
            "demand": {
                "split_spill": spill,
                "split_small_spill": squashed(30 * spill),
                "split_peak": _signed(15 * (np.nanmax(arc_fullness, initial=0) - 1)),
                "split_hops": _signed(5 * (arc_loads @ arc_costs / (free_arc_loads @ arc_costs) - 1)),
                "split_extra_price": _signed(2 * extra_price),
            },
        }

    def _earlier_functions(self) -> int:
        return int((self.episode.is_open.any(axis=0) & ~self.current).sum())


def _signed(values: FloatArray) -> FloatArray:
    """Map any number to [0, 1], and 0 to a half."""
    return np.asarray(0.5 + 0.5 * np.sign(values) * squashed(np.abs(values)))
