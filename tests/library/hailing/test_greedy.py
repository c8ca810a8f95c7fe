"""The greedy policy's way to its nearest target, against a search through every path."""

import random
from collections import defaultdict

import networkx
import pytest

from evdsl.library.hailing.city import Action, Car, City
from evdsl.library.hailing.policies import _Greedy


class Streets(City):
    """Only the roads of a city. The car at node 0 may not take those that lead to a `blocked` node."""

    def __init__(self, steps, blocked):
        self.steps = {(*road, 1): count for road, count in steps.items()}
        self.exits = defaultdict(list)
        for tail, head in steps:
            self.exits[tail].append(head)
        self.blocked = blocked

    def drives(self, car, now):
        heads = [head for head in self.exits[0] if head not in self.blocked]
        return [Action("rebalance", head, head, now + self.steps[0, head, now]) for head in heads]


@pytest.mark.parametrize("seed", range(3))
def test_it_takes_the_first_road_to_the_nearest_target_and_ties_go_to_the_lower_node(seed):
    draw = random.Random(seed)
    for _ in range(100):
        steps = {(a, b): draw.randint(1, 2) for a in range(6) for b in range(6) if a != b and draw.random() < 0.35}
        blocked = {draw.randrange(6)}
        targets = set(draw.sample(range(6), draw.randint(0, 2)))
        graph = networkx.DiGraph([(a, b) for a, b in steps if a or b not in blocked])
        graph.add_nodes_from(range(6))
        ways = [
            (sum(steps[road] for road in path), target, path[0][1])
            for target in targets - {0}
            for path in networkx.all_simple_edge_paths(graph, 0, target)
        ]
        expected = min(ways)[2] if ways and 0 not in targets else 0
        assert _Greedy(Streets(steps, blocked), 0)._towards(Car(1, 1, 0, 1, 1.0), 1, targets).node == expected
