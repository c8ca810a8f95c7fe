"""From the words of a command line to a command's answer."""

import inspect
import io
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from functools import partial
from importlib import import_module
from typing import Annotated, Any

import typer

from evdsl.commands.flags import Flags
from evdsl.commands.response import Code, Response
from evdsl.commands.run import Run
from evdsl.diagnostics import SpecError

# Each names a module of this package with a function `command(run, [flags,] its own options) -> Response`.
COMMANDS = (
    *("solve", "check", "compile", "validate", "explain", "sweep", "simulate"),
    *("new", "help", "source", "fmt", "lsp"),
)
_SETTINGS: dict[str, Any] = {"help_option_names": ["-h", "--help"]}


def dispatch(words: list[str], run: Run) -> Response:
    app = typer.Typer(add_completion=False, rich_markup_mode=None, context_settings=_SETTINGS)
    app.callback(invoke_without_command=True)(_options)
    # Typer builds a validator for every flag of every command it is given, which costs start-up time.
    for name in [name for name in COMMANDS if name in words[:1]] or COMMANDS:
        app.command(name)(_deferred(import_module(f"evdsl.commands.{name}").command, run))
    group: Any = typer.main.get_command(app)
    for command in (group, *group.commands.values()):
        for parameter in command.get_params(typer.Context(command, **_SETTINGS)):
            parameter.process_value = partial(_converted, parameter, parameter.process_value)
    try:
        with redirect_stdout(io.StringIO()) as printed:
            work = group.main(words, "evdsl", standalone_mode=False)
    except typer.TyperException as error:
        command = " ".join(["evdsl", *(word for word in words[:1] if word in COMMANDS)])
        raise SpecError(" ".join(error.format_message().split()), help=f"see `{command} --help`") from error
    if callable(work):
        response: Response = work()
        return response
    text = printed.getvalue().rstrip()
    return Response(Code.DONE, lambda: {"text": text}, lambda: [text])


def _converted(parameter: Any, by_typer: Callable[[Any, Any], Any], context: Any, value: Any) -> Any:
    """Typer converts through Pydantic, whose import takes 0.1 s. Plain, well-formed values can do without."""
    with suppress(AttributeError, ValueError):
        kind = parameter.type_descriptor
        if value is None and not parameter.required:
            return parameter.callback(context, parameter, None) if parameter.callback else None
        if parameter.callback is None and not (kind.is_ranged or kind.is_path):
            if isinstance(value, str) and kind.annotation in (str, int, float):
                return kind.annotation(value)
            if value and kind.annotation == list[str]:
                return list(value)
    return by_typer(context, value)


def _options(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
    json: Annotated[bool, typer.Option("--json", hidden=True)] = False,
) -> None:
    """A modelling language for electric fleets and the grid that charges them."""
    if version:
        from importlib import metadata

        print(f"evdsl {metadata.version('evdsl')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        raise SpecError(f"a command is missing: {', '.join(COMMANDS)}", help="see `evdsl --help`")


def _deferred(command: Callable[..., Response], run: Run) -> Callable[..., Callable[[], Response]]:
    """The command as Typer sees it: with the shared flags spelt out, and run only once Typer has returned."""
    own = dict(inspect.signature(command).parameters)
    del own["run"]
    shared = dict(inspect.signature(Flags).parameters) if own.pop("flags", None) else {}

    def parsed(**given: Any) -> Callable[[], Response]:
        if shared:
            flags = Flags(**{name: given.pop(name) for name in shared})
            given["flags"], run.verbose = flags, flags.verbose
        return lambda: command(run, **given)

    parameters = [one.replace(kind=one.KEYWORD_ONLY) for one in (*shared.values(), *own.values())]
    parsed.__dict__["__signature__"] = inspect.Signature(parameters)
    parsed.__annotations__ = {one.name: one.annotation for one in parameters}
    parsed.__doc__ = command.__doc__
    return parsed
