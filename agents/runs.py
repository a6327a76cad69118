"""The folder of a training run, and its index `run.json`, which lists the run's settings and validations.

A *validation* tries the network on fixed problem instances, and compares its objective with a random policy's.

Beside the index are a checkpoint for each validation in `checkpoints/`, the learning curve as `curve.csv` and
`curve.png`, and the logs in `tensorboard/`.
"""

from dataclasses import asdict, astuple, dataclass, fields
from pathlib import Path
from typing import Any

from pydantic import with_config

from vnfgym.formats.documents import read_document, write_document
from vnfgym.formats.files import blaming, write_atomically
from vnfgym.problem import InputError
from vnfgym.problem.fields import CHECKED, Amount, Count, Many, check_fields, from_fields

RUN_FILE = "run.json"
VERSION = 1  # of that file's format

UNSOLVED_COST = 2.0
"""The cost ratio of an unsolved instance in a checkpoint's score: this many times a random policy's objective.

Raising it favours checkpoints that fail less often, even if their solutions cost more. If it were very high, an
untrained policy could score best: it spreads network functions over all nodes, which is costly but rarely fails.
"""


# Reading a run validates the fields: a `Count` is an integer from 0, and an `Amount` is a number from 0.
@with_config(CHECKED)
@dataclass(frozen=True)
class Validation:
    """How the network did on the validation instances at one point of the run."""

    steps: Count  # of training so far
    seconds: Amount  # of training so far
    solved: Amount  # the share of the instances that it solved
    cost: Amount | None  # over those, the mean ratio of its objective to a random policy's; `None` if there are none

    @property
    def score(self) -> float:
        """The mean cost ratio over all the instances, solved or not. Lower is better."""
        return self.solved * (self.cost or 0) + (1 - self.solved) * UNSOLVED_COST


@dataclass(frozen=True, kw_only=True)
class Run:
    """The contents of `run.json`. The file is written after each checkpoint, so it never lists an unwritten one."""

    settings: dict[str, Any]  # those of the training, as JSON values
    history: Many[Validation]  # a tuple, in order of their steps

    def __post_init__(self) -> None:
        check_fields(self)  # checks each field against its type, and converts it
        if not self.history:
            raise InputError("history: the list is empty")

    @property
    def has_solved(self) -> bool:
        """Whether any checkpoint solved any validation instance."""
        return any(validation.solved > 0 for validation in self.history)

    @property
    def best(self) -> Validation:
        """The validation with the lowest score. A tie goes to the latest."""
        return min(reversed(self.history), key=lambda validation: validation.score)


def checkpoint_path(folder: Path, steps: int) -> Path:
    """Return the path of the weights that the run saves after this many steps."""
    return folder / "checkpoints" / f"step-{steps}.safetensors"


def read_run(folder: Path) -> Run:
    """Read the folder's `run.json`. A fault in it raises an `InputError` that names the file."""
    with blaming(folder / RUN_FILE):  # an error in this block names the file
        # The file must declare that it is a "run", in a version of the format no newer than this one.
        return from_fields(Run, read_document(folder / RUN_FILE, "run", VERSION))


def write_run(folder: Path, run: Run) -> None:
    """Write the folder's `run.json` and `curve.csv`."""
    history = [asdict(validation) for validation in run.history]
    write_document(folder / RUN_FILE, "run", VERSION, {"settings": run.settings, "history": history})

    lines = [",".join(column.name for column in fields(Validation))]
    for validation in run.history:
        lines.append(",".join("nan" if value is None else str(value) for value in astuple(validation)))
    write_atomically(folder / "curve.csv", "\n".join(lines) + "\n")
