import json
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest

import vnfgym
from instances import line, routes
from vnfgym import Demand
from vnfgym.cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vnfgym.save(line(name="line"), "line.json")

    def run(command):
        with pytest.raises(SystemExit) as ended:
            main(command.split())
        result = Result(ended.value.code, *capsys.readouterr())
        assert "Traceback" not in result.err
        return result

    return run


def test_export_solve_check_and_plot(run):
    assert run("export cost/pdh-small -o pdh.json").status == 0
    solved = run(
        "solve pdh.json --method compact --time-limit 100 --seed 1 --threads 2 --option start=greedy -o out/best.json"
    )
    assert (solved.status, "optimal" in solved.out) == (0, True)
    objective = vnfgym.load_solution("out/best.json").objective
    assert run("check cost/pdh-small out/best.json").out.startswith(f"valid: objective {objective:.0f}\n")
    assert run("plot pdh.json out/best.json -o best.png").status == 0
    assert Path("best.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("method", "status"), [("compact", "infeasible"), ("greedy", "unknown")])
def test_with_no_solution_the_file_is_still_written_and_the_status_is_1(run, method, status):
    vnfgym.save(line(link={"capacity": 0}), "closed.json")
    assert run(f"solve closed.json --method {method} -o none.json").status == 1
    written = json.loads(Path("none.json").read_text())
    assert (written["status"], written["routes"], written["objective"]) == (status, None, None)
    assert run("check closed.json none.json").status == 1


def test_check_lists_every_violation(run):
    vnfgym.save(line(link={"capacity": 0.5}), "narrow.json")
    vnfgym.save(routes(d=("ABC", [0])), "over.json")
    assert run("check narrow.json over.json")[:2] == (
        1,
        "invalid: 2 violation(s)\n"
        "  capacity: the load of arc A -> B is 1, over its limit of 0.5\n"
        "  capacity: the load of arc B -> C is 1, over its limit of 0.5\n",
    )


def test_check_does_not_take_a_files_word_for_its_objective(run):
    vnfgym.save(vnfgym.Solution(objective=0.5, routes=routes(d=("ABC", [0])).routes), "boast.json")
    checked = run("check line.json boast.json")
    assert ("objective 1\n" in checked.out, "claims the objective 0.5" in checked.err) == (True, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"target": "C", "rate"', '"target": "X", "rate"', 'demands[0].target: no node "X"'),
        ('"rate": 1', '"rate": -1', "demands[0].rate: expected a number above 0, got -1"),
        ('"chain": ["F"]', '"chain": ["F"], "order": [[0, 0]]', "demands[0].order: the order has a cycle"),
        ('{"id": "B"}', '{"id": "A"}', 'nodes[1].id: duplicate id "A"'),
        ('"rate"', '"rat"', 'demands[0].rat: no field "rat". Did you mean "rate"?'),
        ('"version": 1', '"version": 9', "version: 9 is newer"),
    ],
)
@pytest.mark.parametrize(
    "command",
    [
        "solve {} --method greedy",
        "check {} x.json",
        "plot {} -o x.png",
        "evaluate {} -m greedy",
        "train --instances {} -o r",
    ],
)
def test_a_malformed_instance_exits_with_2_and_names_the_place(run, command, old, new, message):
    Path("bad.json").write_text(Path("line.json").read_text().replace(old, new))
    refused = run(command.format("bad.json"))
    assert (refused.status, refused.err[: len(message) + 10]) == (2, f"bad.json: {message}")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve line.json --method gready", 'Did you mean "greedy"?'),
        ("solve line.json --method greedy --option order", "expected KEY=VALUE"),
        ("solve line.json --method greedy --time-limit -1", "time_limit: expected a number above 0"),
        ("solve line.json --method greedy -o line.json", "this is the input file"),
        ("solve line.json --method greedy -o .", "this is a folder"),
        ("solve line.json --method .", "neither a run folder"),
        ("solve . --method greedy", "Is a directory"),
        ("check line.json line.json", 'expected "vnfgym.solution"'),
        ("evaluate cost-train --method greedy", "endless sampler"),
        ("evaluate line.json --method greedy -o line.json", "is a file, and a folder is needed"),
        ("plot line.json -o picture.docx", 'no picture format "docx"'),
        ("list method", 'Did you mean "methods"?'),
        ("train line.json -o run", "line.json: not valid TOML"),
        ("train --resume -o run", "no run to resume"),
        ("evaluate line.json", "expected --method NAME"),
    ],
)
def test_bad_input_exits_with_2(run, command, message):
    refused = run(command)
    assert (refused.status, message in refused.err) == (2, True), refused.err
    assert vnfgym.load("line.json") == line(name="line")


def test_a_refusal_exits_with_2(run):
    vnfgym.save(line(demands=[Demand("d", "A", "C", 1, ["F"] * 63)]), "long.json")
    assert run("solve long.json --method greedy")[::2] == (
        2,
        "greedy cannot honour a chain of more than 62 functions (demand d)\n",
    )


def test_an_unforeseen_error_is_one_line(run, monkeypatch):
    monkeypatch.setattr("vnfgym.methods.Resolved.run", lambda *_: 1 / 0)
    failed = run("solve line.json --method greedy")
    assert (failed.status, failed.err.count("\n"), "ZeroDivisionError" in failed.err) == (1, 1, True)


def test_a_name_cannot_drive_the_terminal(run):
    vnfgym.save(line(name="\x1b[2J[red]x"), "sly.json")
    assert run("solve sly.json --method greedy").out.startswith(r"\x1b[2J[red]x by greedy")


@pytest.mark.parametrize(
    "arguments",
    ["line.json --method greedy compact", "line.json -m greedy -m compact", "--method greedy compact line.json"],
)
def test_evaluate_writes_its_rows_and_prints_its_table(run, arguments):
    printed = run(f"evaluate {arguments} --seed 3 --seed 4 -o results")
    results = pd.read_csv("results/results.csv")
    assert results[["method", "seed", "gap"]].to_numpy().tolist() == [
        [m, s, 0] for m in ("greedy", "compact") for s in (3, 4)
    ]
    assert [row.split()[:3] for row in printed.out.splitlines()[1:3]] == [
        ["greedy", "2/2", "0"],
        ["compact", "2/2", "2"],
    ]


def test_every_listed_method_and_policy_runs(run):
    assert (
        run("train --instances line.json --steps 8 --set envs=2 --set rollout=4 --set batch_size=8 -o runs/mine").status
        == 0
    )
    names = [row.split()[0] for kind in ("methods", "policies") for row in run(f"list {kind}").out.splitlines()]
    assert (len(names), names[-1]) == (31, "runs/mine")
    vnfgym.save(line(rules=vnfgym.Rules(host_at_source=False)), "any.json")
    vnfgym.save(line(rules=vnfgym.Rules(paths="walk"), objective=vnfgym.Objective(bandwidth=1)), "walks.json")
    files = dict.fromkeys(names, "any") | dict.fromkeys(["column-generation", "locate-route", "path-tour"], "walks")
    assert [run(f"solve {file}.json --method {name}").status for name, file in files.items()] == [0] * len(files)


def test_the_listed_instances_are_those_of_the_listed_suites(run):
    suites = [row.split()[0] for row in run("list suites").out.splitlines() if "endless" not in row]
    assert set(run("list instances").out.split()) == {name for suite in suites for name in vnfgym.suite(suite)}


def test_solve_needs_no_method_and_says_why_there_is_no_solution(run):
    assert run("solve line.json").out.startswith("line by auto: optimal")
    vnfgym.save(line(link={"capacity": 0.5}), "narrow.json")
    refuted = run("solve narrow.json")
    assert (refuted.status, 'a cut is too small: a rate of 1 must leave "A"' in refuted.out) == (1, True)


def test_records_are_listed_improved_and_used(run):
    assert run("records line.json").out.split()[5:8] == ["line", "no", "record"]
    assert run("records line.json --improve").status == 2
    assert run("records line.json --improve --records mine --method greedy").out.endswith("new\n")
    assert run("records line.json --improve --records mine").out.endswith("improved from 1 and -\n")
    assert run("records line.json --records mine").out.split()[5:9] == ["line", "optimal", "1", "1"]
    assert run("evaluate line.json --method greedy --records mine -o out").status == 0
    assert pd.read_csv("out/results.csv")["gap"].tolist() == [0]


def test_a_record_can_be_exported_and_checked(run):
    assert run("export cost/pdh-0 --record -o best.json").status == run("check cost/pdh-0 best.json").status == 0
    assert "there is no record" in run("export line.json --record -o none.json").err


def test_a_model_is_exported_and_relaxed(run):
    assert run("export line.json --model split-path:vi2=false -o line.mps").out.startswith(
        "Wrote line.mps: 14 variables"
    )
    assert "z_0_2" in Path("line.mps").read_text()
    relaxed = run("solve line.json --method split-path --option relaxation=true")
    assert (relaxed.status, "LP relaxation: 1\n" in relaxed.out) == (0, True)
    assert 'no option "mps"' in run("export line.json --model greedy -o line.mps").err


def test_a_study_prints_its_table_and_keeps_its_results(run):
    done = run("study chains --network di-yuan --time-limit 1 -o studies")
    rows = [line.split(" | ") for line in done.out.splitlines() if line.startswith("| split-path")]
    assert (done.status, [len(row) for row in rows]) == (0, [4, 4])
    assert len(pd.read_csv("studies/chains/results.csv")) == 9
    assert 'Did you mean "chains"' in run("study chain").err


def test_a_sweep_prints_its_tables_and_writes_its_points_and_plot(run):
    done = run("study hosts --network topozoo/Napnet --time-limit 600 -o studies")
    points = pd.read_csv("studies/hosts/results.csv").query("series == 'bandwidth'")
    assert (done.status, "| topozoo/Napnet: Gbit/s, by hosts | 2 | 3 |" in done.out) == (0, True)
    assert points["value"].iloc[0] > points["value"].iloc[-1]
    assert Path("studies/hosts/plot.png").read_bytes().startswith(b"\x89PNG")
    assert "draws its own" in run("study tour-times --network polska").err


def test_import_says_what_it_read_and_writes_an_instance_that_solves(run):
    Path("links.csv").write_text("a;b;Dicke\nBern;Basel;10,5\nBasel;Chur;20\nChur;Bern;30\n")
    done = run("import links.csv --map link.capacity=Dicke --family cost --option slots_scale=2 -o mine.json")
    assert (done.status, "Dicke of links is read as capacity" in done.out) == (0, True)
    assert vnfgym.load("mine.json").links[0].capacity == 10.5
    assert run("solve mine.json --method greedy").status == 0
    assert "Nothing is written" in run("import links.csv").out
    assert "would lose it" in run("import links.csv -o links.csv").err
    assert run("import missing.csv").status == run("import links.csv --map capacity").status == 2


def test_import_takes_an_encoding(run):
    Path("links.csv").write_bytes("from,to\nŁomża,Kraków\n".encode("cp1250"))
    assert "read as cp1250" in run("import links.csv --encoding cp1250 -o mine.json").out
    assert vnfgym.load("mine.json").nodes[0].id == "Łomża"


def test_schema(run):
    assert json.loads(run("schema solution").out)["required"] == ["format", "version", "routes"]
    assert run("schema network").status == 2


def test_evaluate_shows_blocking_for_an_online_instance(run):
    out = run("evaluate online/polska-small --method per-request hindsight:sweeps=5 --warm-up 0").out
    assert [row.split()[-1] for row in out.splitlines()[-2:]] == ["no", "yes"]


def test_explain_names_the_rule_that_blocks_each_demand(run):
    demands = [
        Demand("=first", "A", "C", 2, ["F"]),
        Demand("second", "A", "C", 2, ["F"]),
        Demand("vast", "A", "B", 9, []),
    ]
    vnfgym.save(line(demands=demands, link={"capacity": 3}), "tight.json")
    alone = run("explain tight.json")
    assert (alone.status, "1 of 3" in alone.out, "vast: capacity" in alone.out) == (0, True, True)
    vnfgym.save(routes(second=("ABC", [0])), "part.json")
    assert run("explain tight.json part.json -o why.csv").status == 0
    assert pd.read_csv("why.csv")[["demand", "cause"]].to_numpy().tolist() == [
        ["'=first", "capacity"],
        ["vast", "capacity"],
    ]
    assert run("explain line.json part.json").status == 2
