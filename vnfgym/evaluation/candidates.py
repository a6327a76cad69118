"""The methods that an evaluation compares, from the `methods` argument of `vnfgym.evaluate`.

A learned method may have been trained several times, with different seeds. Each training is one candidate. They share
the method's name, and the column `run` of the results tells them apart. Any other method is a single candidate.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

from vnfgym.evaluation.digests import digest, file_digests
from vnfgym.evaluation.names import distinct_names
from vnfgym.evaluation.outcomes import this_machine
from vnfgym.methods import MethodLike, Resolved, resolve
from vnfgym.problem import InputError, Instance

# One method, a list of methods, or a dict of names to methods. A list inside that dict holds one method's trainings.
# A `MethodLike` is a name such as "auto", a trained policy's path, or a function.
Methods = MethodLike | Sequence[MethodLike] | Mapping[str, MethodLike | Sequence[MethodLike]]


class Candidate(NamedTuple):
    """One method, or one training of a learned method."""

    method: Resolved  # its function and options, under the name that its rows have
    run: int  # the index of the training, or 0 if there is only one

    def identity(self) -> str:
        """Return a hash that changes with the method's code, weights and options, and with the libraries' versions."""
        options = dict(sorted(self.method.options.items()))
        # An option may be the path of a file that the method reads.
        paths = [value for value in options.values() if isinstance(value, str | os.PathLike) and os.fspath(value)]
        files = [file_digests(path) for path in paths]
        # `digest` hashes any objects. It hashes a user's function by its code, and any function of vnfgym by all of
        # vnfgym's source. `resolve` is passed merely as one of those, so that a change to vnfgym also changes the
        # identity of a user's own method. `this_machine()["versions"]` has the versions of Python and the libraries.
        return digest(self.method.function, options, files, resolve, this_machine()["versions"])

    def training_facts(self, instances: Iterable[Instance]) -> Mapping[str, Any]:
        """Return what a trained policy reports of its training. For any other method the result is empty.

        The keys are the `steps` and `seconds` that it took, the learning `curve`, and `networks`, which has hashes of
        the training topologies. `instances` are those that the policy is about to solve.
        """
        training = getattr(self.method.function, "training", {})
        # A built-in policy loads different weights for different instances, so its `training` is a function of those.
        facts: Mapping[str, Any] = training(instances, self.method.options) if callable(training) else training
        return facts


def resolve_candidates(methods: Methods, allow_imports: bool) -> list[Candidate]:
    """Return the candidates, with distinct names for distinct methods.

    `resolve` turns a method's name, file or function into a `Resolved`. With `allow_imports`, a trained policy's files
    may import the Python code that they name.
    """
    if isinstance(methods, Mapping):
        # Each group has the trainings of one method. The outer `_as_list` refuses an empty dict.
        groups = [_as_list(trainings) for trainings in _as_list(methods.values())]
    else:
        groups = [[method] for method in _as_list(methods)]
    resolved_groups = []
    for group in groups:
        resolved_groups.append([resolve(method, options={}, allow_imports=allow_imports) for method in group])

    if isinstance(methods, Mapping):
        names = [str(name) for name in methods]
    else:
        names = [group[0].name for group in resolved_groups]
    candidates = []
    for name, trainings in zip(distinct_names(names), resolved_groups, strict=True):
        candidates += [Candidate(replace(method, name=name), run) for run, method in enumerate(trainings)]
    return candidates


def _as_list(given: object) -> list[MethodLike]:
    """Return one method, or an iterable of them, as a list that is not empty."""
    is_single = isinstance(given, str | os.PathLike) or callable(given) or not isinstance(given, Iterable)
    methods = [given] if is_single else list(cast(Iterable[Any], given))
    if not methods:
        raise InputError("methods: the list is empty")
    return cast(list[MethodLike], methods)
