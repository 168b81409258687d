"""Imports run one way."""

import ast
import graphlib
from pathlib import Path

import gbdask

PACKAGE = Path(gbdask.__file__).parent
LAYERS = [
    "_version",
    "_text",
    "_threads",
    "_errors",
    "_settings",
    "_types",
    "_quantiles",
    "_sampling",
    "_kernels",
    "_scaling",
    "_tree",
    "_refinement",
    "_clusterers",
    "_outputs",
    "_storage",
    "_inputs",
    "_export",
    "_pipeline",
    "_views",
    "_fitted",
    "_jobs",
    "_result",
    "_estimators",
    "_demo",
    "_cli",
    "__main__",
    "__init__",
]


def imports():
    """For each module, as a path in the package, those that it imports."""
    modules = {
        path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")
    }
    graph = {module: set() for module in modules}
    for module, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
                for alias in node.names:
                    named = (*base, alias.name)
                    options = (named, (*named, "__init__"), base, (*base, "__init__"))
                    graph[module].add(next(option for option in options if option in modules))
    return graph


def test_no_module_imports_a_higher_layer():
    upward = [
        (module, other)
        for module, others in imports().items()
        for other in others
        if LAYERS.index(other[0]) > LAYERS.index(module[0])
    ]
    assert upward == []


def test_there_are_no_cycles():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)
