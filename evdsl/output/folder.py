"""The folder of `solve -o`: result.json, report.html and a CSV file per variable and report."""

import itertools
import json
import os
import re
import tempfile
import unicodedata
from contextlib import ExitStack
from pathlib import Path

from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ir.result import Result, Series
from evdsl.output.atomic import SWAPPING, replacing
from evdsl.output.documents import dumps, result_document
from evdsl.output.rows import named_tables
from evdsl.output.sheets import has_header, header, write_sheet

RESULT = "result.json"
REPORT = "report.html"
_OUR_PAGE = b'<meta name="generator" content="evdsl">'
_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)")


def require_usable(folder: Path, /) -> None:
    """Refuse a folder that results can't be written to, without creating it."""
    try:
        existing = next(path for path in (folder, *folder.parents) if path.exists() or path.is_symlink())
        if not existing.is_dir():
            raise _unusable(folder, f"`{existing}` is not a folder")
        if (folder / RESULT).is_dir():
            raise _unusable(folder, f"`{folder / RESULT}` is a folder")
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise _unusable(folder, error.strerror or str(error)) from error


def write_folder(result: Result, folder: Path, /) -> tuple[Diagnostic, ...]:
    """Write every file, then replace the earlier results. Returns a warning for each file under an unusual name."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return _write(result, folder)
    except OSError as error:
        raise _unusable(folder, error.strerror or str(error)) from error


def _unusable(folder: Path, reason: str) -> SpecError:
    return SpecError(f"can't write results to `{folder}`: {reason}", help="give -o a folder that you can write to")


def _write(result: Result, folder: Path) -> tuple[Diagnostic, ...]:
    earlier = _earlier_files(folder)
    others = {_folded(name): folder / name for name in os.listdir(folder) if name not in earlier}
    files: dict[str, dict[str, str]] = {"variables": {}, "reports": {}, "tables": {}}
    taken: dict[str, str] = {}
    warnings = []
    with ExitStack() as drafts:
        # The stack unwinds backwards: result.json, which lists the others, is swapped in last.
        listing = drafts.enter_context(replacing(folder / RESULT))
        # A `clock` is for people, so giving a spec one moves no column that a script reads.
        for kind, name, table in named_tables(result, clock_times=False):
            file = _file_name(name, table, taken, others)
            files[kind][name] = taken[_folded(file)] = file
            write_sheet(drafts.enter_context(replacing(folder / file)), table)
            if file != f"{name}.csv":
                warnings.append(Diagnostic(f"`{name}` is in `{file}`, because `{name}.csv` is taken or not allowed"))
        page = report_path(folder)
        if page.name != REPORT:
            warnings.append(Diagnostic(f"the report is in `{page.name}`, because `{REPORT}` is not one of evdsl's"))
        warnings += _write_report(result, drafts.enter_context(replacing(page)))
        listing.write_text(dumps({**result_document(result), "files": files}), encoding="utf-8")
        with SWAPPING:
            # Before the swap, since an old name may be a new one on a disk that ignores case.
            for stale in earlier - set(taken.values()):
                (folder / stale).unlink(missing_ok=True)
            drafts.close()
    return tuple(warnings)


def report_path(folder: Path) -> Path:
    """The path for the HTML report: report.html, or a numbered name if that is a file of the user's."""

    def is_free(path: Path) -> bool:
        if not os.path.exists(path):
            return True
        try:
            with path.open("rb") as file:
                return _OUR_PAGE in file.read(500)
        except OSError:
            return False

    others = (folder / f"report-{count}.html" for count in itertools.count(2))
    return next(filter(is_free, itertools.chain([folder / REPORT], others)))


def _write_report(result: Result, path: Path) -> list[Diagnostic]:
    from evdsl.output.report.page import Messages, Section, page
    from evdsl.output.report.result import report

    faults = []
    try:
        text = report(result)
    except Exception as error:
        # The plan may have taken hours. It is not lost over a chart, nor left beside an earlier plan's report.
        faults.append(Diagnostic(f"`{REPORT}` could not be drawn: {error!r}", help=f"`{RESULT}` has all the results"))
        text = page(result.title, [Section("", [Messages(faults, "bad")])])
    path.write_text(text, encoding="utf-8")
    return faults


def _file_name(name: str, table: dict[str, Series], taken: dict[str, str], others: dict[str, Path]) -> str:
    """A name that every system allows, and that neither another result nor a file of the user's has."""
    stem = re.sub(r"[^\w.-]|^\.", "_", name).encode()[:200].decode(errors="ignore")
    stem = f"_{stem}" if _DEVICE.match(stem) else stem

    def is_free(file: str) -> bool:
        other = others.get(_folded(file))
        # An unlisted file with this very header is a result whose result.json is gone.
        return _folded(file) not in taken and (other is None or has_header(other, header(table)))

    return next(filter(is_free, (f"{stem}{f'-{count}' if count > 1 else ''}.csv" for count in itertools.count(1))))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _earlier_files(folder: Path) -> set[str]:
    """The CSV files in this folder that its result.json lists."""
    try:
        listed = json.loads((folder / RESULT).read_bytes())["files"]
        names = {name for kind in listed.values() for name in kind.values()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return set()
    return {
        name for name in os.listdir(folder) if name in names and name.endswith(".csv") and (folder / name).is_file()
    }
