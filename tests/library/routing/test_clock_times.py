"""Windows that were written as clock times give a schedule in clock times."""

import pytest
from support import solve

from evdsl.output.report.result import report

SPEC = '''
table place key (name) {{ x: km, y: km }} = """
name,x,y
0,0,0
1,15,0
"""
table call key (stop) {{ pickup, opens: min, closes: min, service: min }} = """
stop,pickup,opens,closes,service
1,1,{opens},{closes},10
"""
network town {{ stops = place, speed = 30 km/h }}
demand riders {{ file = call, network = town }}
fleet vans {{ count = 1 }}
routing tours {{ fleet = vans, demand = riders, depot = 0, opens = 8 h }}
minimize driven: tours.distance
'''


def test_the_schedule_is_on_the_clock_only_if_the_windows_were():
    result = solve(SPEC.format(opens="9:00", closes="9:30"))
    routes = result.tables["tours.routes"]
    assert routes["arrives"].values.tolist() == ["08:30", "09:00", "09:40"]
    assert routes["leaves"].values.tolist() == ["08:30", "09:10", "09:40"]
    assert routes["arrival"].values == pytest.approx([510, 540, 580])
    assert ">09:00<" in report(result)
    assert "arrives" not in solve(SPEC.format(opens=540, closes=570)).tables["tours.routes"]
