"""`evdsl lsp`"""

import os
from typing import Annotated

from typer import Option

from evdsl.commands.response import Code, Response
from evdsl.commands.run import Run


def command(
    run: Run, stdio: Annotated[bool, Option("--stdio", help="Accepted, since some editors add it.")] = False
) -> Response:
    """Serve an editor by the Language Server Protocol, on standard input and output."""
    from evdsl.editing.server import serve

    run.progress.close()
    # The server closes the streams that it is given.
    orderly = serve(os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(run.out.descriptor), "wb"))
    return Response(Code.DONE if orderly else Code.NO_PLAN, dict, text="")
