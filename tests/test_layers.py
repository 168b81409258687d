"""Imports run one way."""

import ast
import functools
import graphlib
import re
from collections import Counter
from pathlib import Path

import pytest

import gbdask

PACKAGE = Path(gbdask.__file__).parent
LAYERS = [
    "_version",
    "_base",
    "_kernels",
    "_transform",
    "_tree",
    "_refinement",
    "_model",
    "_clusterers",
    "_continuity",
    "_storage",
    "_inputs",
    "_export",
    "_pipeline",
    "_views",
    "_fitted",
    "_jobs",
    "_estimators",
    "_cli",
    "__main__",
    "__init__",
]


@functools.cache
def imports(package=PACKAGE):
    """For each module, as a path in the package, those that it imports anywhere in its text."""
    modules = {
        path.relative_to(package).with_suffix("").parts: path for path in package.rglob("*.py")
    }
    graph = {module: set() for module in modules}
    for module, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text())):
            for top, *named in full_names(node, (package.name, *module)):
                base = named[:-1]
                options = map(tuple, (named, [*named, "__init__"], base, [*base, "__init__"]))
                if top == package.name:
                    graph[module].add(next(option for option in options if option in modules))
    return graph


def full_names(node, module):
    if isinstance(node, ast.Import):
        return [alias.name.split(".") for alias in node.names]
    if not isinstance(node, ast.ImportFrom):
        return []
    base = [*module[: -node.level], *filter(None, (node.module or "").split("."))]
    return [[*base, alias.name] for alias in node.names]


def cycle_in(package):
    try:
        graphlib.TopologicalSorter(imports(package)).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def test_no_module_imports_a_higher_layer():
    upward = [
        (module, other)
        for module, others in imports().items()
        for other in others
        if LAYERS.index(other[0]) > LAYERS.index(module[0])
    ]
    assert upward == []


def test_there_are_no_cycles():
    assert cycle_in(PACKAGE) is None


@pytest.mark.parametrize(
    "back",
    [
        "from . import first",
        "def late():\n    from .first import name",
        "import planted.first",
        "from planted import first",
        "from planted.first import name",
    ],
)
def test_a_planted_cycle_is_found(back, tmp_path):
    package = tmp_path / "planted"
    package.mkdir()
    for name, text in {"__init__": "", "first": "from .second import late", "second": ""}.items():
        (package / f"{name}.py").write_text(text)
    assert cycle_in(package) is None
    (package / "second.py").write_text(back)
    imports.cache_clear()
    assert set(cycle_in(package)) == {("first",), ("second",)}


def test_only_the_lazy_front_door_and_old_pickles_import_by_string():
    by_string = re.compile(r"import_module|__import__|resolve_name")
    found = [path for path in PACKAGE.rglob("*.py") if by_string.search(path.read_text())]
    assert sorted(found) == [PACKAGE / "__init__.py", PACKAGE / "_estimators/old_pickles.py"]


def test_no_two_modules_have_one_name():
    paths = PACKAGE.rglob("*.py")
    names = Counter(path.stem for path in paths if path.stem != "__init__")
    assert [name for name, count in names.items() if count > 1] == []


def test_no_two_classes_have_one_name():
    text = "".join(path.read_text() for path in PACKAGE.rglob("*.py"))
    names = Counter(re.findall(r"^class ([A-Z]\w*)", text, re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_the_pipeline_schedules():
    schedules = re.compile(r"client\.(submit|map|compute|scatter)\(|dask\.(compute|persist)\(")
    found = [path for path in PACKAGE.rglob("*.py") if schedules.search(path.read_text())]
    assert {path.parent for path in found} == {PACKAGE / "_pipeline"}
