"""The notebooks and the example run, at a small budget."""

import json
import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest

import vnfgym
from instances import ROOT


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_is_kept_with_the_outputs_of_one_whole_run(path, monkeypatch, tmp_path):
    cells = [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]
    monkeypatch.setenv("VNFGYM_QUICK", "1")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    plt.switch_backend("agg")
    exec(compile("\n".join("".join(cell["source"]) for cell in cells), path.name, "exec"), {})
    plt.close("all")
    assert "site-packages" not in path.read_text("utf-8")  # a warning, with someone's path
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert all(cell["outputs"] and all(each["output_type"] != "error" for each in cell["outputs"]) for cell in cells)


def test_the_single_file_ppo_learns_to_beat_random_choice():
    example = runpy.run_path(str(ROOT / "examples" / "masked_ppo.py"))
    trained = vnfgym.as_method(example["train"](6, "cost/polska-0").act, example["ENV_ID"])
    ours, drawn = (
        np.mean([vnfgym.solve("cost/polska-1", method, seed=seed).objective for seed in range(3)])
        for method in (trained, "random:env=Route-v0")
    )
    assert ours < 0.85 * drawn
