"""Imports point down the layers and form no circle, wherever in a file they stand."""

import ast
import graphlib

from tests.support.known import ROOT

# Each may import only from those after it. docs/architecture.md draws the same list.
LAYERS = """
    __main__ cli __init__ pickles decide export satisfaction solve sweep analysis robust driver
    search relaxation reductions options lp results formats modeling
    atomic notices budget settings tolerances limits arrays errors
""".split()  # noqa: SIM905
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


# Names in other libraries. All are documented, but for an executor's size and Dask client.
FOREIGN = {"_replace", "_asdict", "_fields", "_exit", "_getframe", "_repr_mimebundle_", "_client"}
FOREIGN |= {"_max_workers"}


def is_private(name):
    return isinstance(name, str) and name.startswith("_") and not name.endswith("__")


def is_self(node):
    return getattr(getattr(node, "func", node), "id", "") in ("self", "cls", "super")


def private_reads(tree):
    """Yield each private name that a module imports, or reads and does not give its own classes."""
    own = set(FOREIGN)
    for kind in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        for member in kind.body:
            for node in ast.walk(member):
                if isinstance(node, ast.FunctionDef):
                    own.add(node.name)
                elif isinstance(getattr(node, "ctx", None), ast.Store):
                    if isinstance(node, ast.Attribute) and is_self(node.value):
                        own.add(node.attr)
                    elif isinstance(node, ast.Name) and not isinstance(member, ast.FunctionDef):
                        own.add(node.id)
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from filter(is_private, (alias.name for alias in node.names))
        name = None
        if isinstance(node, ast.Attribute) and not is_self(node.value):
            name = node.attr
        elif getattr(getattr(node, "func", None), "id", "") in ("getattr", "hasattr"):
            name = None if is_self(node.args[0]) else getattr(node.args[1], "value", None)
        if is_private(name) and name not in own:
            yield name


def test_no_module_reads_the_private_members_of_another():
    assert [(module, name) for module in TREES for name in private_reads(TREES[module])] == []


def test_each_way_to_read_a_private_member_is_found():
    source = """
from other import _helper
class Own:
    def _method(self, other):
        self._kept = other._kept + other._method() + self._inherited
        return other._theirs, getattr(other, "_hidden"), other.__dict__
"""
    assert sorted(private_reads(ast.parse(source))) == ["_helper", "_hidden", "_theirs"]
