"""Route-v0. Actions: one of the candidate routes, reject."""

from math import inf

from vnfgym.engine.arrays import (
    ACTIVATION,
    INSTALL,
    LATENCY,
    NONE,
    SERVED,
    TERM_COUNT,
    IntArray,
    Problem,
    Records,
    Scratch,
    State,
    problem_at,
    state_at,
)
from vnfgym.engine.bounds import Goal, Pricing, reserved_taken, survey, whole_chain
from vnfgym.engine.construction import AMORTISED, LEAST_LOADED, MARGINAL, SHORTEST
from vnfgym.engine.draft import clear_draft, commit, draw, finished, follow
from vnfgym.engine.jit import inlined, kernel, routine
from vnfgym.engine.router import MOST_LABELS, Effort, cheapest_route
from vnfgym.engine.rules import current, fraction, hosting
from vnfgym.envs.kernels.ledger import Ledger, ledger_at, overpace, reserved_slots, update_ledger
from vnfgym.envs.kernels.turn import Choices, Layout, begin_turn, choices_at, mask_all, offer_rejection

_PACED = AMORTISED._replace(toll=1.0)  # spares the slots of nodes that are filling too fast
# With K candidates the first K are used. Beyond these, each is like the last.
PRICINGS = (
    AMORTISED,
    MARGINAL,
    SHORTEST,
    _PACED._replace(activation=1.0),
    _PACED._replace(activation=0.3, favourite=0),  # another site: the favourite is drawn at each step
    LEAST_LOADED,
    _PACED._replace(activation=0.03),
    _PACED._replace(activation=0.3, favourite=0),
)
_RESERVE = 1.0  # every candidate leaves, if it can, the slots that later demands cannot do without
_FIRST_EFFORT = Effort(to_improve=2_000, to_find=MOST_LABELS)
_EFFORT = Effort(to_improve=2_000, to_find=2_000)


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
    """Take each slot's action, unless it is NONE, and find the next demand's candidates."""
    for slot, action in enumerate(actions):
        problem, state, choices = problem_at(problems, slot), state_at(states, slot), choices_at(offers, slot)
        if begin_turn(problem, state, choices, action):
            follow(problem, state, choices.routes[action])
            commit(problem, state)
            choices.head.outcome = SERVED
        mask_all(choices)
        if not finished(problem, state):
            _find_candidates(problem, state, scratch, choices, ledger_at(ledgers, slot))
        offer_rejection(problem, choices)


@routine
def _appraise_nodes(problem: Problem, state: State, scratch: Scratch, ledger: Ledger) -> None:
    update_ledger(problem, state, ledger, scratch)
    for node in range(problem.head.nodes):
        scratch.nodes[node].favoured = False
        scratch.nodes[node].reserved = reserved_slots(problem, ledger, node)
        scratch.nodes[node].toll = ledger.head.typical_install * overpace(problem, state, ledger, node)


@routine
def _find_candidates(problem: Problem, state: State, scratch: Scratch, choices: Choices, ledger: Ledger) -> None:
    """Each distinct route goes to a random free action, so that its place tells nothing."""
    _appraise_nodes(problem, state, scratch, ledger)
    goal = whole_chain(problem, state)
    survey(problem, state, scratch, goal)
    count = free = len(choices.candidates)
    for index in range(count):
        base = PRICINGS[min(index, len(PRICINGS) - 1)]
        favourite = NONE if base.favourite == NONE else _draw_site(problem, state, scratch, ledger, goal)
        pricing = Pricing(*base[:-2], _RESERVE, favourite)
        price = cheapest_route(problem, state, scratch, goal, pricing, _EFFORT if index else _FIRST_EFFORT)
        if price == inf or _is_offered(choices, scratch.route):
            continue
        action, skip = 0, int(draw(state) * free)
        while choices.mask[action] or skip:
            action, skip = action + 1, skip - (choices.mask[action] == 0)
        choices.mask[action], free = 1, free - 1
        for at, leg in enumerate(scratch.route):
            choices.routes[action, at].positions, choices.routes[action, at].arc = leg.positions, leg.arc
            if leg.arc == NONE:
                break
        _measure(problem, state, scratch, choices, ledger, action)


@routine
def _draw_site(problem: Problem, state: State, scratch: Scratch, ledger: Ledger, goal: Goal) -> int:
    """A node not drawn yet that could host part of the chain: likeliest an inactive one that would save much later."""
    blocks = problem.layers[current(problem, state).first_layer + goal.last].first_block
    site, best = NONE, -1.0
    for node in range(problem.head.nodes):
        for block in range(0 if scratch.nodes[node].favoured else blocks):
            if scratch.offers[block, node].fits:
                worth = 1e-3 + ledger.nodes[node].saving / problem.head.unit
                lot = draw(state) * (1e-6 if state.nodes[node].active else worth)
                if lot > best:
                    site, best = node, lot
                break
    if site != NONE:
        scratch.nodes[site].favoured = True
    return site


@inlined
def _is_offered(choices: Choices, route: Records) -> bool:
    for action in range(len(choices.candidates)):
        at, offered = 0, choices.routes[action]
        while (
            choices.mask[action] and offered[at].positions == route[at].positions and offered[at].arc == route[at].arc
        ):
            if route[at].arc == NONE:
                return True
            at += 1
    return False


@routine
def _measure(problem: Problem, state: State, scratch: Scratch, choices: Choices, ledger: Ledger, action: int) -> None:
    """Try a candidate as the draft, and note what it would cost and fill."""
    candidate, head, weights = choices.candidates[action], state.head, problem.head.weights
    follow(problem, state, choices.routes[action])
    candidate.cost = 0.0
    for term in range(TERM_COUNT):
        candidate.cost += weights[term] * head.draft_terms[term]
    candidate.install = weights[INSTALL] * head.draft_terms[INSTALL]
    candidate.activation = weights[ACTIVATION] * head.draft_terms[ACTIVATION]
    candidate.amortised = candidate.cost - candidate.install - candidate.activation
    candidate.latency, candidate.hops = head.draft_terms[LATENCY], head.last_step - head.first_step
    candidate.sites = candidate.new_sites = 0
    candidate.instances = candidate.reserved = candidate.saving = candidate.toll = candidate.arc_load = (
        candidate.node_load
    ) = 0.0
    for node in range(problem.head.nodes):
        used, limits = state.nodes[node], problem.nodes[node]
        if used.draft_positions:
            added = hosting(problem, state, node, used.draft_positions, 0)
            candidate.amortised += weights[INSTALL] * added.share
            candidate.instances += added.instances
            candidate.reserved += reserved_taken(problem, state, scratch, node, added.instances)
            candidate.saving += ledger.nodes[node].saving
            candidate.toll += added.instances * scratch.nodes[node].toll
            candidate.sites += 1
            candidate.new_sites += not used.active
            slots, cpu = (
                fraction(used.instances + added.instances, limits.slots),
                fraction(used.load + added.cpu, limits.cpu),
            )
            candidate.node_load = max(candidate.node_load, slots, cpu)
    for index in range(head.first_step, head.last_step):
        arc = state.steps[index].arc
        load = state.arcs[arc].load + state.arcs[arc].draft_crossings * current(problem, state).rate
        candidate.arc_load = max(candidate.arc_load, fraction(load, problem.arcs[arc].capacity))
    clear_draft(problem, state)
