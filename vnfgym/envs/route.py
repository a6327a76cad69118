"""vnfgym/Route-v0."""

from collections.abc import Sequence

from vnfgym.catalogue.sources import Episodic
from vnfgym.engine.batch import DemandOrder
from vnfgym.envs.base import ServiceChainEnv
from vnfgym.envs.episodes import MaskedAction
from vnfgym.envs.features import Features
from vnfgym.envs.infos import InfoKind
from vnfgym.envs.kernels import route
from vnfgym.envs.rewards import Reward
from vnfgym.envs.sizes import Sizes
from vnfgym.problem import Route
from vnfgym.problem.fields import Size, checked


class RouteEnv(ServiceChainEnv):
    """The agent serves each demand by one of up to K whole routes with their placements.

    Actions, for K `candidates`: below K, that candidate; K, reject the demand. Every candidate is a valid
    route, so there is no look-ahead to set.
    """

    _kernel = route.step

    def __init__(
        self,
        instances: Episodic = "cost-train",
        *,
        candidates: int = 8,
        reward: str | Reward = "dense",
        features: Features | None = None,
        thorough: bool = False,
        penalty: float | None = None,
        masked: MaskedAction = "drop",
        order: DemandOrder = "largest",
        horizon: int | None = 1000,
        reuse: int = 1,
        info: InfoKind = "full",
        render_mode: str | None = None,
    ) -> None:
        self._candidates = checked(Size, candidates, "candidates")
        super().__init__(
            instances,
            reward=reward,
            features=features,
            thorough=thorough,
            penalty=penalty,
            masked=masked,
            order=order,
            horizon=horizon,
            reuse=reuse,
            info=info,
            render_mode=render_mode,
        )

    def candidate_routes(self) -> list[Route | None]:
        """The route behind each action but the last; `None` where it is masked."""
        engine, control = self._episodes.engine, self._episodes.control
        return [
            engine.route(0, engine.state.header["demand"][0], steps) if allowed else None
            for allowed, steps in zip(control.mask[0], control.routes[0], strict=False)
        ]

    def _action_count(self, sizes: Sizes) -> int:
        return self._candidates + 1

    def _meanings(self) -> list[str]:
        chain = () if self.demand is None else self.demand.chain
        return ["unused" if route is None else _in_words(route, chain) for route in self.candidate_routes()]


def _in_words(route: Route, chain: Sequence[str]) -> str:
    runs = [
        [name for name, stage in zip(chain, route.stages, strict=True) if stage == at] for at in range(len(route.path))
    ]
    return " -> ".join(
        f"{node} [{', '.join(here)}]" if here else node for node, here in zip(route.path, runs, strict=True)
    )
