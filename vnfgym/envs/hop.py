"""vnfgym/Hop-v0."""

from vnfgym.envs.base import ServiceChainEnv, padded
from vnfgym.envs.kernels import hop
from vnfgym.envs.sizes import Sizes


class HopEnv(ServiceChainEnv):
    """Full control: every valid solution, needless loops aside, is some episode.

    Actions, for N padded nodes and chains padded to L: below N, cross the arc to that node; N + i, run chain
    position i here; N + L, finish the demand; N + L + 1, reject it.
    """

    _kernel = hop.step

    def _action_count(self, sizes: Sizes) -> int:
        return sizes.nodes + sizes.chain + 2

    def _meanings(self) -> list[str]:
        chain = () if self.demand is None else self.demand.chain
        runs = [f"run {function} (position {position})" for position, function in enumerate(chain)]
        return [*self._node_meanings("move to"), *padded(runs, self._observer.sizes.chain), "finish"]
