"""Loading instances from whatever a user passes for them.

That may be an `Instance`, a JSON file, a catalogue name such as `cost/abilene-0`, a suite (a named list of instances)
such as `cost-test`, or a list of these. An environment also takes a `Sampler`, which draws an instance for each
episode, and a `Stream` of endless requests. `SAMPLERS` has the built-in samplers under names such as `cost-train`.
"""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from vnfgym.catalogue.sampler import Sampler
from vnfgym.catalogue.stream import Stream
from vnfgym.catalogue.suites import SAMPLERS, fixed_instances, suite, suite_names
from vnfgym.formats.files import PathLike
from vnfgym.formats.native import load_instance
from vnfgym.problem import Instance
from vnfgym.problem.errors import InputError, unknown

Named = Instance | PathLike  # one instance: itself, its catalogue name or its file
Source = Named | Iterable[Named]  # any number of instances; here a name may also be a suite's
Episodic = Source | Sampler | Stream | Sequence[Named | Stream]  # what an environment takes its episodes from


def load(name: Named) -> Instance:
    """Return an instance from the catalogue or from a file.

    Args:
        name: A catalogue name such as "cost/abilene-0", or a JSON file. An `Instance` is returned as it is.

    Returns:
        The instance.

    Raises:
        InputError: If there is no such name or file, if the name is that of a suite, or if the file is not a valid
            instance.
    """
    if isinstance(name, Instance):
        return name
    if isinstance(name, Stream):
        raise InputError(f"{name.name} is a stream, and an instance is needed. Its trace(requests) gives one.")
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"expected an Instance, a catalogue name or a file, got {type(name).__name__}")
    # `fixed_instances()` maps each catalogue name to a function that builds the instance.
    if isinstance(name, str) and name in fixed_instances():
        build = fixed_instances()[name]
        return build()
    if not isinstance(name, str) or name.lower().endswith(".json") or Path(name).expanduser().exists():
        return load_instance(name)
    if name in SAMPLERS or name in suite_names():
        # A sampler such as `cost-train` has no fixed instances, so the example comes from its suite `cost-validation`.
        example = suite(name.replace("train", "validation"))[0]
        raise InputError(f'"{name}" is a suite, and one instance is needed, such as "{example}"')
    raise InputError(unknown("file, instance or suite", name, [*fixed_instances(), *suite_names(), *SAMPLERS]))


def load_all(source: Source) -> list[Instance]:
    """Return the instances that a suite, a catalogue name, a file, an `Instance` or a list of these stands for."""
    if isinstance(source, str) and (source in suite_names() or source in SAMPLERS):
        return [load(name) for name in suite(source)]  # `suite` lists the names, and raises an error for a sampler
    if isinstance(source, str | os.PathLike) or not isinstance(source, Iterable):
        return [load(source)]  # `load` refuses whatever has the wrong type.
    instances: list[Instance] = []
    for item in source:
        instances += load_all(item)
    if not instances:
        raise InputError("instances: the list is empty")
    return instances


def names_instances(word: str) -> bool:
    """Return whether a command-line word stands for instances, as opposed to a method.

    A method is an algorithm or a trained policy that solves instances. A word that ends in `.json` is an instance's
    file, with three exceptions that are all methods: `run.json`, which stands for the policy of a training run; a
    policy's checkpoint, which has its weights beside it in a `.safetensors` file; and a word with `=` in it, which is a
    method with options, as in `name:start=solution.json`.
    """
    is_json_file = word.lower().endswith(".json") and Path(word).name != "run.json"
    if is_json_file and "=" not in word:
        return not Path(word).with_suffix(".safetensors").exists()
    return word in SAMPLERS or word in suite_names() or word in fixed_instances()


def load_source(source: Episodic) -> Sampler | list[Instance | Stream]:
    """Return what an environment takes its episodes from: a sampler, or a list of instances and streams."""
    if isinstance(source, Sampler):
        return source
    if callable(source):
        raise InputError("instances: wrap the function in vnfgym.Sampler, which declares the sizes that it draws")
    if isinstance(source, str) and source in SAMPLERS:
        return SAMPLERS[source]

    # An empty list stays one item, so that `load_all` refuses it.
    items: Sequence[Source | Stream] = source if isinstance(source, list | tuple) and source else [source]  # type: ignore[list-item]
    loaded: list[Instance | Stream] = []
    for item in items:
        if isinstance(item, Stream):
            loaded.append(item)
        else:
            loaded += load_all(item)
    return loaded
