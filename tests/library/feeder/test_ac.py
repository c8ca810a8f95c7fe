"""Plans that hold on the AC power flow, on radial feeders: against pandapower and the two-bus equations."""

import copy
import functools
import math

import numpy as np
import pandapower
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize_scalar
from support import expect_error

import evdsl
from evdsl.output.causes import conflict_items
from evdsl.output.documents import result_document
from evdsl.output.folder import write_folder

WIRE = '''table wire key (from, to) {{ r: ohm, x: ohm, p: kW, rating?: kVA }} = """
from,to,r,x,p,rating
1,2,5,5,{load},{rating}
"""
feeder grid {{ file = wire, nominal_voltage = 10 kV, {fields} }}
'''


def wire(fields, rest, load=0, rating=""):
    return evdsl.loads(WIRE.format(fields=fields, load=load, rating=rating) + rest).solve()


def two_buses(kw, circuits=1):
    """The far voltage and the losses in kW, for a load at unity power factor behind 5 + 5j ohm at 10 kV."""
    drop = 0.05 * kw / 1000 / circuits
    squared = 0.5 - drop + math.sqrt((0.5 - drop) ** 2 - 2 * drop**2)
    return math.sqrt(squared), drop * kw / squared


@pytest.mark.parametrize("flow", ["ac", "socp"])
def test_a_negative_price_invents_no_losses(flow):
    result = wire(
        f'flow = "{flow}", periods = 1..2',
        """param price[1..2]: EUR/kWh = {1: -0.05, 2: 0.3}
        var power[1..2]: kW in [0, 1000]
        grid.load[2, t] += power[t] for t in 1..2
        constraint filled: power[1] + power[2] == 1200 kW
        minimize bill: sum(price[t] * grid.supply[1, t] * 1 h for t in 1..2)
        report lost[t in 1..2] = grid.losses[t]""",
    )
    assert result.status == "feasible" and result.bound < result.objective and not result.warnings
    assert result.variables["power"].values == pytest.approx([1000, 200], abs=1e-3)
    assert result.reports["lost"].values == pytest.approx([two_buses(1000)[1], two_buses(200)[1]], rel=1e-5)


def test_tangents_prove_an_optimum_with_a_linear_model():
    result = wire('flow = "ac"', "var p: kW >= 0\ngrid.load[2, 1] += p\nmaximize most: p")
    assert result.status == "optimal" and result.size.cones == 0
    assert result.objective == pytest.approx(brentq(lambda kw: two_buses(kw)[0] - 0.9, 0, 3000), rel=1e-5)


@pytest.mark.parametrize("fields", ["supply_rating = 700 kVA", f"current_limit = {70 / math.sqrt(3)} A", ""])
def test_apparent_power_and_current_are_met_exactly(fields):
    rest = "var p: kW >= 0\ngrid.load[2, 1] += p\nmaximize most: p"
    result = wire(f'flow = "ac", {fields}', rest, rating="" if fields else 700)
    lost = two_buses(result.objective)[1]
    assert math.hypot(result.objective + lost, lost) == pytest.approx(700, rel=1e-5)


@pytest.mark.slow
def test_an_optimum_between_two_vertices_is_found():
    # The least losses lie inside the range of splits, where a linear model has no vertex.
    result = wire(
        'flow = "ac", periods = 1..2, voltage = [0.8, 1.2]',
        """var power[1..2]: kW in [0, 2000]
        grid.load[2, t] += power[t] for t in 1..2
        constraint filled: power[1] + power[2] == 2000 kW
        constraint heated[t in 1..2]: grid.losses[t] >= 20 kW
        minimize lost: grid.losses[1] + 2 * grid.losses[2]""",
    )
    best = minimize_scalar(lambda kw: two_buses(kw)[1] + 2 * two_buses(2000 - kw)[1], bounds=(700, 1380))
    assert result.objective == pytest.approx(best.fun, rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("least", "status"), [(1070, "feasible"), (1090, "infeasible")])
def test_a_narrow_window_below_the_high_voltage_limit(least, status):
    rest = f"var sun: kW in [{least}, 5000]\ngrid.load[2, 1] += -sun\nmaximize most: sun"
    result = wire('flow = "ac", voltage = [0.95, 1.05]', rest)
    assert result.status == status
    if result.has_plan:
        assert two_buses(-result.objective)[0] == pytest.approx(1.05, abs=1e-6)
    else:
        assert "not a proof" in result.notes[0].message


@pytest.mark.parametrize("method", ["direct", "benders"])
def test_a_reinforcement_that_lindistflow_misses(method):
    rest = f"""feeder_expansion works {{ feeder = grid }}
        grid.load[2, s] += s * 900 kW for s in S
        minimize cost: 1 USD * works.total_lines
        solve {{ method = "{method}" }}"""
    assert two_buses(1800)[0] < 0.9 < two_buses(1800, 2)[0]
    for flow, lines in (("lindistflow", 0), ("ac", 1)):
        text = "set S = 1..2\nscenarios S\n" + WIRE.format(fields=f'flow = "{flow}", periods = S', load=0, rating="")
        result = evdsl.loads(text + rest).solve()
        assert (result.status, result.objective, bool(result.replay_faults)) == ("optimal", lines, not lines)


def test_a_rolling_plan_holds():
    result = wire(
        'flow = "ac", periods = 1..4',
        """set T = 1..4
        var p[T]: kW >= 0
        grid.load[2, t] += p[t] for t in T
        maximize most: sum(p[t] for t in T)
        solve { method = "rolling", over = T, window = 2 }""",
    )
    assert [two_buses(kw)[0] for kw in result.variables["p"].values] == pytest.approx([0.9] * 4, abs=1e-6)


@pytest.mark.slow
def test_the_headline_says_that_lindistflow_fails(tmp_path):
    result = wire("", "var p: kW >= 0\ngrid.load[2, 1] += p\nmaximize most: p")
    headline = 'it fails the AC power flow of `grid`; use `flow = "ac"`'
    assert result_document(result)["headline"] == f"optimal, but {headline}"
    write_folder(result, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "But it fails the AC power flow" in page and "Lowest voltages on the feeder" in page
    assert result_document(wire("", "", load=100))["headline"] == "optimal"


@pytest.mark.slow
@pytest.mark.parametrize("flow", ["lindistflow", "socp", "ac"])
@pytest.mark.parametrize(
    ("fields", "words", "unit"),
    [
        ("voltage = [0.96, 1.1]", "lower voltage limit of `grid`, 0.96 p.u., at bus 2 in period 1", "p.u."),
        ("current_limit = 40 A", "current limit of `grid`, 40 A, on line 1-2 in period 1", "A"),
        ("supply_limit = 900 kW", "supply limit of `grid`, 900 kW, at bus 1 in period 1", "kW"),
    ],
)
def test_a_conflict_is_told_in_the_users_units(flow, fields, words, unit):
    result = wire(f'flow = "{flow}", {fields}', "", load=1000)
    voltage, lost = two_buses(1000)
    needed = {"p.u.": 0.96 - voltage, "A": 100 / math.sqrt(3) / voltage - 40, "kW": 100 + lost}[unit]
    (limit,) = (one for one in result.conflict if words in one.description)
    assert limit.unit == unit and limit.move == pytest.approx(
        needed, rel=1e-3 if limit.enough and flow == "socp" else 0.4
    )
    told = list(conflict_items(result.conflict))
    assert not any("squared" in one.message or one.labels or one.span.source.library for one in told)


def test_unequal_cables_share_the_current_and_the_first_full_one_limits(tmp_path):
    rows = "from,to,length [m],r [ohm/km],x [ohm/km],ampacity\n1,2,7500,1,1,20\n1,2,15000,1,1,100\n"
    (tmp_path / "lines.csv").write_text(rows)
    text = """feeder grid { file = "lines.csv", nominal_voltage = 10 kV, flow = "ac" }
        var p: kW >= 0
        grid.load[2, 1] += p
        maximize most: p"""
    result = evdsl.loads(text, folder=tmp_path).solve()
    # The shorter cable takes two thirds.
    assert result.objective / two_buses(result.objective)[0] / math.sqrt(300) == pytest.approx(30, rel=1e-5)
    (tmp_path / "lines.csv").write_text("from,to,r_per_km,x_per_km\n1,2,1,1\n")
    expect_error(text, 1, "lines.csv:2", "`length`", folder=tmp_path)


def test_an_open_line_to_a_loaded_bus_is_still_refused(tmp_path):
    (tmp_path / "lines.csv").write_text("from,to,r,x,p,status\n1,2,1,1,5,1\n2,3,1,1,5,0\n")
    expect_error('feeder grid { file = "lines.csv", nominal_voltage = 10 kV }', 1, "disconnected", folder=tmp_path)


@st.composite
def small_feeders(draw):
    def numbers(low, high, count):
        return draw(st.lists(st.integers(low, high), min_size=count, max_size=count))

    size = draw(st.integers(2, 6))
    parents = [draw(st.integers(0, bus - 1)) for bus in range(1, size + 1)]
    lines = list(zip(parents, range(1, size + 1), *(numbers(1, 4, size) for _ in "rx"), numbers(0, 150, size)))
    prices = [-draw(st.integers(1, 20)), *numbers(-20, 30, 1), draw(st.integers(1, 30))]
    return lines, prices, *numbers(1, size, 2), draw(st.booleans())


@pytest.mark.slow
@pytest.mark.parametrize("flow", ["ac", "socp", "meshed"])
@settings(max_examples=8)
@given(case=small_feeders())
def test_every_plans_figures_are_pandapowers(tmp_path, flow, case):
    lines, prices, depot, farm, exports = case
    net = copy.deepcopy(empty_network())
    pandapower.create_buses(net, len(lines) + 1, 10.0)
    pandapower.create_ext_grid(net, 0)
    ties = [(0, len(lines), 6, 6, 0)] * (flow == "meshed")
    for tail, head, r, x, load in (*lines, *ties):
        pandapower.create_line_from_parameters(net, tail, head, 1, r, x, 0, 10)
        pandapower.create_load(net, head, load / 1000, load / 4000)
    pandapower.to_json(net, str(tmp_path / "net.json"))
    rows = "".join(f"{tail},{head},{r},{x},{load},{load / 4}\n" for tail, head, r, x, load in lines)
    (tmp_path / "lines.csv").write_text("from,to,r,x,p,q\n" + rows)
    source = '"net.json"' if ties else f'"lines.csv", nominal_voltage = 10 kV, flow = "{flow}"'
    result = evdsl.loads(
        f"""set T = 1..3
        param price[T]: EUR/MWh = {dict(enumerate(prices, 1))}
        feeder grid {{ file = {source}, periods = T, voltage = [0.8, 1.03] }}
        var charging[T]: kW in [0, 300]
        var sun[T]: kW in [0, 3000]
        grid.load[{depot}, t] += charging[t] for t in T
        grid.load[{farm}, t] += -sun[t] for t in T
        constraint filled: sum(charging[t] for t in T) == 400 kW
        constraint exported[t in T]: grid.supply[0, t] >= {-5000 * exports} kW
        minimize bill: sum(price[t] * grid.supply[0, t] * 1 h for t in T)
        report lost[t in T] = grid.losses[t]
        report bought[t in T] = grid.supply[0, t]
        report voltage[t in T, b in 0..{len(lines)}] = sqrt(grid.voltage_squared[b, t])""",
        folder=tmp_path,
    ).solve(brief=True)
    assert result.has_plan and not result.replay_faults
    added = [pandapower.create_load(net, bus, 0) for bus in (depot, farm)]
    bill = 0
    for t, price in enumerate(prices):
        powers = result.variables["charging"].values[t], -result.variables["sun"].values[t]
        net.load.loc[added, "p_mw"] = np.array(powers) / 1000
        pandapower.runpp(net, numba=False, tolerance_mva=1e-10)
        bought = net.res_ext_grid.p_mw.sum()
        assert result.reports["lost"].values[t] == pytest.approx(1000 * net.res_line.pl_mw.sum(), abs=1e-2)
        assert result.reports["bought"].values[t] == pytest.approx(1000 * bought, abs=1e-2)
        assert result.reports["voltage"].values.reshape(3, -1)[t] == pytest.approx(net.res_bus.vm_pu.values, abs=1e-6)
        assert net.res_bus.vm_pu.max() <= 1.03 + 1e-5 and bought >= -5 * exports - 1e-5
        bill += price * bought
    assert result.objective == pytest.approx(bill, abs=1e-3)


empty_network = functools.cache(pandapower.create_empty_network)


def test_a_current_limit_may_be_headed_as_in_pandapower(tmp_path):
    (tmp_path / "lines.csv").write_text("from,to,r,x,max_i_ka\n1,2,1,1,0.25\n")
    text = """feeder grid { file = "lines.csv", nominal_voltage = 10 kV }
        report limit: A = grid.line.current_limit[1, 2]"""
    assert evdsl.loads(text, folder=tmp_path).solve().series("limit").values.item() == pytest.approx(250)


def test_the_limit_that_stops_a_load_is_named():
    rest = "var drawn: kW >= 0 grid.load[2, 1] += drawn maximize most: drawn"
    fields = 'flow = "ac", voltage = [0.9, 1.1]'
    (weak,), (thin,) = (wire(fields, rest, rating=rating).reports["grid.ac_at_limit"].values for rating in ("", 500))
    assert (weak, thin) == ("the voltage at bus 2, at least 0.9 p.u.", "the flow on line 1-2, at most 500 kVA")
    assert not len(wire(fields, "", load=100).reports["grid.ac_at_limit"].values)


def test_a_load_on_an_unknown_bus_lists_the_buses():
    with pytest.raises(evdsl.SpecError) as caught:
        wire('flow = "ac"', 'grid.load["Main Street", 1] += 5 kW')
    assert caught.value.diagnostics[0].help == "in the place of Main Street, it has 1, 2"
