"""A run folder: `run.json`, `curve.csv`, `curve.png`, `checkpoints/` and `tensorboard/`."""

from dataclasses import asdict, astuple, dataclass, fields
from pathlib import Path
from typing import Any

from pydantic import with_config

from vnfgym.formats.documents import read_document, write_document
from vnfgym.formats.files import blaming, write_atomically
from vnfgym.problem import InputError
from vnfgym.problem.fields import CHECKED, Amount, Count, Many, check_fields, from_fields

VERSION = 1
INDEX = "run.json"
UNSOLVED_COST = 2.0  # times that of random choice


@with_config(CHECKED)
@dataclass(frozen=True)
class Validation:
    steps: Count
    seconds: Amount
    solved: Amount  # the share of the validation instances
    cost: Amount | None  # over those, the mean ratio of the objective to that of random choice

    @property
    def score(self) -> float:
        """Failures count, but not above all else: an untrained network that opens every site rarely fails."""
        return self.solved * (self.cost or 0) + (1 - self.solved) * UNSOLVED_COST


@dataclass(frozen=True, kw_only=True)
class Run:
    """What `run.json` holds. It is written after the checkpoint that it names, so it never names a missing one."""

    settings: dict[str, Any]
    history: Many[Validation]

    def __post_init__(self) -> None:
        check_fields(self)
        if not self.history:
            raise InputError("history: the list is empty")

    @property
    def has_solved(self) -> bool:
        """Whether any checkpoint solved any validation instance."""
        return any(point.solved for point in self.history)

    @property
    def best(self) -> Validation:
        """The least score, and of equals the latest."""
        return min(reversed(self.history), key=lambda point: point.score)


def checkpoint_path(folder: Path, steps: int) -> Path:
    return folder / "checkpoints" / f"step-{steps}.safetensors"


def read_run(folder: Path) -> Run:
    with blaming(folder / INDEX):
        return from_fields(Run, read_document(folder / INDEX, "run", VERSION))


def write_run(folder: Path, run: Run) -> None:
    write_document(folder / INDEX, "run", VERSION, {"settings": run.settings, "history": [*map(asdict, run.history)]})
    rows = [[column.name for column in fields(Validation)], *map(astuple, run.history)]
    write_atomically(
        folder / "curve.csv", "".join(",".join("nan" if v is None else str(v) for v in row) + "\n" for row in rows)
    )
