"""How the catalogue lists its instances without building them.

A builder is a function without arguments that returns one instance. A suite is a dict of builders by instance name, so
an instance is built only when it is loaded.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from vnfgym.catalogue.training import TrainingDistribution
from vnfgym.problem import Instance

Builder = Callable[[], Instance]
Suite = dict[str, Builder]


def renamed(suite: Suite) -> Suite:
    """Return the suite with builders that give each instance its name in the suite, in place of the generator's."""
    return {name: partial(_build_with_name, build, name) for name, build in suite.items()}


def _build_with_name(build: Builder, name: str) -> Instance:
    return replace(build(), name=name)


def validation_suite(distribution: TrainingDistribution, numbers: Iterable[int]) -> Suite:
    """Return the suite of the distribution's validation instances that have these numbers.

    `distribution` draws the random training instances of one family, such as `cost`. A validation instance is a fixed
    draw of the same kind, which its number seeds.
    """
    return {
        f"{distribution.family}/{distribution.name_of('validation', number)}": partial(
            distribution.validation_instance, number
        )
        for number in numbers
    }
