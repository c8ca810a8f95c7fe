"""Branch and cut on Benders' master. One tree serves all rounds, where a MILP solver would start afresh for each."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field

import numpy as np

from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.backend import Outcome
from evdsl.methods.benders.rounds import Rounds

_INTEGRALITY = 1e-6
# Strong branching tries at most this many columns at a node.
_MOST_PROBES = 8
# A whole point is probed up to this many times, which may well rule it out, before all scenarios are asked.
_TRIES = 3
# The search goes on to a child whose bound is within this share of the gap above the least, as its LPs are warm.
_PLUNGE = 0.1
# A dive starts after this many nodes, or a third of those so far. It rounds fractions below the second figure down.
_NODES_PER_DIVE, _NEGLIGIBLE = 10, 0.25


@dataclass(order=True, frozen=True)
class _Node:
    bound: float
    lower: Floats = field(compare=False)
    upper: Floats = field(compare=False)
    # The column that was branched on, the side (0 is down), and how far that moved it.
    step: tuple[int, int, float] | None = field(default=None, compare=False)


class Tree:
    def __init__(self, rounds: Rounds) -> None:
        self.rounds, self.program = rounds, rounds.master.program
        self.waiting = [_Node(rounds.bound, self.program.lower, self.program.upper)]
        self.settled = math.inf
        # For each side of each column: the bound's total rise per unit moved, and the number of times it was seen.
        self.rise, self.seen = np.zeros((2, len(self.program.cost))), np.zeros((2, len(self.program.cost)))
        self.completed: set[bytes] = set()

    def search(self, most_nodes: int) -> None:
        """Take the node with the least bound, and follow its better child for as long as that looks promising."""
        rounds, node, next_dive = self.rounds, None, 0
        for count in range(most_nodes):
            if node is None and (count >= next_dive or rounds.hurried):
                next_dive = count + max(_NODES_PER_DIVE, count // 3)
                self._dive(self.waiting[0])
            children = self._visit(node or heapq.heappop(self.waiting))
            node = children[0] if children else None
            for child in children[1:]:
                heapq.heappush(self.waiting, child)
            least = min(other.bound for other in [*self.waiting[:1], *children]) if self.waiting else math.inf
            rounds.bound = max(rounds.bound, min(least, self.settled))
            if not self.waiting or rounds.closes(rounds.bound):
                return
            if node and node.bound > least + _PLUNGE * (rounds.value - least):
                heapq.heappush(self.waiting, node)
                node = None

    def _dive(self, node: _Node) -> None:
        """Look for a plan on the master alone: round up the integer that is nearest to that, until all are whole."""
        rounds, lower, upper, tries = self.rounds, node.lower.copy(), node.upper.copy(), 0
        while (outcome := rounds.relaxed(lower, upper)).point is not None and not rounds.closes(outcome.bound):
            point = np.clip(outcome.point, lower, upper)
            part = np.where(self._off(point) > _INTEGRALITY, point % 1, 0)
            if part.max() >= _NEGLIGIBLE:
                lower[np.argmax(part)] = np.ceil(point[np.argmax(part)])
            elif part.any():
                upper[part > 0] = np.floor(point[part > 0])
            elif self._settles(point, outcome.bound, tries := tries + 1):
                return

    def _visit(self, node: _Node) -> list[_Node]:
        """The node's children, the more promising first."""
        rounds, probed, tries = self.rounds, False, 0
        outcome = Outcome("optimal", None, node.bound)
        if not rounds.closes(node.bound):
            outcome = rounds.relaxed(node.lower, node.upper)
        while outcome.point is not None and not rounds.closes(outcome.bound):
            point = np.clip(outcome.point, node.lower, node.upper)
            off = self._off(point)
            if off.max() <= _INTEGRALITY and self._key(point) not in self.completed:
                self._settles(point, outcome.bound, tries := tries + 1)
            elif off.max() > _INTEGRALITY and not probed and not rounds.hurried:
                probed = True
                if not rounds.probe(point, outcome.bound):
                    continue
            elif off.any():
                self._learn(node, outcome.bound)
                # An integer that is only a little off can still let much through a large coefficient.
                return self._branch(node, outcome.bound, point, np.flatnonzero(off >= min(_INTEGRALITY, off.max())))
            else:
                break
            outcome = rounds.relaxed(node.lower, node.upper)
        self._learn(node, outcome.bound)
        self.settled = min(self.settled, max(outcome.bound, node.bound))
        return []

    def _settles(self, point: Floats, bound: float, attempt: int) -> bool:
        """Cut off a whole point by a probe, or else settle what its integers are worth."""
        if (key := self._key(point)) not in self.completed:
            if attempt <= _TRIES and not self.rounds.hurried and self.rounds.probe(point, bound):
                return False
            self.completed.add(key)
            self.rounds.complete(point)
        return True

    def _off(self, point: Floats) -> Floats:
        return np.where(self.program.integer, np.abs(point - np.rint(point)), 0)

    def _key(self, point: Floats) -> bytes:
        return (np.rint(point[self.program.integer]) + 0.0).tobytes()

    def _learn(self, node: _Node, bound: float) -> None:
        if node.step and math.isfinite(bound - node.bound):
            column, side, moved = node.step
            self.rise[side, column] += max(bound - node.bound, 0) / max(moved, 1e-3)
            self.seen[side, column] += 1

    def _branch(self, node: _Node, bound: float, point: Floats, columns: Ints) -> list[_Node]:
        """Choose by pseudocosts. A column that has none yet is tried out on the master."""
        bound, part = max(bound, node.bound), point[columns] % 1
        moved = np.array([part, 1 - part])
        untried = np.flatnonzero(self.seen[:, columns].min(axis=0) == 0)
        for column in columns[untried[np.argsort(-moved.min(axis=0)[untried], kind="stable")[:_MOST_PROBES]]]:
            for child in _children(node, bound, point, column):
                reached = self.rounds.relaxed(child.lower, child.upper).bound
                self._learn(child, min(reached, self.rounds.value, bound + abs(bound) + 1))
        rises = moved * self.rise[:, columns] / np.maximum(self.seen[:, columns], 1)
        best = int(np.argmax(np.maximum(rises, 1e-6 * rises.max() + 1e-12 * moved).prod(axis=0)))
        children = _children(node, bound, point, columns[best])
        return children if rises[0, best] < rises[1, best] else children[::-1]


def _children(node: _Node, bound: float, point: Floats, column: int) -> list[_Node]:
    below, above, part = node.upper.copy(), node.lower.copy(), point[column] % 1
    below[column], above[column] = np.floor(point[column]), np.ceil(point[column])
    return [_Node(bound, node.lower, below, (column, 0, part)), _Node(bound, above, node.upper, (column, 1, 1 - part))]
