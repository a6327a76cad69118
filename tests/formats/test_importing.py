"""Each reader, on small files with the habits of real ones."""

import json
import random
from dataclasses import replace

import networkx as nx
import pytest

import vnfgym
from instances import ROOT, THOROUGH
from vnfgym import InputError, Link, import_network
from vnfgym.formats import documents

SAMPLES = ROOT / "tests" / "samples"
TABLES = {name: SAMPLES / f"{name}.csv" for name in ("nodes", "functions", "demands")}
ROLES = {
    **{path.name: ({}, "network") for path in sorted(SAMPLES.glob("network.*"))},
    **{path.name: ({"network": SAMPLES / "links.csv", **TABLES}, name) for name, path in TABLES.items()},
    "links.csv": (TABLES, "network"),
    "matrix.csv": ({"network": SAMPLES / "links.csv"}, "demands"),
}


def as_sample(read, name, content, **options):
    others, role = ROLES[name]
    return read(**{**others, role: content}, **options)


def said(instance, *phrases):
    return all(phrase in "\n".join(instance.meta["notes"]) for phrase in phrases)


def limits(instance):
    return {(arc.source, arc.target): arc.capacity for arc in instance.arcs}


def test_tables(read):
    instance = read(SAMPLES / "links.csv", **TABLES)
    assert instance.nodes[1] == vnfgym.Node("007", position=(-0.12, 51.5), cpu=2000, slots=8)
    assert instance.links[1] == Link("007", "Zürich", capacity=2500, latency=12.25)
    assert instance.functions[1] == vnfgym.Function("NAT", capacity=1200, install_cost=80, cpu_per_rate=0.25)
    assert instance.demands[0] == vnfgym.Demand("first", "NA", "Zürich", 120.5, ("NAT", "FW"), max_latency=40)
    assert (instance.nodes[2].cpu, instance.demands[2].max_latency) == (0, None)


def test_sndlib_text_and_xml(read):
    instance = read(SAMPLES / "network.txt")
    assert instance == read(SAMPLES / "network.xml")
    assert [link.capacity for link in instance.links] == [155, None, None]
    assert [(demand.id, demand.rate) for demand in instance.demands] == [("D1", 12.5), ("D2", 12)]
    assert instance.links[1].latency == pytest.approx(7.77, abs=0.03)  # London to Zürich is 777 km
    assert said(instance, "not built yet", "routing unit", "hop limit", "admissible paths", "stay separate")


def test_gml_with_repeated_labels_parallel_links_and_a_loop(read):
    instance = read(SAMPLES / "network.gml")
    assert [node.id for node in instance.nodes] == ["Hub#0", "Hub#1", "2", "Zürich"]
    assert [(link.capacity, link.latency) for link in instance.links] == [
        (c, instance.links[0].latency) for c in (1622, None)
    ]
    assert said(
        instance, "parallel links", "1 self-loop left out", "2 nodes without coordinates", "in 2 parts", "median"
    )


def test_graphml_with_defaults_and_a_capacity_for_each_direction(read):
    instance = read(SAMPLES / "network.graphml")
    assert [(node.id, node.cpu) for node in instance.nodes] == [("NA", 10), ("007", 0), ("Zürich", 10)]
    assert limits(instance) == {
        ("NA", "007"): 1024,
        ("007", "NA"): 1024,
        ("007", "Zürich"): 1024,
        ("Zürich", "007"): 512,
    }


def test_node_link_json_under_either_key(read):
    text = (SAMPLES / "network.json").read_text("utf-8")
    instance = read(text)
    assert instance == read(text.replace('"links"', '"edges"'))
    assert instance.links == (
        Link("NA", "007", capacity=100, latency=3),
        Link("007", "Zürich", directed=True, capacity=40, latency=1.5),
    )
    assert [(d.source, d.target, d.rate) for d in instance.demands] == [("NA", "Zürich", 12.5)]
    assert said(instance, "1 demand with a rate of 0")
    with pytest.raises(InputError, match='under "links" or under "edges", but it has neither'):
        read(text.replace('"links"', '"lines"'))


@pytest.mark.parametrize(
    ("rows", "there", "back"),
    [
        ("A,B,5\nB,A,5", 5, 5),
        ("A,B,5\nA,B,3", 8, 8),
        ("A,B,5\nB,A,3", 5, 3),
        ("A,B,5\nB,A,5\nA,B,1", 6, 6),
        ("A,B,5\nA,B,", None, None),
    ],
)
def test_a_link_in_each_direction_is_one_and_parallel_ones_add(read, rows, there, back):
    assert limits(read(f"from,to,capacity\n{rows}")) == {("A", "B"): there, ("B", "A"): back}


@pytest.mark.parametrize(
    "matrix",
    [
        "0,1,2\n3,0,4\n5,6,0",
        "Traffic in May\n\n,1,2\n3,,4\n5,6,",
        "0 1 2\n 3  0 4\n5 6 0",
        ",30,10,20\n30,0,5,6\n10,2,0,1\n20,4,3,0",
        "Source,1,2,3\n1,0,1,2\n2,3,0,4\n3,5,6,0",
        "0,10,20,30\n10,0,1,2\n20,3,0,4\n30,5,6,0",
        "10,20,30\n10,0,1,2\n20,3,0,4\n30,5,6,0",
        "10,20,30\n0,1,2\n3,0,4\n5,6,0",
        "x,10,20,30,Total\n10,0,1,2,3\n20,3,0,4,7\n30,5,6,0,11\nTotal,8,7,6,21",
        "10;0;1,0;2\n20;3;0;4\n30;5;6;0",
        '{"10": {"20": 1, "30": 2}, "20": {"10": 3, "30": 4}, "30": {"10": 5, "20": 6}}',
    ],
)
def test_a_matrix_with_or_without_labels(read, matrix):
    demands = read("from,to\n10,20\n20,30", demands=matrix).demands
    pairs = [(s, t) for s in ("10", "20", "30") for t in ("10", "20", "30") if s != t]
    assert {(d.source, d.target): d.rate for d in demands} == dict(zip(pairs, range(1, 7), strict=True))


def test_a_demand_file_replaces_the_networks_own_and_may_use_ids_or_labels(read):
    for ends in ("1,2", "NA,007"):
        instance = read(SAMPLES / "network.json", demands=f"src,dst,traffic\n{ends},9")
        assert [(d.source, d.target, d.rate) for d in instance.demands] == [("NA", "007", 9)]
        assert said(instance, "replace the network's own")


def test_a_row_of_units_belongs_to_the_header_and_a_name_in_another_case_is_that_node(read):
    instance = read("from,to,capacity,delay\n,,Gbit/s,[s]\nBern,Total,2,0.5", demands="from,to,rate\nTotal,BERN,1")
    assert (instance.links, instance.demands[0].target) == (
        (Link("Bern", "Total", capacity=2000, latency=500),),
        "Bern",
    )


def test_attributes_can_be_mapped_or_left_out(read):
    table = "left,right,Fat (Gbps),delay\nA,B,2.5,soon"
    names = {"link.source": "left", "links.target": "Right", "link.capacity": "Fat (Gbps)", "link.latency": ""}
    assert read(table, names=names).links == (Link("A", "B", capacity=2500),)
    with pytest.raises(InputError, match=r'no attribute of links "Fat Gbs"\. Did you mean'):
        read(table, names={**names, "link.capacity": "Fat Gbs"})


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "1.234"], [1.5, 1234]),
        (["1.5", "1,234"], [1.5, 1234]),
        (["1.234,5", "1,234"], [1234.5, 1.234]),
        (["1 234", "1'000'000", "0,125", "1,5E+03"], [1234, 1e6, 0.125, 1500]),
        (["10G", "622 Mbit/s", "2,5 Gbps", "64kbps", "0"], [1e4, 622, 2500, 0.064, 0]),
        (["NA", "-", "unlimited", "100."], [None, None, None, 100]),
    ],
)
def test_numbers_as_people_write_them(read, cells, values):
    rows = "".join(f"A;{index};{cell}\n" for index, cell in enumerate(cells))
    assert [link.capacity for link in read(f"from;to;capacity\n{rows}").links] == values


@pytest.mark.parametrize(
    ("coordinates", "latency", "note"),
    [
        ("x,y\nA,0,0\nB,1.5,0", 1.668, "longitude and latitude"),
        ("x,y\nA,0,0\nB,0.5,0", 0, "points in a plane"),
        ("x,y\nA,0,0\nB,400,200", 0, "too large for degrees"),
        ("lat,long\nA,100,0\nB,101.5,0", 1.668, "swapped"),
    ],
)
def test_coordinates_give_latencies_only_if_they_are_degrees(read, coordinates, latency, note):
    instance = read("from,to\nA,B", nodes=f"id,{coordinates}")
    assert (instance.links[0].latency, said(instance, note)) == (pytest.approx(latency, abs=1e-3), True)


def in_cells(change):
    return lambda text: "\n".join(map(change, text.splitlines())) + "\n"


ANY_FILE = {
    **{
        code: lambda text, code=code: text.encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: "\n" + text.replace("\n", "  \n\n"),
    "no last line end": str.rstrip,
    "decomposed": lambda text: text.replace("ü", "u\u0308"),
}
A_TABLE = {
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "title": lambda text: f"Network from A to B, May 2026\nExported\n\n{text}",
    "empty rows and columns": lambda text: in_cells(lambda line: f"{line},,\n,,,")(text),
    "spaces": lambda text: text.replace(",", " , "),
    "quoted": in_cells(lambda line: ",".join(f'"{cell}"' for cell in line.split(","))),
    "kept as text": lambda text: text.replace("007", '"=""007"""'),
    "totals": lambda text: (
        text + "Total," + "," * (text.partition("\n")[0].count(",") - 1) * ("source" in text) + "99\n"
    ),
    "wide digits": lambda text: text.replace(".5", "\uff0e\uff15"),
    "thousands": lambda text: text.replace("2500", '"2,500"').replace(",1200,", ',"1,200.0",'),
}
A_HEADER = {
    "shouting": lambda text: text.partition("\n")[0].upper().replace("_", " ") + "\n" + text.partition("\n")[2],
    "an empty first column": in_cells(lambda line: f",{line}"),
    "pasted twice": lambda text: text + text.partition("\n")[0],
}


@pytest.mark.parametrize("name", ROLES)
def test_a_file_as_people_save_it_gives_the_same_instance(read, name):
    text = (SAMPLES / name).read_text("utf-8")
    clean = as_sample(read, name, text)
    ways = (
        ANY_FILE | (A_TABLE if ".csv" in name else {}) | (A_HEADER if ".csv" in name and name != "matrix.csv" else {})
    )
    for way, change in ways.items():
        assert as_sample(read, name, change(text)) == clean, way


@pytest.mark.parametrize("name", ROLES)
def test_a_mutated_or_cut_file_gives_a_message_or_an_instance_that_runs(read, name):
    data, rng, outcomes = (SAMPLES / name).read_bytes(), random.Random(name), set()
    pieces = [
        b"-1",
        b"1e999",
        b"1e308",
        b"1e-320",
        b"nan",
        b'"',
        b"[",
        b"]",
        b"<",
        b"(",
        b",",
        b"\n",
        b"\0",
        b"\xff",
        b"{}",
        b"null",
        b"0",
        b"",
    ]
    for attempt in range(2000 if THOROUGH else 120):
        at, length = rng.randrange(len(data)), rng.choice([0, 1, 2, 5, 30])
        piece = rng.choice([*pieces, data[rng.randrange(len(data)) :][:20]])
        broken = data[:at] if attempt % 5 == 0 else data[:at] + piece + data[at + length :]
        try:
            instance = as_sample(read, name, broken, family="cost" if attempt % 4 == 0 else None)
        except InputError as error:
            assert str(error).partition(":")[0].endswith(("network", *TABLES, ".csv")), (broken, str(error))
            outcomes.add("refused")
        else:
            outcomes.add(vnfgym.solve(instance, "greedy").status)
    assert {"refused", "feasible"} <= outcomes


LAUGHS = '<!DOCTYPE graphml [<!ENTITY a "ha"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>'


@pytest.mark.parametrize(
    ("network", "others", "message"),
    [
        ("", {}, "network: the file is empty"),
        (b"PK\x03\x04", {}, "Save the sheet as CSV"),
        (
            "Bern,Chur,5\nChur,Genf,3",
            {},
            "line 1: a table of links needs a header, and this has no column for source or target",
        ),
        ("from,to\nA,", {}, "network: line 2: this link has no target"),
        ("from,to,capacity\nA,B,2,5", {}, "line 2: 4 cells, but the header has 3. A number with a decimal comma"),
        ("from;to;capacity\nA;B;1.500", {}, 'line 2: capacity: "1.500" may be 1.500 or 1500'),
        ("from,to,capacity\nA,B,-5", {}, "line 2: capacity: expected a number of at least 0"),
        ("from,to,capacity\nA,B,10G\nB,C,10", {}, "line 3: capacity has no unit here, but has one at network: line 2"),
        ("from,to,capacity\nA,B,10 MB/s", {}, "may mean bytes"),
        ("from,to,capacity,Capacity\nA,B,1,2", {}, "two columns named"),
        ('from,to\n"A,B\nB,C', {}, "line 2: a quotation mark is never closed"),
        ("from,to\nA,Bern", {"nodes": "id\nA\nBerne"}, 'network: line 2: no node "Bern". Did you mean "Berne"?'),
        ("from,to\nA,B", {"demands": "from,to,rate\nA,B,inf"}, "line 2: rate: expected a finite number"),
        ("from,to\nA,B\nB,C\0", {}, "line 3: there is a NUL character"),
        ("```csv\nfrom,to\nA,B\n```", {}, "remove the Markdown fence (```) around"),
        ("from,to,capacity\nA,B,1e-320", {}, "line 2: capacity: 1e-320 is too near 0"),
        ("from,to\nA,B", {"nodes": "id,slots\nA,1.5\nB,1"}, "nodes: line 2: slots: expected a whole number"),
        ("from,to\nA,B", {"nodes": "id\nA\nB\nA"}, 'nodes: line 4: the id "A" is also that of nodes: line 2'),
        ("from,to\nA,B", {"demands": "from,to,rate\n"}, "demands: it holds no demands"),
        ("from,to\nA,B", {"demands": "from,to,rate\nA,B,0"}, "neither this demand nor any other has a rate"),
        ("from,to\nA,B", {"demands": "0,1,2\n1,0,2\n1,1,0"}, "matrix is for 3 nodes, but the network has 2"),
        (
            "from,to\nA,B",
            {"demands": "from,to,rate,chain\nA,B,1,FX", "functions": "id\nFW"},
            'demands: line 2: chain[0]: no function "FX"',
        ),
        ("graph [ node [ id 0 ]", {}, "line 1: this [ is never closed"),
        ("NODES (\n A\n B\n)\nLINKS (\n L ( A B ) 5\n)", {}, "line 6: expected ID ( SOURCE TARGET )"),
        ("NODES (\n A\n)\nLINKS (\n)", {}, "give it as --demands"),
        ("<graphml>\n<graph>", {}, "line 2: not valid XML: the file ends too early"),
        (LAUGHS, {}, 'the entity "a" is not expanded'),
        ('<!DOCTYPE graphml SYSTEM "other.dtd"><graphml>&x;</graphml>', {}, 'the entity "x" is not expanded'),
        ("from,to\nA,B", {"family": "costs"}, 'Did you mean "cost"'),
        ("from,to\nA,B", {"family": "cost", "options": {"hosts": 1}}, 'no option of cost "hosts"'),
    ],
    ids=lambda value: None if isinstance(value, dict) else str(value)[:25],
)
def test_a_refusal_names_the_file_the_place_and_the_cause(read, network, others, message):
    with pytest.raises(InputError) as refusal:
        read(network, **others)
    assert message in str(refusal.value)


def many(count, item, around="{}"):
    return around.replace("{}", "".join(item.replace("#", str(index)) for index in range(count)))


@pytest.mark.parametrize(
    ("network", "others", "limit"),
    [
        (" " * 50_001, {}, "50,000 bytes"),
        (many(60, "a#,b#\n", "from,to\n{}"), {}, "50 nodes"),
        (many(600, "a,b\n", "from,to\n{}"), {}, "500 links"),
        (many(60, "node [ id # ]", "graph [ {} ]"), {}, "50 nodes"),
        (many(60, '<node id="#"/>', "<graphml><graph>{}</graph></graphml>"), {}, "50 nodes"),
        (many(60, "n#\n", "NODES (\n{})"), {}, "50 nodes"),
        (json.dumps({"nodes": list(range(60)), "links": []}), {}, "50 nodes"),
        (json.dumps({"nodes": [0] * 9000}), {}, "8,000 values"),
        ("from,to\nA,B", {"demands": many(210, "A,B,1\n", "from,to,rate\n{}")}, "200 demands"),
        ("graph [" + "a [" * 100, {}, "100 levels of nesting"),
        ("<a>" * 101, {}, "100 levels of nesting"),
        ('{"a":' * 101, {}, "100 levels of nesting"),
    ],
    ids=range(12),
)
def test_a_file_past_a_limit_is_refused(read, monkeypatch, network, others, limit):
    monkeypatch.setenv("VNFGYM_LIMITS", "0.001")
    with pytest.raises(InputError, match=f"more than {limit}"):
        read(network, **others)


@pytest.mark.parametrize("chunk", [1, 7, 1000])
def test_json_is_counted_across_chunks_and_not_inside_strings(chunk, monkeypatch):
    monkeypatch.setattr(documents, "_CHUNK_BYTES", chunk)
    text = "[" * 100 + json.dumps('[{\\"[' * 60) + "]" * 100
    assert documents.parse_json(text) == json.loads(text)
    with pytest.raises(InputError, match="nesting"):
        documents.parse_json(f"[{text}]")


def test_empty_rows_do_not_count_against_a_limit(read, monkeypatch):
    monkeypatch.setenv("VNFGYM_LIMITS", "0.001")
    assert len(read("from,to\nA,B\n" + ",\n" * 600).links) == 1


def test_an_instance_file_has_the_same_limits_and_they_can_be_raised(read, monkeypatch):
    with pytest.raises(InputError, match="line 2: chain: more than 200 functions in a chain"):
        read("from,to\nA,B", demands=f"from,to,rate,chain\nA,B,1,{'F ' * 201}")
    short = read("from,to\nA,B", demands="from,to,rate,chain\nA,B,1,F")
    vnfgym.save(long := replace(short, demands=[replace(short.demands[0], chain=["F"] * 201)]), "long.json")
    with pytest.raises(InputError, match=r"demands\[0\].chain: more than 200.*VNFGYM_LIMITS"):
        vnfgym.load("long.json")
    monkeypatch.setenv("VNFGYM_LIMITS", "2")
    assert vnfgym.load("long.json") == long


@pytest.mark.parametrize("seed", range(20))
def test_what_networkx_writes_is_read_as_the_graph_itself(read, seed):
    rng = random.Random(seed)
    graph = nx.gnm_random_graph(7, 12, seed, directed=seed % 2 == 1)
    graph = nx.relabel_nodes(graph, dict(enumerate(["NA", "x007", "Zürich", "a b", 'say "hi"', "<&>", "=1+1"])))
    for _, _, data in graph.edges(data=True):
        data.update(capacity=10 ** rng.uniform(-6, 12), latency=rng.choice([0, 1.234, rng.random()]))
    nx.set_node_attributes(graph, {node: rng.randrange(9) for node in graph}, "slots")
    written = (
        "\n".join(nx.generate_graphml(graph)),
        "\n".join(nx.generate_gml(graph)),
        json.dumps(nx.node_link_data(graph)),
    )
    expected = read(graph)
    assert {ends: graph.edges[ends]["capacity"] for ends in nx.DiGraph(graph).edges} == limits(expected)
    assert [read(text) for text in written] == [expected] * 3


def test_python_prints_what_it_assumed_unless_it_is_quiet(capsys):
    import_network(nx.MultiGraph([(1, 2), (1, 2), (2, "\x1b[2J"), (2, "\x1b[2J")]))
    printed = capsys.readouterr().err
    assert ("parallel links" in printed, "3 nodes, 2 links" in printed, "\x1b" in printed) == (True, True, False)
