"""Files that could pass for something else. Each is read rightly, or refused with the cause."""

import io

import networkx as nx
import numpy as np
import pytest

from instances import ROOT
from vnfgym import InputError, Link

SAMPLES = ROOT / "tests" / "samples"


def notes(instance):
    return "\n".join(instance.meta["notes"])


def capacities(instance):
    return [(link.source, link.target, link.capacity) for link in instance.links]


def rates(instance):
    return [(demand.source, demand.target, demand.rate) for demand in instance.demands]


def savetxt(rows, **options):
    file = io.StringIO()
    np.savetxt(file, rows, **options)
    return file.getvalue()


@pytest.mark.parametrize(
    "table",
    [
        "# source target capacity\n1 2 10\n2 3 20\n",
        "% source target capacity\n1 2 10\n2 3 20\n",
        "# source target\xa0capacity\n1 2 10\n2 3 20\n",
        "#source target capacity\n1 2 10\n2 3 20\n",
        "#\tsource\ttarget\tcapacity\n1\t2\t10\n2\t3\t20\n",
        "# source target capacity\n7 1 2 10\n8 2 3 20\n",
        "#,source,target,capacity\n7,1,2,10\n8,2,3,20\n",
        "source target capacity\n1 2 10\n# spare 5\n2 3 20\n",
        "source target capacity (Gbps) delay [ms]\n1 2 0.01 4\n2 3 0.02 5\n",
        "source target capacity\n------ ------ --------\n1 2 10\n2 3 20\n",
        "source,target,capacity [-]\n1,2,10\n2,3,20\n",
        "source,target,capacity,delay\n-,-,-,ms\n1,2,10,4\n2,3,20,5\n",
        "Links from Bern to Chur\nsource target capacity owner year\n1 2 10 x 2001\n2 3 20 y 2002\n",
        savetxt([[1, 2, 10], [2, 3, 20]], header="source target capacity"),
        savetxt([[1, 2, 10], [2, 3, 20]], header="source,target,capacity", delimiter=","),
    ],
)
def test_marks_units_and_titles_do_not_shift_the_columns(read, table):
    assert capacities(read(table)) == [("1", "2", 10), ("2", "3", 20)]


def test_a_header_with_spaces_may_have_many_unknown_columns(read):
    instance = read("source target delay owner colour year\nA B 2 x red 2001\nB C 3 y blue 2002\n")
    assert instance.links == (Link("A", "B", latency=2), Link("B", "C", latency=3))


def test_a_row_of_units_that_is_only_dashes_is_no_demand(read):
    header, _, rows = (SAMPLES / "demands.csv").read_text("utf-8").partition("\n")
    instance = read(SAMPLES / "links.csv", demands=f"{header}\n,,,-,,-\n{rows}")
    assert [demand.rate for demand in instance.demands] == [120.5, 1100, 30]


def test_a_line_that_may_be_commented_out_gets_a_note(read):
    assert "read as data, not as comments: 3" in notes(read("from,to\nA,B\n#B,C"))


@pytest.mark.parametrize(
    ("links", "nodes", "ends"),
    [
        ("2,1\n3,2", None, ("1", "3")),
        ("n10,n2\nn2,n1", None, ("n1", "n10")),
        ("A,B\nB,C", None, ("A", "C")),
        ("Bern,Basel\nBasel,Chur", "id\nChur\nBern\nBasel", ("Chur", "Basel")),
    ],
)
def test_a_matrix_without_labels_does_not_follow_the_accident_of_which_link_is_first(read, links, nodes, ends):
    assert rates(read(f"from,to\n{links}", nodes=nodes, demands="0,0,7\n0,0,0\n0,0,0")) == [(*ends, 7)]


@pytest.mark.parametrize(
    ("options", "ends"),
    [
        ({}, ("A", "C")),
        ({"header": "C B A"}, ("C", "A")),
        ({"header": "C,B,A", "delimiter": ","}, ("C", "A")),
        ({"header": "Traffic of May 2026"}, ("A", "C")),
    ],
)
def test_a_comment_above_a_matrix_gives_labels_only_if_it_names_nodes(read, options, ends):
    matrix = savetxt([[0, 0, 7], [0, 0, 0], [0, 0, 0]], **options)
    assert rates(read("from,to\nA,B\nB,C", demands=matrix)) == [(*ends, 7)]


def test_a_hash_in_the_corner_of_a_matrix_is_no_comment(read):
    matrix = "#\t3\t2\t1\n3\t0\t0\t7\n2\t0\t0\t0\n1\t0\t0\t0\n"
    assert rates(read("from,to\n1,2\n2,3", demands=matrix)) == [("3", "1", 7)]


@pytest.mark.parametrize("names", ["123", "abc", "xab", "uvw", ["node1", "node2", "node3"]])
@pytest.mark.parametrize("data", [False, ["capacity"], True])
@pytest.mark.parametrize("delimiter", " \t")
def test_no_link_of_an_edge_list_is_taken_for_a_header(read, names, data, delimiter):
    first, second, third = names
    graph = nx.Graph([(first, second, {"capacity": 3}), (second, third, {"capacity": np.float64(4)})])
    text = "\n".join(nx.generate_edgelist(graph, delimiter, data))
    named = [(first, second, 3), (second, third, 4)]
    assert capacities(read(text)) == (named if data is True else [(first, second, None), (second, third, None)])
    if data == ["capacity"]:
        assert capacities(read(text, names={"link.capacity": "column3"})) == named


@pytest.mark.parametrize("table", ["a b\n1 2\n2 3", "u,v,weight\n1,2,5\n2,3,5", "# a b\n1 2\n2 3"])
def test_short_names_of_the_ends_are_still_a_header(read, table):
    assert capacities(read(table)) == [("1", "2", None), ("2", "3", None)]


def test_numbered_columns_read_any_table_without_a_header(read):
    names = {"link.source": "column2", "link.target": "column3", "link.capacity": "column 4"}
    assert capacities(read("L1,a,b,3\nL2,b,São Paulo,4", names=names)) == [("a", "b", 3), ("b", "São Paulo", 4)]


def test_repetita_is_in_kbits_and_microseconds_and_its_nodes_have_names(read):
    instance = read(SAMPLES / "network.graph", demands="DEMANDS 1\nlabel src dest bw\nq0 0 2 5000\n")
    assert instance.links == (
        Link("North", "Mid", capacity=1000, latency=1.1),
        Link("Mid", "South", capacity=1000, latency=1.1),
    )
    assert (rates(instance), instance.demands[0].id) == ([("North", "South", 5)], "q0")


def test_repetitas_demands_go_by_position_even_if_the_labels_are_numbers(read):
    graph = "NODES 2\nlabel x y\n1 0 0\n0 0 0\n\nEDGES 1\nlabel src dest weight bw delay\ne 0 1 1 10 10\n"
    instance = read(graph, demands="DEMANDS 1\nlabel src dest bw\nq 0 1 1000\n")
    assert (rates(instance), instance.links[0].directed) == ([("1", "0", 1)], True)


def zoo(attributes):
    return f'graph [ node [ id 0 label "P" ] node [ id 1 label "Q" ] edge [ source 0 target 1 {attributes} ] ]'


@pytest.mark.parametrize(
    ("label", "capacity", "note"),
    [
        ("2.5 Gbps", 2500, "gives the speed"),
        ("Peering, 4Gbps", 4000, "gives the speed"),
        ("10 GE", 10_000, "gives the speed"),
        ("2x10Gb/s", 20_000, "gives the speed"),
        ("45 Mbps DS-3", 45, "gives the speed"),
        ("OC12/STM4", 622.08, "gives the speed"),
        ("STM-1x2", 311.04, "gives the speed"),
        ("34-155 Mbps", 155, "a range"),
        ("100 Mbps - 1 Gbps", 1000, "a range"),
        ("&lt;= 155 Mbit/s", 155, "a range"),
        ("&gt; 10 Gbps", None, "no upper end"),
        ("1 Gbps or 10 Gbps", None, "no single speed"),
        ("n x 10 Gbps", None, "no single speed"),
        ("1/10 Gbps", None, "no single speed"),
        ("100 MB", None, "no single speed"),
        ("Completion 2007-2008", None, 'Not used, of links: "LinkLabel"'),
    ],
)
def test_a_speed_that_the_zoo_has_only_in_a_label_is_a_limit(read, label, capacity, note):
    instance = read(zoo(f'LinkLabel "{label}"'))
    assert (instance.links[0].capacity, note in notes(instance)) == (capacity, True)


def test_a_label_does_not_override_a_capacity_or_the_user(read):
    assert read(zoo('LinkLabel "1 Gbps" LinkSpeedRaw 5000000')).links[0].capacity == 5
    assert read(zoo('LinkLabel "1 Gbps" speed 5')).links[0].capacity == 5
    assert read(zoo('LinkLabel "1 Gbps"'), names={"link.capacity": ""}).links[0].capacity is None


@pytest.mark.parametrize(
    ("written", "meant"),
    [("AT&T&notes", "AT&T&notes"), ("R&notes;", "R&notes;"), ("Z&#252;rich &amp; K&ouml;ln", "Zürich & Köln")],
)
def test_only_whole_entities_in_gml_are_replaced(read, written, meant):
    assert read(zoo("").replace('"P"', f'"{written}"')).nodes[0].id == meant


def test_sndlib_lines_may_end_in_the_empty_lists_of_its_specification(read):
    nodes = "NODES (\n Berlin ( 13.4 52.5 ) () ()\n Bonn () ( ) ( )\n)\n"
    instance = read(f"{nodes}LINKS (\n L ( Berlin Bonn ) 5 0 0 0 ( 40 1 ) ()\n)\n")
    assert (instance.nodes[0].position, capacities(instance)) == ((13.4, 52.5), [("Berlin", "Bonn", 5)])


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ('digraph g {\n a -> b [capacity="1Gbps"];\n}', "DOT"),
        ("// drawn by hand\nstrict graph {\n graph [rankdir=LR];\n a -- b;\n}", "DOT"),
        ("Topology: ( 2 Nodes, 1 Edges )\nModel (1 - RTWaxman): 2 1000\n\nNodes: ( 2 )\n0 1 1 1 1 -1 RT_NODE", "BRITE"),
        ("1 @Bern,+CH + bb\t(1) -> <2> =r1.example r0\n2 @Chur,+CH bb\t(1) -> <1> =r2.example r0", "Rocketfuel"),
        ("nodes:\n  - id: A\n  - id: B\nlinks:\n  - {source: A, target: B}\n", "YAML"),
        ("---\n- [a, b]\n- [b, c]\n", "YAML"),
        ("*Vertices 2\n1 a\n2 b\n*Edges\n1 2", "Pajek"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 5\n2 3 5", "Matrix Market"),
        ("c two nodes\np edge 2 1\ne 1 2\n", "DIMACS"),
        ("GRAPH (#nodes #edges id uu vv ww xx yy zz):\n2 2 geo(0,{2,10,3,0.5}) 10\n", "GT-ITM"),
    ],
)
def test_a_format_that_is_not_read_is_named(read, text, name):
    with pytest.raises(InputError, match=f"{name} format, which vnfgym does not read"):
        read(text)


def test_a_table_below_lines_like_yaml_is_still_a_table(read):
    assert capacities(read("Network: mine\nDate: May\nNotes:\n- none\nfrom,to\nA,B")) == [("A", "B", None)]


@pytest.mark.parametrize(
    ("network", "others", "message"),
    [
        ("from,to\nBern,Basel\nBasel,Chur", {"demands": "0,0,7\n0,0,0\n0,0,0"}, "Add labels to the matrix"),
        ("from,to\nA,B\nB,C", {"demands": "# C B X\n0 0 7\n0 0 0\n0 0 0"}, "line 1: this comment has a word for each"),
        ("source target link speed delay\nA B 10 2", {}, 'unclear whether "link" is a column'),
        ("source target capacity Gbps\nA B 10", {}, 'unclear whether "Gbps" is a column'),
        ("# source target capacity\n1 2 10 5\n1 3 20 5", {}, "line 2: 4 cells, but the header has 3"),
        ("source target delay link owner year\nA B 2 x 2001", {}, "the lines below do not have its 6 cells"),
        ("Mine\nEDGES 1\nlabel src dest bw\ne 0 1 5\n", {}, "line 1: expected NODES, EDGES or DEMANDS"),
        ("a,b,3\nb,c,4", {}, "line 1: a table of links needs a header, and this may be a link itself"),
        ("left right\nA B\nB C", {}, "number the columns: --map link.source=column1"),
        ("0 1 1\n1 0 1\n1 1 0", {}, "may be a matrix or a list of links"),
        ("3 2\n1 2\n2 3", {}, "line 1: this may be a link, or the numbers of nodes and links"),
        ("0 1 2\n1 2\n2", {}, "line 2: without a header, each line must be like line 1"),
        ("a b {}\nb c {'capacity': big}", {}, "line 2: expected SOURCE TARGET"),
        ("NODES 3\nlabel x y\nA 0 0\n", {}, "line 1: NODES announces 3, but has 1 line"),
        ("DEMANDS 1\nlabel src dest bw\nq 0 1 5\n", {}, "give it as --demands"),
        ("from,to\nA,B", {"encoding": "polish"}, 'encoding: no encoding "polish"'),
        ("from,to\nA,Źle".encode("cp1250"), {}, "line 2: this is not text in cp1252.*--encoding"),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_cause(read, network, others, message):
    with pytest.raises(InputError, match=message):
        read(network, **others)


def test_a_code_page_can_be_named_and_a_guess_is_shown(read):
    links, demands = (text.encode("cp1250") for text in ("from,to\nŁomża,Ełk", "from,to,rate\nEłk,Łomża,1"))
    named = read(links, demands=demands, encoding="cp1250")
    assert rates(named) == [("Ełk", "Łomża", 1)]
    assert 'read as cp1250, which gives "Łomża"' in notes(named)
    assert 'read as cp1252, which gives "£om¿a". If that is wrong' in notes(read(links))


@pytest.mark.parametrize(("declared", "saved"), [("ISO-8859-2",) * 2, ("windows-1250",) * 2, ("ISO-8859-2", "utf-8")])
def test_xml_is_in_its_declared_code_page_unless_it_was_saved_as_unicode(read, declared, saved):
    graph = '<graph><node id="Łomża"/><node id="Źle"/><edge source="Łomża" target="Źle"/></graph>'
    text = f'<?xml version="1.0" encoding="{declared}"?><graphml>{graph}</graphml>'
    assert capacities(read(text.encode(saved))) == [("Łomża", "Źle", None)]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("table", ["from,to\nA,Café", "from,to\nA,Café\n\x1a", "from,to\n{blank}A,Café\n"])
def test_one_accent_is_read_even_at_the_very_end_of_a_short_or_a_long_file(read, encoding, table):
    data = table.format(blank=f"{' ' * 1000}\n" * 300).encode(encoding)
    assert capacities(read(data)) == [("A", "Café", None)]
