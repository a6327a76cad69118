"""The manual's samples run. Those of one page run in order, in an empty folder, as a reader would try them."""

import importlib
import re
import shlex
import sys
from types import ModuleType

import matplotlib.pyplot as plt
import pytest
import typer

import vnfgym
from instances import ROOT
from manual import blocks, samples
from vnfgym import cli

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def pages_with(*languages):
    pages = [page for page in PAGES if any(samples(page, language) for language in languages)]
    return [pytest.param(page, id=str(page.relative_to(ROOT))) for page in pages]


def commands(script):
    """Return the arguments of each `vnfgym` command in a script."""
    lines = [shlex.split(line, comments=True) for line in script.splitlines() if line.startswith("vnfgym ")]
    return [words[1:] for words in lines]


@pytest.fixture
def small_budget(monkeypatch):
    """Cuts each training to one update, and each evaluation to short runs on a suite's first instance."""
    train, evaluate = vnfgym.agents.train, vnfgym.evaluate

    def brief_train(output, config=None, **settings):
        settings["steps"] = 32
        if not settings.get("resume"):
            settings |= {"envs": 2, "copies": 2, "rollout": 16, "lessons": 2, "workers": 0}
            settings["validation"] = settings.get("validation") or "cost/pdh-small"
        return train(output, config, **settings)

    def brief_evaluate(instances, methods, **options):
        if isinstance(instances, list) and instances == ["cost-test"]:
            instances = vnfgym.suite("cost-test")[0]
        results = evaluate(instances, methods, **options | {"time_limit": 0.5, "workers": 0})
        assert not results["status"].isin(["error", "invalid", "unsupported"]).any(), results["note"].tolist()
        return results

    monkeypatch.setattr("vnfgym.agents.train", brief_train)
    monkeypatch.setattr("vnfgym.agents.sweeps.train", brief_train)
    monkeypatch.setattr("vnfgym.evaluate", brief_evaluate)


@pytest.mark.filterwarnings("ignore:.* was trained on the network", "ignore:.* learned nothing")
@pytest.mark.parametrize("page", pages_with("python", "bash"))
def test_the_samples_run(page, small_budget, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    session = ModuleType("samples")  # so that a checkpoint can name a class that the samples define
    monkeypatch.setitem(sys.modules, session.__name__, session)
    for language, file_name, text in blocks(page):
        if file_name:
            (tmp_path / file_name).parent.mkdir(exist_ok=True)
            (tmp_path / file_name).write_text(text, encoding="utf-8")
            importlib.invalidate_caches()
        elif language == "python":
            capsys.readouterr()
            exec(compile(text, page.name, "exec"), vars(session))
        elif language == "bash":
            for arguments in commands(text):
                with pytest.raises(SystemExit) as ended:
                    cli.main(arguments)
                assert ended.value.code == 0, (arguments, capsys.readouterr())
        elif language == "output":
            assert capsys.readouterr().out == text
    plt.close("all")


@pytest.mark.parametrize("page", pages_with("shell"))
def test_the_commands_that_are_too_long_to_run_have_only_real_flags(page):
    scripts = "".join(samples(page, "shell"))
    group = typer.main.get_command(cli.app)
    for name, *arguments in commands(scripts):
        known = {flag for parameter in group.commands[name].params for flag in parameter.opts}
        assert {word for word in arguments if word.startswith("-")} <= known
    for script in re.findall(r"python (benchmarks/\S+)", scripts):
        assert (ROOT / script).exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_block_names_a_language_that_says_how_it_is_tested(page):
    untitled = {language for language, file_name, _ in blocks(page) if not file_name}
    assert untitled <= {"python", "bash", "shell", "output", "json", "text"}
