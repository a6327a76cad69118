"""vnfgym/Place-v0."""

from vnfgym.envs.base import ServiceChainEnv
from vnfgym.envs.kernels import place
from vnfgym.envs.sizes import Sizes


class PlaceEnv(ServiceChainEnv):
    """The agent picks the node for each function; the engine routes there, and on to the target after the last.

    Actions, for N padded nodes: below N, that node; N, reject the demand. A demand with an empty chain is
    served by picking its target.
    """

    _kernel = place.step

    def _action_count(self, sizes: Sizes) -> int:
        return sizes.nodes + 1

    def _meanings(self) -> list[str]:
        if self.demand is None or not self.demand.chain:
            return self._node_meanings("route to")
        return self._node_meanings(f"place {self.demand.chain[self._episodes.control.header['position'][0]]} on")
