"""`SiteView`, what a user's feature, mask and reward functions get in Site-v0. A *site* is a function on a node."""

from collections.abc import Mapping

import numpy as np

from vnfgym.envs.site.episode import SiteEpisode
from vnfgym.envs.sizes import Sizes
from vnfgym.envs.view import Array, View, padded_batch, padded_network, read_only


class SiteView(View):
    """Read-only arrays of the instance and the open sites, with a leading batch axis and padded with zeros.

    A limit that is absent is `inf`. Nothing is routed until the last step, so the loads are 0 before it.
    """

    def __init__(self, episode: SiteEpisode, sizes: Sizes, columns: Mapping[str, Array]) -> None:
        instance = episode.facts.instance
        problem = episode.facts.problem
        super().__init__(padded_network(problem, sizes), columns, [instance])
        # (batch, nodes, functions) the sites that the agent has opened
        self.open = read_only(padded_batch(episode.is_open, sizes.nodes, sizes.functions))
        # (batch, functions) those whose sites are being chosen
        self.current_functions = read_only(padded_batch(episode.current_functions, sizes.functions))
        # (batch, demands), not padded
        self.sources = read_only(problem.demands["source"][None])
        self.targets = read_only(problem.demands["target"][None])
        self.rates = read_only(problem.demands["rate"][None])

        load = np.zeros((1, sizes.arcs))
        resources_used = np.zeros((1, sizes.nodes, len(instance.resource_names)))
        function_load, count = np.zeros((2, 1, sizes.nodes, sizes.functions))
        if (report := episode.report) is not None:
            for index, arc in enumerate(instance.arcs):
                load[0, index] = report.arc_loads.get((arc.source, arc.target), 0)
            for row, node in enumerate(instance.nodes):
                resources_used[0, row] = [
                    report.resource_loads.get((node.id, name), 0) for name in instance.resource_names
                ]
                for column, function in enumerate(instance.functions):
                    function_load[0, row, column] = report.pool_loads.get((node.id, function.id), 0)
                    count[0, row, column] = report.counts.get((node.id, function.id), 0)
        self.load = read_only(load)
        self.resources_used = read_only(resources_used)
        self.function_load = read_only(function_load)
        self.count = read_only(count)
        self.slots_used = read_only(count.sum(axis=2))
        self.active = read_only(self.slots_used > 0)
