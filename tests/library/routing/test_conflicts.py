"""An infeasible routing is explained in terms of stops, windows and vehicles."""

import pytest

import evdsl
from evdsl.output.causes import conflict_items

TOWN = '''
table places key (name) {{ x: km, y: km, dropoff, opens: min, closes: min }} = """
name,x,y,dropoff,opens,closes
garage,0,0,0,06:00,18:00
east,10,0,6,08:00,{closes}
west,-10,0,6,08:00,{closes}
"""
network city {{ stops = places, speed = 30 km/h }}
demand parcels {{ file = places, network = city }}
fleet vans {{ {fleet} }}
routing tours {{ fleet = vans, depot = "garage", demand = parcels }}
minimize driving: tours.distance
{more}
'''
KINDS = 'file = """\nkind,count,seats\nsmall,3,2\nlarge,1,10\n"""'


def told(fleet, closes="12:00", more=""):
    result = evdsl.loads(TOWN.format(fleet=fleet, closes=closes, more=more)).solve(backend="highs")
    assert result.status == "infeasible"
    return {item.message: item for item in conflict_items(result.conflict)}


@pytest.mark.parametrize(
    ("fleet", "closes", "words"),
    [
        ("count = 1, seats = 10", "12:00", "the fleet has only 1 vehicle"),
        ("count = 1, seats = 20", "08:10", "the fleet has only 1 vehicle"),
        (KINDS, "12:00", 'the fleet has only 1 of the kind "large"'),
    ],
)
def test_too_small_a_fleet_is_named_with_the_vehicles_that_it_lacks(fleet, closes, words):
    items = told(fleet, closes)
    assert "gives way by 1" in items[words].help
    assert not any("tours." in message for message in items)


def test_loads_that_exceed_the_whole_fleet_are_added_up():
    assert any("add up to 12, and the whole fleet carries 10" in one for one in told("count = 1, seats = 10"))
    assert not any("add up" in one for one in told(KINDS))


def test_a_window_is_given_on_the_clock_beside_the_users_own_constraint():
    items = told("count = 2, seats = 20", more='constraint late: tours.start["east"] >= 13 h')
    assert "`late`" in items and any('at "east" starts no later than 12:00' in message for message in items)
