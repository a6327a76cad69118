"""`demonstrations`: what a teacher does on many instances, as a torch-geometric dataset.

A *teacher* is any method. A *demonstration* is some steps of an episode on one instance, each with the choice that
leads towards the teacher's solution. `trainers/demonstrations.py` makes one, and `trainers/demonstration_cache.py`
stores them.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from rich.console import Console
from rich.progress import track
from torch_geometric.data import Data, Dataset

from vnfgym.catalogue.fingerprints import fingerprint
from vnfgym.catalogue.sampler import Sampler
from vnfgym.catalogue.sources import Episodic, load_source
from vnfgym.evaluation.candidates import Candidate
from vnfgym.evaluation.digests import digest
from vnfgym.formats.files import PathLike
from vnfgym.methods import MethodLike, resolve
from vnfgym.problem import InputError, Instance
from vnfgym.problem.fields import Count, Flag, Positive, Size, checked
from vnfgym.workers import cores

from .array_types import Observation
from .batching import to_batch
from .environments import find_env, full_env_name
from .instances import InstanceSource
from .trainers.demonstration_cache import DemonstrationStore, Recorder
from .trainers.demonstrations import MAX_STEPS, NOTES

_DEFAULT_COUNT = 200  # of instances from a sampler


class Step(Data):  # type: ignore[misc]
    """One observation as a graph, with its labels."""

    def __inc__(self, key: str, value: Any, *args: Any, **kwargs: Any) -> Any:
        """In a batch, `current_node` points at the batch's nodes, as `edge_index` does."""
        return self.num_nodes if key == "current_node" else super().__inc__(key, value, *args, **kwargs)


class Demonstrations(Dataset):  # type: ignore[misc]
    """The steps of some demonstrations, one after another. `demonstrations` describes their attributes."""

    def __init__(self, by_instance: Sequence[Observation], folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self._by_instance = by_instance
        self._steps = [
            (number, row) for number, steps in enumerate(by_instance) for row in range(len(steps.get("step", ())))
        ]

    def len(self) -> int:
        return len(self._steps)

    def get(self, index: int) -> Step:
        number, row = self._steps[index]
        arrays = {name: array[row] for name, array in self._by_instance[number].items()}
        graph = to_batch({name: array for name, array in arrays.items() if name not in NOTES})[0]
        del graph.node_row, graph.arc_row  # They are indices into one padded batch, which another would not have.
        return Step(
            **graph.to_dict(),
            is_site=torch.as_tensor(arrays["is_site"][arrays["node_mask"] != 0]),
            step=torch.tensor([arrays["step"]]),
            instance=torch.tensor([number]),
        )


def demonstrations(
    instances: Episodic,
    teacher: MethodLike = "search",
    env: str = "Site-v0",
    count: int | None = None,
    *,
    env_options: Mapping[str, Any] | None = None,
    teacher_seconds: float = 0.5,
    max_steps: int | None = MAX_STEPS,
    seed: int = 0,
    folder: PathLike = "demonstrations",
    workers: int | None = None,
    scheduler: str | None = None,
    allow_imports: bool = False,
    progress: bool = True,
) -> Demonstrations:
    """Let a teacher solve `count` instances, and return the steps that lead to its solutions as a dataset.

    An item is one observation, with the attributes that `to_batch` gives it, and with these labels:

    - `target`, of the shape (1, actions): the teacher's probability of each action, or in Price-v0 its action;
    - `is_site`: for each node, whether the teacher's solution runs a function there;
    - `instance` and `step`: the number of the instance, and that of the step within its episode.

    Each instance is stored as soon as it is done, so a later call makes only those that are missing. An instance that
    the teacher does not solve has no items, and neither has a step with no choice.

    Args:
        instances: What an environment takes. A sampler draws `count` instances. A list is taken in order, and again
            from its start if `count` is larger.
        teacher: Any method. Instance n is solved with the seed n, on one thread.
        env: The id of an environment, ours or wrapped.
        count: The number of instances: by default all of a list, or 200 of a sampler.
        env_options: The environment's options.
        teacher_seconds: The teacher's time limit on each instance.
        max_steps: The most steps kept of one episode: its first, and a random choice of the others. `None` keeps all.
        seed: Of the instances that a sampler draws.
        folder: Where they are stored, in a subfolder that is named by a hash of all that they depend on.
        workers: The number of processes that make them, by default one for each core. With 0 this process does.
        scheduler: The address of a dask scheduler, whose workers then make them.
        allow_imports: Let a teacher that is a trained policy, or an `env` given as `module:id`, import Python code.
        progress: Show a progress bar.

    Returns:
        A torch-geometric dataset, for its `DataLoader`.

    Raises:
        InputError: If the instances, the teacher, the environment or an argument is wrong.
    """
    source = load_source(instances)
    options = dict(env_options or {})
    maker = find_env(full_env_name(env), options, allow_imports)
    if maker is None:
        raise InputError('env: "prices" is no Gymnasium environment. Use "Price-v0".')
    maker.columns(**options)  # refuses a bad option now, and not in a worker
    count = checked(Size | None, count, "count") or (_DEFAULT_COUNT if isinstance(source, Sampler) else len(source))
    workers = checked(Count | None, workers, "workers")
    recorder = Recorder(
        env=maker,
        env_options=options,
        source=source,
        teacher=resolve(teacher, {}, allow_imports),
        teacher_seconds=checked(Positive, teacher_seconds, "teacher_seconds"),
        seed=checked(Count, seed, "seed"),
        max_steps=checked(Size | None, max_steps, "max_steps"),
        takes_list_in_order=True,
    )
    store = DemonstrationStore(Path(folder).expanduser() / _key(recorder, instances))
    missing = store.missing(range(count))
    recorded = store.record(recorder, missing, cores() if workers is None else workers, scheduler)
    console = Console(stderr=True, quiet=not (checked(Flag, progress, "progress") and missing))
    for _ in track(recorded, "demonstrations", len(missing), console=console, transient=True):
        pass
    return Demonstrations([store.read(number) for number in range(count)], store.folder)


def _key(recorder: Recorder, instances: Episodic) -> str:
    """Return a hash of all that the demonstrations depend on, other than their number."""
    source: InstanceSource | Any = instances if isinstance(instances, str) else recorder.source
    if isinstance(recorder.source, list):
        source = [fingerprint(each) if isinstance(each, Instance) else each for each in recorder.source]
    teacher = Candidate(recorder.teacher, run=0).identity()  # It also covers vnfgym's own code.
    options = sorted(recorder.env_options.items())
    return digest(recorder.env, options, source, teacher, recorder.teacher_seconds, recorder.seed, recorder.max_steps)
