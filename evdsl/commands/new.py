"""`evdsl new`"""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from evdsl.commands.examples import copy_example, summaries
from evdsl.commands.response import Code, Response
from evdsl.commands.run import Run
from evdsl.output.text import printable


def command(
    run: Run,
    example: Annotated[str | None, Argument(metavar="[EXAMPLE]", help="A shipped spec; none lists them.")] = None,
    folder: Annotated[str, Argument(metavar="[DIR]", help="Where it goes.")] = ".",
    json: Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")] = False,
) -> Response:
    """Copy a shipped spec and its data. With no name, list them."""
    if example is None:
        known = summaries()
        width = max(map(len, known))
        lines = [f"{name:{width}}  {summary}" for name, summary in known.items()]
        return Response(
            Code.DONE, lambda: {"examples": known}, lambda: [*lines, "", "copy one: evdsl new EXAMPLE [DIR]"]
        )
    copied = copy_example(example, Path(folder))
    from evdsl.api import load

    verb = "simulate" if load(copied[0]).is_simulation else "solve"
    lines = [*map(str, copied), "", f"next: evdsl {verb} {shlex.quote(str(copied[0]))}"]
    return Response(Code.DONE, lambda: {"files": list(map(str, copied))}, lambda: list(map(printable, lines)))
