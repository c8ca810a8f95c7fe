import itertools

import numpy as np
import pytest
from support import expect_error
from support.library import reports

from evdsl.library.transport.centres import medoids

VILLAGES = '''
table place key (name) { x: km, y: km, people } = """
name,x,y,people
a,0,0,1
b,1,0,1
c,2,0,1
d,50,0,1
e,51,0,9
"""
table point key (name) { x: km, y: km } = rows(place, place.x, place.y)
network land { stops = point, speed = 30 km/h }
param people[p in place] = place.people[p]
'''


def test_each_group_gets_its_weighted_middle_and_the_busier_comes_first():
    text = (
        "table hub key (rank) { node: text } = central_places(people, land.time, 2)\nreport at[n in hub] = hub.node[n]"
    )
    assert reports(VILLAGES + text)["at"] == {1: "e", 2: "b"}


def test_there_are_no_more_centres_than_places():
    text = "table hub key (rank) { node: text } = central_places(people, land.time, 9)\nreport n = count(hub)"
    assert reports(VILLAGES + text)["n"] == 5


@pytest.mark.parametrize("arguments", ["people, land.time, 0", "people, people, 2", "people, land.time, 1.5"])
def test_bad_arguments_are_refused(arguments):
    text = f"table hub key (rank) {{ node: text }} = central_places({arguments})\nreport n = count(hub)"
    expect_error(VILLAGES + text, None, "`central_places` takes")


@pytest.mark.parametrize("seed", range(5))
def test_no_single_swap_improves_the_centres(seed):
    generator = np.random.default_rng(seed)
    points, weight = generator.random((15, 2)), generator.random(15)
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    chosen = medoids(apart, weight, 4).tolist()
    swaps = ([*kept, other] for kept in itertools.combinations(chosen, 3) for other in range(15))
    assert min(apart[swap].min(axis=0) @ weight for swap in swaps) == pytest.approx(apart[chosen].min(axis=0) @ weight)
