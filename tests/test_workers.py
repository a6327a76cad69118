import pytest

import vnfgym
from vnfgym import workers

HELD_UP = """
import os, pathlib, time
while not pathlib.Path(__file__).with_name("go").exists():
    time.sleep(0.01)

def whoami(tell):
    tell(os.getpid())
"""


@pytest.fixture
def idle(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(workers, "_idle", [])
    monkeypatch.setattr(workers, "_modules_to_reload", set())
    monkeypatch.setattr(workers, "_LONGEST_KEPT_SECONDS", 1e4)
    yield workers._idle
    workers._end_idle_workers()


def test_a_worker_that_is_still_importing_when_time_runs_out_serves_the_next_run(idle, tmp_path):
    (tmp_path / "held_up.py").write_text(HELD_UP)
    for _ in range(2):
        assert list(workers.run_in_worker("held_up:whoami", (), lambda: True)) == []
    [kept] = idle
    (tmp_path / "go").touch()
    assert list(workers.run_in_worker("held_up:whoami", (), lambda: False)) == [kept.process.pid]

    with pytest.raises(RuntimeError, match="No module named 'absent'"):
        list(workers.run_in_worker("absent:anything", (), lambda: False))
    assert idle == []


READING = """
import os, sys

def look(tell):
    tell((os.path.samestat(os.fstat(0), os.stat(os.devnull)), sys.stdin.read()))
"""


def test_no_thread_waits_on_a_workers_standard_input(idle, tmp_path):
    """On Windows that would hang the import of SciPy. Anywhere, a job that read it would swallow the next request."""
    (tmp_path / "reading.py").write_text(READING)
    for _ in range(2):
        assert list(workers.run_in_worker("reading:look", (), lambda: False)) == [(True, "")]


@pytest.mark.parametrize("count", [0, 1])
def test_a_run_is_not_charged_for_restarting_the_worker_that_the_run_before_ended(idle, tmp_path, count):
    """In a study, that would slow whichever method follows one that runs out of time."""
    (tmp_path / "slow_solver.py").write_text("import time\ndef solve(tell):\n    tell(0)\n    time.sleep(1e4)")

    def abandons_its_solve(instance, budget):
        solving = workers.run_in_worker("slow_solver:solve", (), lambda: False)
        next(solving)
        solving.close()
        assert workers._idle == []
        return vnfgym.solve(instance, "first-fit")

    def finds_the_solver_ready(instance, budget):
        assert [worker.loaded for worker in workers._idle] == [{"slow_solver"}]
        return vnfgym.solve(instance, "first-fit")

    results = vnfgym.evaluate("cost/polska-small", [abandons_its_solve, finds_the_solver_ready], workers=count)
    assert list(results["status"]) == ["feasible", "feasible"], list(results["note"])
