import lzma
import subprocess
import sys
from dataclasses import replace

import pytest

import vnfgym
from instances import line, routes, sample
from vnfgym import InputError, Node, Solution, evaluate
from vnfgym.catalogue import record
from vnfgym.catalogue.fingerprints import fingerprint
from vnfgym.catalogue.records import PACKAGED, improve

PRICED = line(
    [Node("A", activation_cost=5), Node("B", activation_cost=3), Node("C", activation_cost=9)], name="../priced"
)
INFEASIBLE = [f"consolidation/nobel-germany-{level}" for level in ("hl", "ml", "ll")]
AT_A, AT_B = routes(d=("ABC", [0])), routes(d=("ABC", [1]))


@pytest.mark.parametrize("name", INFEASIBLE)
def test_more_must_enter_the_south_of_nobel_germany_than_its_three_links_carry(name):
    instance, south = vnfgym.load(name), {"Mannheim", "Karlsruhe", "Stuttgart", "Ulm", "Muenchen", "Nuernberg"}
    assert sum(d.rate for d in instance.demands if d.source not in south and d.target in south) == 232
    assert [arc.capacity for arc in instance.arcs if arc.source not in south and arc.target in south] == [74] * 3


@pytest.mark.parametrize("name", sample(["cost/pdh-small", "cost/france-small", "consolidation/polska-small"], 2))
def test_a_proven_record_is_the_optimum_of_compact(name):
    assert record(name).bound == vnfgym.solve(name, "compact").objective


def test_a_record_belongs_to_the_content_and_not_to_the_name():
    instance = vnfgym.load("cost/pdh-small")
    assert record(replace(instance, name="mine", meta={})).objective == record(instance).objective
    assert record(replace(instance, demands=instance.demands[1:])) is None


def test_routes_and_bound_improve_apart_and_never_get_worse(tmp_path):
    offers = [replace(AT_A, bound=2), replace(AT_B, bound=1), AT_A, Solution(routes=None, bound=4)]
    seen = []
    for offer in offers:
        improved, best = improve(tmp_path, PRICED, offer), record(PRICED, tmp_path)
        seen.append((improved, best.status, best.objective, best.bound))
    assert seen == [
        (True, "feasible", 6, 2),
        (True, "feasible", 4, 2),
        (False, "feasible", 4, 2),
        (True, "optimal", 4, 4),
    ]
    assert [path.name for path in tmp_path.iterdir()] == [f"priced-{fingerprint(PRICED)}.json.xz"]


@pytest.mark.parametrize(
    ("offer", "message"),
    [
        (routes(d=("AC", [0])), "not a valid solution"),
        (replace(AT_A, bound=5), "refutes a claim of the bound 5"),
        (Solution(status="infeasible", routes=None), "refutes a claim of infeasibility"),
    ],
)
def test_a_false_record_is_refused_and_the_true_one_stays(tmp_path, offer, message):
    improve(tmp_path, PRICED, AT_B)
    with pytest.raises(InputError, match=message):
        improve(tmp_path, PRICED, offer)
    assert record(PRICED, tmp_path).objective == 4


def test_a_damaged_record_and_a_missing_folder_are_named(tmp_path):
    improve(tmp_path, PRICED, AT_B)
    [path] = tmp_path.iterdir()
    assert lzma.decompress(path.read_bytes()).startswith(b'{\n  "format": "vnfgym.solution"')
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match=f"{path.name}: this xz file is damaged"):
        record(PRICED, tmp_path)
    with pytest.raises(InputError, match="typo: there is no such folder"):
        evaluate(PRICED, "greedy", records=tmp_path / "typo")


def test_evaluate_gives_the_gaps_to_the_best_known_and_to_the_bound(tmp_path):
    improve(tmp_path, PRICED, replace(AT_B, bound=3))
    columns = ["objective", "best", "gap_to_best", "bound", "gap"]
    assert evaluate(PRICED, "first-fit", records=tmp_path)[columns].to_numpy().tolist() == [[6, 4, 0.5, 3, 1]]
    assert evaluate("cost/pdh-0", "greedy")["bound"][0] == record("cost/pdh-0").bound
    assert evaluate("cost/pdh-0", "greedy", records=False)["gap_to_best"][0] == 0


def test_a_solution_that_refutes_a_records_bound_is_heard(tmp_path):
    improve(tmp_path, PRICED, replace(AT_A, bound=6))
    with pytest.warns(UserWarning, match="refutes its record's bound"):
        assert evaluate(PRICED, "greedy", records=tmp_path)["bound"].isna().all()


def test_no_method_opens_a_record():
    script = f"""
import contextlib, sys, vnfgym
from vnfgym.methods import registered
opened = []
def hear(event, arguments):
    if event.startswith(("open", "os.", "glob.", "pathlib.")) and {PACKAGED.name!r} in str(arguments[:1]):
        opened.append(event)
sys.addaudithook(hear)
for method in registered():
    with contextlib.suppress(vnfgym.Unsupported):
        vnfgym.solve("consolidation/polska-small", method, time_limit=0.25)
print(len(opened), vnfgym.catalogue.record("consolidation/polska-small") and len(opened) > 0)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "0 True\n"
