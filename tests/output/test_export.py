"""An exported file, read by other programs, is the spec's model."""

from dataclasses import replace

import highspy
import numpy as np
import pytest
from hand_built import BACKENDS, labelled, program, wyndor

from evdsl.diagnostics import SpecError
from evdsl.ir.affine import Affine
from evdsl.ir.program import ConeBlock
from evdsl.output.export import write_model

CASES = {
    "labelled": (labelled(), 1115),
    "minimum": (wyndor(offset=6.0, scale=0.5), -15),
    "no rows": (program([1, -1], lower=[-3, -np.inf], upper=[-1, -2]), -1),
    "no cost": (replace(wyndor(offset=-2.0), cost=np.zeros(2)), 2),
}


def read_by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    return highs


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("case", CASES)
class TestText:
    @pytest.fixture
    def path(self, case, suffix, tmp_path):
        path = tmp_path / f"model{suffix}"
        write_model(BACKENDS["highs"].load(CASES[case][0]), path)
        return path

    def test_highs_finds_the_optimum(self, case, path):
        model, best = CASES[case]
        highs = read_by_highs(path)
        assert highs.getObjectiveValue() == pytest.approx(best)
        assert (highs.getNumCol(), highs.getNumRow()) == (model.size.columns, model.size.rows)

    def test_scip_finds_the_optimum(self, case, path):
        scip = pytest.importorskip("pyscipopt").Model()
        scip.hideOutput()
        scip.readProblem(str(path))
        scip.optimize()
        assert scip.getObjVal() == pytest.approx(CASES[case][1])


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_names_are_the_specs(suffix, tmp_path):
    write_model(BACKENDS["highs"].load(labelled()), tmp_path / f"model{suffix}")
    model = read_by_highs(tmp_path / f"model{suffix}").getLp()
    assert model.col_names_[:2] == ["van.power(a,1)", "van.power(a,2)"]
    assert model.col_names_[8:12] == ["on(a_b)", "on(a_b)#2", "on(a_b)#3", "on(Zurich)"]
    assert model.row_names_[:3] == ["van.limit(a)", "van.limit(7)", "objective"]


@pytest.mark.parametrize("semantics", ["legacy", "v1"])
def test_linopy_reads_its_file_back(semantics, tmp_path):
    import linopy

    write_model(BACKENDS["linopy"].load(labelled()), tmp_path / "model.nc")
    with linopy.options as options:
        options.set_value(semantics=semantics)
        model = linopy.read_netcdf(tmp_path / "model.nc")
        model.solve("highs", output_flag=False)
    assert model.objective.value == pytest.approx(1115)
    assert model.variables["inflow"].coords["lower_"].values.tolist() == ["x", "y", "3"]
    assert model.constraints["bounds"].coords["k"].values.tolist() == ["same", "same"]


@pytest.mark.parametrize(("name", "message"), [("model.nc", "--backend linopy"), ("model.txt", r"\.mps")])
def test_a_refusal_leaves_the_old_file(name, message, tmp_path):
    (tmp_path / name).write_text("old")
    with pytest.raises(SpecError, match=message):
        write_model(BACKENDS["highs"].load(wyndor()), tmp_path / name)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("suffix", [".lp", ".nc"])
def test_a_missing_folder_is_told(suffix, tmp_path):
    with pytest.raises(SpecError, match=r"can't write .*absent.*no such file"):
        write_model(BACKENDS["linopy"].load(wyndor()), tmp_path / "absent" / f"model{suffix}")


def test_cones_are_not_dropped(tmp_path):
    session = BACKENDS["highs"].load(wyndor())
    first, second = Affine.of_columns(np.array([0])), Affine.of_columns(np.array([1]))
    session.program = replace(session.program, cones=ConeBlock(first, second, np.array([0])))
    with pytest.raises(SpecError, match="cones"):
        write_model(session, tmp_path / "model.lp")
