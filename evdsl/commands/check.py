"""`evdsl check`"""

from evdsl.commands.flags import Flags
from evdsl.commands.response import Code, Response
from evdsl.commands.run import Run
from evdsl.diagnostics import counted
from evdsl.output.documents import diagnostics
from evdsl.output.text import printable


def command(run: Run, flags: Flags) -> Response:
    """Report every error in the spec and its data, without a solver."""
    spec = flags.load(run)
    run.progress.hear(f"checking {flags.spec}")
    warnings = spec.check(seed=flags.seed)
    verdict = f"{printable(flags.spec)}: no errors" + (f", {counted(len(warnings), 'warning')}" if warnings else "")
    return Response(
        Code.DONE,
        lambda: {"status": "ok", "diagnostics": [], "warnings": diagnostics(warnings)},
        lambda: [verdict],
        warnings=warnings,
    )
