"""An exported file, read by other programs, is the spec's model."""

from dataclasses import replace

import highspy
import numpy as np
import pytest
from hand_built import BACKENDS, COMMERCIAL, labelled, labels, program, require, rows, wyndor
from support import ROOT

import evdsl
from evdsl.diagnostics import SpecError
from evdsl.ir.affine import Affine
from evdsl.ir.program import ColumnBlock, ConeBlock
from evdsl.output.export import write_model

# Each of these is a keyword, or the start of a number, to one reader or another.
MISREAD = [
    *("eev", "e1", "E", "ee", "e.x", "inf", "infinity", "nan", "st", "subjectto", "suchthat", "bounds", "free"),
    *("gens", "ints", "bins", "semis", "range", "pwl", "scenario", "cones", "end", "max", "RHS", "BOUND", "MARKER"),
    *("Constant", "objective", "objective_constant"),
]


def misread_names(index):
    """Each column is at least 1.5 by a row of the same name, and every other one is an integer."""
    blocks = [rows([row], ">=", [1.5], name, index) for name, row in zip(MISREAD, np.eye(len(MISREAD)))]
    integer, columns = np.arange(len(MISREAD)) % 2, tuple(ColumnBlock(name, index) for name in MISREAD)
    model = program(np.ones(len(MISREAD)), *blocks, lower=-np.inf, integer=integer, offset=7.0, column_blocks=columns)
    return model, 7 + 1.5 * len(MISREAD) + 0.5 * integer.sum()


FREE_AND_FIXED = program(
    [1, 1, 1, -1, 1],
    rows([[1, 0, 0, 0, 0], [0, 0, 1, 0, 0]], ">=", [-2.5, -7.5]),
    lower=[-np.inf, 3, -np.inf, 0.5, -2],
    upper=[np.inf, 3, np.inf, 4.5, -2],
    integer=[False, False, True, True, True],
)
CASES = {
    "misread names": misread_names(labels([], [()])),
    "misread families": misread_names(labels(["i"], [(1,)])),
    "free and fixed": (FREE_AND_FIXED, -2.5 + 3 - 7 - 4 - 2),
    "maximum": (wyndor(offset=6.0), 30),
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


def optimum_by(solver, path):
    require(solver)
    if solver == "gurobi":
        import gurobipy

        with gurobipy.Env(params={"OutputFlag": 0}) as quiet, gurobipy.read(str(path), quiet) as model:
            model.optimize()
            return model.ObjVal
    if solver == "cplex":
        import cplex

        with cplex.Cplex(str(path)) as model:
            model.solve()
            return model.solution.get_objective_value()
    import xpress

    model = xpress.problem()
    model.readProb(str(path))
    model.optimize()
    return model.attributes.objval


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
        constant = path.suffix == ".lp" and model.offset != 0
        assert (highs.getNumCol(), highs.getNumRow()) == (model.size.columns + constant, model.size.rows)

    @pytest.mark.parametrize("solver", COMMERCIAL)
    def test_a_commercial_solver_finds_the_optimum(self, case, path, solver):
        assert optimum_by(solver, path) == pytest.approx(CASES[case][1])

    def test_scip_finds_the_optimum(self, case, path):
        scip = pytest.importorskip("pyscipopt").Model()
        scip.hideOutput()
        scip.readProblem(str(path))
        scip.optimize()
        assert scip.getObjVal() == pytest.approx(CASES[case][1])


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("solver", COMMERCIAL)
def test_a_shipped_spec_with_a_constant_reads_back(solver, suffix, tmp_path):
    spec = evdsl.load(ROOT / "specs/depot_charging.ev")
    spec.compile(backend="highs").write(tmp_path / f"model{suffix}")
    assert optimum_by(solver, tmp_path / f"model{suffix}") == pytest.approx(spec.solve(backend="highs").objective)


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
