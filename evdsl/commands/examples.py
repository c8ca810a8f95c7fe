"""The shipped specs, and copying one with everything that it names."""

from __future__ import annotations

import re
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

from evdsl.diagnostics import SpecError, nearest
from evdsl.output.text import opening_sentence

_NAMED_FILE = re.compile(r'"(data/[\w-]+|[\w-]+\.ev)[/"]')


def _home() -> Path:
    return Path(str(files("evdsl_specs")))


def summaries() -> dict[str, str]:
    """The first sentence of each spec's opening comment, by name."""
    return {path.stem: opening_sentence(path.read_text("utf-8")) for path in sorted(_home().glob("*.ev"))}


def copy_example(name: str, folder: Path) -> list[Path]:
    """Write all of its files or none. A file that is there already is never changed. The spec comes first."""
    name, known = name.removesuffix(".ev"), summaries()
    if name not in known:
        raise SpecError(f"there is no example `{name}`", help=nearest(name, known) or "`evdsl new` lists them")
    contents = {folder / part: (_home() / part).read_bytes() for part in _files_of(Path(f"{name}.ev"), [])}
    spec, written = next(iter(contents)), []
    try:
        for target, content in contents.items():
            there = target.exists() or target.is_symlink()
            # Two examples may share a file.
            if there and (target == spec or not target.is_file() or target.read_bytes() != content):
                raise SpecError(f"`{target}` already exists, so nothing was copied", help="name another folder")
        for target, content in contents.items():
            if not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                with target.open("xb") as file:
                    written.append(target)
                    file.write(content)
    except OSError as error:
        for target in written:
            with suppress(OSError):
                target.unlink()
        raise SpecError(f"can't copy `{name}` to `{folder}`: {error.strerror or error}") from error
    return list(contents)


def _files_of(spec: Path, found: list[Path]) -> list[Path]:
    home = _home()
    found.append(spec)
    for named in map(Path, _NAMED_FILE.findall((home / spec).read_text(encoding="utf-8"))):
        if named.suffix == ".ev" and named not in found and (home / named).is_file():
            _files_of(named, found)
        inside = [path.relative_to(home) for path in sorted((home / named).rglob("*")) if path.is_file()]
        found += [path for path in inside if path not in found and path.suffix not in (".py", ".pyc")]
    return found
