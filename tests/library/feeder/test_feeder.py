"""The feeder in use: its limits, its ports and its replay, against pandapower and figures worked by hand."""

import copy
import functools
import itertools
import math

import pandapower
import pandapower.networks
import pytest
from support import entries, expect_error

import evdsl

ONE_LINE = '''
table wires {{ from: text, to: text, resistance: ohm, reactance: ohm, rating?: kVA }} = """
from,to,resistance,reactance,rating
a,b,2,1,{rating}
"""
feeder grid {{ file = wires, nominal_voltage = 10 kV, {fields} }}
var extra: kW >= 0
grid.load["b", 1] += extra
'''


def solved(text, **options):
    result = evdsl.loads(text).solve(**options)
    assert result.status == "optimal" and result.check.passed
    return result


def most_on_one_line(fields, rating="", more=""):
    return solved(ONE_LINE.format(fields=fields, rating=rating) + more + "\nmaximize most: extra")


def most_at_bus_18(fields):
    return solved(f"""feeder grid {{ file = "ieee33", {fields} }}
        var extra: kW >= 0
        grid.load[18, 1] += extra
        maximize most: extra""")


case33bw = functools.cache(pandapower.networks.case33bw)


@functools.cache
def reference(extra=0.0, scale=1.0, added=()):
    net = copy.deepcopy(case33bw())
    net.load.scaling = scale
    net.line.loc[list(added), "parallel"] = 2
    pandapower.create_load(net, 17, extra / 1000)
    pandapower.runpp(net, numba=False)
    return net


def test_bus_18_takes_what_brings_it_to_its_limit():
    result = most_at_bus_18('flow = "socp"')
    net = reference(result.objective)
    assert result.objective == pytest.approx(160.7, abs=0.05)
    assert net.res_bus.vm_pu.min() == pytest.approx(0.9, abs=1e-6)
    assert not result.warnings
    currents = entries(result.reports["grid.ac_current"])
    assert currents[15, 16, 1] == pytest.approx(1000 * net.res_line.i_ka[14])


def test_the_replay_names_the_bus_where_lindistflow_hides_a_low_voltage():
    result = most_at_bus_18("")
    (fault,) = result.replay_faults
    assert result.size.cones == 0
    assert f"bus 18 at {reference(result.objective).res_bus.vm_pu.min():.6g} p.u." in fault.message
    assert "LinDistFlow" in fault.help and fault.span.line == 1


@pytest.mark.parametrize("flow", ["socp", "ac"])
def test_a_slack_cone_hides_no_high_voltage(flow):
    result = evdsl.loads(f"""feeder grid {{ file = "ieee33", flow = "{flow}", voltage = [0.9, 1.02] }}
        var sun: kW in [0, 3000]
        grid.load[18, 1] += -sun
        maximize most: sun""").solve()
    assert result.status == "feasible" and result.bound > result.objective and not result.warnings
    assert reference(-result.objective).res_bus.vm_pu.max() == pytest.approx(1.02, abs=1e-5)


def test_limits_that_are_not_enforced_are_still_replayed():
    result = solved("""feeder grid { file = "ieee33", enforce_limits = false, periods = 1..3,
          profile = {1: 1, 2: 1.5, 3: 10}, current_limit = {(2, 1): 250 A}, supply_limit = 5 MW }""")
    said = " ".join(fault.message for fault in result.replay_faults)
    for words in ("no solution in period 3", "voltage at bus 18", "current on line 1-2", "supply at bus 1"):
        assert words in said
    loading = entries(result.reports["grid.ac_loading"])
    assert loading[1, 2, 2] == pytest.approx(100 * reference(scale=1.5).res_line.i_ka[0] / 0.25)
    assert math.isnan(loading[1, 2, 3])


def test_the_power_flow_has_a_solution_up_to_the_nose():
    # With a load at unity power factor, a line carries at most V^2 / (2 (|Z| + R)).
    nose = 1e5 / (2 * (math.sqrt(5) + 2))
    for share, collapses in ((0.999, False), (1.001, True)):
        result = most_on_one_line("enforce_limits = false", more=f"constraint cap: extra <= {share * nose} kW")
        assert any("collapses at bus" in fault.message for fault in result.replay_faults) == collapses


@pytest.mark.parametrize(
    ("fields", "rating", "apparent"),
    [("", 500, 500), ("current_limit = 30 A", "", math.sqrt(3) * 300), ("supply_rating = 400 kVA", "", 400)],
)
def test_limits_on_apparent_power_and_current(fields, rating, apparent):
    reactive = 'grid.reactive_load["b", 1] += 200 kvar'
    linear = most_on_one_line(fields, rating, reactive)
    assert linear.size.cones == linear.size.integers == 0
    assert apparent * math.cos(math.pi / 24) <= math.hypot(linear.objective, 200) <= apparent

    exact = most_on_one_line(f'{fields} flow = "socp"', rating, reactive)
    lost = apparent**2 / 1e5
    assert math.hypot(exact.objective + 2 * lost, 200 + lost) == pytest.approx(apparent, rel=1e-5)
    assert not exact.replay_faults


def test_a_supply_limit_counts_losses_only_in_the_cone_model():
    assert most_on_one_line("supply_limit = 1 MW").objective == pytest.approx(1000)
    assert most_on_one_line('supply_limit = 1 MW, flow = "socp"').objective == pytest.approx(980, abs=0.01)


def test_scenarios_scale_the_loads():
    result = solved("""set Days = {"calm", "busy"}
        scenarios Days
        feeder grid { file = "ieee33", flow = "socp", periods = Days, profile = {"calm": 0.5, "busy": 1.1} }
        minimize lost: expect(grid.losses[d] for d in Days)""")
    expected = [1000 * reference(scale=scale).res_line.pl_mw.sum() for scale in (0.5, 1.1)]
    assert result.objective == pytest.approx(sum(expected) / 2, rel=1e-5)
    assert result.reports["grid.ac_losses"].values == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("load", "rating"), [(4000, ""), (6000, ""), (12000, ""), (1200, 500), (900, 500)])
def test_expansion_adds_the_fewest_parallel_lines(load, rating):
    text = ONE_LINE.format(fields="supply_limit = 1 MW", rating=rating)
    result = solved(f"""{text}
        feeder_expansion works {{ feeder = grid }}
        constraint served: extra == {load} kW
        minimize cost: 1 USD * works.total_lines + 1 USD/kVA * works.total_supply""")
    circuits = math.ceil(max(2 * 2 * load / 1e5 / (1 - 0.81), load / (rating or math.inf)))
    assert result.objective == pytest.approx(circuits - 1 + max(0, load - 1000))


@pytest.mark.parametrize("flow", ["lindistflow", "socp"])
@pytest.mark.parametrize("enforce", ["true", "false"])
def test_the_replay_uses_the_added_lines(flow, enforce):
    result = solved(f"""feeder grid {{ file = "ieee33", flow = "{flow}", enforce_limits = {enforce} }}
        feeder_expansion works {{ feeder = grid, most_lines = {{(2, 3): 1, (5, 6): 1, (2, 19): 1}} }}
        constraint budget: works.total_lines <= 2
        maximize far_end: grid.voltage_squared[18, 1] - grid.losses[1] / 10 MW""")
    net = max(
        (reference(added=pair) for pair in itertools.combinations((1, 4, 17), 2)), key=lambda n: n.res_bus.vm_pu[17]
    )
    assert result.reports["grid.ac_voltage"].values == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
    if flow == "socp":
        assert result.variables["grid.voltage_squared"].values == pytest.approx(net.res_bus.vm_pu**2, abs=1e-4)


def test_a_battery_in_a_users_file_couples_to_the_feeder(tmp_path):
    (tmp_path / "battery.ev").write_text("""
        component battery {
          input grid: feeder
          input bus: text
          input size: kWh
          var power[grid.periods]: kW
          var stored[grid.periods]: kWh in [0, size]
          constraint kept[t in grid.periods]: stored[t] == stored[t - 1] ?? 0 + power[t] * 1 h
          grid.load[bus, t] += power[t] for t in grid.periods
        }""")
    (tmp_path / "main.ev").write_text("""
        import "battery.ev"
        feeder grid { file = "ieee33", periods = 1..2, profile = {1: 0.5, 2: 1} }
        battery store { grid = grid, bus = 18, size = 300 kWh }
        var peak: kW
        constraint highest[t in grid.periods]: grid.supply[1, t] <= peak
        minimize shaved: peak""")
    result = evdsl.load(tmp_path / "main.ev").solve()
    assert result.objective == pytest.approx(3715 - 300)
    assert entries(result.reports["grid.ac_voltage"])[18, 2] == pytest.approx(reference(-300).res_bus.vm_pu[17])


@pytest.mark.parametrize(
    ("field", "words"),
    [
        ('flow = "dc"', ["lindistflow", "dc"]),
        ("voltage = [1.1, 0.9]", ["[low, high]"]),
        ("voltage = [90, 110]", ["p.u."]),
        ("voltage = 0.9", []),
        ("voltage = [0.9 kV, 1.1 kV]", []),
        ("voltge = [0.9, 1.1]", ["voltage"]),
        ("supply_limit = 5000", ["supply_limit"]),
        ("current_limit = 100 kW", ["current_limit"]),
        ("current_limit = -1 A", ["above 0"]),
        ("current_limit = {(1, 9): 100 A}", ["9"]),
        ("nominal_voltage = 11 kV", ["table of lines"]),
        ("profile = {2: 1}", []),
        ('enforce_limits = "no"', []),
    ],
)
def test_a_bad_field_is_reported_at_the_users_line(field, words):
    assert not expect_error(f'\nfeeder grid {{ file = "ieee33", {field} }}', 2, *words).span.source.library


def test_a_missing_or_misspelt_file():
    expect_error("feeder grid { }", 1, "lacks the field `file`")
    expect_error('feeder grid { file = "ieee 33" }', 1, "did you mean `ieee33`")
    expect_error('feeder grid { file = "absent.m" }', 1, "not found")
