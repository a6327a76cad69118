"""The one door to every solver, heuristic and policy: an instance and a budget in, a checked solution out."""

import functools
import inspect
import json
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib.metadata import EntryPoint, entry_points
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from vnfgym.catalogue.proofs import with_bound_rounded, with_proof_checked
from vnfgym.catalogue.sources import Named, load
from vnfgym.envs.base import ServiceChainEnv
from vnfgym.envs.common import GymEnv
from vnfgym.envs.making import all_options, make_env
from vnfgym.envs.observations import Observation
from vnfgym.formats.files import PathLike
from vnfgym.problem import Demand, Instance, Report, Solution, Unsupported, check, clock
from vnfgym.problem.errors import InputError, unknown
from vnfgym.problem.fields import Count, Positive, Size, checked
from vnfgym.problem.reasons import asked_for_less, ended_early, with_reason
from vnfgym.problem.solution import OPTIMALITY_TOLERANCE

Method = Callable[..., Solution]
MethodLike = Method | PathLike

_SUPPLIED = ("budget", "time_limit", "seed", "threads")
_NEARLY_ALL = 0.85  # of a time limit: a method may stop this early, to have the time to hand in its answer


@dataclass
class Budget:
    """What a method may spend. A method that runs long should look at `spent` now and then, and return its best."""

    time_limit: float | None = None
    seed: int = 0
    threads: int | None = None
    interrupted: bool = field(default=False, init=False)
    default_limit: float | None = field(default=None, init=False, repr=False)  # a method's own, where none was given
    _started: float = field(default_factory=clock.now, init=False, repr=False)

    def __post_init__(self) -> None:
        self.time_limit = checked(Positive | None, None if self.time_limit == inf else self.time_limit, "time_limit")
        self.seed = checked(Count, self.seed, "seed")
        self.threads = checked(Size | None, self.threads, "threads")

    @property
    def elapsed(self) -> float:
        """Seconds so far, compilation aside."""
        return clock.now() - self._started

    @property
    def remaining(self) -> float:
        """Seconds left: `inf` with no limit, and 0 after Ctrl-C."""
        return 0.0 if self.interrupted else max(0.0, (self.time_limit or inf) - self.elapsed)

    @property
    def spent(self) -> bool:
        return self.remaining == 0


class InvalidSolution(Exception):
    """A method returned routes or claims that the checker refutes."""


def solve(
    instance: Named,
    method: MethodLike = "auto",
    *,
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    allow_imports: bool = False,
    **options: Any,
) -> Solution:
    """Run a method: a registered name, a run folder, a checkpoint, or a function. The checker gives the objective.

    Other keywords are the method's own options. Ctrl-C returns the best answer so far. `allow_imports` lets a
    checkpoint import the user's functions that it names.
    """
    instance, resolved = load(instance), resolve(method, options, allow_imports)
    return resolved.run(instance, Budget(time_limit, seed, threads))


@dataclass(frozen=True)
class Resolved:
    """A method with its name and its options, which are known to be ones that it takes."""

    name: str
    function: Method
    options: Mapping[str, Any]

    def run(self, instance: Instance, budget: Budget) -> Solution:
        parameters = inspect.signature(self.function).parameters
        offered = {"budget": budget, "time_limit": budget.time_limit, "seed": budget.seed, "threads": budget.threads}
        # Where the caller set no limit, a function's own default stands.
        supplied = {
            name: value
            for name, value in offered.items()
            if name in parameters and (value is not None or parameters[name].default is inspect.Parameter.empty)
        }
        try:
            with _interrupts_spend(budget, "budget" in supplied):
                solution = self.function(instance, **supplied, **self.options)
        except Unsupported as refusal:
            raise Unsupported(f"{self.name} cannot honour {refusal}") from None
        if not isinstance(solution, Solution):
            raise InvalidSolution(f"{self.name} returned a {type(solution).__name__}, not a Solution")
        verified = _verified(instance, with_proof_checked(instance, solution, registered()), self.name)
        if verified.status == "unknown":
            reason = asked_for_less(verified) or _limit_reached(budget) or ended_early(verified, self.options)
            verified = with_reason(verified, reason)
        return replace(verified, instance=instance.name, method=self.name, seconds=round(budget.elapsed, 6))


def resolve(method: MethodLike, options: Mapping[str, Any], allow_imports: bool = False) -> Resolved:
    """Find a method. A name or a path may carry options, as in `amortised:share=1,activation=0`."""
    if callable(method):
        name, function = _name_of(method), method
    elif isinstance(method, str | os.PathLike):
        name = base = os.fspath(method)
        if "=" in name.partition(":")[2] and not Path(name).exists():
            base, inline = name.split(":", 1)
            options = {**dict(map(parse_option, inline.split(","))), **options}
        is_registered = isinstance(method, str) and base in registered()
        function = registered()[base].load() if is_registered else _loaded(base, allow_imports)
    else:
        raise InputError(f"method: expected a name, a path or a function, got {type(method).__name__}")
    _check_options(name, function, options)
    return Resolved(name, function, options)


def _name_of(function: Callable[..., Any]) -> str:
    named = function.func if isinstance(function, functools.partial) else function
    return getattr(named, "__name__", type(named).__name__)


def _check_options(name: str, function: Method, options: Mapping[str, Any]) -> None:
    parameters = list(inspect.signature(function).parameters.values())[1:]
    known = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    known = {option: parameter for option, parameter in known.items() if option not in _SUPPLIED}
    for option in options:
        if option in _SUPPLIED:
            raise InputError(f"{name}: {option} is not an option of a method, but an argument or a flag of its own")
        if option not in known and not any(p.kind is p.VAR_KEYWORD for p in parameters):
            raise InputError(f"{name}: {unknown('option', option, known)}")
    for option, parameter in known.items():
        if option not in options and parameter.default is parameter.empty:
            raise InputError(f'{name}: nothing is given for "{option}". A method may ask for {", ".join(_SUPPLIED)}.')


def parse_option(text: str) -> tuple[str, Any]:
    """`KEY=VALUE`, where the value is JSON, `True`, `False`, `None`, or else plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f'option "{text}": expected KEY=VALUE')
    try:
        return key.replace("-", "_"), json.loads({"True": "true", "False": "false", "None": "null"}.get(value, value))
    except ValueError:
        return key.replace("-", "_"), value


@functools.cache
def registered() -> dict[str, EntryPoint]:
    """The methods that installed packages offer in the entry-point group `vnfgym.methods`."""
    return {entry.name: entry for entry in entry_points(group="vnfgym.methods")}


def as_method(act: Callable[[Observation], Any], env_id: str, **options: Any) -> Method:
    """A method that plays one episode of an environment, asking `act` for the action at each observation.

    The options are the environment's. Observations are padded to the instance being solved, unless `instances=`
    gives a source to pad to: an agent with a fixed input size needs the one that it was trained on. Where
    rejection has a price a masked action is a rejection, unless `masked="drop"`.
    """
    padding = options.pop("instances", None)
    known = all_options(env_id, options)  # refuses a wrong id or option now, not at the first instance
    if "masked" in known:
        options.setdefault("masked", "reject")
    shared = None if padding is None else make_env(env_id, padding, options)

    def method(instance: Instance, budget: Budget) -> Solution:
        return play(shared or make_env(env_id, instance, options), instance, act, budget)

    method.__name__ = _name_of(act)
    return method


def play(env: GymEnv, instance: Instance, act: Callable[[Observation], Any], budget: Budget) -> Solution:
    """One episode's solution; `unknown` with a reason after a dead end, or if the budget ends before there is one."""
    observation, _ = env.reset(seed=budget.seed, options={"instance": instance})
    serves_demands, masked_actions = isinstance(env, ServiceChainEnv), 0
    while not budget.spent:
        demand = env.demand if isinstance(env, ServiceChainEnv) else None
        observation, _, done, _, info = env.step(act(observation))
        if info["dropped"]:
            return _unknown(_why_dropped(demand, info["masked"]))
        masked_actions += info["masked"]
        if done:
            solution: Solution = info["solution"]
            return _with_rejections_noted(solution, masked_actions) if serves_demands and masked_actions else solution
    cause = "the agent was interrupted" if budget.interrupted else f"the time limit of {budget.time_limit:g} s ran out"
    return env.best_solution or _unknown(f"{cause} before a solution was found")


def _unknown(reason: str) -> Solution:
    return Solution(status="unknown", routes=None, meta={"reason": reason})


def _why_dropped(demand: Demand | None, is_masked: bool) -> str:
    if demand is None:
        return "the agent found no valid solution within the episode's limit of steps"
    if is_masked:
        return f"the agent took a masked action, which dropped demand {demand.id}"
    return f"the agent reached a dead end on demand {demand.id}"


def _with_rejections_noted(solution: Solution, count: int) -> Solution:
    note = (
        "1 masked action was taken as a rejection"
        if count == 1
        else f"{count:,} masked actions were taken as rejections"
    )
    return replace(solution, meta={**solution.meta, "masked_actions": count, "note": note})


def random_choice(seed: int) -> Callable[[Observation], int]:
    """An agent that takes each allowed action with the same probability."""
    rng = np.random.default_rng([seed, 1])  # not the stream that the same seed gives the environment
    return lambda observation: int(rng.choice(np.flatnonzero(observation["action_mask"])))


def _loaded(name: str, allow_imports: bool) -> Method:
    """Ask each loader in the entry-point group `vnfgym.loaders` for the method at a path."""
    path = Path(name).expanduser()
    if not path.exists():
        raise InputError(unknown("method, run folder or checkpoint", name, registered()))
    for entry in entry_points(group="vnfgym.loaders"):
        method: Method | None = entry.load()(path, allow_imports)
        if method is not None:
            return method
    raise InputError(f"{name}: this is neither a run folder, which has a run.json, nor a checkpoint")


@contextmanager
def _interrupts_spend(budget: Budget, watched: bool) -> Iterator[None]:
    """Let the first Ctrl-C end the budget, if the method watches it. A second one interrupts as usual."""
    in_charge = threading.current_thread() is threading.main_thread()
    if not (watched and in_charge and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield
        return

    def spend(*_: object) -> None:
        budget.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, spend)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _verified(instance: Instance, solution: Solution, name: str) -> Solution:
    """The solution with the checker's objective, and `optimal` only if that meets its bound."""
    report = None if solution.routes is None else check(instance, solution)
    if report is None:
        status = solution.status if solution.status == "infeasible" else "unknown"
        return replace(solution, status=status, objective=None)
    if _gave_up(solution, report):
        return with_reason(replace(solution, status="unknown", objective=None, routes=None), str(report.violations[0]))
    if report.objective is None:
        more = f" (and {len(report.violations) - 1} more)" if len(report.violations) > 1 else ""
        raise InvalidSolution(f"{name} returned an invalid solution of {instance.name}: {report.violations[0]}{more}")
    objective, bound = report.objective, solution.bound
    if bound is not None and bound > objective * (1 + OPTIMALITY_TOLERANCE):
        raise InvalidSolution(
            f"{name} claims the bound {bound} on {instance.name}, above its own objective {objective}"
        )
    if bound is not None and bound >= objective * (1 - OPTIMALITY_TOLERANCE):
        return with_bound_rounded(replace(solution, status="optimal", objective=objective), objective)
    return replace(solution, status="feasible", objective=objective)


def _limit_reached(budget: Budget) -> str | None:
    if budget.interrupted:
        return "it was interrupted before a solution was found"
    limit = budget.time_limit or budget.default_limit
    if limit is not None and budget.elapsed >= _NEARLY_ALL * limit:
        return f"the time limit of {limit:g} s ran out before a solution was found"
    return None


def _gave_up(solution: Solution, report: Report) -> bool:
    """An incomplete episode: it claims no status, and only leaves demands unserved."""
    return solution.status is None and not report.valid and all(v.rule == "unserved" for v in report.violations)
