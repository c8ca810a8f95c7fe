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
    """One test. `topic` groups tests of a kind, and `figures` has the numbers in `message`, for programs."""

    topic: str
    verdict: Verdict
    subject: str
    message: str
    span: Span | None = None
    figures: dict[str, float | str | None] = field(default_factory=dict)
    counterexample: tuple[Value, ...] = ()


@dataclass(frozen=True)
class Validation:
    """`result` is the solve that the findings about a plan refer to, or None where the solver failed."""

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
