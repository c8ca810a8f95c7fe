"""OpenDSS feeders, against the engine run directly on the same files."""

import csv
import os
import subprocess
import sys

import pytest
from scipy.optimize import minimize_scalar
from support import ROOT, entries, expect_error, shared

import evdsl
from evdsl.library.feeder.network import engine_module

dss = engine_module("dss", "dss-python", "opendss")
SMALL = (ROOT / "benchmarks/samples/opendss/small.dss").read_text("utf-8")
CIRCUIT = SMALL.replace("Show voltages\n", "")
FIXED = "model=1 status=fixed vminpu=0 vlowpu=0 vmaxpu=2"


def engine(*added, scale=1, respond=False, script=CIRCUIT):
    """Controls settle on the file's loads, and are held while the commands in `added` apply."""
    context = dss.DSS.NewContext()
    context.AllowChangeDir = False
    context.Text.Commands(script.replace("/* The loads\n*/\n", "").splitlines())
    settled = [] if respond else ["solve", "set controlmode=off"]
    context.Text.Commands([f"set loadmult={scale} tolerance=1e-9 maxiterations=200", *settled, *added, "solve"])
    assert context.ActiveCircuit.Solution.Converged
    return context.ActiveCircuit


def lowest(circuit):
    return min(voltage for voltage in circuit.AllBusVmagPu if voltage > 0.1)


def solved(folder, fields="", rest="", script=SMALL):
    (folder / "small.dss").write_text(script)
    return evdsl.loads(f'feeder grid {{ file = "small.dss", {fields} }}\n{rest}', folder=folder).solve()


def most(target):
    return f"var p: kW >= 0\ngrid.{target} += p\nmaximize most: p\nreport lost = grid.losses[1]"


@pytest.mark.parametrize(
    ("target", "load"),
    [
        ('load["end", 1]', "bus1=end kv=12.47"),
        ('load["side", 1]', "bus1=side.2 phases=1 kv=7.2"),
        ("phase_load[2, 3, 1]", "bus1=2.3 phases=1 kv=7.2"),
    ],
)
def test_a_bus_takes_what_brings_a_phase_to_its_limit(tmp_path, target, load):
    result = solved(tmp_path, "voltage = [0.97, 1.2], file_limits = false", most(target))
    true = engine(f"new load.ev {load} kw={result.objective} pf=1 {FIXED}")
    assert (result.status, result.bound, result.replay_faults) == ("feasible", None, ())
    assert lowest(true) == pytest.approx(0.97, abs=2e-6)
    assert result.reports["lost"].values == pytest.approx(true.Losses[0] / 1000, rel=1e-5)
    assert "spare" in result.warnings[0].message


def test_controls_settle_in_each_period_or_respond(tmp_path):
    scales, load = (1.3, 0.2, 1), f"new load.ev bus1=end kv=12.47 kw=1500 pf=0.8 {FIXED}"
    rest = 'grid.load["end", t] += 1500 kW for t in 1..3\ngrid.reactive_load["end", t] += 1125 kvar for t in 1..3'
    found = []
    for respond in (False, True):
        fields = f"periods = 1..3, profile = {dict(enumerate(scales, 1))}, regulate = {str(respond).lower()}"
        found.append(solved(tmp_path, f"{fields}, file_limits = false", rest).reports["grid.ac_losses"].values)
        true = [engine(load, scale=scale, respond=respond).Losses[0] / 1000 for scale in scales]
        assert found[-1] == pytest.approx(true, rel=1e-5)
    assert found[0] != pytest.approx(found[1], rel=1e-2)


def test_a_rating_binds_and_one_that_is_exceeded_gets_no_worse(tmp_path):
    result = solved(tmp_path, "voltage = [0.8, 1.2]", most('load["end", 1]'))
    true = engine(f"new load.ev bus1=end kv=12.47 kw={result.objective} pf=1 {FIXED}")
    assert max(true.PDElements.AllPctNorm(False)) == pytest.approx(100, abs=1e-3)

    tight = SMALL.replace("Solve", "Line.c.normamps=10\nSolve")
    result = solved(tmp_path, "voltage = [0.8, 1.2]", most('load["side", 1]'), tight)
    (warning,) = (one for one in result.warnings if "rating" in one.message)
    assert result.objective < 0.01 and "Line.c" in warning.message and not result.replay_faults


@pytest.mark.slow
def test_plans_that_jump_between_periods_are_damped(tmp_path):
    rest = """var p[1..2]: kW in [0, 3000]
        grid.load["end", t] += p[t] for t in 1..2
        constraint filled: p[1] + p[2] == 3000 kW
        minimize lost: grid.losses[1] + 1.5 * grid.losses[2]"""
    result = solved(tmp_path, "periods = 1..2, file_limits = false", rest)

    def lost(kw):
        return engine(f"new load.ev bus1=end kv=12.47 kw={kw} pf=1 {FIXED}").Losses[0] / 1000

    best = minimize_scalar(lambda kw: lost(kw) + 1.5 * lost(3000 - kw), bounds=(0, 3000), options={"xatol": 1})
    assert 100 < best.x < 2900 and result.objective == pytest.approx(best.fun, rel=1e-4)


def test_added_lines_are_real_ones(tmp_path):
    rest = """feeder_expansion works { feeder = grid, most_lines = 1 }
        grid.load["end", 1] += 5 MW
        minimize cost: works.total_lines"""
    result = solved(tmp_path, "voltage = [0.965, 1.2], file_limits = false", rest)
    load = f"new load.ev bus1=end kv=12.47 kw=5000 pf=1 {FIXED}"
    assert lowest(engine(load)) < 0.965 and result.objective == 1
    ((tail, head),) = (line for line, count in entries(result.variables["works.added_lines"]).items() if count)
    true = engine(load, f"new line.twin {tail} {head} main {3 if tail == 1 else 2} units=km")
    assert result.reports["grid.ac_min_voltage"].values == pytest.approx(lowest(true), abs=1e-6)
    assert result.reports["grid.ac_losses"].values == pytest.approx(true.Losses[0] / 1000, rel=1e-5)


def test_an_ungrounded_bus_is_loaded_between_its_phases(tmp_path):
    script = """new circuit.delta basekv=12.47 bus1=a
        new transformer.t buses=[a b] conns=[delta delta] kvs=[12.47 4.8] kvas=[3000 3000] xhl=6
        new line.l bus1=b bus2=c length=3 r1=0.2 x1=0.3 r0=0.5 x0=0.9
        set voltagebases=[12.47 4.8]
        calcv"""
    result = solved(tmp_path, "", 'grid.phase_load["c", 3, 1] += 200 kW', script)
    true = engine(f"new load.ev bus1=c.3.1 phases=1 conn=delta kv=4.8 kw=200 pf=1 {FIXED}", script=script)
    assert result.reports["grid.ac_losses"].values == pytest.approx(true.Losses[0] / 1000, rel=1e-5)


def test_a_conflict_names_the_bus_and_phase(tmp_path):
    result = solved(tmp_path, "voltage = [0.97, 1.2], file_limits = false", 'grid.load["side", 1] += 1500 kW')
    true = lowest(engine(f"new load.ev bus1=side.2 phases=1 kv=7.2 kw=1500 pf=1 {FIXED}"))
    limit = result.conflict[0]
    assert result.status == "infeasible" and limit.index["phase"] == 2 and "0.97 p.u., at bus" in limit.description
    assert limit.unit == "p.u." and 0 < limit.move <= 0.97 - true + 1e-5


def test_a_script_writes_and_starts_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    editor = tmp_path / "editor.sh"
    editor.write_text(f"#!/bin/sh\ntouch {tmp_path}/started\n")
    editor.chmod(0o755)
    script = f"""{CIRCUIT}
        set editor={editor} datapath={tmp_path} tracecontrol=yes recorder=yes log=yes querylog=yes
        New EnergyMeter.m Line.a 1 action=save
        New Monitor.m Line.a 1 action=save
        Loadshape.day.act=dblsave
        Edit Loadshape.day memorymapping=yes
        ~ action=sngsave
        BatchEdit RegControl..* debug=yes
        set demand=true diverbose=true overloadreport=true
        solve mode=daily number=2 demandinterval=true
        closedi
        Export voltages out.csv
        Sav circuit dir=saved
        sh voltages
        Dump debug
        FileEdit small.dss
        DOScmd {editor}"""
    result = solved(tmp_path, script=script)
    assert result.reports["grid.ac_losses"].values == pytest.approx(engine().Losses[0] / 1000, rel=1e-5)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["editor.sh", "small.dss"]


def test_windows_paths_and_files_of_values(tmp_path):
    (tmp_path / "Parts").mkdir()
    (tmp_path / "Parts/Shape.CSV").write_text("hour,kw\n1,100\n2,700\n")
    (tmp_path / "Parts/More.DSS").write_bytes(
        b"var @at=End\r\nNew Loadshape.own npts=2 mult=(file=shape.csv col=2 header=yes) useactual=yes\0\r\n"
        b"New Load.more bus1=@at kv=12.47 kw=1 pf=1 yearly=own\r\n"
    )
    result = solved(tmp_path, script=CIRCUIT + "Redirect parts\\more.dss")
    true = engine(script=CIRCUIT + "New Load.more bus1=End kv=12.47 kw=700 pf=1")
    assert result.reports["grid.ac_losses"].values == pytest.approx(true.Losses[0] / 1000, rel=1e-5)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("Nwe Line.d", ["small.dss:25", "no OpenDSS command"]),
        ("New Lien.d", ["small.dss:25", "did you mean `line`"]),
        ("New Line.d lenght=3", ["small.dss:25", "did you mean `length`"]),
        ("New Line.d 2 3 linecode=absent", ["small.dss:25", "absent"]),
        ("New Line.d phases=0", ["small.dss:25", "`phases`"]),
        ("RegControl.reg.winding=0", ["small.dss:25", "`winding`"]),
        ("Line.c.phases=60", ["small.dss:25", "`phases`"]),
        ("Transformer.reg.phases=7", ["small.dss:25", "`phases`"]),
        ("New Generator.g bus1=2 usermodel=mine.so", ["small.dss:25", "code"]),
        ("Redirect absent.dss", ["small.dss:25", "not found"]),
        ("Redirect small.dss", ["circle"]),
        (f"New Load.huge bus1=End kv=12.47 kw=1e6 {FIXED}", ["small.dss:3", "does not converge"]),
        ("New Line.d End New", ["no base voltage", "CalcVoltageBases"]),
        ("Clear", ["defines no circuit"]),
    ],
)
def test_a_damaged_script_gets_a_located_error(tmp_path, line, words):
    (tmp_path / "small.dss").write_text(CIRCUIT + line)
    expect_error('\nfeeder grid { file = "small.dss" }', 2, *words, folder=tmp_path)


def test_fields_that_do_not_fit(tmp_path):
    (tmp_path / "small.dss").write_text(SMALL)
    expect_error('feeder grid { file = "small.dss", flow = "socp" }', 1, "OpenDSS", '"ac"', folder=tmp_path)
    text = 'feeder grid { file = "small.dss" }\ngrid.phase_load["side", 1, 1] += 1 kW'
    expect_error(text, 2, '"side", 1', folder=tmp_path)


def test_a_missing_engine_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "dss", None)
    (tmp_path / "small.dss").write_text(SMALL)
    expect_error('feeder grid { file = "small.dss" }', 1, 'pip install "evdsl[opendss]"', folder=tmp_path)


def test_the_engine_leaves_the_locale_of_numbers_alone():
    code = "import locale, sys, evdsl; evdsl.loads(sys.argv[1]).check(); print(locale.setlocale(locale.LC_NUMERIC))"
    spec = 'feeder grid { file = "benchmarks/samples/opendss/small.dss" }'
    environment = os.environ | {"LC_ALL": "C.UTF-8"}
    assert subprocess.check_output([sys.executable, "-c", code, spec], cwd=ROOT, env=environment, text=True) == "C\n"


def published(kind, name):
    path = ROOT.parent / "shared/data" / kind / name
    rows = list(csv.DictReader(path.read_text().splitlines())) if path.exists() else [{"case": "absent"}]
    return [pytest.param(kind, row, id=f"{row['case']} {row.get('bus', '')}".strip()) for row in rows]


def file_of(kind, case):
    rows = csv.DictReader((shared(f"data/{kind}") / "power_flow.csv").read_text().splitlines())
    return str(shared(f"data/{kind}") / next(row.get("master", f"{case}.json") for row in rows if row["case"] == case))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "row"), published("opendss", "power_flow.csv") + published("pandapower", "power_flow.csv")
)
def test_public_feeders_match_their_engines(kind, row):
    reports = evdsl.load(ROOT / "specs/power_flow.ev", {"case": file_of(kind, row["case"])}).solve().reports
    assert reports["losses"].values == pytest.approx(float(row["losses_kw"]), rel=1e-4)
    assert reports["min_voltage"].values == pytest.approx(float(row["min_pu"]), abs=1e-5)
    assert reports["grid.ac_max_voltage"].values == pytest.approx(float(row["max_pu"]), abs=1e-5)
    assert reports["grid.ac_supply"].values.sum() == pytest.approx(float(row["source_kw"]), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "row"), published("opendss", "hosting.csv") + published("pandapower", "hosting.csv"))
def test_hosting_capacities_match_bisection(kind, row):
    text = f"""feeder grid {{ file = "{file_of(kind, row["case"])}", file_limits = false
          voltage = [{row["min_voltage_pu"]}, 2] }}\n"""
    bus = row["bus"] if row["bus"].isdigit() else f'"{row["bus"]}"'
    result = evdsl.loads(text + most(f"load[{bus}, 1]")).solve()
    assert result.objective == pytest.approx(float(row["capacity_kw"]), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("master", "losses"), [("ieee13_epri2017/IEEE13Nodeckt.dss", 112.405), ("european_lv_epri2017/Master.dss", 0.8803)]
)
def test_masters_as_windows_users_bring_them(master, losses):
    result = evdsl.load(ROOT / "specs/power_flow.ev", {"case": str(shared("data/opendss") / master)}).solve()
    assert result.reports["losses"].values == pytest.approx(losses, rel=1e-3)
