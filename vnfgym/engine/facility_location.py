"""The facility-location relaxation: choose nodes and function instances, and forget the routes between them.

A *use* is one place in a demand's chain. All that is kept of routing is that a use must run in its demand's *region*,
the nodes that its routes could pass. The uses of one function with one region form a *group* g, and a group's load may
be split. With n[v, f] instances of function f on node v, and o[v] = 1 if the node is active:

    minimise    sum of install[v, f] n[v, f]  +  sum of activation[v] o[v]
    subject to  sum over v in the region of x[g, v] >= load[g]                       price u[g]
                sum over v of n[v, f] >= the fewest instances of f                   price m[f]
                sum over v of o[v] >= the fewest active nodes                        price t
                sum over the groups of f of x[g, v] <= capacity[f] n[v, f]
                x[g, v] <= load[g],   sum over f of n[v, f] <= slots[v] o[v],   n and o whole

Moving the first three rows into the objective, at those prices, is the classical Lagrangian relaxation of capacitated
facility location (Cornuéjols, Sridharan and Thizy, 1991). It falls apart by node. A node fills each instance with the
best-paying groups that it can reach, so each further instance earns less, and taking the most profitable ones first is
optimal. The bound is stronger than the LP's, and a step needs only the regions, so it suits networks of any size.

How often the relaxation activates a node also tells the local search where to start (`node_advice.py`).
"""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray, IntArray, Record, Records, record
from vnfgym.engine.jit import inlined, kernel
from vnfgym.engine.magnitudes import chain_functions, function_use, is_of_version_1
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import ACTIVATION, INSTALL
from vnfgym.engine.rules import TOLERANCE
from vnfgym.engine.subgradient import AscentParams, ascend

_MOST_INSTANCES = 1_000_000  # that the load may need; a step looks at each
_MOST_REGIONS = 2000  # that are told apart; more give a higher bound, and slower steps
_ROUNDING_MARGIN = 1e-10  # a bound is lowered by this share of its terms, so that rounding cannot overstate it

# The ascent, as tuned on `cost-large-validation`. An *instance price* is a first guess at what one more instance costs.
_MEMORY = 8  # the subgradients that a step averages
_PATIENCE = 10  # the steps without a gain after which the steps shrink
_LEAST_INSTANCE_PRICE = 0.1  # as a share of the mean cost of an instance, so that free sites do not freeze the prices
_GROUP_SHARE = 0.5  # of the instance price, that starts in u; the rest starts in m
_GROUP_STEP = 0.02  # as a share of the instance price
_SMALL_REGION_STEP = 0.3  # is added to that, as a share of a site's cost, divided by the nodes of the region
_INSTANCE_STEP = 0.05  # of m, as a share of the instance price
_ACTIVE_STEP = 0.01  # of t, as a share of the mean activation cost

# One function's instances on the node that is being solved.
CURSOR = record(
    next=int,  # the place in `order` of the group that the next instance starts with
    end=int,  # the place after the function's last group that has a price
    taken=float,  # of that group's load, by earlier instances
    profit=float,  # of the next instance
)


class FacilityModel(NamedTuple):
    activation: FloatArray  # (nodes,) weighted
    slots: FloatArray  # (nodes,)
    install: FloatArray  # (nodes, functions) weighted
    most_instances: FloatArray  # (nodes, functions) that are allowed, and could be of use
    capacity: FloatArray  # (functions,) of one instance; finite
    first_group: IntArray  # (functions + 1,) the groups are sorted by function
    loads: FloatArray  # (groups,)
    regions: IntArray  # (groups,)
    is_in_region: BoolArray  # (nodes, regions)


class NodeChoices(NamedTuple):
    """What the nodes do at given prices."""

    counts: FloatArray  # (nodes, functions) n
    is_active: BoolArray  # (nodes,) o
    slot_prices: FloatArray  # (nodes,) what one more slot would earn, if the node were active
    profits: FloatArray  # (nodes,) what activating the node earns; it is active where that is positive
    served: FloatArray  # (groups,) the sum of x
    cursors: Records  # (functions,) working memory


def suits_facility_location(problem: Problem) -> bool:
    """Return whether every demand must be served, sites cost something, and the instances are not too many to count.

    The relaxation knows only the rules of version 1.
    """
    if not is_of_version_1(problem):
        return False
    weights = problem.header["weights"]
    loads, _ = function_use(problem, problem.demands)
    has_site_costs = (weights[INSTALL] * problem.pools["install_cost"]).any() or (
        weights[ACTIVATION] * problem.nodes["activation_cost"]
    ).any()
    is_countable = (loads / problem.functions["capacity"]).sum() <= _MOST_INSTANCES
    return bool(loads.any() and has_site_costs and is_countable and not problem.header["may_reject"])


class FacilityRelaxation:
    """The relaxation of one instance. `hosts` is (demands, nodes), and has each demand's region."""

    def __init__(self, problem: Problem, hosts: BoolArray) -> None:
        self.model = model = _facility_model(problem, hosts)
        num_nodes, num_functions = model.install.shape
        self._functions = np.repeat(np.arange(num_functions), np.diff(model.first_group))  # (groups,)
        total_loads = np.bincount(self._functions, model.loads, num_functions)
        self.least_instances = np.ceil(total_loads / model.capacity * (1 - 1e-12))  # (functions,)
        room = np.cumsum(np.sort(model.slots)[::-1])
        self.least_active = min(num_nodes, 1 + int(np.searchsorted(room, self.least_instances.sum())))
        self.choices = NodeChoices(
            np.zeros(model.install.shape),
            np.zeros(num_nodes, bool),
            np.zeros(num_nodes),
            np.zeros(num_nodes),
            np.zeros(len(model.loads)),
            np.zeros(num_functions, CURSOR),
        )

    def bounds(self) -> Iterator[float]:
        """Yield the best bound after each subgradient step, until the steps are tiny. `choices` is the latest."""
        prices, steps = self._first_prices_and_steps()
        for bound, _ in ascend(self._lagrangian, prices, AscentParams(steps, _MEMORY, _PATIENCE)):
            yield bound

    def _first_prices_and_steps(self) -> tuple[FloatArray, FloatArray]:
        """Return prices, laid out as u, m and t, at which about enough instances pay; and a step for each."""
        model = self.model
        # What an instance costs on each site, if its node is full.
        full_costs = model.install + (model.activation / np.maximum(1, model.slots))[:, None]
        instance_prices = np.zeros(len(model.capacity))
        for function, needed in enumerate(self.least_instances):
            cheapest_first = np.argsort(full_costs[:, function])
            enough = np.searchsorted(np.cumsum(model.most_instances[cheapest_first, function]), needed)
            instance_prices[function] = full_costs[cheapest_first[min(enough, len(cheapest_first) - 1)], function]
        instance_prices = np.maximum(instance_prices, _LEAST_INSTANCE_PRICE * full_costs.mean())

        # A group's price is for a unit of its load. A group with a small region may have to pay for a whole site.
        unit_prices = (instance_prices / model.capacity)[self._functions]
        region_sizes = np.maximum(1, model.is_in_region.sum(axis=0))[model.regions]
        site_cost = model.install.mean() + model.activation.mean() / len(model.capacity)
        group_steps = _GROUP_STEP * unit_prices + _SMALL_REGION_STEP * site_cost / region_sizes / model.loads
        prices = [_GROUP_SHARE * unit_prices, (1 - _GROUP_SHARE) * instance_prices, [0.0]]
        steps = [group_steps, _INSTANCE_STEP * instance_prices, [_ACTIVE_STEP * model.activation.mean()]]
        return np.concatenate(prices), np.concatenate(steps)

    def _lagrangian(self, prices: FloatArray) -> tuple[float, FloatArray]:
        model = self.model
        choices = self.choices
        group_prices = prices[: len(model.loads)]
        order = np.lexsort((-group_prices, self._functions))
        profit = choose_instances(model, prices, order, choices)
        needs = np.concatenate([model.loads, self.least_instances, [self.least_active]])
        met = np.concatenate([choices.served, choices.counts.sum(axis=0), [choices.is_active.sum()]])
        income = float(prices @ needs)
        return income - profit - _ROUNDING_MARGIN * (income + profit), needs - met


def _facility_model(problem: Problem, hosts: BoolArray) -> FacilityModel:
    """Return the model. Only the smallest `_MOST_REGIONS` regions are kept; the others are widened to all nodes."""
    num_nodes, num_functions = problem.pools.shape
    packed = np.packbits(hosts, axis=1)
    _, examples, region_of = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), True, True)
    smallest_first = np.argsort(hosts[examples].sum(axis=1), kind="stable")
    region_of = np.minimum(np.argsort(smallest_first), _MOST_REGIONS)[region_of]
    regions = np.vstack([hosts[examples[smallest_first[:_MOST_REGIONS]]], np.ones(num_nodes, bool)])

    chains = chain_functions(problem)
    demands, positions = np.nonzero(chains != NONE)  # the uses
    keys, group_of = np.unique(chains[demands, positions] * len(regions) + region_of[demands], return_inverse=True)
    functions, group_regions = np.divmod(keys, len(regions))
    loads = np.asarray(np.bincount(group_of, problem.demands["rate"][demands]), float)

    total_loads = np.bincount(functions, loads, num_functions)
    capacity = np.minimum(problem.functions["capacity"], np.where(total_loads > 0, total_loads, 1))
    most = np.minimum(np.ceil(total_loads / capacity), problem.functions["max_per_node"]) * problem.pools["allowed"]
    most = np.minimum(most, problem.nodes["slots"][:, None])
    weights = problem.header["weights"]
    return FacilityModel(
        activation=weights[ACTIVATION] * problem.nodes["activation_cost"],
        slots=np.minimum(problem.nodes["slots"], most.sum(axis=1)),
        install=weights[INSTALL] * problem.pools["install_cost"],
        most_instances=most,
        capacity=capacity * (1 + TOLERANCE) * (1 + 1e-12),  # the checker lets a load exceed its limit by this factor
        first_group=np.searchsorted(functions, np.arange(num_functions + 1)),
        loads=loads,
        regions=group_regions,
        is_in_region=np.ascontiguousarray(regions.T),
    )


def prepare_facility_location() -> None:
    """Compile or load the kernel, so that a thread which calls it need not."""
    floats, table, whole = np.zeros(0), np.zeros((0, 0)), np.zeros(0, np.int64)
    model = FacilityModel(floats, floats, table, table, floats, whole, floats, whole, np.zeros((0, 0), bool))
    choose_instances(
        model, floats, whole, NodeChoices(table, np.zeros(0, bool), floats, floats, floats, np.zeros(0, CURSOR))
    )


@kernel
def choose_instances(model: FacilityModel, prices: FloatArray, order: IntArray, choices: NodeChoices) -> float:
    """Give each node its most profitable instances, and return the profit of the nodes that it pays to activate.

    `prices` is laid out as u, m and t. `order` lists the groups by function, and then the best-paying first.
    """
    num_functions = len(model.capacity)
    instance_prices = prices[len(model.loads) :]
    choices.served[:] = 0.0
    total = 0.0
    for node in range(len(model.slots)):
        counts = choices.counts[node]
        counts[:] = 0.0
        _rewind(model, choices.cursors)
        for function in range(num_functions):
            _quote_next(model, prices, order, choices, node, function)
        profit = instance_prices[num_functions] - model.activation[node]
        for _ in range(int(model.slots[node])):
            best = 0
            for function in range(num_functions):
                best = function if choices.cursors[function].profit > choices.cursors[best].profit else best
            if choices.cursors[best].profit <= 0:
                break
            profit += choices.cursors[best].profit
            counts[best] += 1
            _quote_next(model, prices, order, choices, node, best)

        choices.slot_prices[node] = 0.0
        for cursor in choices.cursors:
            choices.slot_prices[node] = max(choices.slot_prices[node], cursor.profit)
        choices.profits[node] = profit
        choices.is_active[node] = profit > 0
        if profit <= 0:
            counts[:] = 0.0
            continue
        total += profit
        _rewind(model, choices.cursors)
        for function in range(num_functions):
            room = counts[function] * model.capacity[function]
            _fill(model, prices, order, choices.cursors[function], node, room, choices.served)
    return total


@inlined
def _rewind(model: FacilityModel, cursors: Records) -> None:
    for function in range(len(cursors)):
        cursors[function].next = model.first_group[function]
        cursors[function].end = model.first_group[function + 1]
        cursors[function].taken = 0.0


@inlined
def _quote_next(
    model: FacilityModel, prices: FloatArray, order: IntArray, choices: NodeChoices, node: int, function: int
) -> None:
    """Work out the profit of one more instance of a function on a node."""
    cursor = choices.cursors[function]
    cursor.profit = -inf
    if choices.counts[node, function] < model.most_instances[node, function]:
        income = _fill(model, prices, order, cursor, node, model.capacity[function], choices.served[:0])
        cursor.profit = income + prices[len(model.loads) + function] - model.install[node, function]


@inlined
def _fill(
    model: FacilityModel,
    prices: FloatArray,
    order: IntArray,
    cursor: Record,
    node: int,
    room: float,
    served: FloatArray,
) -> float:
    """Fill some room with the next groups that reach a node, and return what they pay. An empty `served` is ignored."""
    income = 0.0
    while room > 0 and cursor.next < cursor.end:
        group = order[cursor.next]
        if model.is_in_region[node, model.regions[group]]:
            left = model.loads[group] - cursor.taken
            amount = min(room, left)
            income += amount * prices[group]
            room -= amount
            if len(served):
                served[group] += amount
            if amount < left:
                cursor.taken += amount
                break
        cursor.next += 1
        cursor.taken = 0.0
    return income
