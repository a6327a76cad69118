"""The best few sets of sites that a walk has seen, and which of them to pack next."""

from dataclasses import dataclass
from math import inf

import numpy as np

from vnfgym.engine.local_search.search import LocalSearch, Snapshot

_MOST, _MOST_STEPS = 12, 4_000_000  # layouts, and the steps of their routes


@dataclass
class Layout:
    checkpoint: Snapshot
    estimate: float
    packed: float = inf  # the best valid objective that packing it gave
    packings: int = 0


class Layouts:
    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self._by_sites: dict[bytes, Layout] = {}

    def note(self, walk: LocalSearch, estimate: float) -> None:
        walk.close_unused()
        known, checkpoint = self._by_sites, walk.snapshot()
        layout = known.setdefault(np.packbits(walk.open_sites).tobytes(), Layout(checkpoint, estimate))
        layout.checkpoint, layout.estimate = checkpoint, (layout.estimate + estimate) / 2
        if len(known) > max(2, min(_MOST, _MOST_STEPS // max(1, checkpoint.routes.steps.size))):
            del known[max(known, key=lambda sites: known[sites].estimate)]

    def most_promising(self) -> Layout:
        """One that is untried is expected to lose as little in packing as any has."""
        layouts = list(self._by_sites.values())
        loss = min([1.03, *(layout.packed / layout.estimate for layout in layouts if 0 < layout.estimate < inf)])

        def promise(layout: Layout) -> float:
            hope = (
                min(layout.packed, 1.02 * loss * layout.estimate) if layout.packings else 0.999 * loss * layout.estimate
            )
            return hope * (1 + 0.001 * self.rng.normal() + 0.0003 * layout.packings)

        return min(layouts, key=promise)
