"""`evdsl explain`"""

from typing import Annotated

from typer import Argument, Option

from evdsl.commands.flags import Flags
from evdsl.commands.response import Code, Response
from evdsl.commands.run import Run


def command(
    run: Run,
    flags: Flags,
    name: Annotated[
        str | None,
        Argument(metavar="[NAME]", help="A constraint, let, port or objective term, or one entry: 'clock[1, 2]'."),
    ] = None,
    latex: Annotated[bool, Option("--latex", help="Print the model as mathematics, in a LaTeX document.")] = False,
) -> Response:
    """Show what a constraint became, and why."""
    if latex:
        text = flags.load(run).latex(name)
        return Response(Code.DONE, lambda: {"latex": text}, text.splitlines)
    spec = flags.load(run)
    explanations = spec.explain(name, seed=flags.seed)
    from evdsl.output.explanation import explanations_document, explanations_view

    return Response(
        Code.DONE,
        lambda: explanations_document(explanations),
        lambda: explanations_view(explanations),
        warnings=spec.stage_notices,
    )
