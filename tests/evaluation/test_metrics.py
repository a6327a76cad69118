"""A user's own columns, paired tests on any column, and the report of online results."""

import re
from dataclasses import replace

import pandas as pd
import pytest

import vnfgym
from instances import line
from vnfgym import Demand, InputError, Objective, evaluate
from vnfgym.evaluation import load_results, paired, report
from vnfgym.plots import plot_acceptance_by_load, plot_acceptance_over_time
from vnfgym.plots.figures import own_axes

LINES = [line("ABC", name="three"), line("ABCDE", name="five"), line(link={"capacity": 0}, name="closed")]


def hops(instance, solution):
    return len(solution.routes["d"].path) - 1


def test_a_metric_is_a_column_that_the_folder_keeps_and_a_new_one_repeats_no_run(tmp_path):
    evaluate(LINES, "greedy", output=tmp_path, workers=0)
    results = evaluate(LINES, "greedy", output=tmp_path, workers=0, metrics={"<hops>": hops})
    assert results.attrs["reused"] == 3
    for table in (results, load_results(tmp_path), pd.read_csv(tmp_path / "results.csv")):
        assert table["<hops>"].fillna(-1).tolist() == [2, 4, -1]
    assert vnfgym.summarise(results)["<hops>"].tolist() == [3]
    page = report(tmp_path).read_text("utf-8")
    assert "&lt;hops&gt;" in page and "<hops>" not in page


def test_a_damaged_file_of_metrics_loses_no_run(tmp_path):
    evaluate(LINES, "greedy", output=tmp_path, workers=0, metrics={"hops": hops})
    (tmp_path / "metrics.json").write_text("{")
    with pytest.warns(UserWarning, match=r"metrics\.json is damaged"):
        assert load_results(tmp_path)["objective"].count() == 2


def test_a_metric_that_fails_loses_no_run():
    with pytest.warns(UserWarning, match="metrics.share has no value in 1 row.*three: ZeroDivisionError"):
        results = evaluate(LINES[:2], "greedy", metrics={"share": lambda *run: 1 / (hops(*run) - 2)})
    assert results["share"].fillna(-1).tolist() == [-1, 0.5]


@pytest.mark.parametrize("metrics", [[hops], {"objective": hops}, {"hops": 3}])
def test_wrong_metrics_are_refused(metrics):
    with pytest.raises(InputError, match="metrics"):
        evaluate(LINES, "greedy", metrics=metrics)


def test_a_paired_test_on_another_column_by_hand():
    rows = [("ours", n, 9, accepted) for n, accepted in enumerate([2, 3, 4, 5, 6, 1])]
    rows += [("theirs", n, 1, accepted) for n, accepted in enumerate([1, 1, 1, 1, 0, 1])]
    results = pd.DataFrame(rows, columns=["method", "instance", "objective", "accepted"]).assign(run=0, seed=0)
    more = paired(results, "theirs", "accepted", higher_is_better=True).loc["ours"]
    assert more[["wins", "ties", "losses", "p", "difference"]].tolist() == pytest.approx([5, 1, 0, 2 / 2**5, 16 / 6])
    assert 0 < more["difference_low"] < more["difference"] < more["difference_high"] <= 6
    assert paired(results, "theirs", "accepted").loc["ours", "losses"] == 5
    with pytest.raises(InputError, match="accepted"):
        paired(results, "theirs", "acepted")


def trace(stay):
    """A request arrives at each of the times 1 to 20, on a link that holds one. So one in `stay` is accepted."""
    demands = [Demand(f"d{time}", "A", "B", 1, [], arrival=time, duration=stay) for time in range(1, 21)]
    return line("AB", demands, link={"capacity": 1}, objective=Objective(rejection=1), name=f"stay {stay}")


def test_acceptance_against_load_and_time_by_hand():
    results = evaluate([trace(stay) for stay in (1, 2, 4)], "greedy", warm_up=0)
    [curve] = plot_acceptance_by_load(results, own_axes((4, 3))).lines
    assert curve.get_xdata().tolist() == pytest.approx([1, 2, 4], rel=0.1)
    assert curve.get_ydata().tolist() == [100, 50, 25]
    solutions = {"greedy": vnfgym.solve(trace(4), "greedy")}
    [curve] = plot_acceptance_over_time(trace(4), solutions, own_axes((4, 3))).lines
    by_time = {round(time, 6): accepted for time, accepted in curve.get_xydata()}
    assert [by_time[time] for time in (1.5, 2.5, 5.5, 20)] == pytest.approx([100, 50, 40, 25])


def test_an_online_report_leads_with_blocking_and_writes_only_the_figures_that_say_something(tmp_path):
    def figures(instances, folder):
        evaluate(instances, ["greedy", "congestion"], output=folder, workers=0)
        page = report(folder).read_text("utf-8")
        files = sorted((folder / "figures").glob("*"))
        assert all(file.read_bytes().startswith(b"%PDF") for file in files)
        assert page.count("<img") == len(files)
        return re.findall("<h2>(.*?)</h2>", page)[0], [file.stem for file in files]

    assert figures([trace(2), trace(4)], tmp_path / "loads") == (
        "Blocking",
        ["acceptance-by-load", "acceptance-over-time"],
    )
    assert figures([trace(1)], tmp_path / "unloaded") == ("Blocking", [])
    first, offline = figures([replace(LINES[0], name="offline")], tmp_path / "offline")
    assert first != "Blocking" and {"profile", "solution"} <= set(offline)
