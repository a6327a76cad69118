"""The manual says what the code does."""

import re
import sys
import tomllib
from dataclasses import fields
from types import ModuleType

import matplotlib.pyplot as plt
import pytest

import vnfgym
from instances import ROOT
from vnfgym.agents.settings import Settings
from vnfgym.catalogue.suites import suite_names
from vnfgym.envs.built_in_features import FEATURES
from vnfgym.envs.prices.built_in_features import PRICE_FEATURES
from vnfgym.envs.search.built_in_features import SEARCH_FEATURES
from vnfgym.envs.site.built_in_features import SITE_FEATURES
from vnfgym.formats.foreign.attributes import ALIASES
from vnfgym.formats.limits import LIMITS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def samples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if samples(page, "python")], ids=lambda page: page.name)
def test_the_code_samples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = ModuleType("samples")  # so that a checkpoint can name a class that they define
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(compile("\n".join(samples(page, "python")), page.name, "exec"), vars(module))
    plt.close("all")


def test_the_sample_files_load(tmp_path):
    for name, sample in zip(("instance", "solution"), samples(ROOT / "docs" / "problem.md", "json"), strict=True):
        (tmp_path / f"{name}.json").write_text(sample)
    report = vnfgym.check(vnfgym.load(tmp_path / "instance.json"), vnfgym.load_solution(tmp_path / "solution.json"))
    assert report.objective == 2
    assert Settings(**tomllib.loads(*samples(ROOT / "docs" / "training.md", "toml"))).env_options["candidates"] == 12


@pytest.mark.parametrize(
    ("page", "groups"),
    [
        ("environments.md", FEATURES),
        ("search-env.md", SEARCH_FEATURES),
        ("site-env.md", SITE_FEATURES),
        ("price-env.md", PRICE_FEATURES),
    ],
)
def test_the_columns_are_those_of_the_code(page, groups):
    tables = (
        f"\n### `{group}`\n\n| Column | Meaning |\n|---|---|\n"
        + "".join(f"| `{k}` | {v} |\n" for k, v in columns.items())
        for group, columns in groups.items()
    )
    assert text(page).endswith("".join(tables))


def test_the_importers_names_and_limits_are_those_of_the_code():
    rows = [
        f"| `{k}.{field}` | {', '.join(also.split())} |" for k in ALIASES for field, also in ALIASES[k].items() if also
    ]
    rows += [f"| {most:,} | {what} |" for what, most in LIMITS.items()]
    assert [row for row in rows if row not in text("importing.md")] == []


def test_every_setting_is_listed_with_its_default():
    for setting in fields(Settings):
        default = f" `{setting.default}` |" if isinstance(setting.default, str | int | float) else " |"
        assert f"| `{setting.name}` |{default}" in text("training.md")


def test_every_suite_is_listed_with_its_size():
    assert all(f"| `{name}` | {len(vnfgym.suite(name))} |" in text("catalogue.md") for name in suite_names())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_files_that_the_developers_page_names_exist():
    paths = re.findall(r"`((?:vnfgym|agents|baselines|tests)/[\w/.]+)`", text("development.md"))
    assert len(paths) > 30
    assert [path for path in paths if not (ROOT / path).exists()] == []
