"""From whatever names instances to the instances themselves."""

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

Named = Instance | PathLike
Source = Named | Iterable[Named]
Episodic = Source | Sampler | Stream | Sequence[Named | Stream]  # what an environment takes


def load(name: Named) -> Instance:
    """An instance of the catalogue, such as `cost/abilene-0`, or one from a JSON file."""
    if isinstance(name, Instance):
        return name
    if isinstance(name, Stream):
        raise InputError(f"{name.name} is a stream, and an instance is needed. Its trace(requests) gives one.")
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"expected an Instance, a catalogue name or a file, got {type(name).__name__}")
    if isinstance(name, str) and name in fixed_instances():
        return fixed_instances()[name]()
    if not isinstance(name, str) or name.lower().endswith(".json") or Path(name).expanduser().exists():
        return load_instance(name)
    if name in SAMPLERS or name in suite_names():
        example = suite(name.replace("train", "validation"))[0]
        raise InputError(f'"{name}" is a suite, and one instance is needed, such as "{example}"')
    raise InputError(unknown("file, instance or suite", name, [*fixed_instances(), *suite_names(), *SAMPLERS]))


def load_all(source: Source) -> list[Instance]:
    """The instances of fixed suites, catalogue names, files and `Instance`s: one of these, or several."""
    if isinstance(source, str) and (source in suite_names() or source in SAMPLERS):
        return [load(name) for name in suite(source)]
    if isinstance(source, str | os.PathLike) or not isinstance(source, Iterable):
        return [load(source)]
    if instances := [instance for item in source for instance in load_all(item)]:
        return instances
    raise InputError("instances: the list is empty")


def names_instances(word: str) -> bool:
    """Whether a word is a suite, a catalogue name, or a JSON file with no weights beside it."""
    is_file = word.lower().endswith(".json") and Path(word).name != "run.json"
    if is_file and "=" not in word:
        return not Path(word).with_suffix(".safetensors").exists()
    return word in SAMPLERS or word in suite_names() or word in fixed_instances()


def load_source(source: Episodic) -> Sampler | list[Instance | Stream]:
    """Like `load_all`, but a sampler or its name gives that sampler, and streams stay as they are."""
    if isinstance(source, Sampler):
        return source
    if callable(source):
        raise InputError("instances: wrap the function in vnfgym.Sampler, which declares the sizes that it draws")
    if isinstance(source, str) and source in SAMPLERS:
        return SAMPLERS[source]
    items: Sequence[Source | Stream] = source if isinstance(source, list | tuple) and source else [source]  # type: ignore[list-item]
    return [each for item in items for each in ([item] if isinstance(item, Stream) else load_all(item))]
