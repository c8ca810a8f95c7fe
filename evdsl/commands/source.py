"""`evdsl source`"""

from typing import Annotated

from typer import Argument, Option

from evdsl import plugins
from evdsl.commands.response import Code, Response
from evdsl.commands.run import Run
from evdsl.output.text import opening_sentence, printable

ComponentName = Annotated[str | None, Argument(metavar="[COMPONENT]", help="Its name; none lists them.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]


def command(run: Run, component: ComponentName = None, json: Json = False) -> Response:
    """Print a library component's source, to read or to copy. With no name, list the components."""
    if component is None:
        return listing("print one: evdsl source NAME")
    name = component.removesuffix(".ev")
    if (found := plugins.component(name)) is None:
        raise plugins.unknown("component", name, plugins.components(), None)
    text = found.path.read_text("utf-8")
    return Response(Code.DONE, lambda: {"component": name, "family": found.family, "source": text}, text=text)


def listing(*hints: str) -> Response:
    """The components that are offered to users, each with the first sentence of its source."""
    known = {name: opening_sentence(one.path.read_text("utf-8")) for name, one in plugins.components().items()}
    width = max(map(len, known), default=0)
    lines = [printable(f"{name:{width}}  {summary}".rstrip()) for name, summary in known.items()]
    return Response(Code.DONE, lambda: {"components": known}, lambda: [*lines, "", *hints])
