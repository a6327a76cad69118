"""The router's answers for the catalogue's fixed instances, stored so that a better router changes no benchmark.

The router is vnfgym's heuristic for routing demands. Some generators of instances ask it a question: which demands
still have a route if two of their functions must run on different nodes, or what peak link load a routing has. A fixed
instance is one with a name in the catalogue, such as `cost/polska-0`, and must never change. So the answers for fixed
instances are in `stored_answers.csv`, and only other instances ask the router.

An answer is found by the content of the instance that the question is about. So calling the generator, as in
`cost("polska", 0)`, gets the same answer as `load("cost/polska-0")`. After adding a fixed instance, run
`python -m vnfgym.catalogue.store_answers`.
"""

import csv
import functools
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple, TypeVar, cast

from vnfgym.catalogue.fingerprints import fingerprint
from vnfgym.problem import Instance

ANSWERS_FILE = Path(__file__).with_suffix(".csv")

T = TypeVar("T")


class Answer(NamedTuple):
    """A row of the file."""

    network: str  # the network's name
    question: str  # such as "peak_load"
    fingerprint: str  # a hash of the content of the unfinished instance about which the generator asks
    value: str  # as JSON


# The list that `collect_new_answers` is filling, or `None` outside its `with` block.
_new_answers: ContextVar[list[Answer] | None] = ContextVar("new_answers", default=None)


def stored_or_computed(question: str, network_name: str, instance: Instance, compute: Callable[[], T]) -> T:
    """Return the stored answer to this question about this instance. If there is none, return `compute()`.

    `question` must name everything besides the instance on which the answer depends. For example, "5_conflicts" asks
    for five demands that can keep two functions apart.
    """
    # Hashing an instance is slow, and random training instances have no stored answers. So the network's name and the
    # question are looked up first.
    if stored := _stored_values().get((network_name, question)):
        stored_value = stored.get(fingerprint(instance))
        if stored_value is not None:
            return cast(T, json.loads(stored_value))
    value = compute()
    new_answers = _new_answers.get()
    if new_answers is not None:
        new_answers.append(Answer(network_name, question, fingerprint(instance), json.dumps(value)))
    return value


@contextmanager
def collect_new_answers() -> Iterator[list[Answer]]:
    """Yield a list that receives every answer that has to be computed within the `with` block."""
    answers: list[Answer] = []
    token = _new_answers.set(answers)
    try:
        yield answers
    finally:
        _new_answers.reset(token)


def append_answers(answers: list[Answer]) -> None:
    """Add these rows to the end of the file."""
    with ANSWERS_FILE.open("a", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(answers)
    _stored_values.cache_clear()


@functools.cache
def _stored_values() -> dict[tuple[str, str], dict[str, str]]:
    """Return the file's values by network and question, and then by fingerprint."""
    values: dict[tuple[str, str], dict[str, str]] = {}
    for row in csv.DictReader(ANSWERS_FILE.read_text("utf-8").splitlines()):
        answer = Answer(**row)
        values.setdefault((answer.network, answer.question), {})[answer.fingerprint] = answer.value
    return values
