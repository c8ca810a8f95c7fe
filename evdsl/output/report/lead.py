"""The top of a result's page: the answer, any fault, and the plan beside its baselines."""

import math
from collections.abc import Iterator

from evdsl.diagnostics import counted
from evdsl.ir.result import Baseline, Result, Series
from evdsl.output.answer import Level, bound_of, change, gap_of, is_same, key_figures, levels, meaning
from evdsl.output.causes import conflict_items, ray_item
from evdsl.output.report.page import Block, Fact, Facts, Marked, Messages, PageTable, Section, Share
from evdsl.output.report.tables import cells, scalars_table
from evdsl.output.text import heading, rounded, words

# Up to so many key figures are cards. Of more, only the first few are, and the others are a table.
_MOST_CARDS, _FIRST_CARDS = 12, 8
_LONGEST_CARD = 120
_VERDICTS = {
    "optimal": "Optimal plan",
    "feasible": "Feasible plan",
    "infeasible": "Infeasible",
    "unbounded": "Unbounded",
    "no_solution": "No plan found",
    "error": "Error",
}


def lead(result: Result) -> Iterator[Section]:
    faults = [*(result.check.violations if result.check else ()), *result.replay_faults]
    blocks: list[Block] = [Facts(list(_headlines(result))), Messages(faults, "bad")]
    if result.conflict:
        blocks += ["These can't all hold:", Messages(list(conflict_items(result.conflict)), "bad")]
    if result.runaway:
        blocks.append(Messages([ray_item(result.runaway)], "bad"))
    blocks.append(Messages([warning for warning in result.warnings if warning not in result.replay_faults]))
    if result.has_plan:
        blocks += _key_figures(key_figures(result))
        blocks += map(_beside, result.baselines)
        blocks += [_terms(level) for level in levels(result) if len(level.terms) > 1]
    yield Section("", [*blocks, Messages(result.notes, "plain")])


def _amount(value: float, unit: str) -> str:
    return f"{rounded(value, unit)} {unit}".rstrip()


def _headlines(result: Result) -> Iterator[Fact]:
    simulated = result.method == "simulation"
    verdict, detail = _VERDICTS[result.status], f"{meaning(result).capitalize()}."
    if result.has_plan and not result.terms:
        verdict = "Simulated" if simulated else "Solved"
    if result.replay_headline:
        yield Fact(
            "Status",
            "The plan would not work",
            f"It is {result.status} in the model. But {result.replay_headline}.",
            "bad",
        )
    else:
        yield Fact("Status", verdict, detail, "good" if result.has_plan else "bad")

    priorities, gap, bound = levels(result), gap_of(result), bound_of(result)
    for level in priorities:
        detail = ""
        # The bound is that of the last priority.
        if level is priorities[-1] and gap and result.bound is not None:
            detail = f"Within {rounded(round(gap, 2) or gap)} % of the bound, {_amount(result.bound, result.unit)}."
        term = next(iter(level.terms)).rpartition(".")[2].replace("_", " ") if len(level.terms) == 1 else "total"
        title = level.name if term == "objective" else f"{level.name}: {term}"
        yield Fact(title, _amount(level.total, level.unit), detail)
    if bound and not result.has_plan:
        yield Fact("Bound", bound, "No plan can be better than this.")

    if result.check and not result.check.passed:
        yield Fact("Check", "Failed", "The answer breaks the spec, so it is not shown.", "bad")
    elif result.replay_faults:
        yield Fact("Check", counted(len(result.replay_faults), "fault"), "Found by replaying the plan.", "bad")
    elif result.check:
        yield Fact("Check", "Passed", "The run keeps its rules." if simulated else "Every constraint holds.", "good")


def _key_figures(named: dict[str, Series]) -> Iterator[Block]:
    def text(series: Series) -> str:
        (value,) = series.values.tolist()
        if isinstance(value, bool):
            return "yes" if value else "no"
        return _amount(value, series.unit) if isinstance(value, float) else getattr(value, "brief", str(value))

    short = [name for name, series in named.items() if len(text(series)) <= _LONGEST_CARD]
    cards = short if len(short) <= _MOST_CARDS else short[:_FIRST_CARDS]
    if cards:
        yield Facts([Fact(words(name, named[name].title), text(named[name]), source=name) for name in cards])
    if others := {name: series for name, series in named.items() if name not in cards}:
        yield scalars_table(others, "More figures" * bool(cards), folded=len(others) > _MOST_CARDS and bool(cards))


def _beside(baseline: Baseline) -> Facts:
    def fact(name: str, planned: float, other: float, unit: str) -> Fact:
        difference = f"{_amount(abs(planned - other), unit)} {'less' if planned < other else 'more'}"
        percent = change(planned, other)
        value = "The same" if is_same(planned, other) else difference
        # Bars can't show a negative value.
        longest = max(planned, other) if min(planned, other) >= 0 else 0
        bars = [
            (label, Share(_amount(one, unit), one / longest if longest else 0))
            for label, one in (("plan", planned), (baseline.name, other))
        ]
        detail = f"{percent} against {baseline.name}" if percent else f"than {baseline.name}"
        return Fact(words(f"{baseline.instance}.{name}"), value, detail, bars=bars)

    return Facts([fact(name, *measure) for name, measure in baseline.measures.items()], baseline.note)


def _terms(level: Level) -> PageTable:
    values = list(level.terms.values())
    *shown, total = cells([*values, level.total], level.unit)
    rows: list[list[object]] = [[words(term), value] for term, value in zip(level.terms, shown)]
    header = [f"{level.name} by term", heading("value", level.unit)]
    if not 0 < (largest := max(map(abs, values))) < math.inf:
        return PageTable(header, rows)
    # Terms of both signs have no shares.
    alike = len({value > 0 for value in values if value}) == 1
    for row, value in zip(rows, values):
        row.append(Share(f"{abs(100 * value / level.total):.1f} %" if alike else "", abs(value) / largest))
    return PageTable([*header, "share" if alike else "size"], [*rows, [Marked("Total", "plain"), total, None]])
