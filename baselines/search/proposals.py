"""The neighbourhood of the method `search`: random moves that open, close or relocate sites.

A *site* is a network function on a node, and routes may use only the open ones. Sets of sites are (nodes, functions)
masks. Nodes and functions are indices, and NONE is a negative index that stands for no particular one. A move concerns
the site of one function or, with the function NONE, all sites of a node.

The draws are biased towards moves that tend to pay, such as closing a site that carries little. A *guide* is a trained
agent whose *priors*, a weight for closing and for opening each site, mostly replace those built-in biases.
"""

import numpy as np
from numpy.typing import ArrayLike

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray
from vnfgym.engine.local_search.capacity_check import CapacityCheck
from vnfgym.engine.local_search.guides import MoveGuide, MovePriors
from vnfgym.engine.local_search.search import LocalSearch, Move

# The chance that a move concerns a whole node, where it could concern one function.
_WHOLE_NODE_CHANCE = 0.2
# An activation cost is paid for each node that runs any function, so only closing a whole node saves it.
_WHOLE_NODE_CHANCE_WITH_ACTIVATION = 0.5
# Relocations favour nodes of high *appeal*, which is (throughput / the highest throughput + offset) ** power. A node's
# throughput is the most traffic that can visit it. A higher power favours well-linked nodes more.
_APPEAL_OFFSET = 1e-3
_APPEAL_POWER = 4
# A site is drawn for closing with the weight 1 / (its share of the load + offset) ** 2. The offset is this times the
# share that each candidate would have if all were equal. Raising it evens out the chances.
_CLOSING_SHARE_OFFSET = 0.2
_NEIGHBOUR_CHANCE = 0.5  # that a site is relocated to an adjacent node, and not to any node
_RELIEF_NOISE = 0.3  # the sigma of the log-normal noise on the choice of a site that a new one may replace
_SWAP_CHANCE = 0.5  # that a site which a relocation pushes off a full node goes to the relocation's origin
_GUIDED_CHANCE = 0.75  # that a draw follows the guide; the rest use the built-in biases, in case the guide is wrong
_MOST_CACHED_PRIORS = 500  # sets of sites whose priors are kept; beyond this, the cache is emptied
_TINY = 1e-300  # keeps a divisor above 0


class MoveProposer:
    """Draws moves for the current sites of a `LocalSearch`, without applying them. `None` means that there is none."""

    def __init__(self, search: LocalSearch, rng: np.random.Generator, guide: MoveGuide | None = None) -> None:
        self._search = search
        self._rng = rng
        self._guide = guide
        self._priors_by_sites: dict[bytes, MovePriors] = {}
        self.capacity_check = CapacityCheck(search)  # tells callers whether the open sites are too few for any routing

        # The functions that get moves of their own. They are those that have `decided_sites`: sites that cost something
        # to open, or whose number is limited. The sites of other functions open and close with their whole node.
        # With only one function, a move of its site is already a move of the whole node.
        self._separate_functions = np.zeros(0, int)
        if len(search.problem.functions) > 1:
            self._separate_functions = np.flatnonzero(search.decided_sites.any(axis=0))
        has_activation = search.activation_costs.any()
        self._whole_node_chance = _WHOLE_NODE_CHANCE_WITH_ACTIVATION if has_activation else _WHOLE_NODE_CHANCE
        throughput = self.capacity_check.throughput  # (nodes,)
        self._appeal = (throughput / max(throughput.max(), _TINY) + _APPEAL_OFFSET) ** _APPEAL_POWER

    def draw_function(self) -> int:
        """Draw the function that the next move concerns, or NONE for a whole node."""
        if len(self._separate_functions) and self._rng.random() > self._whole_node_chance:
            return int(self._rng.choice(self._separate_functions))
        return NONE

    def load_shares(self, function: int = NONE) -> FloatArray:
        """Return each node's share of a function's load or, for NONE, the mean of its shares over all functions."""
        loads = self._search.pool_loads  # (nodes, functions) the rate that each site processes
        shares = loads / np.maximum(loads.sum(axis=0), _TINY)
        if function == NONE:
            return np.asarray(shares.sum(axis=1) / max(1, shares.shape[1]))
        return np.asarray(shares[:, function])

    def close_least_used(self, count: int, spared_nodes: BoolArray) -> list[Move]:
        """Return moves that close up to `count` nodes: those that carry least for their cost, or the guide's choice.

        Only nodes that cost something to keep open, and are not in the mask `spared_nodes`, are candidates.
        """
        costs = self._search.opening_cost_by_node
        nodes = np.flatnonzero((costs > 0) & ~spared_nodes)
        if self._guide is None:
            usefulness = self.load_shares()[nodes] / costs[nodes]
        else:
            usefulness = -self._guide_priors(NONE).close[nodes]
        least_useful = np.argsort(usefulness, kind="stable")[:count]
        return [Move("close", node) for node in nodes[least_useful].tolist()]

    def close(self, function: int = NONE, spared_sites: BoolArray | None = None) -> Move | None:
        """Draw an open site to close. The less it carries, the likelier it is."""
        sites = self._search.open_sites
        if spared_sites is not None:
            sites = sites & ~spared_sites
        candidates = self.nodes_with(sites, function)
        if self._follows_guide():
            weights = self._guide_priors(function).close
        else:
            offset = _CLOSING_SHARE_OFFSET / max(1, candidates.sum())
            weights = 1 / (self.load_shares(function) + offset) ** 2
        node = self.draw_index(candidates * weights)
        return None if node == NONE else Move("close", node, function=function)

    def open(self, function: int = NONE, weights: FloatArray | float = 1.0) -> Move | None:
        """Draw a closed site to open. Without a guide, its chance is in proportion to its node's weight."""
        # `may_open` marks the closed sites that are allowed, and whose function is below its limit on sites.
        candidates = self.nodes_with(self._search.may_open, function)
        if self._follows_guide():
            node = self.draw_index(candidates * self._guide_priors(function).open)
        else:
            node = self.draw_index(candidates * weights)
        return None if node == NONE else Move("open", node, function=function)

    def relocate(self, function: int = NONE) -> Move | None:
        """Draw an open site, and a node to take it over. Sites tend to go to nodes whose links bring more traffic."""
        search = self._search
        origins = self.nodes_with(search.open_sites, function)
        # A relocation adds no site, so every allowed site will do, even if its function is at its limit on sites.
        destinations = self.nodes_with(search.possible_sites & ~search.open_sites, function)
        if self._follows_guide():
            priors = self._guide_priors(function)
            origin = self.draw_index(origins * priors.close)
            destination = self.draw_index(destinations * priors.open)
        else:
            # The strength of the bias is itself random. The origin is weighted by the appeal to the power 0 or -1, and
            # the destination by the appeal to the power 0, 1 or 2. The power 0 makes a draw uniform.
            origin = self.draw_index(origins / self._appeal ** self._rng.integers(2))
            if origin != NONE:
                neighbours = destinations & search.around(origin)
                if neighbours.any() and self._rng.random() < _NEIGHBOUR_CHANCE:
                    destinations = neighbours
            destination = self.draw_index(destinations * self._appeal ** self._rng.integers(3))
        if NONE in (origin, destination):
            return None
        return Move("move", origin, destination, function)  # "move" is the name of the kind that relocates

    def reroute(self) -> Move:
        """Draw a move that changes no site, and only reroutes the demands around one node. It is always possible."""
        return Move("reroute", int(self._rng.integers(len(self._search.problem.nodes))))

    def sites_after(self, move: Move) -> BoolArray:
        """Return the sites that are open after a move, which is changed where it would need more slots than a node has.

        Each *single* site, one that never needs a second instance, takes a slot however little it carries. If too many
        would open, a random few do. On a full node, one of them pushes an old one to a neighbour or to the move's
        origin.
        """
        search = self._search
        sites = search.sites_after(move)
        node = move.to if move.kind == "move" else move.node
        takes_slot = search.solution.sites["single"][node]
        new = self._rng.permutation(np.flatnonzero(sites[node] & ~search.open_sites[node] & takes_slot))
        old = np.flatnonzero(search.open_sites[node] & takes_slot)
        room = search.problem.nodes["slots"][node] - len(old)
        if len(new) <= max(0, room):
            return sites
        left_out = new[int(max(1, room)) :]
        sites[node, left_out] = False
        if move.kind == "move":
            sites[move.node, left_out] = search.open_sites[move.node, left_out]
        if room < 1:
            replaced = self._rng.choice(old)
            sites[node, replaced] = False
            has_room = (sites & search.solution.sites["single"]).sum(axis=1) < search.problem.nodes["slots"]
            refuges = has_room & search.possible_sites[:, replaced] & ~sites[:, replaced]
            is_swap = move.kind == "move" and self._rng.random() < _SWAP_CHANCE
            refuge = self.draw_index(refuges & (np.arange(len(sites)) == move.node if is_swap else search.around(node)))
            if refuge != NONE:
                sites[refuge, replaced] = True
        return sites

    def most_relieved_node(self, shares_before: FloatArray, shares_after: FloatArray) -> int:
        """Draw a node whose share of the load is now small, both in itself and compared with its share before."""
        noise = self._rng.lognormal(0, _RELIEF_NOISE, len(shares_after))
        # A node's score is its share now, times the ratio of that to its share before. The lowest score wins.
        scores = shares_after**2 / np.maximum(shares_before, _TINY) * noise
        return int(np.where(shares_before > 0, scores, np.inf).argmin())

    def _follows_guide(self) -> bool:
        return self._guide is not None and self._rng.random() < _GUIDED_CHANCE

    def _guide_priors(self, function: int) -> MovePriors:
        """Return the guide's priors for one function or NONE, by node. The guide is asked once per set of sites."""
        assert self._guide is not None
        key = np.packbits(self._search.open_sites).tobytes()
        if key not in self._priors_by_sites:
            if len(self._priors_by_sites) > _MOST_CACHED_PRIORS:
                self._priors_by_sites.clear()
            self._priors_by_sites[key] = self._guide(self._search)
        priors = self._priors_by_sites[key]
        # The priors are (nodes, 1 + functions): a column for whole nodes, and then one for each function.
        column = 0 if function == NONE else function + 1
        return MovePriors(close=priors.close[:, column], open=priors.open[:, column])

    def draw_index(self, weights: ArrayLike) -> int:
        """Draw an index with a chance in proportion to its weight, or return NONE if all weights are 0."""
        cumulative = np.cumsum(weights)
        if len(cumulative) and cumulative[-1] > 0:
            return int(np.searchsorted(cumulative, self._rng.random() * cumulative[-1], "right"))
        return NONE

    @staticmethod
    def nodes_with(sites: BoolArray, function: int) -> BoolArray:
        """Return whether each node has one of these (nodes, functions) sites: the function's, or any for NONE."""
        return np.asarray(sites.any(axis=1) if function == NONE else sites[:, function])
