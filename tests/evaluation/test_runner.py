"""An evaluation that is stored, killed, resumed, and spread over processes and machines."""

import json
import lzma
import os
import random
import signal
import subprocess
import sys
import time
import warnings

import cloudpickle
import numpy as np
import psutil
import pytest

import vnfgym
from instances import line
from vnfgym import InputError, Route, Solution, evaluate
from vnfgym.agents import sweep, train
from vnfgym.evaluation import isolation, load_results

cloudpickle.register_pickle_by_value(sys.modules[__name__])

SAME = ["instance", "method", "run", "seed", "status", "objective", "bound", "gap", "gap_to_best", "records", "note"]


def on_host(instance, stage=0):
    return Solution(routes={"d": Route(["A", "B", "C"], [stage])})


def stored(folder):
    return sorted((folder / "runs").glob("*.json.xz"))


@pytest.mark.filterwarnings(r"ignore:.*mine \(earlier\)")
def test_a_rerun_does_only_what_is_missing_and_nothing_changed_is_reused(tmp_path):
    def rerun(instance, method, **options):
        return evaluate(instance, {"mine": method}, output=tmp_path, workers=0, **options).attrs["reused"]

    def at(stage):
        return lambda instance: on_host(instance, stage)

    assert [rerun(line(), at(0)), rerun(line(), at(0)), rerun(line(), at(0), seeds=[0, 1])] == [0, 1, 1]
    assert [rerun(line(), at(1)), rerun(line(link={"latency": 3}), at(0)), rerun(line(), at(0), time_limit=5)] == [
        0
    ] * 3
    assert [rerun(line(), f"amortised:share={share}") for share in (0.5, 0.6, 0.5)] == [0, 0, 1]
    document = json.loads(lzma.decompress(max(stored(tmp_path), key=os.path.getmtime).read_bytes()))
    assert (document["options"], document["versions"]["numpy"]) == ({"share": 0.6}, np.__version__)
    assert document["hardware"]["cores"] and document["instance_hash"] and document["solution"]["routes"]


def test_a_checkpoint_that_changed_is_run_again_and_its_training_network_is_warned_of(tmp_path):
    brief = {"trainer": "rollouts", "instances": "cost/pdh-small", "envs": 2, "copies": 2, "progress": False}
    run = train(tmp_path / "run", steps=10, **brief)
    checkpoint, options = run / "checkpoints" / "step-10.json", {"output": tmp_path / "out", "workers": 0}
    assert [evaluate(line(), checkpoint, **options).attrs["reused"] for _ in range(2)] == [0, 1]
    with pytest.warns(UserWarning, match="trained on the network of consolidation/pdh-hh,"):
        evaluate(["consolidation/pdh-hh", "cost/polska-small"], checkpoint)
    for suffix in (".json", ".safetensors"):
        (run / "checkpoints" / f"step-0{suffix}").replace(checkpoint.with_suffix(suffix))
    assert evaluate(line(), checkpoint, **options).attrs["reused"] == 0
    with warnings.catch_warnings(action="error"):  # It is now the untrained network, which has seen nothing.
        evaluate("consolidation/pdh-hh", checkpoint)


def test_a_damaged_result_is_run_again(tmp_path):
    evaluate(line(), on_host, output=tmp_path, workers=0)
    [path] = stored(tmp_path)
    path.write_bytes(path.read_bytes()[:40])
    with pytest.warns(UserWarning, match="damaged"):
        assert evaluate(line(), on_host, output=tmp_path, workers=0).attrs["reused"] == 0
    assert load_results(tmp_path)["status"].tolist() == ["feasible"]


def test_whatever_a_method_does_becomes_a_row_and_the_rest_go_on(monkeypatch):
    monkeypatch.setattr(isolation, "_MIN_GRACE_SECONDS", 1.5)
    methods = {
        "crashes": lambda instance: os.abort(),
        "hangs": lambda instance: time.sleep(1000),
        "swells": lambda instance: (np.ones(10**8), time.sleep(1000)),
        "cheats": lambda instance: Solution(routes={"d": Route(["A", "C"], [0])}),
        "threads": lambda instance: 1 / 0 if os.environ["OMP_NUM_THREADS"] != "1" else on_host(instance),
    }
    results = evaluate(line(), methods, time_limit=3, workers=min(2, os.cpu_count()), threads=1, memory=0.6)
    assert results["status"].tolist() == ["error", "error", "error", "invalid", "feasible"]
    assert [note.split(":")[0] for note in results["note"][:3]] == ["crashed", "hung", "out of memory"]
    with pytest.raises(InputError, match="need more than the"):
        evaluate(line(), on_host, workers=2, threads=os.cpu_count())


KILLED = """
import sys, time, vnfgym
from vnfgym import Route, Solution

def slow(instance, seed):
    time.sleep(0.01)
    return Solution(routes={"d": Route(["A", "B", "C"], [seed % 3])})

if __name__ == "__main__":
    print(flush=True)
    vnfgym.evaluate("line.json", slow, seeds=range(60), output=sys.argv[1], workers=0, threads=1)
"""


def test_killed_at_random_moments_and_resumed_it_gives_the_rows_of_an_unbroken_run(tmp_path):
    vnfgym.save(
        line([vnfgym.Node(name, activation_cost=cost) for name, cost in zip("ABC", (5, 3, 9), strict=True)]),
        tmp_path / "line.json",
    )
    (tmp_path / "killed.py").write_text(KILLED)
    rng, counts = random.Random(0), []
    for wanted in (0, 15, 35):
        with subprocess.Popen([sys.executable, "killed.py", "broken"], cwd=tmp_path, stdout=subprocess.PIPE) as process:
            while process.poll() is None and len(stored(tmp_path / "broken")) <= wanted:
                time.sleep(0.002)
            time.sleep(rng.uniform(0, 0.03))
            process.send_signal(signal.SIGKILL)
        counts.append(len(load_results(tmp_path / "broken")))
    before = {path: path.stat().st_mtime_ns for path in stored(tmp_path / "broken")}
    for folder in ("broken", "whole"):
        subprocess.run([sys.executable, "killed.py", folder], cwd=tmp_path, check=True)
    assert 0 < counts[0] < counts[1] < counts[2] <= 60
    assert all(path.stat().st_mtime_ns == written for path, written in before.items())
    broken, whole = (load_results(tmp_path / folder)[SAME] for folder in ("broken", "whole"))
    assert broken.equals(whole)
    assert broken["seed"].tolist() == list(range(60))


def test_a_cluster_evaluates_trains_and_teaches_and_outlives_a_killed_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, scheduler_port=0, **local) as cluster:
        for nanny in cluster.workers.values():
            nanny.auto_restart = False
        victim, killed = next(iter(cluster.workers.values())).pid, tmp_path / "killed"

        def deadly(instance, seed):
            if psutil.Process().ppid() == victim:
                killed.touch()
                os.kill(victim, signal.SIGKILL)
            time.sleep(0.05)
            return on_host(instance, seed % 3)

        results = evaluate(
            line(), deadly, seeds=range(12), scheduler=cluster.scheduler_address, output=tmp_path / "out"
        )
        assert killed.exists()
        assert (results["seed"].tolist(), set(results["status"])) == (list(range(12)), {"feasible"})
        assert len(stored(tmp_path / "out")) == 12

        brief = {
            "trainer": "imitation",
            "teacher": "greedy",
            "lessons": 2,
            "steps": 8,
            "batch_size": 8,
            "progress": False,
        }
        brief |= {"instances": "cost/pdh-small", "scheduler": cluster.scheduler_address, "threads": 1}
        taught, [swept] = train(tmp_path / "taught", **brief), sweep(tmp_path / "swept", grid={"seed": [0]}, **brief)
    one, other = ((run / "checkpoints" / "step-8.safetensors").read_bytes() for run in (taught, swept))
    assert one == other
