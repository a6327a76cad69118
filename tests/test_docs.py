"""The manual says what the code does, and builds as a site. `test_manual_samples.py` runs its samples."""

import inspect
import re
import subprocess
import sys
import tomllib
from dataclasses import fields

import gymnasium as gym
import pytest
import typer

import vnfgym
from instances import ROOT
from manual import samples
from vnfgym import cli
from vnfgym.agents.settings import Settings
from vnfgym.catalogue.suites import suite_names
from vnfgym.envs.built_in_features import FEATURES
from vnfgym.envs.prices.built_in_features import PRICE_FEATURES
from vnfgym.envs.search.built_in_features import SEARCH_FEATURES
from vnfgym.envs.site.built_in_features import SITE_FEATURES
from vnfgym.formats.foreign.attributes import ALIASES
from vnfgym.formats.limits import LIMITS

DOCS = ROOT / "docs"
ENVIRONMENTS = ("Route", "Place", "Hop", "Site", "Price", "Search")
PACKAGES = (vnfgym, vnfgym.agents, vnfgym.catalogue, vnfgym.envs, vnfgym.evaluation, vnfgym.plots)


def text(name):
    return (DOCS / name).read_text(encoding="utf-8")


def test_the_site_builds_with_no_warning_and_has_every_public_name(tmp_path):
    """The build is strict, so a broken link or anchor fails it, and so does a docstring that names a wrong argument."""
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for package in PACKAGES:
        page = (tmp_path / "api" / f"{package.__name__.rpartition('.')[2]}.html").read_text(encoding="utf-8")
        assert [name for name in package.__all__ if not re.search(rf'<h2 id="[\w.]+\.{name}"', page)] == []
    fetched = re.compile(r"<(?:script|link|img)[^>]+(?:src|href)=\"(?:https?:)?//")
    assert [page.name for page in tmp_path.rglob("*.html") if fetched.search(page.read_text(encoding="utf-8"))] == []


def public_functions():
    """Yield the public functions, and the public methods of the public classes."""
    for package in PACKAGES:
        for member in (getattr(package, name) for name in package.__all__):
            if inspect.isclass(member):
                yield from (each for name, each in inspect.getmembers(member, inspect.isfunction) if name[0] != "_")
            else:
                yield member


# These raise nothing of their own, given arguments of the documented types.
NEVER_RAISE = {
    "Expert.target",
    "Function.delay_on",
    "Function.install_cost_on",
    "Function.may_run_on",
    "Node.limit_of",
    "PriceEpisodes.solution",
    "RolloutEnv.solution",
    "concatenate_observations",
    "plot_profile",
    "profile",
    "summarise",
    "to_batch",
}


@pytest.mark.parametrize("function", dict.fromkeys(public_functions()), ids=lambda function: function.__qualname__)
def test_a_public_function_documents_its_arguments_its_result_and_its_errors(function):
    signature = inspect.signature(function)
    arguments = [name for name in signature.parameters if name != "self"]
    summary, *parts = re.split(r"^(Args|Returns|Raises):$", inspect.getdoc(function), flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    if not arguments:
        assert summary.startswith("Return ")
        return
    assert re.findall(r"^    \**(\w+): ", sections["Args"], re.MULTILINE) == arguments
    assert ("Returns" in sections) == (signature.return_annotation is not None)
    assert ("Raises" in sections) == (function.__qualname__ not in NEVER_RAISE)


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_an_environments_page_has_the_common_headings_and_every_option_and_key(name):
    page = text(f"environments/{name.lower()}.md")
    headings = ["Actions", "Observations", "Rewards", "Episode end", "Options", "Limits", "Features"]
    assert re.findall(r"^## (.+)", page, re.MULTILINE) == headings

    first_cells = re.findall(r"^\| (`.+?) \|", page.partition("## Features")[0] + text("environments/index.md"), re.M)
    documented = set(re.findall(r"`(\w+)`", " ".join(first_cells)))
    env = gym.make(f"vnfgym/{name}-v0", instances="cost/pdh-small")
    assert {*vnfgym.envs.all_options(f"{name}-v0", {}), *env.observation_space} - documented == set()


def test_every_method_and_command_is_listed():
    methods = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["entry-points"]["vnfgym.methods"]
    assert [name for name in methods if f"`{name}`" not in text("methods/index.md")] == []
    commands = typer.main.get_command(cli.app).commands
    assert [name for name in commands if f"`{name}`" not in text("reference/command-line.md")] == []


def test_the_sample_files_load(tmp_path):
    for name, sample in zip(("instance", "solution"), samples(DOCS / "reference/problem.md", "json"), strict=True):
        (tmp_path / f"{name}.json").write_text(sample)
    report = vnfgym.check(vnfgym.load(tmp_path / "instance.json"), vnfgym.load_solution(tmp_path / "solution.json"))
    assert report.objective == 2


def test_the_settings_that_are_shown_as_the_demos_are_the_demos():
    [shown] = samples(DOCS / "how-to/train.md", "toml")
    assert tomllib.loads(shown) == tomllib.loads((ROOT / "agents" / "configurations" / "demo.toml").read_text("utf-8"))


@pytest.mark.parametrize(
    ("page", "groups"),
    [
        ("environments/features.md", FEATURES),
        ("environments/search.md", SEARCH_FEATURES),
        ("environments/site.md", SITE_FEATURES),
        ("environments/price.md", PRICE_FEATURES),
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
    assert [row for row in rows if row not in text("reference/importing.md")] == []


def test_every_setting_is_listed_with_its_default():
    for setting in fields(Settings):
        default = f" `{setting.default}` |" if isinstance(setting.default, str | int | float) else " |"
        assert f"| `{setting.name}` |{default}" in text("reference/training.md")


def test_every_suite_is_listed_with_its_size():
    assert all(f"| `{name}` | {len(vnfgym.suite(name))} |" in text("reference/catalogue.md") for name in suite_names())


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_the_links_outside_the_site_lead_somewhere(name):
    targets = re.findall(r"\]\(([^)#]+)(?:#([^)]+))?", (ROOT / name).read_text(encoding="utf-8"))
    assert targets
    for path, anchor in targets:
        assert (ROOT / path).exists()
        if anchor:
            headings = re.findall(r"^#+ (.+)", (ROOT / path).read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings]


def test_the_citation_is_of_this_version():
    assert f"\nversion: {vnfgym.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_the_files_that_the_developers_page_names_exist():
    paths = re.findall(r"`((?:vnfgym|agents|baselines|tests)/[\w/.]+)`", text("development.md"))
    assert len(paths) > 30
    assert [path for path in paths if not (ROOT / path).exists()] == []
