"""pandapower networks and meshed MATPOWER cases, against pandapower's own power flow. The files are synthetic."""

import json

import numpy as np
import pandapower as pp
import pytest
from pandapower.converter.pypower import from_ppc
from support import ROOT, expect_error

import evdsl

SMALL = ROOT / "benchmarks/samples/pandapower/small.json"
MOST = "var p: kW >= 0\ngrid.load[{}, 1] += p\nmaximize most: p"


def many_parts():
    net = pp.create_empty_network()
    high, medium, low = pp.create_bus(net, 110), pp.create_buses(net, 6, 20), pp.create_bus(net, 10)
    pp.create_ext_grid(net, high, 1.02)
    pp.create_transformer3w(net, high, medium[0], low, "63/25/38 MVA 110/20/10 kV")
    pp.create_switch(net, medium[0], medium[1], "b")
    for tail, head in ((1, 2), (2, 3), (1, 3), (3, 4), (4, 2), (4, 5)):
        pp.create_line(net, medium[tail], medium[head], 3, "NA2XS2Y 1x95 RM/25 12/20 kV", parallel=1 + (head == 2))
    pp.create_switch(net, medium[2], 4, "l", closed=False)
    net.line.loc[5, "in_service"] = False
    pp.create_load(net, medium[3], 2, 0.6, const_z_p_percent=40, const_i_q_percent=50, scaling=0.8)
    pp.create_load(net, low, 5, 1)
    pp.create_sgen(net, medium[4], 0.7)
    pp.create_shunt(net, medium[4], -0.3)
    pp.create_gen(net, medium[2], 0.5, 1.01)
    return net


@pytest.mark.slow
def test_a_network_of_many_parts_is_loaded_to_its_first_rating(tmp_path):
    net = many_parts()
    pp.to_json(net, str(tmp_path / "net.json"))
    result = evdsl.loads('feeder grid { file = "net.json", profile = 0.5 }\n' + MOST.format(5), folder=tmp_path).solve()
    net.load.scaling *= 0.5
    pp.create_load(net, 5, result.objective / 1000)
    pp.runpp(net, numba=False)
    assert net.res_line.loading_percent.max() == pytest.approx(100, abs=1e-3)
    assert result.reports["grid.ac_voltage"].values == pytest.approx(net.res_bus.vm_pu.dropna().values, abs=1e-7)
    assert result.reports["grid.ac_supply"].values == pytest.approx(1000 * net.res_ext_grid.p_mw.values, rel=1e-6)
    losses = net.res_line.pl_mw.sum() + net.res_trafo3w.pl_mw.sum()
    assert result.reports["grid.ac_losses"].values == pytest.approx(1000 * losses, rel=1e-6)
    assert "such as 6" in result.warnings[0].message


def test_classes_that_a_file_names_are_not_imported(tmp_path, monkeypatch):
    (tmp_path / "named_in_file.py").write_text(f"open({str(tmp_path / 'imported')!r}, 'w')\nclass Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "named_in_file", "_class": "Thing", "_object": "{}"}
    document = json.loads(SMALL.read_text())
    table = json.dumps({"columns": ["object"], "index": [0], "data": [[thing]]})
    document["_object"] |= {"name": thing, "controller": {"_class": "DataFrame", "_object": table, "dtype": {}}}
    (tmp_path / "net.json").write_text(json.dumps(document))
    result = evdsl.loads('feeder grid { file = "net.json" }', folder=tmp_path).solve()
    assert result.has_plan and "1 controller" in result.warnings[0].message
    assert not (tmp_path / "imported").exists()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"_object": {', '"_object": {{', ["net.json:4", "not valid JSON"]),
        ("pandapowerNet", "other", ["not a pandapower network"]),
        ('\\"data\\"', '\\"dada\\"', ["table `bus`", "damaged"]),
        ("0.731", "7310", ["does not converge"]),
        ("r_ohm_per_km", "r", ["r_ohm_per_km"]),
    ],
)
def test_a_damaged_network_gets_a_located_error(tmp_path, old, new, words):
    assert old in SMALL.read_text()
    (tmp_path / "net.json").write_text(SMALL.read_text().replace(old, new))
    expect_error('\nfeeder grid { file = "net.json" }', 2, *words, folder=tmp_path)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_meshed_matpower_case_with_a_voltage_controlled_bus(tmp_path):
    kinds = ((1, 3, 0, 0), (2, 1, 2, 0.3), (3, 2, 1, 0), (4, 1, 0.5, 0))
    ends = ((1, 2, 0.98, 0), (2, 3, 0, 0.01), (1, 3, 0, 0), (2, 4, 0, 0), (2, 4, 0, 0))
    case = {
        "bus": [[name, kind, load, 0.2, 0, shunt, 1, 1, 0, 11, 1, 1.1, 0.95] for name, kind, load, shunt in kinds],
        "gen": [[bus, mw, 0, 99, -99, held, 100, 1, 99, 0] + [0] * 11 for bus, mw, held in ((1, 0, 1), (3, 0.4, 0.99))],
        "branch": [[tail, head, 0.03, 0.06, b, 0, 0, 0, tap, 0, 1, -360, 360] for tail, head, tap, b in ends],
    }
    written = {name: ";\n".join(" ".join(map(str, row)) for row in rows) for name, rows in case.items()}
    (tmp_path / "a.m").write_text("mpc.baseMVA = 10;\n" + "".join(f"mpc.{k} = [{v}];\n" for k, v in written.items()))
    result = evdsl.loads('feeder grid { file = "a.m", dispatch = false }\n' + MOST.format(4), folder=tmp_path).solve()
    net = from_ppc({"baseMVA": 10, "version": "2", **{name: np.array(rows, float) for name, rows in case.items()}})
    pp.create_load(net, 4, result.objective / 1000)
    pp.runpp(net, numba=False, trafo_model="pi")
    assert net.res_bus.vm_pu.min() == pytest.approx(0.95, abs=2e-6)
    assert result.reports["grid.ac_supply"].values == pytest.approx(1000 * net.res_ext_grid.p_mw.values, rel=1e-6)
    expect_error('feeder grid { file = "a.m", flow = "socp" }', 1, "meshed", '"ac"', folder=tmp_path)
