import csv

import pandapower
import pandapower.networks
import pytest
from support import ROOT, entries, shared

import evdsl

CASES = sorted(path.stem for path in (ROOT.parent / "shared/data/matpower").glob("*.m")) or ["case33bw"]


def reports(spec, **values):
    result = evdsl.load(ROOT / "specs" / spec, values).solve()
    assert result.status == "optimal" and not result.warnings
    return result.reports


def test_the_default_power_flow_is_baran_and_wus():
    found = reports("power_flow.ev")
    assert found["losses"].values == pytest.approx(202.677, abs=1e-3)
    assert found["min_voltage"].values == pytest.approx(0.91309, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_matpower_cases_agree_with_matpower_and_the_replay(case):
    folder = shared("data/matpower")
    found = {name: series.values for name, series in reports("power_flow.ev", case=str(folder / f"{case}.m")).items()}
    assert found["losses"] == pytest.approx(found["grid.ac_losses"], rel=1e-3)
    assert found["voltage"] == pytest.approx(found["grid.ac_voltage"], abs=1e-4)
    for row in csv.DictReader((folder / "power_flow.csv").read_text().splitlines()):
        if row["case"] == case:
            assert found["losses"] == pytest.approx(float(row["losses_kw"]), rel=1e-3)
            assert found["min_voltage"] == pytest.approx(float(row["min_voltage_pu"]), abs=1e-4)
            assert found["grid.ac_losses"] == pytest.approx(float(row["losses_kw"]), abs=1e-3)


@pytest.mark.slow
def test_each_hosting_capacity_brings_the_lowest_voltage_to_its_limit():
    capacity = entries(reports("hosting_capacity.ev")["capacity"])
    assert len(capacity) == 32 and capacity[18,] == pytest.approx(160.7, abs=0.05)
    net = pandapower.networks.case33bw()
    load = pandapower.create_load(net, 0, 0.0)
    for (bus,), power in capacity.items():
        net.load.loc[load, ["bus", "p_mw"]] = bus - 1, power / 1000
        pandapower.runpp(net, numba=False)
        assert net.res_bus.vm_pu.min() == pytest.approx(0.9, abs=1e-5)
