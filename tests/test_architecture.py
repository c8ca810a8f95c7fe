"""The shape of the tree."""

import ast
import re
import tomllib
from importlib.metadata import entry_points

import networkx as nx
import pytest
from support import ROOT

CORE = ("syntax", "semantics", "ir", "ground", "passes", "methods", "verify")
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "evdsl").rglob("*.py")
}
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def imported(node):
    """The modules that running this code may import, those inside functions included."""
    if isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test):
        return
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        names = (f"{node.module}.{alias.name}" for alias in node.names)
        yield from (name if name in MODULES else node.module for name in names)
    for child in ast.iter_child_nodes(node):
        yield from imported(child)


IMPORTS = {name: set(imported(ast.parse(path.read_text(encoding="utf-8")))) for name, path in MODULES.items()}


def test_there_are_no_import_cycles():
    graph = nx.DiGraph((name, other) for name, others in IMPORTS.items() for other in others if other in MODULES)
    assert graph.number_of_edges() > len(MODULES)
    assert [sorted(part) for part in nx.strongly_connected_components(graph) if len(part) > 1] == []


@pytest.mark.parametrize("package", CORE)
def test_the_core_knows_nothing_of_vehicles_or_backends(package):
    for name, path in MODULES.items():
        if f"{name}.".startswith(f"evdsl.{package}."):
            assert not [one for one in IMPORTS[name] if re.match(r"evdsl(_backends|\.domain|\.simulation)", one or "")]
            words = re.findall(r"(?i)\b(?:vehicle|bus|buses|feeder|taxi|fleet|charger)s?\b", path.read_text("utf-8"))
            assert not words, name


def test_the_check_uses_no_pass_or_method():
    graph = nx.DiGraph((name, other) for name, others in IMPORTS.items() for other in others if other in MODULES)
    reached = nx.descendants(graph, "evdsl.verify.check")
    assert not [name for name in reached if name.startswith(("evdsl.passes", "evdsl.methods"))]


def test_every_package_is_installed_and_every_entry_point_loads():
    packages = {name for name, path in MODULES.items() if path.name == "__init__.py"}
    assert packages <= set(PROJECT["tool"]["setuptools"]["packages"])
    for group, offered in PROJECT["project"]["entry-points"].items():
        assert all(entry_points(group=group)[name].load() for name in offered)
