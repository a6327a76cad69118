"""A sliding window over an endless stream of requests.

An engine's slot holds a finite list of requests, or demands. To play a stream, the slot holds only the requests that
are still being served and the next few hundred. `slide` moves that window on, so memory does not grow with the episode.

A slot is one instance's place in the engine's batch. Its routes lie end to end in `state.steps`. A step runs
some chain positions and crosses an arc, and the arc NONE ends a route.
"""

from collections.abc import Sequence, Set
from dataclasses import replace

import numpy as np

from vnfgym.engine.arrays import NONE, IntArray, Records, clear
from vnfgym.engine.batch import Engine
from vnfgym.engine.encoding import encode_demands
from vnfgym.engine.routes import EMPTY_STEP, SERVED
from vnfgym.problem.parts import Demand


def slide(engine: Engine, slot: int, coming: Sequence[Demand], supported: Set[str]) -> None:
    """Forget the requests that have left or were not served, and add those that are coming.

    A request has left if it departs no later than the next undecided one arrives. The engine has freed its resources
    already, so loads and totals stay as they are.

    The slot's demands must be listed in order of arrival. At least one must still be undecided, and its route must not
    have been begun. A coming request that uses a kind of limit or cost outside `supported` raises `Unsupported`.
    """
    instance = engine.instances[slot]
    assert instance is not None
    header = engine.state.header[slot]
    current = int(header["demand"])  # the next request to decide
    demands = engine.problem.demands[slot]
    decisions = engine.state.demands[slot]  # each request's outcome, and where its route starts

    was_served = decisions["outcome"][:current] == SERVED
    active = np.flatnonzero(was_served & (demands["departure"][:current] > demands["arrival"][current]))
    kept = [instance.demands[index] for index in active.tolist()]
    window = replace(instance, demands=[*kept, *instance.demands[current:], *coming])
    encoded = encode_demands(window, supported, online=True)  # the requests and their chains as arrays
    # This column lists all requests in the order in which they depart.
    encoded.demands["by_departure"] = np.argsort(encoded.demands["departure"], kind="stable")

    first_steps, next_free_step = _move_routes_to_front(engine.state.steps[slot], decisions["first_step"][active])
    header["demand"] = len(active)  # the next request to decide now comes after the kept ones
    header["departed"] = 0  # no request that is left in the window has departed
    header["first_step"] = header["last_step"] = next_free_step  # the current request's route, still empty

    engine.fill(slot, encoded._asdict())  # replace those arrays, and keep the network's
    engine.problem.header["num_demands"][slot] = len(window.demands)
    horizons = engine.problem.header["horizon"]
    horizons[slot] = max(horizons[slot], window.horizon)
    engine.instances[slot] = window
    clear(engine.state.demands, slot)  # every request is undecided, until the kept ones are marked below
    engine.state.demands["outcome"][slot, : len(active)] = SERVED
    engine.state.demands["first_step"][slot, : len(active)] = first_steps
    engine.make_room(slot)  # the new chains may need more working memory


def _move_routes_to_front(steps: Records, first_steps: IntArray) -> tuple[IntArray, int]:
    """Keep only the routes that start at these steps. Returns where each starts now, and the first free step."""
    last_steps = np.flatnonzero(steps["arc"] == NONE)
    lengths = last_steps[np.searchsorted(last_steps, first_steps)] - first_steps + 1
    new_first_steps = np.cumsum(lengths) - lengths
    total = int(lengths.sum())
    shifts = np.repeat(first_steps - new_first_steps, lengths)
    steps[:total] = steps[np.arange(total) + shifts]
    steps[total] = EMPTY_STEP
    return new_first_steps, total
