import pytest
from support import expect_error
from support.library import folder_with, reports


def test_identical_vehicles():
    found = reports("""
        fleet f { count = 3, seats = 14, battery = 75 kWh, reserve = 10 %, start = 80 %, consumption = 280 Wh/km }
        param k = f.kind[3]
        report vehicles = f.vehicles
        report flags = f.electric and not f.mixed
        report seats = f.capacity[k]
        report usable = f.starting[k] - f.lowest[k]
        report drive = f.per_distance[k] * 100 km + f.per_time[k] * 2 h
        report effort[n in f.Knots] = f.knot_effort[n]""")
    assert list(found["vehicles"]) == [1, 2, 3]
    assert [found[name] for name in ("flags", "seats", "usable", "drive")] == pytest.approx([1, 14, 52.5, 28])
    assert found["effort"] == {1: 0, 2: 1}


def test_without_a_battery_or_seats_there_is_no_limit():
    found = reports("""fleet f { count = 1 }
        report electric = f.electric
        report seats = f.capacity[f.kind[1]] ?? -1""")
    assert (found["electric"], found["seats"]) == (False, -1)


def test_fields_fill_in_for_a_mixed_fleet(tmp_path):
    folder_with(tmp_path, kinds="Type,Count,Payload [t],Battery,Efficency\ntruck,2,3,200,90\nspare,0,1,,\nvan,1,,,\n")
    found = reports(
        """fleet f { file = "kinds.csv", payload = 800 kg, battery = 60 kWh, power_use = 9 kW }
        report kind[v in f.vehicles] = f.kind[v]
        report load[k in f.kinds] = f.capacity[k]
        report full[k in f.kinds] = f.full[k]""",
        tmp_path,
    )
    assert found["kind"] == {1: "truck", 2: "truck", 3: "van"}
    assert found["load"] == {"truck": 3000, "spare": 1000, "van": 800}
    assert found["full"] == {"truck": 200, "spare": 60, "van": 60}
    assert "`Efficency` is ignored" in found["warnings"]


@pytest.mark.parametrize("curve", ["(0 %, 100 %), (80 %, 50 %)", "(80 %, 50 %), (100 %, 0 %)"])
def test_effort_is_the_integral_of_the_curve(curve):
    found = reports(f"""fleet f {{ count = 1, curve = [{curve}] }}
        report charge[n in f.Knots] = f.knot_charge[n]
        report effort[n in f.Knots] = f.knot_effort[n]""")
    assert found["charge"] == pytest.approx({1: 0, 2: 80, 3: 100})
    assert found["effort"] == pytest.approx({1: 0, 2: 0.8, 3: 1.2})


@pytest.mark.parametrize(
    ("fields", "word"),
    [
        ("seats = 4", "`count`"),
        ("count = 2.5", "whole number"),
        ("count = 2 kW", "plain number"),
        ("count = 1, seats = 4 kg", "plain number"),
        ("count = 1, batery = 5 kWh", "`battery`"),
        ("count = 1, battery = 75", "75 kWh"),
        ("count = 1, battery = 75 kW", "energy"),
        ("count = 1, battery = 75 kWh", "consumption"),
        ("count = 1, reserve = 10", "below 100 %"),
        ("count = 1, reserve = 30 %, start = 20 %", "`start`"),
        ("count = 1, seats = 4, payload = 1 t", "not both"),
        ("count = 1, curve = [(50 %, 100 %), (20 %, 50 %)]", "rise"),
        ("count = 1, curve = [(50 %, 0 %)]", "above 0"),
        ("count = 1, curve = [(50 %, 20 kW)]", "pairs"),
        ('file = "negative.csv"', "negative.csv:3"),
        ('file = "fraction.csv"', "percentage"),
    ],
)
def test_bad_input_is_told_at_the_users_line(tmp_path, fields, word):
    folder_with(tmp_path, negative="kind,seats\na,4\nb,-4\n", fraction="kind,efficiency\na,0.9\n")
    expect_error(f"\nfleet f {{ {fields} }}", 2, word, folder=tmp_path)


@pytest.mark.parametrize("heading", ["Efficiency (mi/kWh)", "Consumption [mile/kWh]", "economy (miles per kWh)"])
def test_miles_per_kwh_are_read_as_a_consumption(tmp_path, heading):
    folder_with(tmp_path, kinds=f"Vehicle,Qty,Battery (kWh),{heading}\nvan,3,68,2\n")
    found = reports(
        'fleet f { file = "kinds.csv" } report vans = count(f.vehicles) report use = f.per_distance["van"] * 10 mile',
        tmp_path,
    )
    assert (found["vans"], found["use"], found["warnings"]) == (3, pytest.approx(5), "")
