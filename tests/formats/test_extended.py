"""Importing the fields of version 2 from tables, and leaving them out where the user has not asked for them."""

import re

import pytest

import vnfgym
from instances import ROOT, routes
from vnfgym import Demand, Function, InputError, Link, Node, Objective
from vnfgym.cli import main

SAMPLES = ROOT / "tests" / "samples" / "extended"
FILES = {"nodes": SAMPLES / "nodes.csv", "functions": SAMPLES / "functions.csv", "demands": SAMPLES / "requests.csv"}
LINKS = "from,to\nA,B\nB,C\n"
NODES = "id,memory\nA,8\nB,\nC,0\n"


def notes(instance):
    return "\n".join(instance.meta["notes"])


def run(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(map(str, arguments)))
    assert ended.value.code == 0


def test_four_tables_make_an_online_instance_in_python_and_on_the_command_line(tmp_path, capsys):
    instance = vnfgym.import_network(
        SAMPLES / "links.csv", **FILES, extended=True, objective={"running": 1, "rejection": 9}, rules={"paths": "walk"}
    )
    assert (instance.online, instance.rules.paths) == (True, "walk")
    assert instance.objective == Objective(running=1, rejection=9)
    assert instance.nodes[1] == Node("Basel", cpu=16, resources={"memory": 24.5}, running_cost=2)
    assert [(link.shared, link.cost) for link in instance.links] == [(True, 1), (False, 2.5), (True, 1)]
    assert instance.functions == (
        Function("FW", per_use={"cpu": 2, "memory": 0.5}, per_instance={"memory": 1.5}, running_cost=0.5),
        Function("ZIP", per_use={"cpu": 4, "memory": 2}, rate_factor=0.5, running_cost=1),
    )
    web, video, batch = instance.demands
    assert web == Demand("web", "Bern", "Chur", 120.5, ("FW", "ZIP"), duration=10, value=1200)
    assert (video.source, video.rates, video.needs) == (None, (0, 150.5, 100), ({"cpu": 1}, {"cpu": 2.5}))
    assert (batch.source, batch.target, batch.rates) == (None, None, (0, 50, 0))

    flags = [word for name, path in FILES.items() for word in (f"--{name}", path)]
    options = ["--extended", "--objective", "running=1", "--objective", "rejection=9", "--rule", "paths=walk"]
    run("import", SAMPLES / "links.csv", *flags, *options, "-o", tmp_path / "mine.json")
    assert vnfgym.load(tmp_path / "mine.json") == instance
    assert "Resources: cpu, memory." in capsys.readouterr().out

    vnfgym.save(routes(web=None, video=None, batch=(["Chur", "Bern"], [0, 1])), tmp_path / "solution.json")
    run("check", tmp_path / "mine.json", tmp_path / "solution.json")
    assert capsys.readouterr().out.splitlines()[-2:] == [
        "revenue 453.75, cost 453.75, ratio 1",
        "fullest node: Chur, with 25.0 % of its cpu in use",
    ]


def test_without_extended_the_new_columns_change_nothing_and_a_note_names_them(read):
    files = {"nodes": NODES, "functions": "id,cpu,memory\nF,1,2", "demands": "from,to,rate,value,chain\nA,C,1,7,F"}
    instance = read("from,to,cost,shared\nA,B,5,maybe\nB,C,6,", **files)
    assert instance == read(LINKS, demands="from,to,rate,chain\nA,C,1,F")
    assert 'To read "shared", "cost" of links, give --extended.' in notes(instance)
    assert 'To read "memory" of nodes, give --extended.' in notes(instance)


def test_a_mapped_field_is_read_alone_and_another_can_be_left_out(read):
    links = "from,to,price,cost,shared\nA,B,5,6,yes"
    assert read(links, names={"link.cost": "price"}).links == (Link("A", "B", cost=5),)
    assert read(links, names={"link.cost": ""}, extended=True).links == (Link("A", "B", shared=True),)


def test_value_is_the_rate_where_no_other_column_is(read):
    [demand] = read(LINKS, demands="from,to,value\nA,C,7", extended=True).demands
    assert (demand.rate, demand.value) == (7, None)


@pytest.mark.parametrize(
    ("header", "cell", "expected"),
    [
        ("RAM", "16", {"memory": 16}),
        ("mem_mb", "512", {"memory": 0.5}),
        ("Memory [GiB]", "2", {"memory": 2}),
        ("memory", "256Mi", {"memory": 0.25}),
        ("memory (MB)", "1.5 GB", {"memory": 1.5}),
        ("memory\n,MB", "1024", {"memory": 1}),
        ("Disk capacity (TB)", "2", {"storage": 2048}),
        ("GPUs", "0", {"gpu": 0}),
        ("gpu", "unlimited", {}),
        ("FPGA", "3", {"fpga": 3}),
    ],
)
def test_resources_as_people_write_them(read, header, cell, expected):
    instance = read(LINKS, nodes=f"id,{header}\nA,{cell}\nB,\nC,", resources=["fpga"])
    assert [node.resources for node in instance.nodes] == [expected, {}, {}]


def test_each_kind_of_need_has_its_column(read):
    functions = "id,cores,cpu_per_rate,RAM [MB] per instance,memory_per_rate (GB),gpu\nF,2,0.1,512,3,0"
    [function] = read(LINKS, nodes="id,ram_gb\nA,1\nB,1\nC,1", functions=functions, extended=True).functions
    assert function == Function(
        "F", cpu_per_rate=0.1, per_use={"cpu": 2}, per_instance={"memory": 0.5}, per_rate={"memory": 3}
    )


@pytest.mark.parametrize(
    "cell", ["4 2.5 0", "4 2,5 0", "4,2.5,0", "[4, 2.5, 0]", "4 -> 2,5 -> 0", "4|2.5|0", "4; 2,5; 0"]
)
def test_lists_as_people_write_them(read, cell):
    demands = f'from,to,rate,chain,rates\nA,C,1,F G,"{cell}"'
    assert read(LINKS, demands=demands, extended=True).demands[0].rates == (4, 2.5, 0)


def test_a_list_may_have_units_and_a_single_need_a_decimal_comma(read):
    demands = "from;to;rate;chain;rates;cpu\nA;C;1 Gbit/s;F;1 Gbit/s 500 Mbit/s;1,5"
    [demand] = read(LINKS, demands=demands, extended=True).demands
    assert (demand.rates, demand.needs) == ((1000, 500), ({"cpu": 1.5},))


def test_an_end_is_free_by_a_word_that_is_no_node_or_by_a_map(read):
    def ends(links, demands, **options):
        return [(each.source, each.target) for each in read(links, demands=demands, **options).demands]

    demands = "from,to,rate,chain\nAny,A,1,F\nA,*,1,F"
    assert ends(LINKS, demands) == [(None, "A"), ("A", None)]
    assert ends("from,to\nA,any", demands) == [("any", "A"), ("A", None)]
    assert ends(LINKS, "rate,chain\n1,F", names={"demand.source": "", "demand.target": ""}) == [(None, None)]


def test_a_shared_link_may_be_listed_each_way_and_parallel_links_take_the_highest_cost(read):
    instance = read("from,to,capacity,shared,cost\nA,B,4,y,\nB,A,4,y,1\nB,C,1,n,2\nB,C,2,,3", extended=True)
    assert instance.links == (Link("A", "B", capacity=4, shared=True), Link("B", "C", capacity=3, cost=3))
    assert "differ in cost" in notes(instance)


def test_notes_name_the_costs_that_the_objective_ignores(read):
    instance = read(SAMPLES / "links.csv", **FILES, extended=True)
    assert re.findall(r"--objective (\w+)", notes(instance)) == ["rejection", "running", "bandwidth"]


REQUEST = "from,to,rate,chain,{}\nA,C,1,F G,{}".format


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"functions": "id,gpu\nF,1"}, "functions: line 2: per_use.gpu: no node lists it"),
        ({"functions": "id,memory\nF,lots"}, 'functions: line 2: memory: expected a number, got "lots"'),
        ({"functions": "id,memory\nF,inf"}, "functions: line 2: memory: expected a finite number"),
        ({"functions": "id,memory (MB)\nF,1"}, "memory (MB) of functions has a unit of size, but memory of nodes has"),
        ({"functions": "id,per_use,memory\nF,x,1"}, 'functions: line 2: memory cannot be added to "x"'),
        ({"nodes": "id,memory\nA,1 GB\nB,512\nC,"}, "nodes: line 3: memory has no unit here"),
        ({"demands": REQUEST("cpu", "4")}, "demands: line 2: cpu: expected 2 amounts, one for each function"),
        ({"demands": REQUEST("cpu", "4;;1")}, "expected a number in each place"),
        ({"demands": REQUEST("rates", "4 1")}, "demands: line 2: rates: expected 3 for a chain of 2"),
        ({"demands": REQUEST("rates", "4 -1 1")}, "rates: expected a number of at least 0"),
        ({"demands": REQUEST("rates", "4G 1 1")}, "only some numbers"),
        ({"demands": REQUEST("rates (Gbit/s)", "4 1 1")}, "rate has no unit, but rates (Gbit/s) has one"),
        ({"demands": "from,to,rate,chain\n,C,1,F"}, "this demand has no source. To leave it free, write *."),
        ({"demands": "from,to,rate\n*,C,1"}, "demands: line 2: source: a demand with an empty chain needs a source"),
        ({"network": "from,to,shared,capacity\nA,B,y,1\nB,A,y,2"}, "line 2: A - B is shared, so it must go both ways"),
        ({"resources": ["slots"]}, 'resources: "slots" cannot be told from other fields'),
        ({"resources": "fpga"}, "resources: expected a list"),
        ({"objective": {"reject": 1}}, 'Did you mean "rejection"?'),
    ],
)
def test_a_fault_is_named_with_its_place(read, arguments, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(**{"network": LINKS, "nodes": NODES, "extended": True, **arguments})


@pytest.mark.parametrize("family", ["cost", "consolidation", "bandwidth", "online"])
def test_a_family_keeps_every_field_of_version_2(read, family):
    given = read(SAMPLES / "links.csv", **FILES, extended=True)
    filled = read(SAMPLES / "links.csv", **FILES, extended=True, family=family)
    kept = {
        "nodes": ["cpu", "resources", "running_cost"],
        "links": ["shared", "cost"],
        "functions": ["cpu_per_rate", "per_use", "per_instance", "rate_factor", "running_cost"],
        "demands": ["source", "target", "rates", "needs", "value"],
    }
    for parts, names in kept.items():
        for before, after in zip(getattr(given, parts), getattr(filled, parts), strict=True):
            assert [getattr(after, name) for name in names] == [getattr(before, name) for name in names]


def test_drawn_requests_leave_fixed_needs_in_the_users_units_and_avoid_hosts_without_the_memory(read):
    nodes = "id,cpu,memory\nA,32,8\nB,16,1\nC,8,8"
    options = {"load": 5, "requests": 10}
    instance = read(LINKS, nodes=nodes, functions="id,cpu,ram\nF,4,2", extended=True, family="online", options=options)
    assert [node.cpu for node in instance.nodes] == [32, 16, 8]
    assert (sorted(instance.functions[0].hosts), len(instance.demands)) == (["A", "C"], 10)
