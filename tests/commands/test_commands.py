"""The commands from end to end, on the real compiler."""

import json
import random
import signal

import fastexcel
import pytest

SPEC = """param need: kWh = 30 kWh
param plug: kW = 20 kW
set T = 1..3
param price[T]: USD/kWh = {1: 0.3, 2: 0.1, 3: 0.2}
var power[T]: kW in [0, plug]
constraint filled: sum(power[t] * 1 h for t in T) >= need
minimize energy: sum(price[t] * power[t] * 1 h for t in T)
report draw[t in T]: kW = power[t]
"""
HIGHS = ("--backend", "highs")


@pytest.fixture(autouse=True)
def spec(tmp_path):
    (tmp_path / "a.ev").write_text(SPEC)


def imports(evdsl, *words):
    code, _, err = evdsl(*words, python=("-X", "importtime", "-c", "from evdsl.commands.main import main; main()"))
    assert code == 0
    return {line.split("|")[-1].strip().split(".")[0] for line in err.splitlines()}


def test_solve_gives_the_plan_as_json_and_as_files(evdsl):
    code, found = evdsl.json("solve", "a.ev", "-o", "out/deep")
    assert (code, found["status"], found["backend"], found["check"]["passed"]) == (0, "optimal", "linopy", True)
    assert (found["terms"], found["term_units"]) == ({"energy": pytest.approx(4)}, {"energy": "USD"})
    assert found["variables"]["power"]["rows"] == [[2, 20], [3, 10]]
    assert found["reports"]["draw"] == {"unit": "kW", "index": ["t"], "rows": [[1, 0], [2, 20], [3, 10]]}
    assert json.loads((evdsl.folder / "out/deep/result.json").read_text()).items() >= found.items()
    assert (evdsl.folder / "out/deep/draw.csv").read_text() == "t,draw [kW]\n1,0.0\n2,20.0\n3,10.0\n"


def test_set_changes_the_plan_and_logs_stay_off_standard_output(evdsl):
    code, out, err = evdsl("solve", "a.ev", *HIGHS, "--set", "need=0.05 MWh", "--set", "plug=25", "--verbose")
    assert code == 0 and "objective  7.50 USD" in out
    assert "HiGHS" in err and "HiGHS" not in out


def test_a_workbook_is_written_beside_the_folder(evdsl):
    code, out, _ = evdsl("solve", "a.ev", *HIGHS, "-o", "out", "-o", "deep/Plan.XLSX")
    assert code == 0 and out.endswith("results are in out and deep/Plan.XLSX\n")
    book = fastexcel.read_excel(evdsl.folder / "deep/Plan.XLSX")
    assert book.load_sheet("draw").to_polars().rows() == [(1, 0), (2, 20), (3, 10)]
    assert "<h1>a.ev</h1>" in (evdsl.folder / "out/report.html").read_text("utf-8")


def test_a_sweep_can_be_written_as_a_workbook(evdsl):
    assert evdsl("sweep", "a.ev", *HIGHS, "--vary", "plug=10,30", "-o", "runs.xlsx")[0] == 0
    rows = fastexcel.read_excel(evdsl.folder / "runs.xlsx").load_sheet("Runs").to_polars().rows()
    assert [row[:3] for row in rows] == [(10, "optimal", pytest.approx(6)), (30, "optimal", pytest.approx(3))]


def test_no_plan_is_exit_code_1(evdsl):
    code, found = evdsl.json("solve", "a.ev", *HIGHS, "--set", "need=61 kWh")
    assert (code, found["status"], found["objective"]) == (1, "infeasible", None)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("solve", "absent.ev"), "absent.ev"),
        (("solve", "a.ev", "--set", "nead=1"), "nead"),
        (("solve", "a.ev", "--backend", "hihgs"), "hihgs"),
        (("solve", "a.ev", "--time-limit", "-1"), "time"),
        (("solve", "a.ev", "--gap", "nan"), "gap"),
        (("compile", "a.ev", *HIGHS, "-o", "model.txt"), ".lp"),
    ],
)
def test_bad_input_is_exit_code_2(evdsl, words, cause):
    code, found = evdsl.json(*words)
    assert code == 2 and cause in str(found["diagnostics"])


def test_check_locates_an_error(evdsl):
    assert evdsl("check", "a.ev")[:2] == (0, "a.ev: no errors\n")
    (evdsl.folder / "a.ev").write_text(SPEC.replace(">= need", ">= nead"))
    code, out, err = evdsl("check", "a.ev")
    assert (code, out) == (2, "")
    assert "a.ev:6:54" in err and "`need`" in err


def test_check_imports_no_solver(evdsl):
    found = imports(evdsl, "check", "a.ev")
    assert "numpy" in found and not found & {"linopy", "cvxpy", "highspy", "pyscipopt"}


def test_compile_for_programs_imports_only_its_backend(evdsl):
    found = imports(evdsl, "compile", "a.ev", *HIGHS, "--json")
    assert "highspy" in found and not found & {"linopy", "rich"}


@pytest.mark.parametrize(("file", "flags", "backend"), [("a.lp", HIGHS, "highs"), ("a.nc", (), "linopy")])
def test_compile_writes_the_model(evdsl, file, flags, backend):
    code, found = evdsl.json("compile", "a.ev", "-o", file, *flags)
    assert (code, found["class"], found["backend"]) == (0, "LP", backend)
    assert found["size"] == {"columns": 3, "rows": 1, "nonzeros": 3, "integers": 0, "cones": 0}
    assert b"power" in (evdsl.folder / file).read_bytes()


@pytest.mark.parametrize("backend", ["highs", "linopy"])
def test_ctrl_c_prints_the_best_plan_so_far(evdsl, backend):
    # A market split (Cornuejols and Dawande): any choice is a plan, and none can be proven best in hours.
    draw = random.Random(1).randrange
    cells = "".join(f"{i},{j},{draw(100)}\n" for i in range(1, 8) for j in range(1, 61))
    (evdsl.folder / "a.csv").write_text(f"i,j,size\n{cells}")
    (evdsl.folder / "a.ev").write_text("""
        table item key (i, j) { size } = "a.csv"
        var take[1..60]: binary
        var miss[1..7] >= 0
        let excess[i in 1..7] = sum(item.size[i, j] * (take[j] - 0.5) for j in 1..60)
        constraint over[i in 1..7]: excess[i] <= miss[i]
        constraint under[i in 1..7]: -excess[i] <= miss[i]
        minimize missed: sum(miss[i] for i in 1..7)
    """)
    process = evdsl.start("solve", "a.ev", "--json", "--verbose", "--backend", backend, "--time-limit", "600")
    # The solver's log has a gap in per cent once there is a plan.
    assert any(line.count("%") == 2 for line in process.stderr)
    process.send_signal(signal.SIGINT)
    code, out, _ = evdsl.finish(process)
    found = json.loads(out)
    assert (code, found["status"], found["check"]["passed"]) == (0, "feasible", True)
