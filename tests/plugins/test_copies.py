"""A user's copy of a library component keeps its hooks, or is told what it lost."""

import pytest
from support import ROOT
from support.routing import Station, Stop, Town, on_plane, spec_of

import evdsl
from evdsl import plugins
from evdsl.solving.guides import guides_of

FEEDER = 'import "copy.ev"\n{} grid {{ file = "ieee33", voltage = [0.915, 1.1] }}'
TOURS = (ROOT / "specs/evrptw.ev").read_text().replace('"data/', f'"{ROOT.as_posix()}/specs/data/')


def with_copy(folder, component, spec, **renamed):
    text = plugins.component(component).path.read_text("utf-8")
    for old, new in renamed.items():
        assert old in text
        text = text.replace(old, new)
    (folder / "copy.ev").write_text(text, "utf-8")
    return evdsl.loads(spec, folder=folder)


@pytest.mark.parametrize("name", ["feeder", "my_grid"])
def test_a_copy_is_replayed_and_drawn_under_any_name(tmp_path, name):
    result = with_copy(tmp_path, "feeder", FEEDER.format(name), **{"component feeder": f"component {name}"}).solve()
    (fault,) = result.replay_faults
    assert "bus 18 at 0.91309" in fault.message
    assert result.figures and result.warnings == (fault,)


def test_a_component_that_wraps_another_is_no_copy():
    text = 'component grid_of { input file: text  feeder inner { file = file } } grid_of g { file = "ieee33" }'
    assert [(one.component, one.original) for one in evdsl.loads(text).model.instances] == [
        ("feeder", "feeder"),
        ("grid_of", "grid_of"),
    ]


def test_a_copy_that_no_longer_fits_its_replay_is_told():
    result = evdsl.loads("component feeder { var x >= 1  minimize cost: x }\nfeeder grid {}").solve()
    (warning,) = result.warnings
    assert result.status == "optimal" and warning.span.line == 2
    assert "`grid` has no" in warning.message and "not replayed" in warning.message


@pytest.mark.parametrize("name", ["routing", "my_tours"])
def test_a_copy_of_routing_keeps_its_guide(tmp_path, name):
    spec = f'import "copy.ev"\n{TOURS}'.replace("\nrouting ", f"\n{name} ")
    job, warnings = with_copy(tmp_path, "routing", spec, **{"component routing": f"component {name}"}).job(), []
    assert not job.evaluator.model.instances[-1].library
    assert len(guides_of(job.evaluator, warnings.append)) == 1 and not warnings


DETOUR = Town(on_plane(far=(10, 0), aside=(6, 2)), {"far": Stop()}, stations={"S": Station("aside")}, per_session=0)


@pytest.mark.parametrize(
    ("component", "old", "new"),
    [
        ("routing", "km = legs.distance", "km = -legs.distance"),
        ("routing", "km = legs.distance", "km = -sum(legs.leg.distance[l] * legs.use[l] for l in legs.leg)"),
        ("routing_legs", "distance: km = sum(", "distance: km = -sum("),
    ],
)
def test_a_copy_that_gains_from_driving_keeps_its_detours(tmp_path, component, old, new):
    text = plugins.component("routing").path.read_text("utf-8") * (component != "routing")
    spec = f'import "copy.ev"\n{text}\n{spec_of(DETOUR)}'
    result = with_copy(tmp_path, component, spec, **{old: new}).solve("highs")
    assert (result.status, result.objective) == ("optimal", pytest.approx(-2 * (40**0.5 + 20**0.5)))


def test_routing_takes_a_copy_of_demand_that_lacks_its_newer_names(tmp_path):
    older = {"input paired": "input unused", "param node[": "param site[", "set Optional": "set Marked"}
    assert with_copy(tmp_path, "demand", f'import "copy.ev"\n{spec_of(DETOUR)}', **older).solve("highs").objective == 20


def test_a_copy_that_no_longer_fits_its_guide_is_told():
    result = evdsl.loads("component routing { var x: integer >= 1  minimize cost: x } routing r {}").solve()
    assert result.objective == 1
    assert any("guide of `routing`" in one.message and "heuristic start" in one.message for one in result.warnings)


def test_a_copy_of_a_simulation_is_one(tmp_path):
    spec = (ROOT / "specs/taxi_day.ev").read_text().replace('"data/', f'"{ROOT.as_posix()}/specs/data/')
    assert with_copy(tmp_path, "taxi_simulation", f'import "copy.ev"\n{spec}').is_simulation
