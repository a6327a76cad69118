"""An endless source of instances."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np

from vnfgym.catalogue.stream import Stream
from vnfgym.problem import Instance
from vnfgym.problem.fields import Count, check_fields


@dataclass(frozen=True)
class Sampler:
    """A function that draws an instance or a stream, and the most that it ever draws of each part.

    An environment pads its observations to these limits. `arcs` counts an undirected link twice, and `chain`
    is the length of the longest chain. `draw` should take all its randomness from the generator that it is given.
    """

    draw: Callable[[np.random.Generator], Instance | Stream]
    _: KW_ONLY
    nodes: Count
    arcs: Count
    functions: Count
    chain: Count

    def __post_init__(self) -> None:
        check_fields(self)
