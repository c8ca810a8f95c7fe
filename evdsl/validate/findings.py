"""What validation gives back."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from evdsl.diagnostics import Diagnostic, Span
from evdsl.explain.naming import Value
from evdsl.ir.result import Result

Verdict = Literal["holds", "fails", "noted", "skipped"]


@dataclass(frozen=True)
class Assessment:
    """The outcome of one test.

    Attributes:
        topic: The kind of test, such as `reformulation` or `chance`.
        verdict: `holds`, `fails`, `skipped`, or `noted` for a measurement that has no right answer.
        subject: What was tested.
        message: What was found.
        span: The subject's place in the spec, if it has one.
        figures: The numbers in `message`, for programs.
        counterexample: The values at which a failed claim is false.
    """

    topic: str
    verdict: Verdict
    subject: str
    message: str
    span: Span | None = None
    figures: dict[str, float | str | None] = field(default_factory=dict)
    counterexample: tuple[Value, ...] = ()


@dataclass(frozen=True)
class Validation:
    """The outcome of `validate`.

    Attributes:
        findings: The outcome of each test.
        result: The solve that the findings about a plan refer to, or None where the solver failed.
        seed: The seed that repeats the sampled points.
        warnings: Those of the solve.
    """

    findings: tuple[Assessment, ...]
    result: Result | None
    seed: int
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def failures(self) -> tuple[Assessment, ...]:
        return tuple(finding for finding in self.findings if finding.verdict == "fails")

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def evpi(self) -> float | None:
        """The expected value of perfect information, where it is defined."""
        return self._figure("evpi")

    @property
    def vss(self) -> float | None:
        """The value of the stochastic solution, where it is defined."""
        return self._figure("vss")

    def _figure(self, name: str) -> float | None:
        found = (finding.figures.get(name) for finding in self.findings)
        return next((value for value in found if isinstance(value, float)), None)
