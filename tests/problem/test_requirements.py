"""One module says which rules an instance uses, and nothing accepts a rule that it has not declared."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from instances import ROOT, line, tiny
from vnfgym import Demand, Function, Node, Objective, Rules, Unsupported
from vnfgym.methods import registered
from vnfgym.problem.requirements import (
    LONG_CHAIN,
    MANY_ORDERS,
    VERSION_1_RULES,
    require_supported,
    rule_mask,
    rule_masks_of_demands,
    rules_used,
)

PARTS = ("Node", "Link", "Function", "Demand", "Rules", "Objective", "Instance")


def test_a_plain_instance_uses_few_rules():
    weights = {"an install weight", "an activation weight"}
    assert rules_used(line()) == {"simple paths", "host_at_source", "install_cost", *weights}


def test_a_field_with_no_effect_is_no_rule():
    """Otherwise a quick router would pass over instances that it can take."""
    instance = line(
        [Node("A", activation_cost=5), "B"],
        [Demand("d", "A", "B", 1, ["F"], transit_cpu=1)],
        [Function("F", hosts=["B", "A"], capacity=1, delay={"A": 0, "B": 0})],
        objective=Objective(bandwidth=1),
        rules=Rules(paths="walk", host_at_source=False),
    )
    assert rules_used(instance) == {"walks", "no hosting at the source", "a bandwidth cost"}


def test_the_tiny_instances_use_every_rule_but_those_of_long_chains():
    """The property tests draw from them, so a rule that they lack would go untested."""
    used = set().union(*(rules_used(tiny(seed)) for seed in range(100)))
    assert used == VERSION_1_RULES - {LONG_CHAIN, MANY_ORDERS}


def test_a_demand_is_subject_to_the_shared_rules_and_to_its_own():
    demands = [Demand("free", "A", "C", 1, ["F"]), Demand("timed", "A", "C", 1, ["F"], max_latency=3)]
    instance = line(demands=demands, link={"capacity": 5})
    free, timed = rule_masks_of_demands(instance)
    assert timed == rule_mask(rules_used(instance))
    assert free == rule_mask(rules_used(instance) - {"max_latency"})
    with pytest.raises(Unsupported, match=r"^max_latency \(demand timed\)$"):
        require_supported(instance, VERSION_1_RULES - {"max_latency", "link capacity"})


def insert_after(path, anchor, text):
    source = path.read_text(encoding="utf-8")
    assert source.count(anchor) == 1
    path.write_text(source.replace(anchor, anchor + text), encoding="utf-8")


def add_field(path, part, name):
    """Add a field to one class of the model, as the last line of its body."""
    lines = path.read_text(encoding="utf-8").splitlines()
    start = lines.index(f"class {part}:")
    end = next(number for number in range(start + 1, len(lines)) if lines[number][:1] not in ("", " "))
    lines.insert(end, f"    {name}: int | None = None\n")
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


@pytest.fixture(scope="module")
def with_new_fields(tmp_path_factory):
    """What happens in a copy of the package whose model has new fields. `support/new_fields.py` tries it out.

    Each part has a field `novel` that nothing knows. Demands also have `max_hops`, which the general router declares.
    """
    site = tmp_path_factory.mktemp("new_fields")
    package = site / "vnfgym"
    for folder, target in (("vnfgym", package), ("agents", package / "agents"), ("baselines", package / "baselines")):
        shutil.copytree(ROOT / folder, target, ignore=shutil.ignore_patterns("__pycache__"))
    for part in PARTS:
        add_field(package / "problem" / ("instance.py" if part == "Instance" else "parts.py"), part, "novel")
    add_field(package / "problem" / "parts.py", "Demand", "max_hops")
    router = package / "engine" / "routing" / "label_setting.py"
    insert_after(router, "\nSUPPORTED_RULES = ", '{"max_hops"} | ')
    environment = {**os.environ, "PYTHONPATH": str(site), "NUMBA_DISABLE_JIT": "1"}
    script = ROOT / "tests" / "support" / "new_fields.py"
    done = subprocess.run([sys.executable, script], cwd=site, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("part", PARTS)
def test_every_method_and_environment_refuses_a_new_field_by_name(part, with_new_fields):
    """Each is given several kinds of instance, since a published model may refuse some of them for an older rule."""
    outcomes = with_new_fields["novel"][part]
    assert set(outcomes) >= {*registered(), "Hop-v0", "Place-v0", "Route-v0", "Search-v0"}
    for name, messages in outcomes.items():
        assert "accepted" not in messages, name
        assert any("novel (" in message for message in messages), (name, messages)


def test_a_new_field_at_its_default_changes_nothing(with_new_fields):
    assert with_new_fields["default"] == "feasible"


def test_a_stream_is_refused_when_a_late_request_uses_a_new_field(with_new_fields):
    assert with_new_fields["stream"] == "novel (demand r600)"


def test_a_rule_of_the_general_router_reaches_only_the_methods_that_are_built_on_it(with_new_fields):
    accepting = {name for name, messages in with_new_fields["max_hops"].items() if "accepted" in messages}
    assert accepting == {"first-fit", "greedy", "amortised", "per-request", "congestion"}


@pytest.mark.parametrize("router", ["layered", "trie", "quick"])
def test_a_special_router_leaves_a_demand_with_a_new_rule_to_the_general_one(router, with_new_fields):
    """Of two demands that differ only in the new field, it takes the first."""
    assert with_new_fields["routers"][router] == [True, False]
