"""Hop-v0. Actions: a node to move to, a chain position to run here, finish, reject."""

from math import inf

from vnfgym.engine.arrays import NONE, SERVED, IntArray, Problem, Scratch, State, problem_at, state_at
from vnfgym.engine.bounds import Goal, bound_layer, layer_of, survey, whole_chain
from vnfgym.engine.draft import commit, cross, finished, run
from vnfgym.engine.jit import inlined, kernel, routine
from vnfgym.engine.rules import all_positions, current, draft_hosting, has_cpu, in_time, may_cross
from vnfgym.envs.kernels.ledger import Ledger
from vnfgym.envs.kernels.turn import Choices, Layout, begin_turn, choices_at, mask_all, offer_rejection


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
            _act(problem, state, choices, layout, action)
        mask_all(choices)
        if not finished(problem, state):
            _allow(problem, state, scratch, choices, layout)
        offer_rejection(problem, choices)


@routine
def _act(problem: Problem, state: State, choices: Choices, layout: Layout, action: int) -> None:
    if action < layout.nodes:
        links = problem.nodes[state.head.node]
        for index in range(links.first_out, links.last_out):
            if problem.arcs[problem.arcs[index].by_tail].head == action:
                cross(problem, state, problem.arcs[index].by_tail)
    elif action < len(choices.mask) - 2:
        run(problem, state, 1 << (action - layout.nodes))
    else:
        commit(problem, state)
        choices.head.outcome = SERVED


@routine
def _allow(problem: Problem, state: State, scratch: Scratch, choices: Choices, layout: Layout) -> None:
    demand, node, done = current(problem, state), state.head.node, state.head.done
    # Layers that leave out some orders would hide valid routes. Then only the way to the target is looked at.
    goal = whole_chain(problem, state) if demand.every_order else Goal(demand.layers - 1, demand.layers - 1, NONE, NONE)
    if layout.lookahead:
        survey(problem, state, scratch, goal)
        if demand.every_order and not problem.head.simple:
            for arc in range(problem.head.arcs):
                if _is_behind(problem, state, problem.arcs[arc].head):
                    scratch.arcs[arc].price = inf
            bound_layer(problem, state, scratch, goal, scratch.latencies, goal.first)

    for index in range(problem.nodes[node].first_out, problem.nodes[node].last_out):
        arc = problem.arcs[index].by_tail
        head, latency = problem.arcs[arc].head, problem.arcs[arc].latency
        if layout.lookahead:
            latency = scratch.arcs[arc].price + scratch.latencies[goal.first, head].arriving
        choices.mask[head] = (
            may_cross(problem, state, arc) and not _is_behind(problem, state, head) and in_time(problem, state, latency)
        )

    for position in range(demand.length):
        if done >> position & 1 or problem.positions[demand.first_position + position].after & ~done:
            continue
        added = draft_hosting(problem, state, node, 1 << position)
        latency = added.delay
        if layout.lookahead:
            layer = layer_of(problem, state, done | 1 << position) if demand.every_order else goal.last
            latency += scratch.latencies[layer, node].arriving
        choices.mask[layout.nodes + position] = (
            added.fits
            and has_cpu(problem, state, node, added.cpu, state.nodes[node].draft_departures)
            and in_time(problem, state, latency)
        )
    choices.mask[-2] = node == demand.target and done == all_positions(demand)


@inlined
def _is_behind(problem: Problem, state: State, node: int) -> bool:
    """Whether the route has been here: ever, on a simple path, and since its last function on a walk."""
    if node == state.head.node:
        return True
    for index in range(state.head.last_step, state.head.first_step, -1):
        if state.steps[index].positions and not problem.head.simple:
            break
        if problem.arcs[state.steps[index - 1].arc].tail == node:
            return True
    return False
