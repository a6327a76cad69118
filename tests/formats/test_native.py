import json
import os
from dataclasses import replace

import pytest

import vnfgym
from instances import line, tiny
from vnfgym import InputError, Objective, Solution
from vnfgym.formats.documents import read_toml


def document():
    return {
        "format": "vnfgym.instance",
        "version": 1,
        "nodes": [{"id": "A"}, {"id": "B", "slots": 2}, {"id": "Zürich"}],
        "links": [{"source": "A", "target": "B", "capacity": 10}, {"source": "B", "target": "Zürich"}],
        "functions": [{"id": "NAT"}, {"id": "FW"}],
        "demands": [{"id": "d0", "source": "A", "target": "Zürich", "rate": 6, "chain": ["NAT", "FW"]}],
    }


def refusal(tmp_path, text, load=vnfgym.load):
    path = tmp_path / "file.json"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError) as refused:
        load(path)
    name, _, message = str(refused.value).partition(": ")
    assert name == str(path)
    return message


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("demands.0.target", "Zurich", 'demands[0].target: no node "Zurich". Did you mean "Zürich"?'),
        ("demands.0.chain.1", "FWW", 'demands[0].chain[1]: no function "FWW". Did you mean "FW"?'),
        ("demands.0.rate", -6, "demands[0].rate: expected a number above 0, got -6"),
        ("demands.0.rate", "6", 'demands[0].rate: expected a number, got "6"'),
        ("demands.0.rate", True, "demands[0].rate: expected a number, got true"),
        ("demands.0.rate", float("nan"), "demands[0].rate: expected a finite number, got NaN"),
        ("demands.0.order", [[0, 1], [1, 0]], "demands[0].order: the order has a cycle: 1 -> 0 -> 1"),
        ("demands.0.order", [[1, 2]], "demands[0].order[0]: no position 2 in a chain of 2. Positions count from 0."),
        ("demands.0.order", [[0, 1, 1]], "demands[0].order[0]: expected a list of 2 items, got [0, 1, 1]"),
        ("demands.0.conflicts", [["NAT", "fw"]], 'demands[0].conflicts[0][1]: no function "fw". Did you mean "FW"?'),
        ("demands.0.duration", 0, "demands[0].duration: expected a number above 0, got 0"),
        ("demands.0.max_latancy", 3, 'demands[0].max_latancy: no field "max_latancy". Did you mean "max_latency"?'),
        ("demands.0", {"id": "d0"}, "demands[0].source: this field is required"),
        ("nodes.2.id", "A", 'nodes[2].id: duplicate id "A", first used by nodes[0]'),
        ("nodes.1.slots", 1.5, "nodes[1].slots: expected a whole number, got 1.5"),
        ("nodes", {"A": {}}, 'nodes: expected a list, got {"A": {}}'),
        ("links.1.target", "B", 'links[1]: a link joins two different nodes, but both ends are "B"'),
        ("links.1.target", "A", 'links[1]: duplicate arc from "B" to "A", first made by links[0].'),
        ("functions.0.capacity", 0, "functions[0].capacity: expected a number above 0, got 0"),
        ("functions.0.install_cost", {"A": 1}, 'functions[0].install_cost: no value for the allowed host "B".'),
        ("functions.0.hosts", ["b"], 'functions[0].hosts[0]: no node "b". Did you mean "B"?'),
        ("rules", {"paths": "walks"}, """rules.paths: expected 'simple' or 'walk', got "walks\""""),
        ("objectives", {}, 'objectives: no field "objectives". Did you mean "objective"?'),
        ("version", 3, "version: 3 is newer than 2"),
        ("version", "1", 'version: expected a whole number of at least 1, got "1"'),
        ("format", "vnfgym.solution", 'format: expected "vnfgym.instance", got "vnfgym.solution"'),
    ],
)
def test_a_malformed_instance_is_refused_with_its_place_and_cause(tmp_path, place, value, message):
    *steps, last = [int(step) if step.isdigit() else step for step in place.split(".")]
    part = broken = document()
    for step in steps:
        part = part[step]
    part[last] = value
    assert refusal(tmp_path, json.dumps(broken)).startswith(message)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("[]", "expected a JSON object"),
        ('{"a": 1,\n}', "not valid JSON: remove the comma before }"),
        ('{"a": [1,\n2, ]}', "not valid JSON: remove the comma before ]"),
        ('{\n// note\n"a": 1}', "line 2, column 1: not valid JSON: comments are not allowed"),
        ('{"nodes": [', "not valid JSON: the file ends too early"),
        ("{'a': 1}", "straight double quotes"),
        ("```json\n{}\n```", "remove the Markdown fence"),
        ('{"a":\xa01}', "no-break space"),
        ('{"rate": 1, "rate": 2}', 'the key "rate" appears twice'),
        ("[" * 100_000, "more than 100 levels of nesting"),
    ],
    ids=range(11),
)
def test_text_that_is_not_our_json(tmp_path, text, message):
    assert message in refusal(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_windows_line_ends_change_nothing(tmp_path, encoding):
    text = json.dumps(document(), ensure_ascii=False, indent=1)
    (tmp_path / "clean.json").write_bytes(text.encode())
    (tmp_path / "saved.json").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert vnfgym.load(tmp_path / "saved.json") == vnfgym.load(tmp_path / "clean.json")


def test_a_configuration_may_have_any_line_ends_and_an_error_shows_what_is_invisible(tmp_path):
    (tmp_path / "old.toml").write_bytes(b"steps = 5\rseed = 1\r")
    assert read_toml(tmp_path / "old.toml") == {"steps": 5, "seed": 1}
    (tmp_path / "pasted.toml").write_bytes("steps = 5\nseed =\xa01\n".encode())
    with pytest.raises(InputError, match=r"line 2.*'seed =\\xa01'"):
        read_toml(tmp_path / "pasted.toml")


def test_every_field_survives_saving(tmp_path):
    for instance in [*map(tiny, range(60)), line(objective=Objective()), vnfgym.load("cost/pdh-0")]:
        vnfgym.save(instance, tmp_path / "instance.json")
        loaded = vnfgym.load(tmp_path / "instance.json")
        assert (loaded, loaded.meta) == (instance, instance.meta)
        vnfgym.save(solution := vnfgym.solve(instance, "greedy"), tmp_path / "solution.json")
        assert vnfgym.load_solution(tmp_path / "solution.json") == solution


def test_another_programs_solution_needs_only_its_routes(tmp_path):
    fields = {"format": "vnfgym.solution", "version": 1, "routes": {"d": {"path": ["A", "B", "C"], "stages": [1]}}}
    (tmp_path / "theirs.json").write_text(json.dumps(fields))
    assert vnfgym.check(line(), vnfgym.load_solution(tmp_path / "theirs.json")).objective == 1
    contradictory = json.dumps({**fields, "status": "infeasible"})
    assert refusal(tmp_path, contradictory, vnfgym.load_solution).startswith("routes: expected null")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    path = tmp_path / "kept.json"
    vnfgym.save(line(), path)
    with pytest.raises(InputError, match="meta: cannot be written as JSON"):
        vnfgym.save(replace(line("AB"), meta={"key": object()}), path)

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        vnfgym.save(Solution(routes={}), path)
    assert (vnfgym.load(path), list(tmp_path.iterdir())) == (line(), [path])
