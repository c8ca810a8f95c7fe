"""What a command gives back, in a form for programs and a form for people."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING

from evdsl.diagnostics import Diagnostic
from evdsl.output.documents import Document, diagnostics

if TYPE_CHECKING:
    from rich.console import RenderableType


class Code(IntEnum):
    DONE = 0
    NO_PLAN = 1
    BAD_INPUT = 2
    FAILED = 3


@dataclass(frozen=True)
class Response:
    """Only the form that was asked for is built. People get `errors` and `warnings` on standard error."""

    code: Code
    document: Callable[[], Document]
    view: Callable[[], Iterable[RenderableType]] = tuple
    errors: Sequence[Diagnostic] = ()
    warnings: Sequence[Diagnostic] = ()
    # Printed as it is, in place of `view`, and in UTF-8: the content of a file.
    text: str | None = None


def failure(code: Code, *errors: Diagnostic, status: str = "error") -> Response:
    return Response(code, lambda: {"status": status, "diagnostics": diagnostics(errors)}, errors=errors)
