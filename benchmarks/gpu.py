"""Compare training on the CPU with training on a GPU, if there is one.

    python benchmarks/gpu.py [STEPS]

It trains the configurations `demo` and `gpu` of agents/configurations for STEPS steps, and prints for each device:

- steps a second, without the validations;
- the seconds until the validation cost first reaches TARGET, and the cost at the end;
- the network's share of the time, from a shorter run with no workers. A GPU speeds up only the learner's part of it.

Last it prints how far the trained network's probabilities on each device are from those on the CPU in float32.
"""

import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.resources import files
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pandas as pd
import torch

import vnfgym
from vnfgym.envs import make_rollout_env
from vnfgym.evaluation import format_table

# These are imported by name, because a type checker knows the package only by its source folder, `agents`.
agents = import_module("vnfgym.agents")
checkpoints = import_module("vnfgym.agents.checkpoints")
runs = import_module("vnfgym.agents.runs")
base = import_module("vnfgym.agents.networks.base")
monitor = import_module("vnfgym.agents.monitor")
trainer = import_module("vnfgym.agents.trainers.self_improvement")

STEPS = 6_000
VALIDATIONS = 4
SHARE_STEPS = 1_500  # of the run that measures the network's share
TARGET = 0.82  # of the cost of random choice
# Each is a device, and whether the network computes in bfloat16.
SETUPS = [("cpu", False), *([("cuda", False), ("cuda", True)] if torch.cuda.is_available() else [])]


@contextmanager
def timing() -> Iterator[dict[str, float]]:
    """Add up the seconds of the parts of a training in this process. A part within another counts only for that."""
    seconds: Any = Counter()
    is_inside = False

    def timed(part: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> Any:
            nonlocal is_inside
            if is_inside:
                return function(*arguments)
            is_inside = True
            started = time.perf_counter()
            result = function(*arguments)
            seconds[part] += time.perf_counter() - started
            is_inside = False
            return result

        return wrapper

    def timed_training(context: Any, train: Callable[[Any], None] = trainer.train) -> None:
        seconds.clear()
        started = time.perf_counter()
        train(context)
        seconds["training"] = time.perf_counter() - started - seconds["validation"]

    with (
        patch.object(trainer, "train", timed_training),
        patch.object(trainer, "imitate", timed("learner", trainer.imitate)),
        patch.object(base.PolicyNetwork, "forward", timed("acting", base.PolicyNetwork.forward)),
        patch.object(monitor.TrainingMonitor, "_validate", timed("validation", monitor.TrainingMonitor._validate)),
    ):
        yield seconds


def measure(folder: Path, name: str, device: str, mixed_precision: bool, steps: int) -> dict[str, Any]:
    configuration = files(agents) / "configurations" / f"{name}.toml"
    settings = {"device": device, "mixed_precision": mixed_precision, "progress": False}
    with timing() as seconds:
        agents.train(folder, configuration, steps=steps, validate_every=steps // VALIDATIONS, **settings)
    history = runs.read_run(folder).history
    row = {
        "steps a second": history[-1].steps / seconds["training"],
        f"seconds to {TARGET}": next((point.seconds for point in history if point.cost <= TARGET), None),
        "costs": " ".join(f"{point.cost:.3f}" for point in history),
    }
    if device == "cpu":  # A GPU works beside the program, so the time of a call there says little.
        with timing() as seconds:
            alone = {"steps": SHARE_STEPS, "workers": 0, "threads": 1, "validation": "cost/pdh-small"}
            agents.train(folder / "alone", configuration, **alone, **settings)
        row["network's share"] = (seconds["learner"] + seconds["acting"]) / seconds["training"]
        row["learner's share"] = seconds["learner"] / seconds["training"]
    return row


@torch.inference_mode()
def agreement(folder: Path) -> pd.DataFrame:
    """Compare the first step's probabilities on the validation instances, some of which have hundreds of nodes."""
    network = checkpoints.load_checkpoint(runs.checkpoint_path(folder, runs.read_run(folder).best.steps)).network
    names = vnfgym.suite("cost-validation") + vnfgym.suite("cost-large-validation")
    observations = make_rollout_env("Site-v0", {}).begin([vnfgym.load(name) for name in names], copies=1, seed=0)

    def probabilities(device: str, mixed_precision: bool) -> torch.Tensor:
        network.mixed_precision = mixed_precision
        distribution, _ = network.to(device)(observations)
        return torch.as_tensor(distribution.logits.masked_fill(~distribution.allowed, -torch.inf).softmax(1).cpu())

    reference = probabilities("cpu", False)
    rows = {}
    for setup in [("cpu", True), *SETUPS[1:]]:
        found = probabilities(*setup)
        rows[label(*setup)] = {
            "largest difference": float((found - reference).abs().max()),
            "same likeliest action": float((found.argmax(1) == reference.argmax(1)).float().mean()),
        }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("against cpu, float32")


def label(device: str, mixed_precision: bool) -> str:
    return f"{device}, {'bfloat16' if mixed_precision else 'float32'}"


def main() -> None:
    steps = int(sys.argv[1]) if len(sys.argv) > 1 else STEPS
    print(
        torch.cuda.get_device_name() if torch.cuda.is_available() else "There is no GPU, so only the CPU is measured."
    )
    with tempfile.TemporaryDirectory() as temporary:
        rows = {}
        for name in ("demo", "gpu"):
            for setup in SETUPS:
                folder = Path(temporary, f"{name}, {label(*setup)}")
                rows[folder.name] = measure(folder, name, *setup, steps)
        print(format_table(pd.DataFrame.from_dict(rows, "index").rename_axis("configuration")))
        print(format_table(agreement(folder)))


if __name__ == "__main__":
    main()
