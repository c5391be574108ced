"""Imports point down the layers and form no circle, wherever in a file they stand."""

import ast
import graphlib

from tests.support.known import ROOT

# Each may import only from those after it. docs/architecture.md draws the same list.
LAYERS = [
    *("__main__", "cli", "__init__", "pickles", "decide", "export", "solve", "sweep", "analysis"),
    *("robust", "driver", "search", "relaxation", "reductions", "options", "lp", "results"),
    *("formats", "modeling", "atomic", "notices", "budget", "settings", "tolerances", "limits"),
    *("arrays", "errors"),
]
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in (ROOT / "greymilp").rglob("*.py")
}


def imported_by(module):
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{module} has a relative import"
            for alias in node.names:
                name = f"{node.module}.{alias.name}" if hasattr(node, "module") else alias.name
                outer = name.rpartition(".")[0]
                candidates = (name, f"{name}.__init__", outer, f"{outer}.__init__")
                yield from [each for each in candidates if each in TREES][:1]


def test_imports_point_down_the_layers():
    depth = {module: LAYERS.index(module.split(".")[1]) for module in TREES}
    assert [(m, low) for m in TREES for low in imported_by(m) if depth[low] < depth[m]] == []


def test_no_modules_import_each_other_in_a_circle():
    imports = {module: set(imported_by(module)) for module in TREES}
    order = list(graphlib.TopologicalSorter(imports).static_order())  # names a circle, if any
    assert order.index("greymilp.errors") < order.index("greymilp.__init__")


def test_no_module_reads_the_locals_of_a_frame():
    nodes = [(module, node) for module, tree in TREES.items() for node in ast.walk(tree)]
    assert [module for module, node in nodes if getattr(node, "attr", "") == "f_locals"] == []
