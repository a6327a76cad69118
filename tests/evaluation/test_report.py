"""Statistics, tables and the page."""

import re
import shutil
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import stats

import vnfgym
from instances import line
from playing import first_allowed
from vnfgym import evaluate
from vnfgym.evaluation import format_table, intervals, paired, profile, report
from vnfgym.evaluation.outcomes import Outcome
from vnfgym.evaluation.report_figures import _median_gap_over_time
from vnfgym.plots import animate

NASTY = "=1+1 <script>alert(1)</script> $x^2$ \\input{a} 50% & |_|"


def rows(**gaps):
    """For each method, its gap on each instance; `None` is a failure."""
    listed = [(f"i{index}", method, gap) for method, own in gaps.items() for index, gap in enumerate(own)]
    frame = pd.DataFrame(listed, columns=["instance", "method", "gap_to_best"]).astype({"gap_to_best": float})
    return frame.assign(run=0, seed=0, objective=1 + frame["gap_to_best"])


def test_the_interval_is_scipys():
    gaps = np.random.default_rng(0).exponential(size=40)
    ours, theirs = intervals(rows(a=gaps)).loc["a"], stats.bootstrap([gaps], np.mean, method="percentile", rng=0)
    assert (ours["mean"], ours["solved"]) == (pytest.approx(gaps.mean()), 1)
    assert (ours["low"], ours["high"]) == pytest.approx(theirs.confidence_interval, rel=0.03)


def test_trainings_that_differ_widen_the_interval():
    alike, apart = (
        intervals(pd.concat([rows(a=[gap] * 10).assign(run=run) for run, gap in enumerate(gaps)])).loc["a"]
        for gaps in ((0.2, 0.2, 0.2), (0.1, 0.2, 0.3))
    )
    assert (alike["high"] - alike["low"], apart["low"], apart["high"]) == pytest.approx((0, 0.1, 0.3))


def test_a_failure_counts_everywhere():
    results = rows(sure=[0.1, 0.1, 0.1, 0.1], rash=[0.0, None, None, None])
    assert intervals(results).loc["rash", ["solved", "mean", "median"]].tolist() == [0.25, 0, np.inf]
    assert paired(results, "sure").loc["rash", ["wins", "losses", "both", "p"]].tolist() == [1, 3, 1, 10 / 16]
    assert profile(results).to_dict("list") == {"sure": [0, 1], "rash": [0.25, 0.25]}


@pytest.mark.parametrize(
    ("gaps", "median"), [([0.279, 0.353], 0.316), ([0.1, 0.2, 0.4, None], 0.3), ([0.1, None], np.inf)]
)
def test_the_median_of_an_even_count_is_the_mean_of_the_middle_two(gaps, median):
    results = rows(a=gaps).assign(seconds=1.0, best=1.0)
    assert intervals(results).loc["a", "median"] == pytest.approx(median)
    ended = Outcome(status="feasible", seconds=1, solution=vnfgym.Solution(routes={}))
    [(_, curve)] = _median_gap_over_time(results, dict.fromkeys(results.index, ended))["a"]
    assert curve[-1] == pytest.approx(100 * median if median < np.inf else np.nan, nan_ok=True)


def test_names_stay_text_in_every_format():
    table = pd.DataFrame({NASTY: [NASTY]})
    assert format_table(table, "csv").splitlines() == [f"'{NASTY}"] * 2
    assert not re.search(r"(?<!\\)[<$_]", format_table(table, "markdown"))
    assert format_table(table, "latex").splitlines()[2] == (
        r"=1+1 \textless{}script\textgreater{}alert(1)\textless{}/script\textgreater{} \$x\textasciicircum{}2\$ "
        r"\textbackslash{}input\{a\} 50\% \& \textbar{}\_\textbar{} \\"
    )
    instance = replace(line(), name=NASTY)
    for shown in (instance, vnfgym.solve(instance, "greedy")):
        assert "&lt;script&gt;" in shown._repr_html_() and "<script" not in shown._repr_html_()


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.addresses, self.texts = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    instances = [replace(vnfgym.load("cost/pdh-small"), name=NASTY), "online/pdh-small", "cost/polska-small"]
    evaluate(instances, {NASTY: "greedy", "search": "search:iterations=5"}, output=folder, workers=0)
    return report(folder)


def test_the_page_is_whole_in_itself_and_keeps_names_as_text(page):
    read = Page(page.read_text())
    assert all(address.startswith("data:") for address in read.addresses)
    assert (read.tags.count("script"), read.tags.count("img"), read.tags.count("table")) == (1, 3, 7)
    assert read.texts.count(NASTY) >= 3
    assert len(list((page.parent / "tables").iterdir())) == 21


@pytest.mark.skipif(not shutil.which("chromium"), reason="no Chromium")
def test_a_browser_finds_no_fault_in_it(page, tmp_path):
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--enable-logging=stderr",
    ]
    flags += [f"--user-data-dir={tmp_path}", "--host-resolver-rules=MAP * ~NOTFOUND", "--dump-dom"]
    done = subprocess.run(["chromium", *flags, page.as_uri()], capture_output=True, text=True, timeout=100)
    assert "Performance profile" in done.stdout
    assert "CONSOLE" not in done.stderr


def test_another_packages_method_reaches_a_report_by_its_entry_point(tmp_path):
    (tmp_path / "theirs.py").write_text(
        "import vnfgym\ndef method(instance):\n    return vnfgym.solve(instance, 'first-fit')\n"
    )
    (tmp_path / "theirs-1.dist-info").mkdir()
    (tmp_path / "theirs-1.dist-info" / "METADATA").write_text("Name: theirs\nVersion: 1\n")
    (tmp_path / "theirs-1.dist-info" / "entry_points.txt").write_text("[vnfgym.methods]\ntheir-own = theirs:method\n")
    command = ["-m", "vnfgym", "evaluate", "cost/pdh-small", "--method", "their-own", "greedy", "-o", "out"]
    subprocess.run([sys.executable, *command], cwd=tmp_path, check=True, capture_output=True)
    report(tmp_path / "out")
    assert pd.read_csv(tmp_path / "out/tables/summary.csv")[["Method", "Solved, %"]].to_numpy().tolist() == [
        ["their-own", 100],
        ["greedy", 100],
    ]


def test_an_episode_becomes_an_animation(tmp_path):
    env = gym.make("vnfgym/Hop-v0", instances=line(), render_mode="rgb_array")
    animate(env, first_allowed, tmp_path / "episode.gif", steps=2)
    with Image.open(tmp_path / "episode.gif") as picture:
        assert picture.n_frames == 3
