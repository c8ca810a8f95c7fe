"""The passes, in the order in which they run."""

from collections import Counter
from collections.abc import Callable, Sequence

from evdsl.ir.problem import Problem
from evdsl.ir.result import Applied, Kind
from evdsl.passes import chance
from evdsl.passes.bounds.propagation import propagate
from evdsl.passes.conic import cones, reverse_norms, squares
from evdsl.passes.logic import implication, maximum, piecewise, tail_mean
from evdsl.passes.monotonicity import find_monotonicity
from evdsl.passes.products import digits, integer_product, mccormick, quotients, sharing

Pass = Callable[[Problem], Problem]

# These find bounds and structure, and leave only atoms that the second group can replace one by one.
PREPARING: tuple[Pass, ...] = (
    chance.run,
    propagate,
    find_monotonicity,
    reverse_norms.run,
    squares.run,
    quotients.run,
    sharing.run,
    digits.run,
)
LOWERING: tuple[Pass, ...] = (
    integer_product.run,
    mccormick.run,
    maximum.run,
    piecewise.run,
    tail_mean.run,
    cones.run,
    implication.run,
)


def reformulate(problem: Problem, passes: Sequence[Pass] = (*PREPARING, *LOWERING)) -> Problem:
    """Only rows, cones and the continuous products that were relaxed are left."""
    for step in passes:
        if problem.atoms:
            problem = step(problem)
    return problem


def applied(problem: Problem) -> tuple[Applied, ...]:
    counts: Counter[tuple[str, Kind, str]] = Counter()
    for record in problem.reformulations:
        counts[record.name, record.kind, record.before.origin.span.place] += len(record.before)
    return tuple(Applied(name, kind, place, count) for (name, kind, place), count in counts.items())
