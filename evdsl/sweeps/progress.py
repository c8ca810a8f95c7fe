"""Finished runs, each saved at once in a file of its own, and found again only while nothing it read has changed."""

from __future__ import annotations

import json
from dataclasses import asdict
from functools import cache
from importlib import metadata
from pathlib import Path

from evdsl import plugins
from evdsl.data.text import read_bytes
from evdsl.diagnostics import SpecError
from evdsl.output.atomic import replacing
from evdsl.sweeps.runs import Request, Row, digest

FORMAT = 1
RUNS = "runs"


class SavedRuns:
    """`outdated` counts the saved runs whose spec, data or version of evdsl has changed since."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.outdated = folder / RUNS, 0
        self._digest_of = cache(_digest_of)

    def _path(self, request: Request) -> Path:
        return self.folder / f"{digest(json.dumps(_described(request), sort_keys=True).encode())[:24]}.json"

    def find(self, request: Request) -> Row | None:
        try:
            saved = json.loads(self._path(request).read_bytes())
            row = Row(**saved["row"])
            usable = saved["format"] == FORMAT and saved["evdsl"] == _release()
            usable &= all(self._digest_of(path) == content for path, content in row.files.items())
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return None
        self.outdated += not usable
        return row if usable else None

    def save(self, request: Request, row: Row) -> None:
        document = {"format": FORMAT, "evdsl": _release(), **_described(request), "row": asdict(row)}
        self.folder.mkdir(parents=True, exist_ok=True)
        with replacing(self._path(request)) as draft:
            draft.write_text(json.dumps(document), encoding="utf-8")


def _described(request: Request) -> dict[str, object]:
    values = {name: _plain(value) for name, value in request.values.items()}
    options = {name: value for name, value in request.options.items() if value is not None}
    return {"spec": request.path, "values": values, "options": options}


def _plain(value: object) -> object:
    """A value that JSON can't hold, such as a data frame, stands as the digest of all its content."""
    if value is None or isinstance(value, str | int | float):
        return value
    import pickle

    return digest(pickle.dumps(value))


def _digest_of(path: str) -> str | None:
    try:
        return digest(read_bytes(Path(path)))
    except SpecError:
        return None


@cache
def _release() -> str:
    """The library is part of every spec that uses it."""
    library = b"".join(one.path.read_bytes() for one in plugins.components(parts=True).values())
    return f"{metadata.version('evdsl')}+{digest(library)[:12]}"
