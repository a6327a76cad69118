"""Several evaluations into one folder, and what counts as the same method there."""

import importlib
import os
import sys
from dataclasses import replace

import pandas as pd
import pytest

from instances import line
from vnfgym import InputError, evaluate
from vnfgym.evaluation import load_results, report
from vnfgym.evaluation.module_digests import imported_digests

ONE, OTHER = line(name="one"), line("ABCD", name="other")


def into(folder, instances, methods, **options):
    return evaluate(instances, methods, output=folder, workers=0, **options)


def table(folder):
    written, loaded = (
        rows[["instance", "method"]].to_numpy().tolist()
        for rows in (pd.read_csv(folder / "results.csv"), load_results(folder))
    )
    assert written == loaded
    return [" ".join(row) for row in written]


def test_a_second_writer_is_refused_and_the_first_loses_nothing(tmp_path):
    def meanwhile(instance):
        into(tmp_path, ONE, "amortised")

    with pytest.raises(InputError, match="another evaluation is writing here"):
        into(tmp_path, ONE, ["greedy", meanwhile])
    assert load_results(tmp_path)["method"].tolist() == ["greedy"]
    assert into(tmp_path, ONE, "amortised")["status"].tolist() == ["feasible"]


def test_a_later_evaluation_extends_the_table_and_returns_its_own_rows(tmp_path):
    into(tmp_path, ONE, "greedy")
    assert into(tmp_path, ONE, "amortised")["method"].to_dict() == {0: "amortised"}
    into(tmp_path, OTHER, "greedy")
    assert table(tmp_path) == ["one greedy", "one amortised", "other greedy"]
    assert into(tmp_path, [ONE, OTHER], "greedy").attrs == {"interrupted": False, "reused": 2, "kept": 1}
    assert table(tmp_path) == ["one amortised", "one greedy", "other greedy"]


def test_rows_of_a_method_that_changed_are_not_mixed_with_its_new_ones(tmp_path):
    into(tmp_path, [ONE, OTHER], {"mine": "greedy"})
    with pytest.warns(UserWarning, match=r'stay in the table as "mine \(earlier\)"'):
        into(tmp_path, ONE, {"mine": "amortised"})
    assert table(tmp_path) == ["other mine (earlier)", "one mine"]
    into(tmp_path, OTHER, {"mine": "amortised"})
    assert table(tmp_path) == ["one mine", "other mine"]


def test_another_instance_of_the_same_name_shares_no_rows(tmp_path):
    into(tmp_path, ONE, "greedy")
    into(tmp_path, replace(OTHER, name="one"), "greedy")
    assert table(tmp_path) == ["one #2 greedy", "one greedy"]


def test_runs_under_other_limits_are_said_to_be_so(tmp_path):
    into(tmp_path, ONE, "greedy", time_limit=100, threads=1)
    with pytest.warns(UserWarning, match="keeps runs of greedy that had another time limit"):
        into(tmp_path, ONE, "amortised", time_limit=200, threads=1)
    assert "100 s, 1 thread (greedy); 200 s, 1 thread (amortised)" in report(tmp_path).read_text()


def test_a_damaged_index_does_not_stop_an_evaluation_and_a_newer_one_is_not_replaced(tmp_path):
    into(tmp_path, ONE, "greedy")
    index = tmp_path / "evaluation.json"
    index.write_text(index.read_text()[:30])
    with pytest.warns(UserWarning, match="starts afresh"):
        assert into(tmp_path, ONE, "greedy").attrs["reused"] == 1
    index.write_text(index.read_text().replace('"version": 1', '"version": 99'))
    with pytest.raises(InputError, match="99 is newer"):
        into(tmp_path, ONE, "greedy")


SOLVE = "    return vnfgym.solve(instance, 'greedy')\n"
USES_OF_EDITED_CODE = {
    "import in the body": "def method(instance):\n    import user_parts.edited\n",
    "from in the body": "def method(instance):\n    from user_parts import edited\n",
    "relative": "def method(instance):\n    from .edited import VALUE\n",
    "through another module": "def method(instance):\n    from . import between\n",
    "by name": "import importlib\ndef method(instance):\n    importlib.import_module('user_parts.edited')\n",
    "through a module at the top": "from . import between\ndef method(instance):\n    between.VALUE\n",
    "as a package's attribute": "import user_parts.edited\ndef method(instance):\n    user_parts.edited.VALUE\n",
    "in a static method": (
        "class Own:\n    @staticmethod\n    def part():\n        from . import edited\n"
        "def method(instance):\n    Own.part()\n"
    ),
    "in a cached function": (
        "import functools\n@functools.cache\ndef part():\n    from . import edited\ndef method(instance):\n    part()\n"
    ),
}


def unload_user_parts():
    for name in [name for name in sys.modules if name.partition(".")[0] == "user_parts"]:
        del sys.modules[name]


@pytest.fixture
def user_parts(tmp_path, monkeypatch):
    (package := tmp_path / "user_parts").mkdir()
    (package / "__init__.py").touch()
    (package / "edited.py").write_text("VALUE = 1\n")
    (package / "unused.py").write_text("VALUE = 1\n")
    (package / "between.py").write_text("import json, numpy\nfrom .edited import VALUE\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield package
    unload_user_parts()


@pytest.mark.parametrize("source", USES_OF_EDITED_CODE.values(), ids=USES_OF_EDITED_CODE)
def test_an_edit_of_an_imported_module_runs_the_method_again(source, user_parts, tmp_path):
    def reused():
        [row] = (results := into(tmp_path / "out", ONE, method)).to_dict("records")
        assert row["status"] == "feasible", row["note"]
        return results.attrs["reused"]

    (user_parts / "entry.py").write_text(f"import vnfgym\n{source}{SOLVE}")
    method = importlib.import_module("user_parts.entry").method
    assert [reused(), reused()] == [0, 1]
    (user_parts / "unused.py").write_text("VALUE = 22\n")
    assert reused() == 1
    (user_parts / "edited.py").write_text("VALUE = 22\n")
    assert [reused(), reused()] == [0, 1]


def test_what_the_old_code_of_a_loaded_module_gave_is_not_stored_as_the_new_codes(user_parts, tmp_path):
    def method(instance):
        from user_parts.edited import VALUE

        raise ValueError(VALUE)

    notes = [into(tmp_path / "out", ONE, method)["note"][0]]
    (user_parts / "edited.py").write_text("VALUE = 22\n")
    notes.append(into(tmp_path / "out", ONE, method)["note"][0])
    importlib.reload(sys.modules["user_parts.edited"])
    notes.append(into(tmp_path / "out", ONE, method)["note"][0])
    assert notes == ["ValueError: 1", "ValueError: 1", "ValueError: 22"]


@pytest.mark.parametrize(("threads", "expected"), [(None, "1 1 1"), (2, "2 1 1")])
def test_a_worker_keeps_the_users_thread_limit(threads, expected, tmp_path, monkeypatch):
    def tell_threads(instance, threads):
        raise ValueError(f"{threads} {os.environ['OMP_NUM_THREADS']} {os.environ['OPENBLAS_NUM_THREADS']}")

    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    monkeypatch.setattr("vnfgym.evaluation.execution.cores", lambda: 4)
    assert evaluate(ONE, tell_threads, output=tmp_path, threads=threads)["note"][0] == f"ValueError: {expected}"


def test_a_library_outside_the_environments_own_folder_is_not_read_as_the_users_code(tmp_path, monkeypatch):
    """As after `pip install --user` or `--target`. Following all the imports of torch would take minutes."""
    (tmp_path / "elsewhere-1.0.dist-info").mkdir()
    (tmp_path / "elsewhere.py").write_text("import elsewhere_part")
    (tmp_path / "elsewhere_part.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    code = compile("import elsewhere", "mine.py", "exec")
    assert [name for name, _ in imported_digests(code, None)] == ["elsewhere"]
