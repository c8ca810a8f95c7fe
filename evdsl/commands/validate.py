"""`evdsl validate`"""

from evdsl.commands.flags import Flags
from evdsl.commands.response import Code, Response
from evdsl.commands.run import Run


def command(run: Run, flags: Flags) -> Response:
    """Test this spec's reformulations and its solution, and say which hold."""
    validation = flags.load(run).validate(run.monitor(), **flags.options())
    from evdsl.output.validation import validation_document, validation_view

    return Response(
        Code.DONE if validation.passed else Code.NO_PLAN,
        lambda: validation_document(validation),
        lambda: validation_view(validation),
        warnings=validation.warnings,
    )
