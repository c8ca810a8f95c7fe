"""`evdsl sweep`"""

import re
from pathlib import Path
from typing import Annotated

from typer import Option

from evdsl.commands.flags import Flags
from evdsl.commands.response import Code, Response
from evdsl.commands.run import Run
from evdsl.commands.solve import is_workbook, require_usable
from evdsl.diagnostics import Diagnostic, SpecError

_QUOTED_OR_MARK = re.compile(r'"(?:[^"\\]|\\.)*"|[][(){},]')


def command(
    run: Run,
    flags: Flags,
    vary: Annotated[
        list[str] | None, Option("--vary", metavar="NAME=a,b,c", help="A param or field, and its values. Repeatable.")
    ] = None,
    output: Annotated[
        str | None,
        Option(
            "--output",
            "-o",
            metavar="DIR|FILE.xlsx",
            help="Save each run in a folder, with the table and its charts, or write the table as a workbook.",
        ),
    ] = None,
) -> Response:
    """Solve every combination into one table."""
    require_usable(*() if output is None else [output])
    folder = None if output and is_workbook(output) else output
    varied, values = _varied(vary or []), flags.values()
    from evdsl.sweeps.output import sweep_document, sweep_view, write_sweep, write_sweep_workbook
    from evdsl.sweeps.study import sweep

    done = sweep(flags.spec, varied, values, folder, monitor=run.monitor(stoppable=True), **flags.options())
    code, errors, notes = Code.DONE if done.complete else Code.NO_PLAN, [], list(done.notes)
    if output:
        run.progress.hear(f"writing {output}")
        try:
            if folder:
                write_sweep(done, Path(folder), Path(flags.spec).name)
            else:
                notes += write_sweep_workbook(done, Path(output))
        except SpecError as error:
            code, errors = Code.BAD_INPUT, list(error.diagnostics)
    if any(row.status == "not_run" for row in done.rows):
        hint = "the same command goes on from here" if folder else "with `-o DIR`, a sweep can be resumed"
        notes.append(Diagnostic("the sweep was interrupted", help=hint))
    return Response(code, lambda: sweep_document(done), lambda: sweep_view(done), errors, notes)


def _varied(flags: list[str]) -> dict[str, list[str]]:
    varied: dict[str, list[str]] = {}
    for flag in flags:
        name, equals, text = (part.strip() for part in flag.partition("="))
        choices = _split(text)
        if not name or not equals or not all(choices):
            raise SpecError(f"--vary needs NAME=a,b,c, but got `{flag}`", help='write --vary "limit=40 kWh,60 kWh"')
        if name in varied:
            raise SpecError(f"`{name}` is varied twice", help="list all its values in one --vary")
        varied[name] = choices
    return varied


def _split(text: str) -> list[str]:
    """At the commas outside quotes and brackets."""
    parts, start, depth = [], 0, 0
    for token in _QUOTED_OR_MARK.finditer(text):
        depth += (token[0] in "[({") - (token[0] in "])}")
        if token[0] == "," and depth == 0:
            parts.append(text[start : token.start()])
            start = token.end()
    return [part.strip() for part in (*parts, text[start:])]
