"""Decide whether one demand has a route that keeps a given set of rules, by branching on conflicts.

The relaxation is a shortest path in the layered graph, which has a copy of the network for each *layer*: a set of chain
positions that have run, as a bit mask. It keeps the order and the latency limit, and takes only *uses* (see `room.py`)
that fit one by one. Its route may still have a *conflict*: uses that together break a rule, such as two visits to one
node. Every valid route leaves out one of those. So the search branches on which is the first that it leaves out: that
use is *banned*, and those before it are *reserved*, which means that they count in every later conflict.

A route with no source may start on any node, and stays there until the first position has run. One with no target stays
where the last position has run.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Set
from heapq import heappop, heappush
from itertools import combinations, count
from math import inf
from typing import Any, NamedTuple

import networkx as nx

from vnfgym.explaining.room import SHARED_RULES, Room, Use
from vnfgym.problem import Route
from vnfgym.problem.checker import TOLERANCE

OWN_RULES = ("max_latency", "conflicts", "simple", "order", "host_at_source", "hosts")
"""The rules on a demand's own route, which hold whatever the other demands do, by the checker's names."""

_MOST_LABELS = 1_000_000  # of all the shortest paths of one search. That takes a few seconds.
# Running a position counts as this many hops of progress. So a long unordered chain need not try most of its layers.
_HOPS_PER_POSITION = 2

_State = tuple[int, int]  # a layer and a node


class Undecided(Exception):
    """The search reached its limit, with neither a route nor a proof that there is none."""


class Found(NamedTuple):
    route: Route
    uses: list[Use]


class _Branch(NamedTuple):
    banned: frozenset[Use]
    reserved: frozenset[Use]


class RouteSearch:
    """The search for a route of `room.demand` that keeps the `rules`, and may break any other."""

    def __init__(self, room: Room, rules: Set[str]) -> None:
        instance = room.instance
        demand = room.demand
        self._room = room
        self._rules = rules
        self._source = None if demand.source is None else room.node_index[demand.source]
        self._target = None if demand.target is None else room.node_index[demand.target]
        self._labels = 0
        self._joint_rules = [rule for rule in (*SHARED_RULES, "conflicts", "simple") if rule in rules]
        self._is_timed = "max_latency" in rules and demand.max_latency is not None
        self._earlier = [0] * len(demand.chain)  # for each position, the set of those that must run before it
        for first, second in demand.precedences if "order" in rules else ():
            self._earlier[second] |= 1 << first

        # For each rate that the demand has along its chain, the arcs that have no room for it.
        layer_with_rate = {rate: (1 << num_run) - 1 for num_run, rate in enumerate(room.rates)}
        self._full_arcs = {
            rate: {arc for arc in range(len(instance.arcs)) if not self._fits_alone(Use("cross", layer, arc))}
            for rate, layer in layer_with_rate.items()
        }
        always_full = self._full_arcs[min(room.rates)]

        # For each node: the arcs that leave it, as (index, head, latency), and its positions, as (position, delay).
        self._arcs: list[list[tuple[int, int, float]]] = [[] for _ in instance.nodes]
        for index, arc in enumerate(instance.arcs):
            tail = room.node_index[arc.source]
            if index not in always_full and self._fits_alone(Use("leave", 0, tail)):
                self._arcs[tail].append((index, room.node_index[arc.target], arc.latency + instance.nodes[tail].delay))
        if "simple" in rules:
            self._keep_arcs_of_simple_paths()
        self._positions = [list(self._runnable_positions(node)) for node in range(len(instance.nodes))]

    def _runnable_positions(self, index: int) -> Iterator[tuple[int, float]]:
        instance = self._room.instance
        node = instance.nodes[index].id
        if "host_at_source" in self._rules and index == self._source and not instance.rules.host_at_source:
            return
        for position, function_index in enumerate(self._room.chain):
            function = instance.functions[function_index]
            is_host = "hosts" not in self._rules or function.may_run_on(node)
            if is_host and self._fits_alone(Use("run", position, index)):
                yield position, function.delay_on(node)

    def _graph(self) -> "nx.DiGraph[int]":
        graph: nx.DiGraph[int] = nx.DiGraph()
        graph.add_nodes_from(range(len(self._arcs)))
        graph.add_edges_from((tail, head) for tail, arcs in enumerate(self._arcs) for _, head, _ in arcs)
        return graph

    def _keep_arcs_of_simple_paths(self) -> None:
        """Keep only the arcs in the biconnected component that a link from the target to the source would lie in.

        With a free end, only the arcs into the source or out of the target are ruled out.
        """
        passable = set(range(len(self._arcs)))
        if self._source is not None and self._target is not None:
            graph = self._graph().to_undirected()
            graph.add_edge(self._source, self._target)
            ends = {self._source, self._target}
            components: Iterator[Any] = nx.biconnected_components(graph)
            passable = next((nodes for nodes in components if ends <= nodes), set())
        for tail, arcs in enumerate(self._arcs):
            may_leave = tail in passable and tail != self._target
            arcs[:] = [arc for arc in arcs if may_leave and arc[1] in passable and arc[1] != self._source]

    def run(self) -> Found | None:
        """Return a route, or `None` if there is none. Raise `Undecided` at the limit."""
        hosted = {position for positions in self._positions for position, _ in positions}
        if len(hosted) < len(self._room.chain):
            return None
        source, target = self._source, self._target
        if source is not None and target is not None and not nx.has_path(self._graph(), source, target):
            return None
        tie_breaker = count()
        queue: list[tuple[int, int, int, _Branch, Found]] = []  # those with the fewest conflicts come first
        branches = [_Branch(frozenset(), frozenset())]
        while True:
            for branch in branches:
                found = self._shortest_route(branch)
                if found is None:
                    continue
                num_conflicts = len(list(self._overruns(found.uses)))
                if num_conflicts == 0:
                    return found
                heappush(queue, (num_conflicts, len(found.uses), next(tie_breaker), branch, found))
            if not queue:
                return None
            *_, branch, found = heappop(queue)
            branches = list(self._split(branch, found.uses))

    def _split(self, branch: _Branch, uses: list[Use]) -> Iterator[_Branch]:
        """Yield the branches of the conflict that has the fewest uses which are not reserved."""
        overruns = self._overruns(sorted({*uses, *branch.reserved}))
        conflict = min((self._open_uses(*overrun, branch.reserved) for overrun in overruns), key=len)
        for index, use in enumerate(conflict):
            yield _Branch(branch.banned | {use}, branch.reserved.union(conflict[:index]))

    def _open_uses(self, rule: str, at: int, uses: list[Use], reserved: Set[Use]) -> list[Use]:
        """Return a minimal set of these uses that breaks the rule together with those that are reserved."""
        for candidate in [use for use in uses if use not in reserved]:
            others = [use for use in uses if use != candidate]
            if others and self._breaks(rule, at, others):
                uses = others
        return [use for use in uses if use not in reserved]

    def _fits_alone(self, use: Use) -> bool:
        return not any(self._overruns([use]))

    def _overruns(self, uses: Iterable[Use]) -> Iterator[tuple[str, int, list[Use]]]:
        """Yield each rule and place at which these uses break a rule together, with the uses there."""
        groups = defaultdict(list)
        for use in uses:
            for rule in self._joint_rules:
                at = self._place_of(rule, use)
                if at is not None:
                    groups[rule, at].append(use)
        for (rule, at), group in groups.items():
            if self._breaks(rule, at, group):
                yield rule, at, group

    def _place_of(self, rule: str, use: Use) -> int | None:
        if rule == "simple":
            return use.at if use.kind == "enter" else None
        if rule == "conflicts":
            return use.at if use.kind == "run" else None
        return self._room.place_of(rule, use)

    def _breaks(self, rule: str, at: int, uses: list[Use]) -> bool:
        if rule == "simple":
            return len(uses) > 1
        if rule == "conflicts":
            demand = self._room.demand
            pairs = combinations([demand.chain[use.stage] for use in uses], 2)
            return any(pair in demand.conflicts or pair[::-1] in demand.conflicts for pair in pairs)
        return self._room.excess(rule, at, uses) is not None

    def _shortest_route(self, branch: _Branch) -> Found | None:
        """Solve the relaxation by Dijkstra's algorithm: the least latency if that is limited, and then few hops."""
        demand = self._room.demand
        most_latency = (demand.max_latency or 0) * (1 + TOLERANCE) if self._is_timed else inf
        reserved_hosts = {use.stage: use.at for use in branch.reserved if use.kind == "run"}
        banned: Set[tuple[str, int, int]] = branch.banned  # plain tuples are quicker to make, and equal to uses
        last_layer = (1 << len(demand.chain)) - 1
        starts = range(len(self._arcs)) if self._source is None else [self._source]
        # A label is a latency, a count of hops, its state, the state before it, and the arc between them, if any.
        queue: list[tuple[float, int, _State, _State, int]] = [
            (0.0, 0, (0, node), (0, node), -1) for node in starts if ("enter", 0, node) not in banned
        ]
        steps: dict[_State, tuple[_State, int]] = {}
        while queue:
            latency, hops, state, previous, arc = heappop(queue)
            if state in steps or latency > most_latency:
                continue
            steps[state] = (previous, arc)
            self._labels += 1
            if self._labels > _MOST_LABELS:
                raise Undecided
            layer, node = state
            if layer == last_layer and self._target in (None, node):
                return self._trace(steps, state)
            for position, delay in self._positions[node]:
                has_run = layer & (1 << position)
                waits_for = self._earlier[position] & ~layer  # the positions that must run first, and have not
                is_due = not has_run and not waits_for
                if is_due and reserved_hosts.get(position, node) == node and ("run", position, node) not in banned:
                    later = (layer | 1 << position, node)
                    heappush(queue, (latency + delay * self._is_timed, hops - _HOPS_PER_POSITION, later, state, -1))
            if ("leave", layer, node) in banned or not self._may_move_in(layer):
                continue
            full_arcs = self._full_arcs[self._room.rate_in(layer)]
            for arc, head, delay in self._arcs[node]:
                is_banned = ("cross", layer, arc) in banned or ("enter", layer, head) in banned
                if not is_banned and arc not in full_arcs and (layer, head) not in steps:
                    heappush(queue, (latency + delay * self._is_timed, hops + 1, (layer, head), state, arc))
        return None

    def _may_move_in(self, layer: int) -> bool:
        """Return whether a route may cross arcs in a layer, which a free end forbids before or after the chain."""
        if self._source is None and not layer & 1:
            return False
        return self._target is not None or layer.bit_length() < len(self._room.chain)

    def _trace(self, steps: dict[_State, tuple[_State, int]], goal: _State) -> Found:
        states = [goal]
        while (previous := steps[states[-1]][0]) != states[-1]:  # The first state is its own predecessor.
            states.append(previous)
        _, start = states[-1]

        nodes = self._room.instance.nodes
        path = [nodes[start].id]
        stages = [0] * len(self._room.chain)
        uses = [Use("enter", 0, start)] if self._source is None else []  # so that coming back is a second visit
        for layer, node in reversed(states[:-1]):
            (earlier_layer, tail), arc = steps[layer, node]
            if layer == earlier_layer:
                uses += [Use("leave", layer, tail), Use("cross", layer, arc), Use("enter", layer, node)]
                path.append(nodes[node].id)
            else:
                position = (layer ^ earlier_layer).bit_length() - 1
                uses.append(Use("run", position, node))
                stages[position] = len(path) - 1
        return Found(Route(tuple(path), tuple(stages)), uses)
