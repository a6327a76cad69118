"""Place-v0. Actions: the node for the next function, reject.

A node is allowed when the router has a route that runs the function there. The leg taken is that route's.
"""

from math import inf

from vnfgym.engine.arrays import NONE, SERVED, IntArray, Problem, Scratch, State, problem_at, state_at
from vnfgym.engine.bounds import Goal, Pricing, bound, bound_layer, layer_of, set_prices, survey, whole_chain
from vnfgym.engine.draft import commit, cross, finished, follow, run
from vnfgym.engine.jit import inlined, kernel, routine
from vnfgym.engine.router import Effort, search
from vnfgym.engine.rules import all_positions, current
from vnfgym.envs.kernels.ledger import Ledger
from vnfgym.envs.kernels.turn import Choices, Layout, any_allowed, begin_turn, choices_at, mask_all, offer_rejection

_LEGS = Pricing(install=0.0, activation=0.0)
_EFFORT = Effort(to_improve=0, to_find=2_000)


@kernel
def step(
    problems: Problem,
    states: State,
    scratch: Scratch,
    offers: Choices,
    ledgers: Ledger,
    layout: Layout,
    actions: IntArray,
) -> None:
    """Take each slot's action, unless it is NONE, and work out what is allowed next."""
    for slot, action in enumerate(actions):
        problem, state, choices = problem_at(problems, slot), state_at(states, slot), choices_at(offers, slot)
        if begin_turn(problem, state, choices, action):
            _act(problem, state, scratch, choices, layout, action)
        mask_all(choices)
        if not finished(problem, state):
            _allow(problem, state, scratch, choices, layout)
        offer_rejection(problem, choices)


@routine
def _act(problem: Problem, state: State, scratch: Scratch, choices: Choices, layout: Layout, node: int) -> None:
    position = choices.head.position
    _route_via(problem, state, scratch, _prepare(problem, state, scratch, layout, position), node)
    if position == NONE or state.head.done | 1 << position == all_positions(current(problem, state)):
        follow(problem, state, scratch.route)
        commit(problem, state)
        choices.head.outcome = SERVED
        return
    for leg in scratch.route:
        if leg.positions:
            break
        cross(problem, state, leg.arc)
    run(problem, state, 1 << position)


@routine
def _allow(problem: Problem, state: State, scratch: Scratch, choices: Choices, layout: Layout) -> None:
    """The next function is the first in the chain that may run next and has a node. With none, offer the target."""
    demand, done = current(problem, state), state.head.done
    choices.head.position = NONE
    if demand.length == 0:
        goal = _prepare(problem, state, scratch, layout, NONE)
        choices.mask[demand.target] = _route_via(problem, state, scratch, goal, NONE)
    for position in range(demand.length):
        if done >> position & 1 or layer_of(problem, state, done | 1 << position) == NONE:
            continue
        choices.head.position = position
        goal = _prepare(problem, state, scratch, layout, position)
        alone = _block_of(problem, state, goal, position)
        for node in range(problem.head.nodes):
            choices.mask[node] = scratch.offers[alone, node].fits and _route_via(problem, state, scratch, goal, node)
        if any_allowed(choices):
            break


@routine
def _prepare(problem: Problem, state: State, scratch: Scratch, layout: Layout, position: int) -> Goal:
    """Without the look-ahead, a route need only go on to the target as if the chain ended with this position."""
    whole = whole_chain(problem, state)
    last = whole.last
    if not layout.lookahead and position != NONE:
        last = layer_of(problem, state, state.head.done | 1 << position)
    goal = Goal(whole.first, last, position, NONE)
    survey(problem, state, scratch, goal)
    set_prices(problem, state, scratch, goal, _LEGS)
    bound(problem, state, scratch, goal, scratch.prices)
    return goal


@routine
def _route_via(problem: Problem, state: State, scratch: Scratch, goal: Goal, node: int) -> bool:
    pinned = Goal(goal.first, goal.last, goal.position, NONE if goal.position == NONE else node)
    bound_layer(problem, state, scratch, pinned, scratch.prices, goal.first)
    return search(problem, state, scratch, pinned, _LEGS, _EFFORT) < inf


@inlined
def _block_of(problem: Problem, state: State, goal: Goal, position: int) -> int:
    demand = current(problem, state)
    block: int = problem.layers[demand.first_layer + goal.first].first_block
    while problem.blocks[demand.first_block + block].positions != 1 << position:
        block += 1
    return block
