"""The arguments of a solving method, which is a function whose signature says what it wants.

Its first parameter is the instance. Parameters named `budget`, `time_limit`, `seed` or `threads` are filled in from the
run's *budget*, which holds its time limit, seed and number of threads. Any other parameter is an *option*, which the
user sets by name.
"""

import inspect
import json
from collections.abc import Mapping
from typing import Any

from vnfgym.methods.budget import Budget
from vnfgym.methods.registry import Method
from vnfgym.problem.errors import InputError, unknown

_BUDGET_PARAMETERS = ("budget", "time_limit", "seed", "threads")
_PYTHON_TO_JSON = {"True": "true", "False": "false", "None": "null"}


def parse_option(text: str) -> tuple[str, Any]:
    """Return the key and the value of `KEY=VALUE`. The value is JSON, `True`, `False`, `None`, or else plain text.

    For example, `share=0.5` gives `("share", 0.5)`, and `back-end=highs` gives `("back_end", "highs")`.
    """
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f'option "{text}": expected KEY=VALUE')
    key = key.replace("-", "_")
    try:
        return key, json.loads(_PYTHON_TO_JSON.get(value, value))
    except ValueError:
        return key, value


def check_options(name: str, function: Method, options: Mapping[str, Any]) -> None:
    """Raise `InputError` if the method `name` does not take one of these options, or needs one that is missing."""
    parameters = list(inspect.signature(function).parameters.values())[1:]  # all but the instance
    takes_any_option = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    known = {parameter.name: parameter for parameter in parameters if _is_option(parameter)}
    for option in options:
        if option in _BUDGET_PARAMETERS:  # a seed, say, is set by `solve(..., seed=1)` or by `--seed 1`
            raise InputError(f"{name}: {option} is not an option of a method, but an argument or a flag of its own")
        if option not in known and not takes_any_option:
            # `unknown` writes a message such as `no option "shar". Did you mean "share"?`.
            raise InputError(f"{name}: {unknown('option', option, known)}")
    for option, parameter in known.items():
        if option not in options and parameter.default is parameter.empty:
            # The method's author may have expected this to be filled in, so the message lists the names that are.
            offered = ", ".join(_BUDGET_PARAMETERS)
            raise InputError(f'{name}: nothing is given for "{option}". A method may ask for {offered}.')


def _is_option(parameter: inspect.Parameter) -> bool:
    is_variadic = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    return not is_variadic and parameter.name not in _BUDGET_PARAMETERS


def budget_arguments(function: Method, budget: Budget) -> dict[str, Any]:
    """Return the keyword arguments that a method asks for from the budget.

    Where the user set no time limit or number of threads, the default in the method's signature applies. A parameter
    with no default then gets `None`.
    """
    parameters = inspect.signature(function).parameters
    offered = {"budget": budget, "time_limit": budget.time_limit, "seed": budget.seed, "threads": budget.threads}
    arguments = {}
    for name, value in offered.items():
        if name not in parameters:
            continue
        has_default = parameters[name].default is not inspect.Parameter.empty
        if value is not None or not has_default:
            arguments[name] = value
    return arguments
