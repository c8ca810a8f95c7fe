"""`evdsl solve`"""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from evdsl.commands.flags import Flags
from evdsl.commands.response import Code, Response
from evdsl.commands.run import Run
from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.output.documents import diagnostics, result_document

if TYPE_CHECKING:
    from rich.console import RenderableType

    from evdsl.ir.result import Result


Output = Annotated[
    list[str] | None,
    Option(
        "--output",
        "-o",
        metavar="DIR|FILE.xlsx",
        help="Write report.html, JSON and CSV files to a folder, or write one workbook. Repeatable.",
    ),
]


def command(run: Run, flags: Flags, outputs: Output = None) -> Response:
    """Compile, solve, check and print the plan."""
    require_usable(*outputs or ())
    result = flags.load(run).solve(**flags.options(), monitor=run.monitor(stoppable=True))
    return answer_with(run, result, outputs or ())


def is_workbook(output: str) -> bool:
    """A folder may be named like a workbook, if it is there already or is given with a closing slash."""
    return output.lower().endswith(".xlsx") and not os.path.isdir(output)


def require_usable(*outputs: str) -> None:
    """Before the work, so that none is lost over it."""
    for output in outputs:
        if not output:
            raise SpecError("-o needs the name of a folder", help="`-o .` writes to the current one")
        if is_workbook(output):
            from evdsl.output.workbook import require_usable as require
        else:
            from evdsl.output.folder import require_usable as require
        require(Path(output))


def answer_with(run: Run, result: "Result", outputs: Sequence[str]) -> Response:
    warnings: list[Diagnostic] = []
    errors: list[Diagnostic] = []
    written = []
    for output in dict.fromkeys(outputs):
        run.progress.hear(f"writing {output}")
        if is_workbook(output):
            from evdsl.output.result_workbook import write_result as write
        else:
            from evdsl.output.folder import write_folder as write
        try:
            warnings += write(result, Path(output))
            written.append(output)
        except SpecError as error:
            errors += error.diagnostics
    result = replace(result, warnings=(*result.warnings, *warnings))
    answer = _answer(result, written, run.verbose)
    if not errors:
        return answer
    # The plan may have taken hours, so it is printed all the same.
    return replace(
        answer,
        code=Code.BAD_INPUT,
        document=lambda: {**result_document(result), "diagnostics": diagnostics(errors)},
        errors=errors,
    )


def _answer(result: "Result", written: Sequence[str], verbose: bool) -> Response:
    def view() -> Iterator["RenderableType"]:
        from evdsl.output.render import plain
        from evdsl.output.terminal import result_view

        yield from result_view(result, verbose)
        if written:
            yield from ("", plain(f"results are in {' and '.join(written)}"))

    if result.check and not result.check.passed:
        code = Code.NO_PLAN
    elif result.status == "error":
        code = Code.FAILED
    else:
        code = Code.DONE if result.has_plan else Code.NO_PLAN
    return Response(code, lambda: result_document(result), view)
