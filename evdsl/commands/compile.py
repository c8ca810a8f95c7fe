"""`evdsl compile`"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from evdsl.commands.flags import Flags
from evdsl.commands.response import Code, Response
from evdsl.commands.run import Run
from evdsl.diagnostics import SpecError
from evdsl.output import documents

if TYPE_CHECKING:
    from rich.console import RenderableType


def command(
    run: Run,
    flags: Flags,
    output: Annotated[
        str | None, Option("--output", "-o", metavar="FILE", help="Write the model as .lp, .mps or linopy's .nc.")
    ] = None,
) -> Response:
    """Build the backend's model and print its class and size."""
    backend = flags.backend
    if backend is None and output and Path(output).suffix.lower() == ".nc":
        backend = "linopy"
    spec = flags.load(run)
    compiled = spec.compile(backend, flags.solver, flags.seed, run.monitor(), flags.method, output is not None)
    if output is not None:
        if backend is None and compiled.size.cones:
            # No format holds cones, and a backend without them gets products in their place, where that can be done.
            with suppress(SpecError):
                compiled = spec.compile("linopy", flags.solver, flags.seed, run.monitor(), flags.method)
        run.progress.hear(f"writing {output}")
        try:
            compiled.write(Path(output))
        except OSError as error:
            raise SpecError(f"can't write the model to `{output}`: {error.strerror or error}") from error

    def document() -> documents.Document:
        return {
            "class": compiled.size.model_class,
            "size": documents.size(compiled.size),
            "reformulations": documents.reformulations(compiled.reformulations),
            "backend": compiled.backend,
            "solver": compiled.solver,
            "seconds": documents.numbers(compiled.seconds),
            "warnings": documents.diagnostics(compiled.warnings),
        }

    def view() -> Iterator["RenderableType"]:
        from evdsl.output.terminal import fact_table, model_facts

        facts = model_facts(compiled.size, compiled.reformulations)
        facts.append(("run", f"backend {compiled.backend}, {sum(compiled.seconds.values()):.2f} s"))
        yield fact_table([*facts, ("written to", output)] if output else facts)

    return Response(Code.DONE, document, view, warnings=compiled.warnings)
