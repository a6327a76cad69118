"""The rule where there is time for only a few rounds: reroute no more than a closed site's own demands."""

import numpy as np

from .feasibility import Easer


def thin_hastily(easer: Easer) -> None:
    """From one valid routing to the next, closing the idlest nodes in batches, until all that are left have to stay."""
    walk, pace, propose = easer.walk, easer.pace, easer.propose
    walk.close_unused()
    kept, valid = np.zeros(len(walk.open_sites), bool), walk.snapshot()
    batch = max(1, int(walk.open_sites.any(axis=1).sum()) // 16)
    while moves := propose.idlest(batch, kept):
        for move in moves:
            walk.apply(move)
        result = valid.result if propose.room.shortfall() else walk.repair_with_hard_limits()
        if result.overload == 0 and result.cost < valid.result.cost:
            walk.close_unused()
            valid = walk.snapshot()
            batch = min(2 * batch, max(1, int(walk.open_sites.any(axis=1).sum()) // 16))
        else:
            walk.restore(valid)
            kept[moves[0].node], batch = batch == 1, max(1, batch // 2)
        pace.tick()
