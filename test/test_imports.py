"""Imports point one way, and the checker stays apart from the search and from floating point."""

import ast
import graphlib
import sys
from pathlib import Path

import pytest

import ra_sos

ROOT = Path(ra_sos.__file__).parent
LAYERS = ("errors", "text", "bundled", "workers", "scenario", "certificate", "proof", "sos", "synthesis", "runtime")
LAYERS += ("api", "__init__", "analysis", "sweep", "robot", "cli", "ros")
# These parts may use less than all the layers before them.
ONLY = {
    "sos": {"errors", "text", "workers"},
    "proof": {"errors", "scenario", "certificate"},
    "runtime": {"errors", "text", "scenario", "certificate", "proof"},
}
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.rglob("*.py")
}


def part_of(module):
    return module.partition(".")[0]


def imported(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def own_modules(nodes):
    for name in imported(nodes):
        if part_of(name) == "ra_sos":
            name = name.removeprefix("ra_sos.")
            yield next((each for each in (name, name.rpartition(".")[0]) if each in TREES), "__init__")


def libraries(*parts):
    names = (name for module, tree in TREES.items() if part_of(module) in parts for name in imported(ast.walk(tree)))
    return {part_of(name) for name in names} - sys.stdlib_module_names - {"ra_sos"}


@pytest.mark.parametrize("part", sorted({part_of(module) for module in TREES}))
def test_a_part_imports_only_from_those_below_it(part):
    allowed = ONLY.get(part, set(LAYERS[: LAYERS.index(part)])) | {part}
    for module, tree in TREES.items():
        if part_of(module) == part:
            assert {part_of(name) for name in own_modules(ast.walk(tree))} <= allowed, module


def test_no_modules_import_each_other_as_they_load():
    graph = {module: set(own_modules(tree.body)) for module, tree in TREES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(TREES)


def test_only_the_nodes_import_ros():
    outside = libraries(*(set(LAYERS) - {"ros"}))
    assert "rclpy" in libraries("ros")
    assert not [name for name in outside if name.startswith(("rcl", "launch", "tf2")) or name.endswith("_msgs")]


def test_the_checker_and_the_runtime_need_only_numpy_and_sympy():
    assert libraries("proof", "runtime") == {"numpy", "sympy"}


def test_the_checker_takes_only_data_from_the_rest():
    used = {
        name for module, tree in TREES.items() if part_of(module) == "proof" for name in own_modules(ast.walk(tree))
    }
    assert {name for name in used if part_of(name) != "proof"} == {"errors", "certificate.data", "scenario.model"}


EXACT = {
    "math": {"ceil", "comb", "floor", "isqrt", "lcm", "prod"},
    "np": {"add", "array", "int32", "int64", "intp", "ndarray", "uint8", "zeros"},
}


@pytest.mark.parametrize("module", sorted(module for module in TREES if part_of(module) == "proof"))
def test_the_checker_names_nothing_that_is_floating_point(module):
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Constant):
            assert not isinstance(node.value, float | complex), node.lineno
        elif isinstance(node, ast.Name):
            assert node.id not in ("float", "complex"), node.lineno
        elif isinstance(node, ast.Attribute):
            assert node.attr not in ("evalf", "n", "N", "Float", "lambdify", "nsimplify"), node.lineno
            if isinstance(node.value, ast.Name) and node.value.id in EXACT:
                assert node.attr in EXACT[node.value.id], node.lineno
