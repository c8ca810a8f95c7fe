"""The passes, in the order in which they run."""

from collections import Counter

from evdsl.diagnostics import SpecError
from evdsl.ir.problem import Problem
from evdsl.ir.result import Applied


def reformulate(problem: Problem) -> Problem:
    for atom in problem.atoms:
        raise SpecError(f"`{atom.origin.span.brief}` is not linear, and that is not supported", atom.origin.span)
    return problem


def applied(problem: Problem) -> tuple[Applied, ...]:
    counts: Counter[tuple[str, str, str]] = Counter()
    for record in problem.reformulations:
        counts[record.name, record.kind, record.before.origin.span.place] += len(record.before)
    return tuple(Applied(name, kind, place, count) for (name, kind, place), count in counts.items())  # type: ignore[arg-type]
