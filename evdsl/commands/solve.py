"""`evdsl solve`"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from evdsl.commands.flags import Flags
from evdsl.commands.response import Code, Response
from evdsl.commands.run import Run
from evdsl.diagnostics import SpecError
from evdsl.output.documents import diagnostics, result_document

if TYPE_CHECKING:
    from rich.console import RenderableType

    from evdsl.ir.result import Result


Output = Annotated[
    str | None, Option("--output", "-o", metavar="DIR", help="Write JSON, CSV files and report.html to this folder.")
]


def command(run: Run, flags: Flags, output: Output = None) -> Response:
    """Compile, solve, check and print the plan."""
    require_folder(output)
    result = flags.load(run).solve(**flags.options(), monitor=run.monitor(stoppable=True))
    return answer_with(run, result, flags, output)


def require_folder(output: str | None) -> None:
    """Before the work, so that none is lost over it."""
    from evdsl.output.folder import require_usable

    if output == "":
        raise SpecError("-o needs the name of a folder", help="`-o .` writes to the current one")
    if output:
        require_usable(Path(output))


def answer_with(run: Run, result: "Result", flags: Flags, output: str | None) -> Response:
    from evdsl.output.folder import write_folder

    if not output:
        return _answer(result)
    run.progress.hear(f"writing {output}")
    try:
        warnings = write_folder(result, Path(output), title=Path(flags.spec).name)
    except SpecError as error:
        # The plan may have taken hours, so it is printed all the same.
        errors = error.diagnostics
        return replace(
            _answer(result),
            code=Code.BAD_INPUT,
            document=lambda: {**result_document(result), "diagnostics": diagnostics(errors)},
            errors=errors,
        )
    return _answer(replace(result, warnings=(*result.warnings, *warnings)), output)


def _answer(result: "Result", folder: str = "") -> Response:
    def view() -> Iterator["RenderableType"]:
        from evdsl.output.render import plain
        from evdsl.output.terminal import result_view

        yield from result_view(result)
        if folder:
            yield from ("", plain(f"results are in {folder}"))

    if result.check and not result.check.passed:
        code = Code.NO_PLAN
    elif result.status == "error":
        code = Code.FAILED
    else:
        code = Code.DONE if result.has_plan else Code.NO_PLAN
    return Response(code, lambda: result_document(result), view)
