"""`evdsl validate`"""

from evdsl.commands.answer import Answer, Code
from evdsl.commands.flags import Flags
from evdsl.commands.run import Run


def command(run: Run, flags: Flags) -> Answer:
    """Test this spec's reformulations and its solution, and say which hold."""
    validation = flags.load(run).validate(run.monitor(), **flags.options())
    from evdsl.output.validation import validation_document, validation_view

    return Answer(
        Code.DONE if validation.passed else Code.NO_PLAN,
        lambda: validation_document(validation),
        lambda: validation_view(validation),
        warnings=validation.warnings,
    )
