"""The passes, in the order in which they run."""

from collections import Counter
from collections.abc import Callable, Sequence

from evdsl.ir.problem import Problem
from evdsl.ir.result import Applied, Kind
from evdsl.passes import chance
from evdsl.passes.bounds.propagation import propagate
from evdsl.passes.conic import cones, quadratic_forms, reciprocals, reverse_norms, squares
from evdsl.passes.logic import choice, implication, maximum, piecewise, tail_mean, threshold
from evdsl.passes.monotonicity import find_monotonicity
from evdsl.passes.products import digits, division, integer_product, mccormick, quotients, ratios, sharing
from evdsl.passes.rewrite import PassOrderError

Pass = Callable[[Problem], Problem]

# These find bounds and structure, and restate the atoms so that the second group can replace them one by one.
PREPARING: tuple[Pass, ...] = (
    chance.run,
    propagate,
    find_monotonicity,
    ratios.run,
    reciprocals.run,
    division.run,
    reverse_norms.run,
    quadratic_forms.run,
    squares.run,
    quotients.run,
    sharing.run,
    digits.run,
)
LOWERING: tuple[Pass, ...] = (
    threshold.run,
    choice.run,
    integer_product.run,
    mccormick.run,
    maximum.run,
    piecewise.run,
    tail_mean.run,
    cones.run,
    implication.run,
)
PASSES = (*PREPARING, *LOWERING)
# What these make cones of can also be solved as products, by a backend that has no cones.
OPTIONAL_CONES = {"reciprocal": reciprocals.run, "quadratic_form": quadratic_forms.run}

# Each pass, with those that must run after it.
BEFORE: dict[Pass, tuple[Pass, ...]] = {
    # Its rows imply bounds, and it makes norms and switched rows.
    chance.run: (propagate,),
    # The signs of factors, each big-M and each envelope come from the bounds.
    propagate: (find_monotonicity,),
    # It tells which uses are convex.
    find_monotonicity: (ratios.run, reverse_norms.run, quotients.run),
    # A quotient takes the first of these that suits it: a linear row, a cone, a product.
    ratios.run: (reciprocals.run,),
    reciprocals.run: (division.run,),
    # Its products may complete a cone, as in `x^2 / p`.
    division.run: (squares.run,),
    # It makes squares, and must see the norms before they are cones.
    reverse_norms.run: (squares.run,),
    # It makes squares, too.
    quadratic_forms.run: (squares.run,),
    # A convex square must be found before it is multiplied out.
    squares.run: (sharing.run,),
    # It looks for a factor that is a sum, which sharing would split.
    quotients.run: (sharing.run,),
    # It puts each product's integer factor on the left.
    sharing.run: (digits.run,),
    # Restating finds bounds and monotonicity again, which takes every atom to be still there.
    digits.run: LOWERING,
    # It looks at the branches of the choices, to see which thresholds need a margin.
    threshold.run: (choice.run,),
    # Only the products that have no exact form may be relaxed.
    integer_product.run: (mccormick.run,),
}


def require_order(passes: Sequence[Pass]) -> None:
    """Refuse a sequence that goes against `BEFORE`, which says nothing of passes that it doesn't list."""
    for position, step in enumerate(passes):
        for earlier in passes[:position]:
            if earlier in BEFORE.get(step, ()):
                names = (f"{one.__module__}.{one.__name__}" for one in (step, earlier))
                raise PassOrderError(" must run before ".join(names))


def reformulate(problem: Problem, passes: Sequence[Pass] = PASSES) -> Problem:
    """Run the passes. The only atoms left are the relaxed continuous products, which refinement needs."""
    require_order(passes)
    for step in passes:
        if problem.atoms:
            problem = step(problem)
    return problem


def applied(problem: Problem) -> tuple[Applied, ...]:
    """How often each step was applied at each line of the spec."""
    counts: Counter[tuple[str, Kind, str]] = Counter()
    for record in (*problem.reformulations, *problem.restatements):
        counts[record.name, record.kind, record.before.origin.span.place] += len(record.before)
    return tuple(Applied(name, kind, place, count) for (name, kind, place), count in counts.items())
