"""Compare the solvers' peak memory with the estimate by which the exact methods refuse a model as too large.

    python benchmarks/model_memory.py

The estimate is in `baselines/exact/memory.py`, and covers a solve's first seconds.
"""

import resource
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module

import vnfgym

# These are imported by name, because a type checker knows the package only by its source folder, `baselines`.
Controls = import_module("vnfgym.baselines.exact.controls").Controls
needed_bytes = import_module("vnfgym.baselines.exact.memory").needed_bytes

MODELS = (("consolidation/germany50-hl", "split-path"), ("cost/nobel-eu-0", "precedence-flow"))  # instance and method
BACK_ENDS = ("cp-sat", "scip", "highs")
SECONDS = 12
THREADS = 2


def measure(name: str, method: str, back_end: str) -> str:
    """Solve the instance, and return a line on the model's size and the peak memory of the solver's child process."""
    model = vnfgym.solve(name, method, back_end=back_end, time_limit=SECONDS, threads=THREADS).meta["model"]
    peak_bytes = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    estimate = needed_bytes(model["nonzeros"], Controls(deadline=0, threads=THREADS, back_end=back_end))
    return (
        f"{name}, {method}, {back_end}: {model['nonzeros']:,} nonzeros built in {model['build_seconds']:.2f} s, "
        f"{peak_bytes / 1e9:.2f} GB, {peak_bytes / estimate:.2f} of the estimate"
    )


def main() -> None:
    # The peak that the system reports never falls, so each measurement gets a new process.
    with ProcessPoolExecutor(max_workers=1, max_tasks_per_child=1) as processes:
        for name, method in MODELS:
            for back_end in BACK_ENDS:
                print(processes.submit(measure, name, method, back_end).result(), flush=True)


if __name__ == "__main__":
    main()
