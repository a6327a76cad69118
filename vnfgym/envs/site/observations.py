"""The observations of Site-v0. `built_in_features.py` says what each feature means, and defines the terms.

The functions here may return values outside [0, 1], or NaN. The tables clip those, and turn NaN into 0.
"""

from math import inf
from typing import Any

import numpy as np
from gymnasium import spaces

from vnfgym.engine.arrays import BoolArray, FloatArray
from vnfgym.engine.objective import INSTALL
from vnfgym.engine.resources import CPU
from vnfgym.envs.features import Features, FeatureSelection
from vnfgym.envs.observations import Observation, unbatched
from vnfgym.envs.site.built_in_features import RAW_SITE_FEATURES, SITE_FEATURES
from vnfgym.envs.site.episode import SiteEpisode
from vnfgym.envs.site.view import SiteView
from vnfgym.envs.sizes import Sizes
from vnfgym.envs.squashing import squashed
from vnfgym.envs.tables import FeatureTables, FeatureValues, RowShapes, graph_arrays, graph_spaces

_UNSERVED_COST = 2.0  # in mean install costs: what an instance is taken to cost a demand that reaches no open site


class SiteObserver:
    """Makes the observations and the views of episodes, padded to `sizes`."""

    def __init__(self, sizes: Sizes, features: Features | None) -> None:
        self.features = FeatureSelection(SITE_FEATURES, RAW_SITE_FEATURES, features)
        self._sizes = sizes
        self._padded_rows = _row_shapes(sizes.nodes, sizes.arcs, sizes.functions)

    def space(self) -> spaces.Space[Any]:
        groups = {group: self.features.space(group, rows) for group, rows in self._padded_rows.items()}
        return spaces.Dict({**groups, **graph_spaces(self._sizes, self._sizes.nodes + 1)})

    def built_in_tables(self, episode: SiteEpisode) -> FeatureTables:
        """Return the built-in features, which are 0 once the episode is over."""
        problem = episode.facts.problem
        real_rows = _row_shapes(len(problem.nodes), len(problem.arcs), len(problem.functions))
        tables = FeatureTables(self.features, 1, real_rows, self._padded_rows)
        if not episode.is_over:
            with np.errstate(divide="ignore", invalid="ignore"):
                tables.write(_Features(episode).by_group())
        return tables

    def view(self, episode: SiteEpisode, tables: FeatureTables, allowed: BoolArray) -> SiteView:
        return SiteView(episode, self._sizes, {**tables.records, "action_mask": allowed[None]})

    def observe(self, episode: SiteEpisode, tables: FeatureTables, allowed: BoolArray) -> Observation:
        view = self.view(episode, tables, allowed) if self.features.chosen else None
        batch = tables.chosen(view) | graph_arrays(episode.facts.problem, self._sizes)
        return {
            **{key: array.copy() for key, array in unbatched(batch).items()},
            "action_mask": allowed.astype(np.int8),
        }


def _row_shapes(nodes: int, arcs: int, functions: int) -> RowShapes:
    return {"nodes": (nodes,), "pools": (nodes, functions), "functions": (functions,), "arcs": (arcs,), "demand": ()}


class _Features:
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
        self.is_uncovered = (facts.needs.uncovered(episode.is_open) & self.current).any(axis=1)  # (demands,)
        self.least_detours = facts.detours[:, self.is_open].min(axis=1, initial=facts.long_detour)  # (demands,)
        most_instances = np.minimum(problem.functions["max_per_node"], problem.nodes["slots"][:, None])
        self.room = np.minimum(most_instances / self.instances, 1) * facts.possible_sites  # (nodes, functions)

    def by_group(self) -> dict[str, FeatureValues]:
        return {
            "nodes": self._nodes(),
            "pools": self._pools(),
            "functions": self._functions(),
            "arcs": self._arcs(),
            "demand": self._overall(),
        }

    def _nodes(self) -> FeatureValues:
        facts = self.facts
        nodes = self.problem.nodes
        demands = self.problem.demands
        hosts = facts.needs.hosts  # (demands, nodes)
        uncovered_hosts = hosts[self.is_uncovered]
        current_instances = self.instances * self.current
        # A node is charged the mean cost for a function that it cannot run.
        node_costs = np.where(facts.possible_sites, self.install_costs, self.mean_costs) @ current_instances
        return {
            "allowed": facts.possible_sites[:, self.current].sum(axis=1) / self.current.sum(),
            "open": self.is_open,
            "active": self.is_active,
            "activation_cost": squashed(facts.activation_costs * ~self.is_active / self.tenth_of_scale),
            "slots": squashed(4 * nodes["slots"] / self.instances.sum()),
            "cpu": squashed(4 * self.problem.node_limits[:, CPU] / facts.cpu_needed),
            "source": squashed(len(nodes) * np.bincount(demands["source"], self.traffic_shares, len(nodes))),
            "target": squashed(len(nodes) * np.bincount(demands["target"], self.traffic_shares, len(nodes))),
            "degree": squashed((nodes["last_out"] - nodes["first_out"]) / 3),
            "throughput": facts.needs.capacity_check.throughput / self.traffic,
            "reach": self.traffic_shares @ hosts,
            "on_path": self.traffic_shares @ (facts.detours == 0),
            "covers": uncovered_hosts.sum(axis=0) / len(uncovered_hosts),
            "need": squashed(1 / np.maximum(1, uncovered_hosts.sum(axis=1)) ** 2 @ uncovered_hosts),
            "install_cost": squashed(node_costs / (self.mean_costs @ current_instances)),
            "install_saving": squashed(self._install_savings() / self.tenth_of_scale),
            "detour_saving": squashed(self.traffic_shares @ np.maximum(0, self.least_detours[:, None] - facts.detours)),
            "distance_to_open": squashed(facts.hops[:, self.is_open].min(axis=1, initial=inf) / 2),
        }

    def _install_savings(self) -> FloatArray:
        """(nodes,) Return what each would save, if every demand paid for its share of the cheapest site it reaches."""
        facts = self.facts
        hosts = facts.needs.hosts
        savings = np.zeros(hosts.shape[1])
        for function in np.flatnonzero(self.current).tolist():
            costs = np.where(facts.possible_sites[:, function], self.install_costs[:, function], inf)
            is_open = self.episode.is_open[:, function]
            unserved_cost = _UNSERVED_COST * self.mean_costs[function]
            paid = np.where(hosts[:, is_open], costs[is_open], inf).min(axis=1, initial=unserved_cost)
            rates = self.problem.demands["rate"] * facts.needs.uses[:, function]
            instances = self.instances[function] * rates / rates.sum()  # (demands,) each one's share of them
            savings += instances @ (hosts * np.maximum(0, paid[:, None] - costs))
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
            "detour": squashed(self.traffic_shares @ self.least_detours),
            "may_suffice": self.episode.may_suffice(),
        }
