"""The shape of the tree."""

import ast
import re
import tomllib
from importlib.metadata import entry_points
from pkgutil import resolve_name

import networkx as nx
from support import ROOT

# A part may import only those before it.
ORDER = (
    *(
        "diagnostics",
        "limits",
        "plugins",
        "ir",
        "syntax",
        "semantics",
        "data",
        "ground",
        "passes",
        "solving",
        "methods",
    ),
    *("verify", "diagnose", "run", "explain", "validate", "output", "api", "sweeps", "editing", "library"),
    "commands",
)
DOMAIN = re.compile(r"(?i)(?<![a-z])(?:vehicle|bus|buses|feeder|taxi|fleet|charger|depot|battery|batteries)s?(?![a-z])")
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "evdsl").rglob("*.py")
}
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
BACKENDS = list((ROOT / "backends").rglob("*.py"))
TAGLINE = PROJECT["project"]["description"]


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


GRAPH = nx.DiGraph((name, other) for name, others in IMPORTS.items() for other in others if other in MODULES)


def part_of(module):
    return module.split(".")[1]


def test_there_are_no_import_cycles():
    assert GRAPH.number_of_edges() > len(MODULES)
    assert [sorted(part) for part in nx.strongly_connected_components(GRAPH) if len(part) > 1] == []


def test_imports_point_only_up_the_order():
    assert {part_of(name) for name in MODULES if name != "evdsl"} == set(ORDER)
    against = [(one, other) for one, other in GRAPH.edges if ORDER.index(part_of(other)) > ORDER.index(part_of(one))]
    assert against == []


def test_families_methods_and_backends_come_in_only_as_plugins():
    for name, others in IMPORTS.items():
        reached = {part_of(other) for other in others if other in MODULES}
        assert not reached & {"library", "methods"} - {*name.split(".")[1:2]}, name
        assert not [other for other in others if (other or "").startswith("evdsl_backends")], name
    looking = [name for name, path in MODULES.items() if "entry_points" in path.read_text("utf-8")]
    assert looking == ["evdsl.plugins"]


def test_nothing_outside_the_library_knows_the_domain():
    paths = [path for name, path in MODULES.items() if name != "evdsl" and part_of(name) != "library"]
    found = {path: DOMAIN.findall(path.read_text("utf-8").replace(TAGLINE, "")) for path in [*paths, *BACKENDS]}
    assert DOMAIN.findall("max_vehicles on a Bus, but no business") == ["vehicles", "Bus"]
    assert {str(path.relative_to(ROOT)): words for path, words in found.items() if words} == {}


def test_the_check_uses_no_pass_method_or_backend():
    checking = [name for name in GRAPH if name.startswith("evdsl.verify.")]
    reached = {part_of(other) for name in checking for other in nx.descendants(GRAPH, name)}
    assert "ground" in reached and not reached & {"passes", "solving", "methods"}


def test_each_method_has_one_entry_in_its_folder():
    entries = {name.split(".")[2] for name in MODULES if name.startswith("evdsl.methods.")}
    assert entries == set(PROJECT["project"]["entry-points"]["evdsl.methods"])


def test_the_tests_mirror_the_source():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").glob("*/**/test_*.py")}
    others = {str(folder) for folder in folders if not (ROOT / "evdsl" / folder).is_dir()}
    assert others == {"backends", "specs", "plugins", "fuzz"}


def test_every_function_of_every_family_loads():
    for entry in entry_points(group="evdsl.families"):
        family = entry.load()
        assert set(family.components) <= {path.stem for path in family.folder.glob("*.ev")}
        hooks = [hook for one in family.components.values() for hook in vars(one).values() if hook]
        assert all(callable(resolve_name(one)) for one in [*hooks, *family.readers.values(), *family.helpers.values()])


def test_every_package_is_installed_and_every_entry_point_loads():
    packages = {name for name, path in MODULES.items() if path.name == "__init__.py"}
    packages |= {f"evdsl_backends.{path.parent.name}" for path in (ROOT / "backends").glob("*/__init__.py")}
    assert packages <= set(PROJECT["tool"]["setuptools"]["packages"])
    for group, offered in PROJECT["project"]["entry-points"].items():
        assert all(entry_points(group=group)[name].load() for name in offered)
