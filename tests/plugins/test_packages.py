"""Other packages extend evdsl through entry points alone."""

import pytest
from support import ROOT, entries, expect_error

import evdsl
from evdsl import plugins
from evdsl.commands.help import command as help_command

PICK = """component pick {
  var take[1..3]: binary
  constraint one: sum(take[k] for k in 1..3) == 1
  minimize cost: sum(k * take[k] for k in 1..3)
}"""
HOOKS = """
import numpy as np
from evdsl.data.tables import read_columns
from evdsl.diagnostics import Diagnostic
from evdsl.ir.figures import Figure
from evdsl.ir.program import Size
from evdsl.ir.result import Result
from evdsl.verify.replays import Findings

asked = []

class Guide:
    def __init__(self, view):
        self.choice, self.parts, self.prefix = view.symbol("take"), 3, view.instance.name + "."

    def proposals(self, costs, upper, limits, effort):
        asked.append(costs[self.choice].tolist())
        yield np.array([0.0, 0.0, 1.0])

def replay(view):
    return Findings(faults=[Diagnostic(f"took {view.values('take').argmax() + 1}")])

def figures(view, findings):
    yield Figure("Taken")

def simulator(view, job):
    value = view.scalar("sides") + job.limits.seed
    return Result("feasible", Size(0, 0, 0, 0, 0), "", "", "simulation", objective=value)

def squares(spec, arguments):
    return read_columns({"k": [1, 2, 3], "square": [1, 4, 9]}, spec)
"""


def family(install, name, components, files):
    lines = ["from pathlib import Path", "from evdsl.plugins import Family, Hooks", "from . import hooks"]
    lines.append(f"FAMILY = Family(Path(__file__).parent, {components}, helpers={{'squares': hooks.squares}})")
    files = {"__init__.py": "\n".join(lines), "hooks.py": HOOKS, **files}
    install(name, {"evdsl.families": {name: f"{name}:FAMILY"}}, {f"{name}/{path}": files[path] for path in files})


def test_the_example_adds_a_component_with_its_reader_replay_and_figure(yard):
    result = evdsl.load(yard).solve(backend="highs")
    assert (result.status, result.objective) == ("optimal", 27_000)
    # 20 + 80 (150 / 300)^2, 35 + 80 (294 / 300)^2 and 25 + 80 (240 / 300)^2
    assert entries(result.reports["bank.celsius"]) == pytest.approx({(1,): 40, (2,): 111.832, (3,): 76.2})
    assert [(fault.message, fault.span.line) for fault in result.replay_faults] == [
        ("the windings reach 111.8 degrees", 1)
    ]
    assert [figure.title for figure in result.figures] == ["Winding temperature (bank)"]
    assert not evdsl.load(yard, {"bank.hottest": 112}).solve(backend="highs").replay_faults


def test_help_describes_the_examples_component(yard):
    found = help_command(None, "transformer").document()
    assert [(one["name"], one["unit"], one["default"]) for one in found["fields"]] == [
        ("weather", "text", None),
        ("rating", "kW", None),
        ("hottest", "", "110"),
    ]
    assert [one["name"] for one in found["offers"]] == ["air", "load", "units"]
    assert "transformer" in help_command(None).document()["components"]


def test_the_example_adds_a_method(yard):
    result = evdsl.load(yard).solve(method="round_up", backend="highs")
    assert (result.method, result.status, result.objective) == ("round_up", "feasible", 27_000)
    assert result.bound == pytest.approx(9000 * 2.94) and result.check.passed


def test_the_examples_reader_names_a_bad_line(yard, tmp_path):
    (tmp_path / "air.log").write_text("#1 T=20\n#2 T=hot\n")
    fault = expect_error(yard.read_text(), 2, "not a reading", folder=tmp_path)
    assert fault.span.source.name.endswith("air.log")


def test_without_the_package_its_names_are_unknown():
    expect_error('transformer bank { weather = "air.log" }', 1, "unknown component `transformer`")
    expect_error('solve { method = "round_up" }', 1, "unknown method `round_up`")


def test_a_familys_guide_is_asked(install):
    family(install, "picking", "{'pick': Hooks(guide=hooks.Guide)}", {"pick.ev": PICK})
    assert evdsl.loads("pick p {}").solve(backend="highs").objective == 1
    from picking.hooks import asked

    assert asked == [[1, 2, 3]]


def test_a_familys_simulator_runs_in_place_of_a_solve(install):
    family(
        install, "dice", "{'die': Hooks(simulator=hooks.simulator)}", {"die.ev": "component die { input sides = 6 }"}
    )
    spec = evdsl.loads("die d { sides = 20 }")
    assert spec.is_simulation and spec.simulate(seed=3).objective == 23
    with pytest.raises(evdsl.SpecError, match="`d` is a simulation"):
        spec.solve()


def test_the_groups_of_single_functions_serve_a_component_that_is_imported(install):
    groups = {
        "evdsl.replays": {"pick": "singles:replay"},
        "evdsl.guides": {"pick": "singles:Guide"},
        "evdsl.figures": {"pick": "singles:figures"},
        "evdsl.readers": {"squares": "singles:squares"},
    }
    install("singles", groups, {"singles.py": HOOKS})
    text = f"{PICK} pick p {{}} table t key (k) {{ square }} = squares() report nine = t.square[3]"
    result = evdsl.loads(text).solve(backend="highs")
    from singles import asked

    assert [fault.message for fault in result.replay_faults] == ["took 1"]
    assert [figure.title for figure in result.figures] == ["Taken"]
    assert asked == [[1, 2, 3]] and result.reports["nine"].values.item() == 9


def test_inner_parts_and_helpers_work_but_are_not_listed(install):
    family(install, "picking", "{}", {"pick.ev": PICK})
    assert evdsl.loads("pick p {} table t key (k) { square } = squares()").solve(backend="highs").objective == 1
    assert {"routing", "feeder"} <= plugins.components().keys()
    assert not {"pick", "routing_task", "routing_legs"} & plugins.components().keys()
    assert "routing_task" not in expect_error("routing_tsk t {}", 1, "unknown component").help
    listed = expect_error("table t { x } = zzz()", 1, "unknown reader").help
    assert listed == "the readers are central_places, evrptw, evsp, feeder_buses, file, pdptw, resample, rows, vrp"


def test_a_packages_component_hides_the_built_in_one_and_two_packages_clash(install):
    own = {"fleet.ev": "component fleet { report size = 7 }"}
    family(install, "first", "{'fleet': Hooks()}", own)
    assert evdsl.loads("fleet f {}").solve().reports["f.size"].values.item() == 7
    family(install, "second", "{'fleet': Hooks()}", own)
    expect_error("\nfleet f {}", 2, "`first` and `second` each offer a component `fleet`")


def test_a_broken_package_stops_only_what_needs_it(install):
    groups = {"evdsl.families": {"bad": "broken:FAMILY"}, "evdsl.methods": {"bad": "math:pi"}}
    install("broken", groups, {"broken.py": "import a_module_that_is_absent"})
    evdsl.loads("fleet f { count = 1 }").check()
    expect_error("gadget g {}", 1, "unknown component", "the family `bad` can't be loaded", "a_module_that_is_absent")
    expect_error('solve { method = "bad" }', 1, "`math:pi` is not a `Method`")


def test_the_manual_shows_the_example_as_it_is(yard):
    page, package = (ROOT / "docs/extending.md").read_text("utf-8"), yard.parents[1]
    files = [package / "pyproject.toml", *package.glob("evdsl_transformers/*.py"), *package.glob("evdsl_*/*.ev")]
    assert len(files) == 6 and all(path.read_text("utf-8") in page for path in files)
