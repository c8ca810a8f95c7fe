import pytest
from support import compiled, entries, expect_error, solve

PARTS = """set T = 1..2
component hub { input periods: set  port load[periods]: kW }
component user {
  input periods: set
  input grid: hub
  input need[periods]: kW
  input extra: kW = 1 kW
  var power[periods]: kW
  constraint served[t in periods]: power[t] == need[t] + extra
  grid.load[t] += power[t] for t in periods
}
hub yard { periods = T }
param wanted[T]: W = {1: 2000, 2: 3000}
report total[t in T]: kW = yard.load[t]
"""
VAN = "user van { periods = T, grid = yard, need = wanted }\n"


@pytest.mark.parametrize(
    ("more", "loads"),
    [
        ("", [0, 0]),
        (VAN, [3, 4]),
        ("user van { periods = T grid = yard need[t in T] = t * 10 kW extra = 0 }", [10, 20]),
        ("user van { need = wanted, extra = 5000 W, grid = yard, periods = T }", [7, 8]),
        (VAN + "user car { periods = {2}, grid = yard, need[t in {2}] = 500 W }", [3, 5.5]),
        (VAN + "yard.load[1] += 2 * van.power[2]", [11, 4]),
        ("yard.load[1] += 1 kW for t in 1..5 if t != 3", [4, 0]),
        ("when 1 > 2 { yard.load[1] += 1 kW } else { yard.load[2] += 2 kW }", [0, 2]),
        ("hub other { periods = T }\nother.load[1] += 6 kW\nyard.load[2] += other.load[1]", [0, 6]),
        (
            "component pair { input grid: hub\n"
            "  user a { periods = 1..2, grid = grid, need[t in 1..2] = 1 kW } }\n"
            "pair both { grid = yard }\nyard.load[1] += both.a.power[2]",
            [4, 2],
        ),
    ],
)
def test_every_use_of_a_port_sees_the_total(more, loads):
    assert list(entries(solve(PARTS + more).reports["total"]).values()) == pytest.approx(loads)


def test_blocks_carry_the_names_of_their_instance():
    program = compiled(PARTS + VAN)
    assert [block.name for block in (*program.column_blocks, *program.rows)] == ["van.power", "van.served"]


def test_components_have_a_name_space_of_their_own():
    text = "param part = 4\ncomponent part { input low  var x >= low }\npart one { low = part }\nminimize part: one.x"
    assert solve(text).objective == pytest.approx(4)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("user van { periods = T, grid = yard }", ["need"]),
        ("user van { periods = T, grid = yard, need = wanted, exrta = 1 kW }", ["exrta", "extra"]),
        ("user van { periods = T, grid = yard, need = wanted, extra = 1 km }", ["km", "kW"]),
        ("user van { periods = T, grid = T, need = wanted }", ["hub"]),
        ("hub other { periods = T, periods = T }", ["periods"]),
        ("hub other { periods = 3 }", ["set"]),
        ("usr van { periods = T }", ["usr", "user"]),
        ("hub yard { periods = T }", ["yard"]),
        ("yard.load[3] += 1 kW", ["load", "3"]),
        ("yard.load[1] += 1 kWh", ["kWh", "kW"]),
        ("yard.laod[1] += 1 kW", ["laod", "load"]),
        ("wanted[1] += 1 kW", ["wanted", "port"]),
    ],
)
def test_a_wrong_use_is_reported_at_the_users_line(more, words):
    expect_error(PARTS + more, 15, *words)


@pytest.mark.parametrize(
    ("text", "word"),
    [
        (PARTS + "yard.load[1] += yard.load[1]", "load"),
        ("component nest { nest inner { } }\nnest outer { }", "nest"),
    ],
)
def test_a_cycle_is_an_error(text, word):
    expect_error(text, None, word)
