"""Moving a slot on through an endless stream of requests, so that it holds only the active ones and the next few."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vnfgym.engine.arrays import NONE, SERVED
from vnfgym.engine.batch import Engine, clear, grown
from vnfgym.engine.encoding import encode_demands
from vnfgym.problem import Demand


def slide(engine: Engine, slot: int, coming: Sequence[Demand]) -> None:
    """Forget the requests that have left or were not served, and add those that are coming. No draft may be under way.

    Loads and totals stay as they are. The slot's demands must be listed in order of arrival.
    """
    instance, head = engine.instances[slot], engine.state.header[slot]
    assert instance is not None
    now, demands, decisions = int(head["demand"]), engine.problem.demands[slot], engine.state.demands[slot]
    active = np.flatnonzero(
        (decisions["outcome"][:now] == SERVED) & (demands["departure"][:now] > demands["arrival"][now])
    )
    window = replace(
        instance, demands=[*(instance.demands[index] for index in active.tolist()), *instance.demands[now:], *coming]
    )

    firsts, ends = decisions["first_step"][active], np.flatnonzero(engine.state.steps["arc"][slot] == NONE)
    lengths = ends[np.searchsorted(ends, firsts)] - firsts + 1
    starts, total = np.cumsum(lengths) - lengths, int(lengths.sum())
    steps = engine.state.steps[slot]
    steps[:total] = steps[np.repeat(firsts - starts, lengths) + np.arange(total)]
    steps[total] = (0, NONE)
    head["demand"], head["departed"], head["first_step"], head["last_step"] = len(active), 0, total, total

    parts = encode_demands(window, engine.problem.header[slot]["is_additive"])
    parts[0]["by_departure"] = np.argsort(parts[0]["departure"], kind="stable")
    engine.fill(slot, dict(zip(("demands", "positions", "layers", "blocks"), parts, strict=True)))
    engine.problem.header["num_demands"][slot], engine.instances[slot] = len(window.demands), window
    engine.state = engine.state._replace(demands=grown(engine.state.demands, (len(window.demands),)))
    clear(engine.state.demands, slot)
    engine.state.demands["outcome"][slot, : len(active)] = SERVED
    engine.state.demands["first_step"][slot, : len(active)] = starts
    engine.make_room(slot)
