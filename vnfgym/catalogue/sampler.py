"""`Sampler`, which gives an environment a new random instance for each episode."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np

from vnfgym.catalogue.stream import Stream
from vnfgym.problem import Instance
from vnfgym.problem.fields import Count, check_fields


@dataclass(frozen=True)
class Sampler:
    """A function that draws instances, with upper limits on their size.

    An environment pads its observations to these limits, so that they have one shape in all episodes. It is also the
    environment that refuses a drawn instance which exceeds them.

    Attributes:
        draw: Returns an instance, or a `Stream`, which is a network with an endless sequence of requests. It should
            take all its randomness from the generator that it is given.
        nodes: The largest number of nodes.
        arcs: The largest number of arcs. An undirected link counts as two.
        functions: The largest number of network functions.
        chain: The length of the longest service chain.
        resources: The largest number of node resources, cpu included. Only Price-v0 needs it.
    """

    draw: Callable[[np.random.Generator], Instance | Stream]
    _: KW_ONLY
    nodes: Count
    arcs: Count
    functions: Count
    chain: Count
    resources: Count = 1

    def __post_init__(self) -> None:
        check_fields(self)  # Each `Count` must be a whole number of at least 0.
