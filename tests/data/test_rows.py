import pytest
from support import expect_error, solve


def test_rows_keep_units_text_and_missing_entries():
    result = solve("""param far[1..3]: m = {1: 500, 3: 1500}
        table t key (n) { length: km, owner: text } = rows(1..3, far, "city")
        report total = sum(t.length[n] ?? 10 km for n in t if t.owner[n] == "city")""")
    assert result.series("total").values.item() == pytest.approx(12)


@pytest.mark.parametrize(
    ("arguments", "word"),
    [("1..2", "1 value"), ("1..2, 5 kW", "a power"), ('1..2, "far"', "numbers"), ("1..2, 1..2", "indices")],
)
def test_rows_refuse_what_does_not_fit(arguments, word):
    expect_error(f"table t key (n) {{ length: km }} = rows({arguments})", 1, word)
