"""A validation, for people and as JSON."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from evdsl.diagnostics import counted
from evdsl.explain.naming import Value
from evdsl.output import documents
from evdsl.output.text import quantity
from evdsl.validate.findings import Assessment, Validation

if TYPE_CHECKING:
    from rich.console import RenderableType

_HEADINGS = {
    "reformulation": "Reformulations",
    "sides": "One-sided forms",
    "end_to_end": "The spec against its rows",
    "solution": "At the solution",
    "replay": "Replays",
    "second_backend": "Second opinion",
    "chance": "Chance constraints, simulated at the plan",
    "two_stage": "Two stages",
}
_MARKS = {"holds": ("holds", "green"), "fails": ("FAILS", "bold red"), "noted": ("", ""), "skipped": ("skipped", "dim")}
_MOST_VALUES = 20


def validation_view(validation: Validation) -> Iterator[RenderableType]:
    from rich.text import Text

    from evdsl.output.render import plain

    for topic in dict.fromkeys([*_HEADINGS, *(finding.topic for finding in validation.findings)]):
        findings = [finding for finding in validation.findings if finding.topic == topic]
        if findings:
            yield plain(_HEADINGS.get(topic, topic), "bold")
            for finding in findings:
                mark, style = _MARKS[finding.verdict]
                place = f" at {finding.span.user_span.place}" if finding.span else ""
                yield Text.assemble(plain(f"  {mark:9}", style), plain(f"{finding.subject}{place}: {finding.message}"))
                if finding.counterexample:
                    yield plain(f"{'':11}counterexample: {_counterexample(finding)}")
            yield ""
    verdicts = [finding.verdict for finding in validation.findings]
    tally = f"{counted(verdicts.count('holds'), 'test')} held, {verdicts.count('fails')} failed"
    tally += f", {verdicts.count('skipped')} skipped" if "skipped" in verdicts else ""
    outcome, style = ("passed", "bold green") if validation.passed else ("FAILED", "bold red")
    yield plain(f"validation {outcome}: {tally} (seed {validation.seed})", style)


def _counterexample(finding: Assessment) -> str:
    values = finding.counterexample
    shown = ", ".join(f"{one.name} = {quantity(one.value, one.unit)}" for one in values[:_MOST_VALUES])
    return shown + (f", and {len(values) - _MOST_VALUES:,} more in --json" if len(values) > _MOST_VALUES else "")


def validation_document(validation: Validation) -> documents.Document:
    result = validation.result
    solved = documents.result_document(result) if result else {"status": "error"}
    return {
        "passed": validation.passed,
        **{name: value for name, value in solved.items() if name not in ("variables", "reports")},
        "evpi": validation.evpi,
        "vss": validation.vss,
        "seed": validation.seed,
        "findings": [_finding(finding) for finding in validation.findings],
    }


def _finding(finding: Assessment) -> documents.Document:
    return {
        "topic": finding.topic,
        "verdict": finding.verdict,
        "subject": finding.subject,
        "message": finding.message,
        "source": finding.span and finding.span.user_span.place,
        **{name: documents.finite(v) if isinstance(v, float) else v for name, v in finding.figures.items()},
        "counterexample": [value_document(value) for value in finding.counterexample],
    }


def value_document(value: Value) -> documents.Document:
    return {"name": value.name, "value": documents.finite(value.value), "unit": value.unit}
