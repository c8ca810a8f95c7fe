"""The specs that an editor holds, their names, and places in them as the protocol counts them."""

import os
import re
from contextlib import suppress
from pathlib import Path

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import from_fs_path, to_fs_path

from evdsl.data.text import read_source
from evdsl.diagnostics import Source, Span, SpecError
from evdsl.editing.files import specs_under
from evdsl.editing.names import Index


class Workspace:
    def __init__(self, server: LanguageServer) -> None:
        self._server = server
        self.open: dict[str, Source] = {}
        self._indexes: dict[str, Index] = {}

    def change(self, uri: str, text: str | None) -> None:
        """None closes the document."""
        if text is None:
            self.open.pop(uri, None)
        else:
            # A document that was never saved reads its data from the project's folder.
            path = _path(to_fs_path(uri) or Path(self._server.workspace.root_path or ".", re.sub(r"\W", "_", uri)))
            self.open[uri] = Source(str(path), re.sub(r"\r\n?", "\n", text), path.parent)
        self._indexes.clear()

    def read(self, path: Path) -> Source:
        """The editor's text if it has one, else the file's."""
        name = str(_path(path))
        return next((source for source in self.open.values() if source.name == name), None) or read_source(Path(name))

    def index(self, uri: str) -> Index:
        if uri not in self._indexes:
            self._indexes[uri] = Index(self.open[uri], self.read)
        return self._indexes[uri]

    def unsaved(self, uri: str) -> dict[str, str]:
        """The open documents that this one imports, by the path that it asks for."""
        if len(self.open) == 1 or "import" not in self.open[uri].text:
            return {}
        return {path: one.text for path, one in self.index(uri).imported.items() if one in self.open.values()}

    def project(self, uri: str) -> list[Index]:
        """This spec, and every one in the project that may share names with it through an import."""
        folders = {to_fs_path(folder) for folder in self._server.workspace.folders} | {self._server.workspace.root_path}
        paths = [path for folder in folders if folder for path in specs_under(Path(folder))]
        paths += [*self.open[uri].folder.glob("*.ev"), *(Path(source.name) for source in self.open.values())]
        indexes = [self.index(uri)]
        for path in sorted(set(map(_path, paths)) - {Path(self.open[uri].name)}):
            with suppress(SpecError):
                if re.search(r'\bimport\s*"', (source := self.read(path)).text):
                    indexes.append(Index(source, self.read))
        return indexes

    def uri(self, name: str) -> str:
        return next((uri for uri, source in self.open.items() if source.name == name), None) or from_fs_path(name) or ""

    def cursor(self, uri: str, position: types.Position) -> tuple[int, int]:
        """The line and column, from 1 and in characters."""
        lines = self.open[uri].lines
        line, column, units = lines[min(position.line, len(lines) - 1)], 0, 0
        while column < len(line) and units < position.character:
            units += self._server.workspace.position_codec.client_num_units(line[column])
            column += 1
        return min(position.line + 1, len(lines)), column + 1

    def offset(self, uri: str, position: types.Position) -> int:
        lines = self.open[uri].lines
        if position.line >= len(lines):
            return len(self.open[uri].text)
        return sum(len(line) + 1 for line in lines[: position.line]) + self.cursor(uri, position)[1] - 1

    def range(self, span: Span) -> types.Range:
        lines = next((one for one in self.open.values() if one.name == span.source.name), span.source).lines

        def position(line: int, column: int) -> types.Position:
            # A data file's text is not at hand.
            before = lines[line - 1][: column - 1] if span.source.text and line <= len(lines) else " " * (column - 1)
            return types.Position(max(line - 1, 0), self._server.workspace.position_codec.client_num_units(before))

        return types.Range(position(span.line, span.column), position(span.end_line, span.end_column))

    def location(self, span: Span) -> types.Location:
        return types.Location(self.uri(span.source.name), self.range(span))


def _path(path: str | Path) -> Path:
    return Path(os.path.abspath(path))
