"""`evdsl check`"""

from evdsl.commands.answer import Answer, Code
from evdsl.commands.flags import Flags
from evdsl.commands.run import Run
from evdsl.diagnostics import counted
from evdsl.output.documents import diagnostics
from evdsl.output.text import printable


def command(run: Run, flags: Flags) -> Answer:
    """Report every error in the spec and its data, without a solver."""
    spec = flags.load(run)
    run.progress.hear(f"checking {flags.spec}")
    warnings = spec.check(seed=flags.seed)
    verdict = f"{printable(flags.spec)}: no errors" + (f", {counted(len(warnings), 'warning')}" if warnings else "")
    return Answer(
        Code.DONE,
        lambda: {"status": "ok", "diagnostics": [], "warnings": diagnostics(warnings)},
        lambda: [verdict],
        warnings=warnings,
    )
