"""Chance constraints at the plan, by fresh samples of the declared laws."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from evdsl.diagnostics import counted
from evdsl.explain import meaning
from evdsl.ground.arithmetic import PLAN_TOLERANCE
from evdsl.ground.probability import Event
from evdsl.ir.arrays import Floats, Ints, smallest
from evdsl.ir.atoms import Chance
from evdsl.ir.laws import Laws, Marginals
from evdsl.ir.result import Risk
from evdsl.validate import sampling
from evdsl.validate.context import Context
from evdsl.validate.findings import Assessment
from evdsl.verify.risks import is_simulated

# The chance that any interval of one run misses its true probability.
FALSE_ALARMS = 1e-3
# Each entry is simulated by itself, so a large family is sampled.
_ENTRIES = 50
# There are as many samples as fit in `_DRAWS` random values, within these limits.
_FEWEST_SAMPLES = 2_000
_SAMPLES = 100_000
_DRAWS = 20_000_000

_Figures = dict[str, float | str | None]


class EventAtPoints(Event):
    """A chance constraint's event at several points: a row per entry and point, the point changing fastest.

    `taken` is subtracted from the slack of each inequality.
    """

    def __init__(self, atom: Chance, laws: Laws, points: Floats, taken: Floats | float = 0.0) -> None:
        count = points.shape[1]

        def per_point(owner: Ints) -> Ints:
            return np.asarray(owner[:, None] * count + np.arange(count)).ravel()

        self.size = len(atom) * count
        self.laws = laws
        self.owner = per_point(atom.owner)
        self.inequality = per_point(atom.inequality)
        self.draws = np.repeat(atom.draws, count)
        self.weight = meaning.values(atom.coefficients, points).ravel()
        self.terms = Marginals.of(laws).take(self.draws)
        self.room = self.exact_room = (-meaning.values(atom.certain, points) - taken).ravel()

    def margins(self) -> Floats:
        """The room that each inequality has when every value is at its mean."""
        return self.room - np.bincount(self.inequality, self.weight * self.terms.mean, len(self.room))

    def tightness(self) -> Floats:
        """Each row's least margin, in standard deviations."""
        return smallest(self.owner, np.nan_to_num(self.margins() / np.sqrt(self._variance()), nan=np.inf), self.size)


class _Adverse(EventAtPoints):
    """One row under a worst-case law: each `moments` value takes two points, one just far enough out to break it."""

    def _draw(self, generator: Generator, used: np.ndarray, samples: int) -> Floats:
        values = super()._draw(generator, used, samples)
        terms = np.flatnonzero(self.terms.follows("moments") & (self.weight * self.terms.deviation != 0))
        reach = self.margins()[self.inequality[terms]] / np.abs(self.weight * self.terms.deviation)[terms]
        # Of the inequalities that a value is in, it goes for the nearest.
        order = np.argsort(reach)
        nearest = order[np.unique(self.draws[terms[order]], return_index=True)[1]]
        terms = terms[nearest]
        far = np.clip(reach[nearest] * (1 + 1e-6), 1e-3, 1e6)[:, None]
        standard = np.where(generator.random((len(terms), samples)) < 1 / (1 + far**2), far, -1 / far)
        deviation = (np.sign(self.weight) * self.terms.deviation)[terms, None]
        values[np.searchsorted(used, self.draws[terms])] = self.terms.mean[terms, None] + deviation * standard
        return values


def interval(happened: Floats, samples: int, risk: float) -> tuple[Floats, Floats]:
    """The Clopper-Pearson confidence interval, which misses the true probability with a chance of at most `risk`."""
    from scipy.special import betaincinv

    low = np.where(happened > 0, betaincinv(np.maximum(happened, 1), samples - happened + 1, risk / 2), 0)
    high = betaincinv(happened + 1, np.maximum(samples - happened, 1), 1 - risk / 2)
    return low, np.where(happened < samples, high, 1)


def promises_kept(context: Context) -> Iterator[Assessment]:
    """Simulate each chance constraint at the plan, and compare the frequency with the promised probability."""
    yield from (_replayed(one) for one in context.risks if one.samples and len(one.reached.values))
    atoms = [atom for atom in context.grounded.atoms if isinstance(atom, Chance)]
    atoms = [atom for atom in atoms if not is_simulated(atom.origin.statement, context.risks)]
    if not atoms or context.at_plan is None:
        return
    random = context.random("simulation")
    chosen = [_in_force(atom, context.grounded.laws, context.at_plan, random) for atom in atoms]
    # Bonferroni's correction: the rows of all constraints share the risk of a false alarm.
    risk = FALSE_ALARMS / max(1, sum(map(len, chosen)))
    for atom, entries in zip(atoms, chosen):
        if len(entries):
            yield _simulated(context, atom, entries, risk, random)
        else:
            yield Assessment(
                "chance", "skipped", f"`{atom.origin.statement}`", "it is switched off at the plan", atom.origin.span
            )


def _replayed(risk: Risk) -> Assessment:
    """A component's own simulation of the real system."""
    levels, count = risk.promised.values, len(risk.promised.values)
    happened = np.rint(risk.reached.values * risk.samples)
    message, figures, worst, holds = _judged(happened, risk.samples, levels, FALSE_ALARMS / count)
    message += " of the plan as it is carried out" + f"; the worst of {count:,} entries" * (count > 1)
    figures.update(entries=count, entries_tested=count)
    subject = f"`{risk.promised.labels.show(risk.name, worst)}`"
    return Assessment("chance", "holds" if holds else "fails", subject, message, risk.span, figures)


def _judged(happened: Floats, samples: int, levels: Floats, risk: float) -> tuple[str, _Figures, int, bool]:
    """The words and figures of the entry that is nearest to missing its level, its position, and if it holds."""
    low, high = interval(happened, samples, risk)
    worst = int(np.argmin(high - levels))
    promised, observed = float(levels[worst]), float(happened[worst]) / samples
    message = (
        f"promised {promised:.6g}, observed {observed:.4f}, {100 * (1 - FALSE_ALARMS):g} % confidence interval "
        f"{low[worst]:.4f} to {high[worst]:.4f}, from {samples:,} samples"
    )
    figures: _Figures = {"promised": promised, "observed": observed, "samples": samples}
    figures.update(low=float(low[worst]), high=float(high[worst]))
    return message, figures, worst, bool(high[worst] >= promised)


def _in_force(atom: Chance, laws: Laws, point: Floats, random: Generator) -> Ints:
    """Some of the entries that the plan must keep, the tightest among them."""
    event = EventAtPoints(atom, laws, point)
    excuses = meaning.values(atom.guard, point)[:, 0]
    active = excuses < 0.5
    if np.isnan(excuses).any():
        # The plan doesn't say which side of an `or` it relies on. The check has seen that one holds.
        active |= np.isnan(excuses) & (event.probability(atom.level) >= atom.level - PLAN_TOLERANCE)
    entries = np.flatnonzero(active)
    tightest = np.argsort(event.tightness()[entries])[: _ENTRIES // 2].tolist()
    return entries[sampling.some_entries(len(entries), _ENTRIES, random, tightest)]


def _simulated(context: Context, whole: Chance, entries: Ints, risk: float, random: Generator) -> Assessment:
    atom = whole.take(entries)
    point = context.at_plan
    assert point is not None
    samples = int(np.clip(_DRAWS // max(len(atom.draws), 1), _FEWEST_SAMPLES, _SAMPLES))
    happened = np.zeros(len(atom))
    adverse = False
    for entry in range(len(atom)):
        one = atom.take(np.array([entry]))
        tolerance = PLAN_TOLERANCE * np.maximum(1, np.nan_to_num(meaning.sizes(one.certain, point), posinf=0))
        event = _Adverse(one, context.grounded.laws, point, -tolerance)
        happened[entry] = event.count(random, samples)[0]
        adverse |= bool(event.terms.follows("moments").any())
    message, figures, worst, holds = _judged(happened, samples, atom.level, risk)
    message += " of an adverse two-point law" if adverse else ""
    if len(whole) > 1:
        message += f"; the worst of {len(atom):,} tested among {counted(len(whole), 'entry', 'entries')}"
    figures.update(entries=len(whole), entries_tested=len(atom))
    subject = f"`{atom.origin.labels.show(atom.origin.statement, worst)}`"
    return Assessment("chance", "holds" if holds else "fails", subject, message, atom.origin.span, figures)
