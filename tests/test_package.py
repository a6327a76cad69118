"""The shape of the package: what imports what, and what an installation holds."""

import ast
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from importlib.metadata import version
from importlib.util import resolve_name

import pytest

import vnfgym
from instances import ROOT

ORDER = [
    "problem",
    "explaining",
    "workers",
    "formats",
    "engine",
    "catalogue",
    "plots",
    "envs",
    "methods",
    "evaluation",
    "agents baselines",
    "cli",
]
RANK = {part: rank for rank, parts in enumerate(ORDER) for part in parts.split()}
FOLDERS = ("vnfgym", "agents", "baselines")


def sources():
    return [
        path.relative_to(ROOT)
        for folder in FOLDERS
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    ]


def imports(path):
    for node in ast.walk(ast.parse((ROOT / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level < len(path.parts), f"{path} reaches out of its package"
            yield from [node.module] if node.level == 0 else []


def test_each_part_imports_only_earlier_ones():
    seen = set()
    for path in sources():
        part = path.with_suffix("").parts[path.parts[0] == "vnfgym"]
        for module in imports(path) if path.suffix == ".py" and part in RANK else ():
            top, _, rest = module.partition(".")
            assert top not in FOLDERS[1:], f"{path} imports {module}, which is not its installed name"
            if top == "vnfgym" and (other := rest.partition(".")[0] or "cli") != part:
                assert RANK[other] < RANK[part], f"{path} imports {module}"
                assert other not in FOLDERS[1:], f"{path} must load {module} lazily"
                seen.add((part, other))
    assert {("engine", "problem"), ("agents", "envs"), ("cli", "methods")} <= seen


def names_imported(node, package):
    """Yield the dotted names that a syntax tree imports when it runs, and the modules of the jobs that it names."""
    children = ast.iter_child_nodes(node)
    if isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING"):
        children = node.orelse
    elif isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        yield from (f"{module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.JoinedStr | ast.Constant):
        if job := re.fullmatch(r"f'\{__package__\}(\.[\w.]+)(:\w+)?'", ast.unparse(node)):
            yield package + job[1]
        elif job := re.fullmatch(r"'(vnfgym\.[\w.]+):\w+'", ast.unparse(node)):
            yield job[1]
    for child in children:
        yield from names_imported(child, package)


def import_cycles(code_by_module):
    """Return a cycle among the children of each package that has one. A package's own file is its child `__init__`."""
    graphs = defaultdict(lambda: defaultdict(set))
    for module, code in code_by_module.items():
        importer = module.split(".")
        for name in names_imported(ast.parse(code), module.rpartition(".")[0]):
            while name and name not in code_by_module and f"{name}.__init__" not in code_by_module:
                name = name.rpartition(".")[0]
            if not name:  # it belongs to another library
                continue
            imported = (name if name in code_by_module else f"{name}.__init__").split(".")
            if imported != importer:
                depth = next(i for i, part in enumerate(importer) if part != imported[i])
                graphs[".".join(importer[:depth])][imported[depth]].add(importer[depth])
    cycles = {}
    for package, importers in graphs.items():
        try:
            TopologicalSorter(importers).prepare()
        except CycleError as error:
            cycles[package] = " imports ".join(error.args[1])
    return cycles


def test_no_imports_form_a_cycle():
    """Neither part of a cycle can be read or changed without the other.

    This covers cycles between modules too: each one is a cycle among the children of the smallest package around it.
    """
    code_by_module = {}
    for path in sources():
        if path.suffix == ".py":
            installed_name = ".".join(path.with_suffix("").parts).removeprefix("vnfgym.")
            code_by_module[f"vnfgym.{installed_name}"] = (ROOT / path).read_text(encoding="utf-8")
    assert {"vnfgym.__init__", "vnfgym.agents.training", "vnfgym.baselines.auto"} <= code_by_module.keys()
    assert import_cycles(code_by_module) == {}


@pytest.mark.parametrize(
    ("code", "packages"),
    [
        ("from . import first", {"vnfgym.a"}),
        ("import vnfgym.a.first", {"vnfgym.a"}),
        ("def f():\n    from .first import name", {"vnfgym.a"}),
        ("JOB = f'{__package__}.first:run'", {"vnfgym.a"}),
        ("JOB = 'vnfgym.a.first:run'", {"vnfgym.a"}),
        ("from ..b.leaf import name", {"vnfgym"}),  # no module is in a cycle, but the two sub-packages are
        ("if TYPE_CHECKING:\n    from .first import name", set()),
    ],
)
def test_each_kind_of_import_cycle_is_noticed(code, packages):
    code_by_module = {
        "vnfgym.a.first": "from .second import name",
        "vnfgym.a.second": code,
        "vnfgym.b.user": "from ..a.first import name",
        "vnfgym.b.leaf": "",
    }
    assert import_cycles(code_by_module).keys() == packages


def test_the_checker_stands_alone():
    """A fault in code that the checker shared with the engine or a solver would be made twice, and pass.

    Importing the checker runs its package's `__init__.py`, so the whole package is held to the rule. Since the package
    imports nothing else of ours, these are all the direct and indirect imports, those inside functions included.
    """
    paths = [path.relative_to(ROOT) for path in (ROOT / "vnfgym" / "problem").rglob("*.py")]
    assert "checker.py" in {path.name for path in paths}
    for path in paths:
        for module in imports(path):
            names = module.split(".")
            assert names[:2] == ["vnfgym", "problem"] or names[0] in {"pydantic", *sys.stdlib_module_names}, (
                f"{path} imports {module}"
            )


def test_checking_a_solution_loads_no_engine_or_solver():
    """This also sees imports that the source does not spell out, such as relative ones and those by `importlib`."""
    script = (
        "import sys; from vnfgym.problem import Demand, Instance, Route, Solution, check; "
        "demand = Demand('d', 'A', 'A', 1, ['F']); "
        "instance = Instance(nodes=['A'], links=[], functions=[{'id': 'F'}], demands=[demand]); "
        "assert check(instance, Solution(routes={'d': Route(['A'], [0])})).valid; "
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {module.split(".")[1] for module in loaded if module.startswith("vnfgym.")} == {"problem"}
    assert not {"numba", "ortools"} & set(loaded)


def private_uses_of_environments(source):
    """What a module takes from the engine, from inside `vnfgym.envs`, or from another object's private attributes."""

    def is_private(dotted):
        parts = dotted.split(".")
        if parts[:2] == ["vnfgym", "envs"]:
            return len(parts) > 2 and parts[2] not in vnfgym.envs.__all__
        return parts[:2] == ["vnfgym", "engine"]

    def is_private_attribute(name):
        # `to_batch` fills these three of torch-geometric's `Batch`.
        return re.fullmatch(r"_(?!_)\w+", name) and name not in ("_num_graphs", "_slice_dict", "_inc_dict")

    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if is_private(alias.name))
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            # Under another name, the package's modules could be reached unseen.
            yield from (name for name in names if is_private(name) or name == "vnfgym.envs")
        elif isinstance(node, ast.Attribute):
            is_own = ast.unparse(node.value) in ("self", "super()")
            if is_private(ast.unparse(node)) or (is_private_attribute(node.attr) and not is_own):
                yield ast.unparse(node)
        elif isinstance(node, ast.Call):  # such as `getattr` and `import_module`
            names = [str(argument.value) for argument in node.args if isinstance(argument, ast.Constant)]
            yield from (name for name in names if is_private(name) or is_private_attribute(name))


def test_the_agents_use_only_the_environments_public_interface():
    """Whatever our agents need beyond it, a researcher's own agent could not have."""
    paths = sorted((ROOT / "agents").rglob("*.py"))
    found = {path: list(private_uses_of_environments(path.read_text(encoding="utf-8"))) for path in paths}
    assert ROOT / "agents" / "trainers" / "ppo.py" in found
    assert {path: uses for path, uses in found.items() if uses} == {}


@pytest.mark.parametrize(
    "source",
    [
        "from vnfgym.engine.arrays import NONE",
        "from vnfgym import engine",
        "from vnfgym import envs",
        "import vnfgym.envs.base",
        "from vnfgym.envs import base",
        "from vnfgym.envs.view import StateView",
        "vnfgym.envs.base.ServiceChainEnv",
        "env._episodes",
        "self.env._rules",
        "type(env)._kernel",
        "getattr(env, '_observer')",
        "import_module('vnfgym.engine.batch')",
    ],
)
def test_each_way_around_the_public_interface_is_noticed(source):
    assert list(private_uses_of_environments(source))


def test_an_environment_runs_without_the_heavy_libraries():
    script = (
        "import sys, gymnasium, vnfgym; assert 'numba' not in sys.modules; "
        "env = gymnasium.make('vnfgym/Route-v0', instances='cost/pdh-0'); env.reset(); env.step(0); "
        "print(sorted({'torch', 'ortools', 'matplotlib', 'pandas'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_every_public_name_exists():
    assert vnfgym.__version__ == version("vnfgym")
    for module in (vnfgym, vnfgym.agents, vnfgym.catalogue, vnfgym.envs, vnfgym.evaluation, vnfgym.plots):
        assert all(getattr(module, name).__doc__ for name in module.__all__)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    for path in [*sources(), "pyproject.toml", "README.md", "LICENSE"]:
        (folder / "tree" / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / path, folder / "tree" / path)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", folder, folder / "tree"],
        check=True,
        capture_output=True,
    )
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_every_file_and_runs_the_demo_beside_a_users_own_agents(wheel, tmp_path):
    expected = {path.as_posix() if path.parts[0] == "vnfgym" else f"vnfgym/{path.as_posix()}" for path in sources()}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info" not in name} == expected
        archive.extractall(tmp_path / "site")
    for compiled in (ROOT / "vnfgym").rglob("*.nb[ic]"):  # or else it would spend minutes on the same kernels
        (target := tmp_path / "site" / compiled.relative_to(ROOT)).parent.mkdir(exist_ok=True)
        shutil.copy(compiled, target)
    (tmp_path / "work" / "agents").mkdir(parents=True)
    (tmp_path / "work" / "agents" / "__init__.py").write_text("raise SystemExit('the wrong agents')")
    # -S leaves out the editable install's hook, so only the wheel can supply the package.
    paths = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")])
    command = [sys.executable, "-S", "-m", "vnfgym", "demo", "--quick"]
    done = subprocess.run(
        command, cwd=tmp_path / "work", env={**os.environ, "PYTHONPATH": paths}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    rows = [row for row in done.stdout.splitlines() if row.startswith(("greedy ", "your policy ", "pretrained "))]
    assert ["1/1" in row for row in rows] == [True] * 3
    assert all(
        (tmp_path / "work" / "demo" / name).exists() for name in ("run/curve.png", "solution.png", "full/results.csv")
    )
