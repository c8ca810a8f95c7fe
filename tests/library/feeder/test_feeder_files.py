"""MATPOWER and CSV feeders. The files written here are synthetic."""

import numpy as np
import pandapower
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.converter.pypower import from_ppc
from support import ROOT, entries, expect_error

import evdsl

CASE = """function mpc = small
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
  1 3 0   0   0 0 1 1 0 11 1 1.1 0.9;
  2 1 0.5 0.2 0 0 1 1 0 11 1 1.1 0.9;
  3 1 0.3 0.1 0 0 1 1 0 11 1 1.1 0.9;
];
mpc.gen = [1 0 0 10 -10 1 100 1 10 0];
mpc.branch = [
  1 2 0.01 0.02 0 0 0 0 0 0 1;
  3 2 0.02 0.02 0 0 0 0 0 0 1;
  1 3 0.02 0.02 0 0 0 0 0 0 0;
];
"""
LINES = "from,to,resistance,reactance,load,reactive_load\n1,2,0.121,0.242,500,200\n2,3,0.242,0.242,300,100\n"


def power_flow(path, flow="socp"):
    result = evdsl.load(ROOT / "specs/power_flow.ev", {"case": str(path), "flow": flow}).solve()
    assert result.status == "optimal"
    return {name: series.values for name, series in result.reports.items()}


def loaded(folder, text, **files):
    for name, content in files.items():
        (folder / name.replace("_", ".")).write_text(content)
    return evdsl.loads(text, folder=folder).solve()


@st.composite
def radial_cases(draw, extras):
    def number(low, high):
        return draw(st.integers(round(low * 1000), round(high * 1000))) / 1000

    names = draw(st.lists(st.integers(1, 99), min_size=3, max_size=12, unique=True))
    roots = draw(st.integers(1, 2))
    bus, branch, gen = [], [], []
    for position, name in enumerate(names):
        shunt = [number(0, 0.05), number(0, 0.1)] if extras else [0, 0]
        bus.append(
            [name, 3 if position < roots else 1, number(0.01, 0.6), number(0, 0.3), *shunt, 1, 1, 0, 11, 1, 2, 0]
        )
        if position < roots:
            gen.append([name, 0, 0, 99, -99, number(1, 1.05), 100, 1, 99, 0] + [0] * 11)
            continue
        ends = draw(st.permutations([name, names[draw(st.integers(0, position - 1))]]))
        tap = number(0.96, 1.04) if extras and draw(st.booleans()) else 0
        # pandapower's transformers have no charging.
        charging = number(0, 0.01) if extras and not tap else 0
        branch.append([*ends, number(0.002, 0.05), number(0.002, 0.05), charging, 0, 0, 0, tap, 0, 1, -360, 360])
    return {"bus": draw(st.permutations(bus)), "branch": draw(st.permutations(branch)), "gen": gen}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("extras", [False, True], ids=["plain", "taps, shunts and charging"])
@settings(max_examples=15)
@given(data=st.data())
def test_random_feeders_agree_with_pandapower(tmp_path, extras, data):
    case = data.draw(radial_cases(extras))
    written = {name: ";\n".join(" ".join(map(str, row)) for row in rows) for name, rows in case.items()}
    path = tmp_path / "random.m"
    path.write_text("mpc.baseMVA = 10;\n" + "".join(f"mpc.{name} = [{rows}];\n" for name, rows in written.items()))
    net = from_ppc({"baseMVA": 10, "version": "2", **{name: np.array(rows, float) for name, rows in case.items()}})
    pandapower.runpp(net, numba=False, trafo_model="pi", tolerance_mva=1e-10)
    voltage = net.res_bus.vm_pu.loc[[row[0] for row in case["bus"]]].to_numpy()
    losses = 1000 * sum(net[f"res_{part}"].pl_mw.sum() for part in ("line", "trafo", "impedance"))

    cone = power_flow(path)
    assert cone["voltage"] == pytest.approx(voltage, abs=1e-5)
    assert cone["losses"] == pytest.approx(losses, rel=1e-3)
    assert cone["grid.ac_voltage"] == pytest.approx(voltage, abs=1e-8)
    assert cone["grid.ac_losses"] == pytest.approx(losses, rel=1e-6)
    assert (power_flow(path, "lindistflow")["voltage"] >= voltage - 1e-9).all()


def test_tables_give_the_same_feeder_as_matpower(tmp_path):
    files = {
        "case_m": CASE,
        "lines_csv": LINES,
        "turned_csv": "To Bus;From Bus;R [mohm];X;status\n2;3;242;0,242;1\n1;3;1;1;0\n1;2;121;0,242;1\n",
        "buses_csv": "bus,P [MW],Q,base_kv\n1,,,11\n2,0.5,200,11\n3,0.3,100,11\n",
    }
    fields = ['"case.m"', '"lines.csv", nominal_voltage = 11000 V', '"turned.csv", bus_file = "buses.csv", root = 1']
    first, *others = (
        entries(loaded(tmp_path, f"feeder grid {{ file = {field} }}", **files).reports["grid.ac_voltage"])
        for field in fields
    )
    assert first[3, 1] < 0.999 and others == [pytest.approx(first, abs=1e-12)] * 2


def test_a_table_may_have_several_roots(tmp_path):
    text = (
        'feeder grid { file = "lines.csv", nominal_voltage = 11 kV, root = {1, "b"} }\nreport b = grid.supply["b", 1]'
    )
    assert loaded(tmp_path, text, lines_csv=LINES + "b,c,1,1,70,0\n").reports["b"].values == pytest.approx(70)


@pytest.mark.parametrize(("fields", "supply"), [("", 800 - 250), ("dispatch = false", 800 - 100)])
def test_generators_keep_their_limits_or_their_output(tmp_path, fields, supply):
    case = CASE.replace("1 10 0]", "1 10 0; 3 0.1 0 0 0 1 100 1 0.25 0; 2 5 0 0 0 1 100 0 5 0]")
    text = f'feeder grid {{ file = "case.m", {fields} }}\nminimize bought: grid.supply[1, 1]'
    assert loaded(tmp_path, text, case_m=case).objective == pytest.approx(supply)


@pytest.mark.parametrize(
    ("old", "new"), [("1 10 0]", "1 0.7 0]"), ("0.01 0.02 0 0", "0.01 0.02 0 0.7"), ("0.9;\n]", "0.9999;\n]")]
)
def test_the_files_limits_count_unless_switched_off(tmp_path, old, new):
    for fields, status in (("", "infeasible"), ("file_limits = false", "optimal")):
        text = f'feeder grid {{ file = "case.m", {fields} }}'
        assert loaded(tmp_path, text, case_m=CASE.replace(old, new)).status == status


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.02 0.02 0 0 0 0 0 0 0;", "0 0 0 0 0 0 0 0 1;", ["case.m:13", "meshed", "impedance"]),
        ("0 1;\n  1 3", "0 0;\n  1 3", ["case.m:7", "disconnected", "bus 3"]),
        ("  3 2 0.02", "  4 2 0.02", ["case.m:12", "bus 4"]),
        ("  3 1 0.3", "  2 1 0.3", ["case.m:7", "twice"]),
        ("  1 3 0 ", "  1 1 0 ", ["no root"]),
        ("0.3 0.1", "0.3", ["case.m:7", "12 numbers"]),
        ("0.3 0.1", "NaN 0.1", ["case.m:7", "PD"]),
        ("mpc.gen =", "mpc = scale_load(2, mpc);\nmpc.gen =", ["case.m:9", "not understood"]),
        ("'2'", "'1'", ["version 2"]),
        ("mpc.gen", "mpc.generators", ["mpc.gen"]),
    ],
)
def test_a_bad_case_is_reported_with_its_line(tmp_path, old, new, words):
    (tmp_path / "case.m").write_text(CASE.replace(old, new))
    expect_error('\nfeeder grid { file = "case.m" }', 2, *words, folder=tmp_path)


@pytest.mark.parametrize(
    ("row", "fields", "words"),
    [
        ("3,1,1,1", "nominal_voltage = 11 kV", ["lines.csv:4", "meshed"]),
        ("7,8,1,1", "nominal_voltage = 11 kV", ["disconnected", "7"]),
        ("7,8,1,1", "nominal_voltage = 11 kV, root = 1", ["lines.csv:4", "disconnected"]),
        ("4,3,1,1", "nominal_voltage = 11 kV", ["root = "]),
        ("4,3,1,1,50", "nominal_voltage = 11 kV, root = 1", ["lines.csv:4", "towards the root"]),
        ("3,4,,1", "nominal_voltage = 11 kV", ["lines.csv:4", "resistance"]),
        ("3,4,-1,1", "nominal_voltage = 11 kV", ["lines.csv:4", "negative"]),
        ("", "nominal_voltage = 11 kV, root = 9", ["root 9"]),
        ("", "", ["nominal_voltage"]),
    ],
)
def test_a_bad_table_is_reported_with_its_line(tmp_path, row, fields, words):
    (tmp_path / "lines.csv").write_text(LINES + row)
    expect_error(f'\nfeeder grid {{ file = "lines.csv", {fields} }}', 2, *words, folder=tmp_path)
