"""Test that each recorded step is as exact, safe or relaxing as it claims, at points within the bounds that it used."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from evdsl.diagnostics import counted
from evdsl.explain import meaning
from evdsl.explain.naming import Value
from evdsl.explain.probes import System, Verdicts
from evdsl.explain.provenance import pieces_of
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats, Ints
from evdsl.ir.atoms import Atom, Chance, Conditional, Function, Norm, Piecewise, Product, Threshold
from evdsl.ir.problem import Columns, Reformulation, Rows
from evdsl.validate import sampling
from evdsl.validate.context import Context
from evdsl.validate.findings import Assessment
from evdsl.validate.identities import Identities, is_identity
from evdsl.validate.monte_carlo import EventAtPoints

# A family's entries share one formula, so a few of them stand for the rest.
_ENTRIES = 12
# An entry gets as many points as fit in `_WORK` numbers, within these limits.
_WORK = 500_000
_FEWEST_POINTS, _POINTS = 8, 128
# Where the pieces have columns of their own, each point takes a solver.
_SEARCHED_ENTRIES = 4
_SEARCHED_POINTS = 16
# A false value lies this far from the true one, relatively, which is well beyond a solver's tolerance.
_STEP = 1e-3
_CLAIMS = {
    "exact": "the same points and values",
    "relaxation": "no true point is cut off",
    "safe": "no false point is admitted",
}


@dataclass(frozen=True)
class _Outcome:
    points: int
    fault: str = ""
    example: tuple[Value, ...] = ()


def claims_hold(context: Context) -> Iterator[Assessment]:
    """One assessment for each record of a pass."""
    random = context.random("claims")
    for record in context.problem.reformulations:
        yield _finding(context, record, random)
    identities = Identities(context)
    for record in context.problem.restatements:
        yield _identity(identities, record) if is_identity(record) else _finding(context, record, random)


def _heading(record: Reformulation) -> tuple[str, dict[str, float | str | None]]:
    """The subject of a record's assessment, and its first figures."""
    subject = f"`{record.before.origin.span.brief}`: {record.name} ({record.kind})"
    return subject, {"pass": record.name, "kind": record.kind, "entries": len(record.before)}


def _identity(identities: Identities, record: Reformulation) -> Assessment:
    comparison = identities.compare(record)
    if not comparison.differ.any():
        return _without_fault(record, int(comparison.decided.any(axis=1).sum()), int(comparison.decided.sum()))
    entry, point = np.argwhere(comparison.differ)[0]
    atom = record.before.take(np.array([entry]))
    columns = np.unique(Affine.stack(list(atom.operands.values())).column)
    example = identities.context.names.values(columns, identities.points[columns, point])
    subject, figures = _heading(record)
    message = f"the new form differs from the written one here{atom.origin.labels.where(0)}"
    return Assessment("reformulation", "fails", subject, message, atom.origin.span, figures, example)


def _finding(context: Context, record: Reformulation, random: Generator) -> Assessment:
    origin = record.before.origin
    size = len(record.before)
    searched = any(isinstance(piece.made, Columns) for piece in record.pieces)
    # The entries with the extreme constants, and one for each side that is held.
    marks = [*(numbers for _, numbers in record.numbers[:2]), record.hypograph, record.epigraph]
    wanted = [int(np.argmax(mark)) for mark in marks if mark is not None]
    entries = sampling.some_entries(size, _SEARCHED_ENTRIES if searched else _ENTRIES, random, wanted)
    subject, figures = _heading(record)
    points = 0
    for entry in entries.tolist():
        outcome = _Entry(context, record, entry, random).test()
        points += outcome.points
        if outcome.fault:
            message = outcome.fault + origin.labels.where(entry)
            return Assessment("reformulation", "fails", subject, message, origin.span, figures, outcome.example)
    return _without_fault(record, len(entries), points)


def _without_fault(record: Reformulation, entries: int, points: int) -> Assessment:
    origin = record.before.origin
    subject, figures = _heading(record)
    figures.update(entries_tested=entries, points=points)
    if not points:
        return Assessment("reformulation", "skipped", subject, "no sampled point decides it", origin.span, figures)
    claim = _CLAIMS[record.kind] + (", and the corners are exact" if record.name == "mccormick" else "")
    if isinstance(record.before, Chance):
        claim = f"the probability is {'the promised one' if record.kind == 'exact' else 'no less'} where it is tight"
    message = f"{claim}: {counted(points, 'point')} in {entries:,} of {counted(len(record.before), 'entry', 'entries')}"
    return Assessment("reformulation", "holds", subject, message, origin.span, figures)


class _Entry:
    """One entry and its pieces, with their columns numbered from 0."""

    def __init__(self, context: Context, record: Reformulation, entry: int, random: Generator) -> None:
        self.context = context
        self.record = record
        self.entry = entry
        problem = context.problem
        rows = np.array([entry])
        atom = record.before.take(rows)
        made = [p.made.take(np.flatnonzero(p.owner == entry)) for p in record.pieces if isinstance(p.made, Atom)]
        used = np.concatenate([_columns(one) for one in (atom, *made)])
        self.system = System.of(pieces_of(record, rows), used)
        self.atom = self._local(atom)
        self.made = [self._local(one) for one in made]
        self.products = [one for one in self.made if isinstance(one, Product)]
        columns = self.system.columns
        operands = list(self.atom.operands.values())
        self.inputs = np.isin(np.arange(len(columns)), Affine.stack(operands).column)
        self.lower, self.upper = (end[columns] for end in sampling.bounds(problem, record.box))
        count = int(np.clip(_WORK // max(len(columns), 1), _FEWEST_POINTS, _POINTS))
        self.points = sampling.aimed_points(self.lower, self.upper, problem.integral[columns], operands, count, random)
        if isinstance(self.atom, Piecewise):
            self._spread_along(self.atom, random)
        distinct = np.unique(self.points[self.inputs], axis=1, return_index=True)[1] if self.inputs.any() else [0]
        self.points = self.points[:, np.sort(distinct)]

    def _local(self, atom: Atom) -> Atom:
        atom = atom.with_operands(lambda body: self.system.local(body.tidy()))
        if isinstance(atom, Function):
            return replace(atom, result=np.searchsorted(self.system.columns, atom.result))
        return atom

    def _spread_along(self, atom: Piecewise, random: Generator) -> None:
        """Move every third point to a joint or a place between two, as the box may be much wider than the curve."""
        movable = np.flatnonzero(~self.context.problem.integral[self.system.columns[atom.argument.column]])
        if len(movable):
            moved = self.points[:, ::3]
            place = random.integers(0, 2 * len(atom.xs) - 1, moved.shape[1]) / 2
            short = np.interp(place, np.arange(len(atom.xs)), atom.xs) - meaning.values(atom.argument, moved)[0]
            column = atom.argument.column[movable[0]]
            shifted = moved[column] + short / atom.argument.value[movable[0]]
            moved[column] = np.clip(shifted, self.lower[column], self.upper[column])

    def test(self) -> _Outcome:
        if isinstance(self.atom, Chance):
            return self._chance(self.atom)
        if isinstance(self.atom, Threshold):
            return self._threshold(self.atom)
        return self._function(self.atom) if isinstance(self.atom, Function) else self._constraint()

    def _example(self, point: Floats) -> tuple[Value, ...]:
        return self.context.names.values(self.system.columns[self.inputs], point[self.inputs])

    def _judge(self, points: Floats, result: tuple[int, Floats, Floats] | None = None) -> Verdicts:
        """Whether the pieces admit each point. `result` is a column, with the range that it may take at each."""
        problem = self.context.problem
        columns = self.system.columns
        integer = problem.integer[columns]
        ends = problem.lower[columns], problem.upper[columns]
        if self.products:
            # Later passes narrow a restating step's columns by what other constraints imply.
            ends = np.where(integer, 0.0, -np.inf), np.where(integer, 1.0, np.inf)
        lower, upper = (np.where(self.inputs[:, None], points, end[:, None]) for end in ends)
        if result:
            lower[result[0]], upper[result[0]] = result[1:]
        if not self.products:
            return self.system.judge(lower, upper, integer, self.context.solve)
        each = [
            self._with_products(lower[:, k]).judge(lower[:, [k]], upper[:, [k]], integer, self.context.solve)
            for k in range(points.shape[1])
        ]
        return Verdicts(np.concatenate([one.admitted for one in each]), np.concatenate([one.refused for one in each]))

    def _with_products(self, point: Floats) -> System:
        """The pieces, and the products among them as rows. A point fixes each right factor, so those are linear."""
        errors = [Affine.of_columns(one.result) - one.left * one.right.at(point) for one in self.products]
        rows = Affine.stack([self.system.rows, *errors, *(-error for error in errors)])
        return replace(self.system, rows=rows.tidy())

    def _constraint(self) -> _Outcome:
        excess = meaning.excess(self.atom, self.points)[0]
        verdicts = self._judge(self.points)
        kind = self.record.kind
        # Near its tip, a cone is missed by only the square of the excess.
        clearly = 1e-5 if isinstance(self.atom, Conditional) else _STEP
        true, false = (excess <= 0) & (kind != "safe"), (excess > clearly) & (kind != "relaxation")
        for wrong, fault in (
            (true & verdicts.refused, "a true point is cut off"),
            (false & verdicts.admitted, "a false point is admitted"),
        ):
            if wrong.any():
                return _Outcome(0, fault, self._example(self.points[:, np.argmax(wrong)]))
        return _Outcome(int((true | false).sum()))

    def _threshold(self, atom: Threshold) -> _Outcome:
        """The true value must be admitted, except within the margin, and the other one refused where it is held."""
        body, true = meaning.values(atom.body, self.points)[0], meaning.true_value(atom, self.points)[0]
        margin = dict(self.record.numbers)["margin"][self.entry]
        assert self.record.epigraph is not None and self.record.hypograph is not None
        held = np.where(true == 1, self.record.epigraph[self.entry], self.record.hypograph[self.entry])
        clear = np.abs(body) > _STEP * np.maximum(1, meaning.sizes(atom.body, self.points)[0])
        right, wrong = (self._judge(self.points, (int(atom.result[0]), value, value)) for value in (true, 1 - true))
        for faulty, fault in (
            (right.refused & ((true == 1) | (body >= margin)), "a true point is cut off"),
            (wrong.admitted & held & clear, "the wrong branch is admitted"),
        ):
            if faulty.any():
                return _Outcome(0, fault, self._example(self.points[:, np.argmax(faulty)]))
        return _Outcome(len(true))

    def _function(self, atom: Function) -> _Outcome:
        record = self.record
        result = int(atom.result[0])
        true = meaning.true_value(atom, self.points)[0]
        own = ~self.inputs & (np.arange(len(self.inputs)) != result)
        # A value beyond the result's own bounds is ruled out elsewhere, and an M may rely on that.
        room = 1e-12 * np.abs(true)
        possible = (true >= self.lower[result] - room) & (true <= self.upper[result] + room)
        kept = np.flatnonzero(~np.isnan(true))
        if own.any():
            kept = kept[np.argsort(~possible[kept], kind="stable")][:_SEARCHED_POINTS]
        points, true, possible = self.points[:, kept], true[kept], possible[kept]
        points[result] = true
        points[own] = 0
        # The step must outweigh rounding, and whatever the pieces make of a solver's tolerance.
        gain = np.abs(self.system.rows.value[(own & (self.upper - self.lower != 1))[self.system.rows.column]])
        step = (
            _STEP * np.maximum(1, np.abs(true)) + 1e-9 * self.system.largest_terms(points) + 1e-6 * gain.max(initial=0)
        )
        exact = np.full(len(true), record.kind != "relaxation")
        if record.name == "mccormick" and isinstance(atom, Product):
            exact = self._at_an_end(atom.left, points) & self._at_an_end(atom.right, points)
        # Without columns of their own the pieces are convex, so the nearest false value speaks for all beyond it.
        # A product may have the result as a factor, which must then have one value.
        far = np.inf if own.any() and not self.products else step
        assert record.epigraph is not None and record.hypograph is not None
        tested = np.zeros(len(true), bool)
        for applies, low, high, side in (
            (possible & (record.kind != "safe"), true, true, 0),
            (exact & record.epigraph[self.entry], true - far, true - step, -1),
            (exact & record.hypograph[self.entry], true + step, true + far, 1),
        ):
            probes = np.flatnonzero(applies)
            if not len(probes):
                continue
            verdicts = self._judge(points[:, probes], (result, low[probes], high[probes]))
            tested[probes] |= verdicts.admitted | verdicts.refused
            for probe in probes[verdicts.admitted if side else verdicts.refused]:
                fault = self._wrong_value(int(self.system.columns[result]), true[probe], side)
                return _Outcome(0, fault, self._example(points[:, probe]))
        return _Outcome(int(tested.sum()))

    def _at_an_end(self, factor: Affine, points: Floats) -> Bools:
        return np.asarray(np.isin(meaning.values(factor, points)[0], factor.range(self.lower, self.upper)))

    def _wrong_value(self, column: int, true: float, side: int) -> str:
        value = self.context.names.value(column, true)
        stated = f"`{value.name}` is {value.value:.6g} {value.unit}".rstrip()
        if not side:
            return f"a true point is cut off: {stated} here, and the rows refuse that"
        place = "at this corner of the box" if self.record.kind == "relaxation" else "here"
        way = "more" if side * self.context.names.column(column).scale > 0 else "less"
        return f"a false value is admitted: {stated} {place}, but the rows allow {way}"

    def _chance(self, atom: Chance) -> _Outcome:
        """Test the probability where the row is tight, by taking each point's slack out of the event."""
        points = meaning.completed([one for one in self.made if isinstance(one, Norm)], self.points)
        bodies = [one.body for one in self.made if isinstance(one, Conditional)]
        for family, rows in pieces_of(self.record, np.array([self.entry])).items():
            if isinstance(family, Rows) and family.sense == "<=":
                bodies.append(self.system.local(family.body.take(rows)))
        body = Affine.stack(bodies)
        # An inequality without variables was decided at once, and has no row.
        if not len(body) or len(body) != len(atom.certain):
            return _Outcome(0)
        slack = -meaning.values(body, points).max(axis=0)
        step = 1e-9 * (1 + meaning.sizes(body, points).max(axis=0))
        level = float(atom.level[0])
        laws = self.context.grounded.laws
        with np.errstate(all="ignore"):
            inside = EventAtPoints(atom, laws, points, slack - step).probability(np.full(len(slack), level))
            beyond = EventAtPoints(atom, laws, points, slack + step).probability(np.zeros(len(slack)))
        for wrong, found in (
            (inside < level - 1e-6, inside),
            ((beyond > level + 1e-6) & (self.record.kind == "exact"), beyond),
        ):
            for point in np.flatnonzero(wrong):
                fault = (
                    f"with the row made tight at this point, the probability is {found[point]:.6g} and not {level:g}"
                )
                return _Outcome(0, fault, self._example(points[:, point]))
        return _Outcome(len(slack))


def _columns(atom: Atom) -> Ints:
    used = [operand.tidy().column for operand in atom.operands.values()]
    return np.concatenate([*used, atom.result] if isinstance(atom, Function) else used)
