"""Errors as the user types: first those of syntax, names and units, and then those that need the data."""

import asyncio
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lsprotocol import types
from pygls.lsp.server import LanguageServer

from evdsl.diagnostics import Source, Span
from evdsl.editing.checks import Checker
from evdsl.editing.descriptions import Units
from evdsl.editing.workspace import Workspace
from evdsl.syntax import tree

# The full check starts once typing has paused for this long.
_PAUSE_SECONDS = 0.25
# That a spec is still without errors is no news, so it waits this long for the full check.
_PATIENCE_SECONDS = 2
_DIED = {"message": "the check ended without an answer; try `evdsl check`", "severity": "warning", "place": None}


class Reporter:
    def __init__(self, server: LanguageServer, workspace: Workspace) -> None:
        self._server, self._workspace = server, workspace
        self._quick, self._full = Checker("quick"), Checker()
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._with_messages: set[str] = set()
        self._analysed: dict[str, asyncio.Event] = {}
        self._units: dict[str, Units] = {}

    def changed(self, uri: str) -> None:
        """Check a document again, and those that import it."""
        source, others = self._workspace.open.get(uri), [other for other in self._workspace.open if other != uri]
        self._restart(uri)
        for other in others:
            text = self._workspace.open[other].text
            if "import" in text and (source is None or source.name in self._workspace.index(other).sources):
                self._restart(other)

    async def units(self, uri: str) -> Units:
        """Those of the last text that could be analysed. Only the first analysis is waited for."""
        if uri in self._analysed:
            waiting = asyncio.create_task(self._analysed[uri].wait())
            await asyncio.wait([waiting], timeout=_PATIENCE_SECONDS)
            waiting.cancel()
        return self._units.get(uri, {})

    def stop(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        self._quick.stop()
        self._full.stop()

    def _restart(self, uri: str) -> None:
        if task := self._tasks.pop(uri, None):
            task.cancel()
        if uri in self._workspace.open:
            self._analysed.setdefault(uri, asyncio.Event())
            self._tasks[uri] = asyncio.create_task(self._report(uri))
        else:
            self._analysed.pop(uri, None)
            self._units.pop(uri, None)
            self._publish(uri, [])

    async def _report(self, uri: str) -> None:
        source = self._workspace.open[uri]
        request = {"path": source.name, "text": source.text, "unsaved": self._workspace.unsaved(uri)}
        quick = await self._quick.check(request) or {"diagnostics": [], "units": None, "final": False}
        self._units[uri] = quick["units"] or self._units.get(uri, {})
        self._analysed[uri].set()
        is_news = quick["final"] or quick["diagnostics"] or uri in self._with_messages
        delay = 0 if is_news else _PATIENCE_SECONDS
        interim = asyncio.get_running_loop().call_later(delay, self._publish, uri, quick["diagnostics"])
        try:
            await asyncio.sleep(_PAUSE_SECONDS)
            if quick["final"]:
                return
            full = await self._full.check(request) or {"diagnostics": [*quick["diagnostics"], _DIED], "units": None}
        finally:
            interim.cancel()
        self._units[uri] = full["units"] or self._units[uri]
        self._publish(uri, full["diagnostics"])

    def _publish(self, uri: str, found: Sequence[dict[str, Any]]) -> None:
        (self._with_messages.add if found else self._with_messages.discard)(uri)
        document = self._server.workspace.get_text_document(uri) if uri in self._workspace.open else None
        diagnostics = [self._diagnostic(uri, one) for one in found]
        params = types.PublishDiagnosticsParams(uri, diagnostics, document.version if document else None)
        self._server.text_document_publish_diagnostics(params)

    def _diagnostic(self, uri: str, found: dict[str, Any]) -> types.Diagnostic:
        """A fault in another file is shown at the line that leads there, with a link."""
        source, message = self._workspace.open[uri], found["message"]

        def span_of(place: Sequence[Any]) -> Span:
            return Span(source if place[0] == source.name else Source(place[0]), *place[1:])

        labels = [(span_of(place), text) for place, text in found.get("labels", ())]
        span = span_of(found["place"]) if found["place"] else None
        if span and span.source is not source:
            labels.insert(0, (span, "here"))
            message = f"{span.place}: {message}"
            span = next((one for one, _ in labels if one.source is source), None) or self._leading_to(uri, span)
        return types.Diagnostic(
            self._workspace.range(span or Span(source, 1, 1, 1, len(source.lines[0]) + 1)),
            message,
            types.DiagnosticSeverity.Error if found["severity"] == "error" else types.DiagnosticSeverity.Warning,
            source="evdsl",
            related_information=[
                types.DiagnosticRelatedInformation(self._workspace.location(one), text) for one, text in labels if text
            ],
        )

    def _leading_to(self, uri: str, elsewhere: Span) -> Span | None:
        """The string that names the file, or else the first import."""
        source, name = self._workspace.open[uri], Path(elsewhere.source.name).name
        for number, line in enumerate(source.lines, 1):
            if (end := line.find(f'{name}"')) >= 0:
                return Span(source, number, line.rfind('"', 0, end) + 1, number, end + len(name) + 2)
        return next((one.span for one in self._workspace.index(uri).statements if isinstance(one, tree.Import)), None)
