import pytest
from scipy import stats
from support import expect_error
from support.library import folder_with, reports

STOPS = "name,x,y\na,0,0\nb,3,4\n"
DEMAND = 'network n { stops = "stops.csv" }\ndemand d { file = "d.csv", network = n }\n'


@pytest.mark.parametrize(
    ("law", "quantile"),
    [
        ("normal", stats.norm(10, 3).ppf(0.95)),
        ("uniform", stats.uniform(10 - 27**0.5, 2 * 27**0.5).ppf(0.95)),
        ("lognormal", stats.lognorm(0.29356038, scale=10 / 1.09**0.5).ppf(0.95)),
        ("poisson", stats.poisson(10).ppf(0.95)),
        ("moments", 10 + 3 * 19**0.5),
    ],
)
def test_each_law_has_its_quantile(tmp_path, law, quantile):
    folder_with(tmp_path, stops=STOPS, d="stop,pickup,dropoff,pickup_sd,dropoff_sd\na,10,6,3,4\nb,0,1,,1\n")
    spec = f"""uncertainty u {{ demand = d, law = "{law}", risk = 5 % }}
        var seats >= 0
        constraint enough: prob(u.pickup["a"] <= seats) >= 1 - u.risk
        minimize size: seats
        report needed = seats
        report margin = u.margin
        report mean = u.net_mean["a"]
        report spread = u.net_sd["a"]"""
    found = reports(DEMAND + spec, tmp_path)
    assert found["needed"] == pytest.approx(quantile)
    assert found["margin"] == pytest.approx(stats.norm.ppf(0.95) if law == "normal" else 19**0.5)
    assert (found["mean"], found["spread"]) == pytest.approx((4, 4 if law == "poisson" else 5))


def test_a_stated_variation_of_masses(tmp_path):
    spec = (
        DEMAND.replace("= n }", "= n, unit = 1 kg }")
        + 'uncertainty u { demand = d, risk = 1 %, variation = 20 % } report spread: kg = u.net_sd["a"]'
    )
    folder_with(tmp_path, stops=STOPS, d="stop,pickup,dropoff\na,15,20\n")
    assert reports(spec, tmp_path)["spread"] == pytest.approx(5)


@pytest.mark.parametrize(
    ("fields", "word"),
    [
        ("risk = 5 %", "add `variation"),
        ("variation = 20 %", "`risk`"),
        ("risk = 95 %, variation = 20 %", "probability of failure"),
        ('risk = 5 %, variation = 20 %, law = "gauss"', "gauss"),
        ('risk = 5 %, variation = 20 %, law = "poisson"', "no `variation`"),
    ],
)
def test_bad_input_is_told_at_the_users_line(tmp_path, fields, word):
    folder_with(tmp_path, stops=STOPS, d="stop,pickup\na,10\n")
    expect_error(f"{DEMAND}uncertainty u {{ demand = d, {fields} }}", 3, word, folder=tmp_path)
