"""`evdsl fmt`"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from evdsl.commands.response import Code, Response
from evdsl.commands.run import Run
from evdsl.diagnostics import Diagnostic, SpecError, counted
from evdsl.output.atomic import replacing
from evdsl.output.documents import diagnostics
from evdsl.output.text import printable


def command(
    run: Run,
    files: Annotated[list[str], Argument(metavar="FILES", help="Specs, or folders to search for .ev files.")],
    check: Annotated[bool, Option("--check", help="Change nothing, and exit with 1 if a file would change.")] = False,
    json: Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")] = False,
) -> Response:
    """Rewrite specs in the canonical layout. Comments, inline tables and the meaning are kept."""
    changed: list[str] = []
    unchanged: list[str] = []
    errors: list[Diagnostic] = []
    for path in dict.fromkeys(path for name in files for path in _specs(Path(name))):
        run.progress.hear(f"{'checking' if check else 'formatting'} {path}")
        try:
            (changed if _format(path, check) else unchanged).append(str(path))
        except SpecError as error:
            errors += error.diagnostics
    code = Code.BAD_INPUT if errors else Code.NO_PLAN if check and changed else Code.DONE
    status = {Code.BAD_INPUT: "error", Code.NO_PLAN: "unformatted", Code.DONE: "ok"}[code]
    lines = [f"{'would reformat' if check else 'reformatted'} {printable(name)}" for name in changed]
    lines += [f"{counted(len(unchanged), 'file')} already formatted"] if unchanged else []
    return Response(
        code,
        lambda: {"status": status, "changed": changed, "unchanged": unchanged, "diagnostics": diagnostics(errors)},
        lambda: lines,
        errors=errors,
    )


def _specs(path: Path) -> Iterator[Path]:
    from evdsl.editing.files import specs_under

    found = specs_under(path) if os.path.isdir(path) else [path]
    if not found:
        raise SpecError(f"there is no .ev file in `{path}`")
    yield from found


def _format(path: Path, check: bool) -> bool:
    """Whether the file's layout differs from the canonical one."""
    from evdsl.data.text import encoded_like, read_bytes, read_source
    from evdsl.editing.formatter import formatted

    source = read_source(path)
    text = formatted(source)
    if text == source.text or check:
        return text != source.text
    if not os.access(path, os.W_OK):
        raise SpecError(f"can't write `{path}`: it is read-only")
    try:
        with replacing(path) as draft:
            draft.write_bytes(encoded_like(text, read_bytes(path)))
    except OSError as error:
        raise SpecError(f"can't write `{path}`: {(error.strerror or str(error)).lower()}") from None
    return True
