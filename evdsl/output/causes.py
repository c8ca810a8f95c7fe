"""Explain why there is no optimum: the conflict of an infeasible model, or the ray of an unbounded one."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from evdsl.diagnostics import Diagnostic
from evdsl.ir import members
from evdsl.ir.result import Culprit
from evdsl.output.text import quantity

_MOST_ENTRIES = 6
_MOST_DESCRIBED = 3


def conflict_items(conflict: Sequence[Culprit]) -> Iterator[Diagnostic]:
    """One message for each statement in the conflict, which lists its entries."""
    groups = [list(same) for _, same in groupby(conflict, lambda culprit: (culprit.name, culprit.kind, culprit.span))]
    told = set()
    # What would give a plan by itself is the most use, so it comes first.
    for first, *others in sorted(groups, key=lambda same: not same[0].enough):
        subject = f"`{first.name}`" if first.kind == "constraint" else f"the {first.kind} of `{first.name}`"
        effect = "there is a plan" if first.enough else "this conflict ends"
        hint = "" if not first.move else f"{effect} if it gives way by {quantity(first.move, first.unit)}"
        if not first.description:
            yield Diagnostic(subject + _entries([first, *others]), first.span, hint).for_user()
        elif (message := _described([first, *others]), first.span.user_span.place) not in told:
            # Several statements of a component may stand for one rule.
            told.add((message, first.span.user_span.place))
            yield Diagnostic(message, first.span.user_span, hint)


def ray_item(ray: Sequence[Culprit]) -> Diagnostic:
    """A message that names the variables which grow without bound."""
    first, *others = ray
    message = f"`{_entry(first)}` {first.kind} without end"
    if others:
        message += ", while " + ", ".join(f"`{_entry(other)}` {other.kind}" for other in others)
    side = "an upper" if first.kind == "rises" else "a lower"
    return Diagnostic(message, first.span, f"give it {side} bound, or a constraint that holds it").for_user()


def _entry(culprit: Culprit) -> str:
    return f"{culprit.name}[{_values(culprit)}]" if culprit.index else culprit.name


def _values(culprit: Culprit) -> str:
    return ", ".join(map(members.show, culprit.index.values()))


def _described(same: Sequence[Culprit]) -> str:
    texts = list(dict.fromkeys(culprit.description for culprit in same))
    more = f"; and {len(texts) - _MOST_DESCRIBED:,} more" if len(texts) > _MOST_DESCRIBED else ""
    return "; ".join(texts[:_MOST_DESCRIBED]) + more


def _entries(same: Sequence[Culprit]) -> str:
    names = list(same[0].index)
    if not names:
        return ""
    pattern = "{}" if len(names) == 1 else "({})"
    listed = ", ".join(pattern.format(_values(culprit)) for culprit in same[:_MOST_ENTRIES])
    more = f" and {len(same) - _MOST_ENTRIES:,} more" if len(same) > _MOST_ENTRIES else ""
    return f" for {pattern.format(', '.join(names))} = {listed}{more}"
