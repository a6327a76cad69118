"""A *cohort*: episodes of Price-v0 that play the same instance, began together, and so end together.

One call steps all its episodes, or *copies*, so a step's work in Python is shared among them. A single environment is a
cohort of one, and a batch has a cohort for each instance. Every array has a leading axis over the copies.

A demand is *dropped* if it must be served and finds no route. A price is *live* if it can matter on the instance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, log

import numpy as np

from vnfgym.engine.arrays import BoolArray, FloatArray, Records
from vnfgym.envs.infos import Info, episode_totals
from vnfgym.envs.masking import MaskRule, narrowed
from vnfgym.envs.observations import Observation
from vnfgym.envs.prices.construction import PricedConstruction
from vnfgym.envs.prices.levels import Levels
from vnfgym.envs.prices.observations import CopiesObserver, PriceObserver
from vnfgym.envs.prices.options import PriceOptions
from vnfgym.envs.prices.steering import SteeredCopies, live_masks
from vnfgym.envs.rewards import Reward, change_of_terms, compute_rewards
from vnfgym.envs.solutions import final_solution
from vnfgym.envs.stopping import never
from vnfgym.envs.supply import PreparedInstance
from vnfgym.envs.view import StateView
from vnfgym.problem import Demand, InputError, Solution


@dataclass(frozen=True)
class CohortOptions:
    """The options of Price-v0, checked. Its docstring describes them."""

    observer: PriceObserver
    steering: PriceOptions
    max_ratio: float
    reward: str | Reward
    mask: MaskRule | None
    penalty: float | None


class Cohort:
    """`copies` episodes on an instance. `construction` may be one that was made for that instance and not yet used."""

    def __init__(
        self,
        prepared: PreparedInstance,
        copies: int,
        options: CohortOptions,
        construction: PricedConstruction | None = None,
        stop: Callable[[], bool] = never,
    ) -> None:
        resources = len(prepared.instance.resource_names)
        if resources > options.observer.sizes.resources:
            raise InputError(
                f"{prepared.instance.name} needs resources={resources}, but this environment's actions are padded to "
                f"{options.observer.sizes.resources}. Include it in `instances`, or raise the sampler's limit."
            )
        self.instance = prepared.instance
        self.copies = copies
        self._options = options
        self._penalty = prepared.default_penalty if options.penalty is None else options.penalty
        self._construction = construction or PricedConstruction(prepared.instance, stop)
        self._steered = SteeredCopies(self._construction, copies, options.steering)
        self.scale = float(self._construction.problem.header["scale"])
        self._header_before = self._header.copy()  # as it was before the latest step

        live = options.observer.layout.padded_mask(live_masks(self._construction.problem))
        self._live = np.tile(live, (copies, 1))
        self.allowed: BoolArray = self._live  # the live prices that the user's mask leaves, as of the latest `observe`
        self._observer = CopiesObserver(options.observer, self._steered)
        self._observer.update()

    @property
    def _header(self) -> Records:
        """Each copy's terms of the objective, and its counts of demands."""
        header: Records = self._construction.state.header
        return header

    @property
    def is_over(self) -> bool:
        return self._steered.is_over

    @property
    def has_dropped(self) -> BoolArray:
        """Whether the latest step dropped a demand."""
        return np.asarray(self._header["dropped"] > self._header_before["dropped"])

    @property
    def demand(self) -> Demand | None:
        """The next demand to be served, or `None` when none is left."""
        waiting = self._construction.problem.demands["listed"][self._construction.decided :]
        return self.instance.demands[waiting[0]] if len(waiting) else None

    @property
    def next_demands(self) -> list[Demand]:
        """The demands that the next step will decide."""
        listed = self._construction.problem.demands["listed"][self._steered.next_demands]
        return [self.instance.demands[index] for index in listed]

    def step(self, actions: FloatArray) -> None:
        """Serve the next demands at the prices of these checked actions. This calls none of the user's functions."""
        levels = actions * self.allowed
        levels *= log(self._options.max_ratio)
        self._header_before = self._header.copy()
        self._steered.step(Levels(**self._options.observer.layout.split(levels)))
        self._observer.update()

    def observe(self) -> Observation:
        """Return the observations, which hold only until the next step."""
        if self._options.mask is not None:
            self.allowed = narrowed(self._options.mask, self._observer.view(self._live), last_resort=None)
        return self._observer.observe(self.allowed)

    def view(self) -> StateView:
        return self._observer.view(self.allowed)

    def rewards(self) -> FloatArray:
        """Return the rewards of the latest step."""
        before = self._header_before
        after = self._header
        change = change_of_terms(
            self._construction.problem,
            before["terms"],
            after["terms"],
            self.view,
            served=after["served"] - before["served"],
            dropped=self.has_dropped,
            done=self.is_over,
            penalty=self._penalty * (after["dropped"] - before["dropped"]),
            total_penalty=self._penalty * after["dropped"],
        )
        return compute_rewards(self._options.reward, change)

    def objectives(self) -> FloatArray:
        """Return each objective, or `inf` if the episode has not ended or has dropped a demand."""
        is_complete = self.is_over & (self._header["dropped"] == 0)
        return np.where(is_complete, self._header["terms"] @ self._construction.problem.header["weights"], inf)

    def final_info(self, copy: int, is_numeric: bool) -> Info:
        """Return what the last step adds to one episode's `info`: its solution, or else numbers that sum it up."""
        header = self._header[copy]
        if is_numeric:
            return episode_totals(header, float(header["terms"] @ self._construction.problem.header["weights"]))
        complete = not header["dropped"]
        return {"complete": complete, "solution": final_solution(self._construction.decisions(copy), complete)}

    def solution_so_far(self, copy: int) -> Solution:
        return self._construction.decisions(copy).solution()
