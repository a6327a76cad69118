"""A maintainer's command that stores the router's answers for new fixed instances.

    python -m vnfgym.catalogue.store_answers [NAME ...]

A fixed instance is one with a name in the catalogue, and must never change. But some generators ask the heuristic
router a question, such as what peak link load a routing has, and a better router would answer differently.

This command builds the named instances, by default all. Each answer that is not stored yet is added to
`stored_answers.csv`, from which it is read ever after. No stored row is altered.
"""

import sys
from collections.abc import Iterable

from vnfgym.catalogue.sources import load
from vnfgym.catalogue.stored_answers import append_answers, collect_new_answers
from vnfgym.catalogue.suites import fixed_instances


def store_answers(names: Iterable[str]) -> None:
    """Build these instances, and store and print each answer that was not stored yet."""
    for name in names:
        with collect_new_answers() as answers:
            load(name)
        append_answers(answers)
        for answer in answers:
            print(f"{name}: {answer.question} = {answer.value}")


if __name__ == "__main__":
    store_answers(sys.argv[1:] or fixed_instances())
