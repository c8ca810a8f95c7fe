"""A user's copy of a library component keeps its hooks, or is told what it lost."""

import pytest
from support import ROOT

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


def test_a_copy_of_routing_still_refuses_an_objective_that_pruning_would_spoil(tmp_path):
    spec = f'import "copy.ev"\n{TOURS[: TOURS.index("minimize")]}\nmaximize far: tours.distance'
    with pytest.raises(evdsl.SpecError, match="prune = false"):
        with_copy(tmp_path, "routing", spec).solve()


def test_a_copy_that_no_longer_fits_its_guide_is_told():
    result = evdsl.loads("component routing { var x: integer >= 1  minimize cost: x } routing r {}").solve()
    assert result.objective == 1
    assert any("guide of `routing`" in one.message and "heuristic start" in one.message for one in result.warnings)


def test_a_copy_of_a_simulation_is_one(tmp_path):
    spec = (ROOT / "specs/taxi_day.ev").read_text().replace('"data/', f'"{ROOT.as_posix()}/specs/data/')
    assert with_copy(tmp_path, "taxi_simulation", f'import "copy.ev"\n{spec}').is_simulation
