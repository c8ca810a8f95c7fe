"""The argument and flags that every command on a spec takes."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from evdsl.commands.run import Run
from evdsl.diagnostics import SpecError

if TYPE_CHECKING:
    from evdsl.api import Spec


@dataclass(frozen=True)
class Flags:
    spec: Annotated[str, Argument(metavar="SPEC", help="The spec, a .ev file.")]
    settings: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Replace a scalar param or a field. Repeatable.")
    ] = None
    backend: Annotated[str | None, Option(metavar="NAME", help="What builds the model, such as linopy or highs.")] = (
        None
    )
    solver: Annotated[str | None, Option(metavar="NAME", help="The solver that the backend calls.")] = None
    method: Annotated[str | None, Option(metavar="NAME", help="How the model is solved.")] = None
    time_limit: Annotated[float | None, Option(metavar="SECONDS", help="Time for the whole method.")] = None
    gap: Annotated[float | None, Option(metavar="FRACTION", help="Stop at this proven relative gap.")] = None
    seed: Annotated[int | None, Option(metavar="INTEGER", help="Seed for every random choice.")] = None
    workers: Annotated[int | None, Option(metavar="N", help="Solve parts in N local processes.")] = None
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Solve parts on this Dask cluster.")] = None
    json: Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")] = False
    verbose: Annotated[
        bool, Option("--verbose", "-v", help="Show the model's size, the library's variables and the solver's log.")
    ] = False

    def values(self) -> dict[str, str]:
        values = {}
        for setting in self.settings or ():
            name, equals, value = setting.partition("=")
            if not equals or not name.strip():
                raise SpecError(f"--set needs NAME=VALUE, but got `{setting}`", help='write --set "limit=60 kW"')
            values[name.strip()] = value
        return values

    def options(self) -> dict[str, Any]:
        """The flags that stand in for the fields of a `solve` block."""
        names = ("backend", "solver", "method", "time_limit", "gap", "seed", "workers", "scheduler")
        return {name: getattr(self, name) for name in names}

    def load(self, run: Run) -> "Spec":
        values = self.values()
        run.progress.hear(f"reading {self.spec}")
        from evdsl.api import load

        return load(Path(self.spec), values)
