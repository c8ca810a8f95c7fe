"""Explanations, for people and as JSON."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from evdsl.diagnostics import Span, counted
from evdsl.explain.explanation import Bound, Entry, Explanation, RowText, Step
from evdsl.output.documents import Document
from evdsl.output.text import quantity
from evdsl.output.validation import value_document

if TYPE_CHECKING:
    from rich.console import RenderableType

_FORMS = {
    "mccormick": "McCormick envelope",
    "binary_product": "product with a binary, by its envelope",
    "integer_product": "product with an integer, by its binary digits",
    "implication": "implication, by a big-M row",
    "disjunction": "disjunction, by big-M rows",
    "scenario_chance": "a binary per scenario, and big-M rows",
    "threshold": "a binary for whether it holds, by big-M rows",
    "choice": "one branch or the other, by big-M rows",
    "ratio": "ratio, multiplied through by its divisor",
    "reciprocal": "data divided by a variable, as a rotated cone",
    "division": "quotient, by its product with the divisor",
    "quadratic_form": "quadratic form, as a sum of squares",
    "sharing": "product multiplied out, so that equal products share one variable",
    "digits": "product with an integer, by binary digits that all its products share",
    "quotient": "product divided by its integer factor, with a binary per step",
    "square": "convex squares, as a rotated cone",
    "reverse_norm": "norm that must not be overstated, by its square",
    "cone": "second-order cone",
    "norm": "norm, as a second-order cone",
    "normal_quantile": "linear row at the normal quantile",
    "normal_cone": "cone at the normal quantile",
    "quantile": "linear row at the law's quantile",
    "poisson_sum": "linear row at the quantile of the sum, which is Poisson too",
    "cantelli": "Cantelli's bound",
    "risk_split": "the risk split among the inequalities",
}
_KINDS = {
    "exact": "exact",
    "safe": "safe: it admits no false point, but may cut off true ones",
    "relaxation": "relaxation: it cuts off no true point, and is refined until the true product holds",
}


def explanations_view(explanations: Sequence[Explanation]) -> Iterator[RenderableType]:
    """The lines to print in a terminal."""
    from evdsl.output.render import plain

    if not explanations:
        yield "the spec has no constraints, and no lets or objective terms with variables"
    for position, one in enumerate(explanations):
        yield from [""] if position else []
        yield plain(f"{one.category} {one.name} at {_place(one.span)}: {one.kind}", "bold")
        yield from (plain(f"  {line}") for line in _body(one))


def _place(span: Span) -> str:
    return span.place + (f", for {span.via.user_span.place}" if span.via else "")


def _body(one: Explanation) -> Iterator[str]:
    yield f"written as: {one.text}"
    if one.uses:
        yield "uses: " + ", ".join(f"{name} ({span.place})" for name, span in one.uses)
    yield from (f"note: {note}" for note in one.notes)
    if one.lines:
        yield f"becomes {counted(one.count, 'linear row' if one.category == 'constraint' else 'linear expression')}:"
        yield from (f"  {_line(line)}" for line in one.lines)
        yield from _more(one.count - len(one.lines), "  ")
    for step in one.steps:
        shared = "" if step.statement == one.name.partition("[")[0] else f", in {step.statement}"
        yield f"`{step.span.brief}` ({step.span.place}{shared}): {_FORMS.get(step.name, step.name)}"
        yield f"  {_KINDS[step.kind]}" + (f"; it need only be {step.held}" if step.held else "")
        for entry in step.entries:
            yield from [f"  {entry.where}:"] if entry.where else []
            yield from (f"    {line}" for line in _entry(entry))
        if step.count > len(step.entries):
            yield f"  ... and {counted(step.count - len(step.entries), 'more entry', 'more entries')}"
    if one.legend:
        yield "where " + "; ".join(f"{name} is {meaning}" for name, meaning in one.legend.items())


def _entry(entry: Entry) -> Iterator[str]:
    yield from map(_line, entry.lines)
    yield from _more(entry.more_lines)
    if entry.numbers:
        yield ", ".join(f"{number.name} = {quantity(number.value, number.unit)}" for number in entry.numbers)
    for bound in entry.bounds:
        reason = f"propagated through {bound.through}" if bound.through else bound.reason
        limit = f"{'>=' if bound.side == 'lower' else '<='} {quantity(bound.of.value, bound.of.unit)}"
        yield f"  from {bound.of.name} {limit}, {reason} at {_place(bound.span)}"
    yield from _more(entry.more_bounds, "  ")


def _more(count: int, indent: str = "") -> list[str]:
    return [f"{indent}... and {count:,} more"] if count else []


def _line(line: RowText) -> str:
    return (f"{line.label}: " if line.label else "") + str(line) + (f"  [{line.unit}]" if line.unit else "")


def explanations_document(explanations: Sequence[Explanation]) -> Document:
    """The JSON document of `explain --json`."""
    return {"status": "ok", "explanations": [_explanation_document(one) for one in explanations]}


def _explanation_document(one: Explanation) -> Document:
    return {
        "name": one.name,
        "category": one.category,
        "source": one.span.place,
        "text": one.text,
        "kind": one.kind,
        "uses": [{"name": name, "source": span.place} for name, span in one.uses],
        "count": one.count,
        "rows": [_line_document(line) for line in one.lines],
        "reformulations": [_step_document(step) for step in one.steps],
        "legend": one.legend,
        "notes": list(one.notes),
    }


def _step_document(step: Step) -> Document:
    entries = [
        {
            "where": entry.where,
            "rows": [_line_document(line) for line in entry.lines],
            "numbers": [value_document(number) for number in entry.numbers],
            "bounds": [_bound_document(bound) for bound in entry.bounds],
            "more_rows": entry.more_lines,
            "more_bounds": entry.more_bounds,
        }
        for entry in step.entries
    ]
    place = {"statement": step.statement, "source": step.span.place, "text": step.span.text}
    return {"pass": step.name, "kind": step.kind, **place, "held": step.held, "count": step.count, "entries": entries}


def _line_document(line: RowText) -> Document:
    return {"name": line.label, "text": str(line), "unit": line.unit, "cone": line.cone}


def _bound_document(bound: Bound) -> Document:
    reason = {"reason": bound.reason, "through": bound.through, "source": bound.span.place}
    return {**value_document(bound.of), "side": bound.side, **reason}
