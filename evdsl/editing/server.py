"""The language server: each request of the protocol, answered in its terms."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import BinaryIO

from lsprotocol import types as lsp
from pygls.exceptions import JsonRpcException
from pygls.lsp.server import LanguageServer

from evdsl.data.text import as_source
from evdsl.diagnostics import Span, SpecError
from evdsl.editing import descriptions, renaming
from evdsl.editing.completion import completions
from evdsl.editing.formatter import formatted
from evdsl.editing.names import Mention
from evdsl.editing.outline import Heading, outline
from evdsl.editing.reporting import Reporter
from evdsl.editing.workspace import Workspace
from evdsl.limits import deep_stack
from evdsl.syntax import tree

# The protocol's nearest kind, which chooses an icon. The rest are variables.
_KINDS = {
    **dict.fromkeys(("param", "random"), "Constant"),
    **dict.fromkeys(("column", "key", "input"), "Field"),
    **dict.fromkeys(("let", "term", "function"), "Function"),
    **dict.fromkeys(("instance", "block"), "Module"),
    **{"set": "Enum", "table": "Struct", "component": "Class", "constraint": "Operator", "report": "Property"},
    **{"port": "Interface", "keyword": "Keyword", "unit": "Unit"},
}


class Server(LanguageServer):
    def __init__(self) -> None:
        super().__init__("evdsl", metadata.version("evdsl"), lsp.TextDocumentSyncKind.Incremental)
        self.specs = Workspace(self)
        self.reporter = Reporter(self, self.specs)
        self.was_shut_down = False

    def mention(self, uri: str, position: lsp.Position) -> Mention | None:
        return self.specs.index(uri).at(*self.specs.cursor(uri, position))


server = Server()


def serve(requests: BinaryIO, answers: BinaryIO) -> bool:
    """Answer until the client leaves. Returns whether it asked for a shutdown first."""
    with deep_stack():
        server.start_io(requests, answers)
    return server.was_shut_down


@server.feature(lsp.SHUTDOWN)
def _shutdown(params: None) -> None:
    server.was_shut_down = True
    server.reporter.stop()


@server.feature(lsp.TEXT_DOCUMENT_DID_OPEN)
def _opened(params: lsp.DidOpenTextDocumentParams) -> None:
    _changed_to(params.text_document.uri, params.text_document.text)


@server.feature(lsp.TEXT_DOCUMENT_DID_CHANGE)
def _changed(params: lsp.DidChangeTextDocumentParams) -> None:
    # pygls would count a form feed as a line's end, which the protocol doesn't.
    uri = params.text_document.uri
    for change in params.content_changes:
        text = change.text
        if isinstance(change, lsp.TextDocumentContentChangePartial):
            start, end = (server.specs.offset(uri, edge) for edge in (change.range.start, change.range.end))
            text = server.specs.open[uri].text[:start] + text + server.specs.open[uri].text[end:]
        server.specs.change(uri, text)
    server.reporter.changed(uri)


@server.feature(lsp.TEXT_DOCUMENT_DID_SAVE)
def _saved(params: lsp.DidSaveTextDocumentParams) -> None:
    """The data may have changed since the last check."""
    _changed_to(params.text_document.uri, server.specs.open[params.text_document.uri].text)


@server.feature(lsp.TEXT_DOCUMENT_DID_CLOSE)
def _closed(params: lsp.DidCloseTextDocumentParams) -> None:
    _changed_to(params.text_document.uri, None)


def _changed_to(uri: str, text: str | None) -> None:
    server.specs.change(uri, text)
    server.reporter.changed(uri)


@server.feature(lsp.TEXT_DOCUMENT_HOVER)
async def _hover(params: lsp.HoverParams) -> lsp.Hover | None:
    uri = params.text_document.uri
    index, mention = server.specs.index(uri), server.mention(uri, params.position)
    if mention is None or mention.name is None:
        return None
    place = server.specs.range(mention.word.span)
    is_implied = mention.name.kind in ("param", "let", "report", "input", "random")
    is_implied = is_implied and not getattr(mention.name.statement, "annotation", None)
    text = descriptions.hover(mention, index, await server.reporter.units(uri) if is_implied else {})
    return lsp.Hover(lsp.MarkupContent(lsp.MarkupKind.Markdown, text), place)


@server.feature(lsp.TEXT_DOCUMENT_DEFINITION)
def _definition(params: lsp.DefinitionParams) -> list[lsp.Location] | None:
    uri = params.text_document.uri
    index, mention = server.specs.index(uri), server.mention(uri, params.position)
    if mention and mention.name:
        return [server.specs.location(place) for place in mention.name.places]
    for node in index.statements:
        if isinstance(node, tree.Import) and node.span.line == params.position.line + 1:
            source = index.imported.get(str(index.source.folder / node.path.value))
            return [server.specs.location(Span(source, 1, 1, 1, 1))] if source else None
    return None


@server.feature(lsp.TEXT_DOCUMENT_REFERENCES)
def _references(params: lsp.ReferenceParams) -> list[lsp.Location] | None:
    mention = server.mention(params.text_document.uri, params.position)
    if mention is None or mention.name is None:
        return None
    found = map(server.specs.location, renaming.places_of(mention.name, server.specs.project(params.text_document.uri)))
    declared = [] if params.context.include_declaration else list(map(server.specs.location, mention.name.places))
    return [location for location in found if location not in declared]


@server.feature(lsp.TEXT_DOCUMENT_COMPLETION, lsp.CompletionOptions(trigger_characters=["."]))
def _completion(params: lsp.CompletionParams) -> lsp.CompletionList:
    uri = params.text_document.uri
    items = [
        lsp.CompletionItem(
            offer.text,
            kind=lsp.CompletionItemKind[_KINDS.get(offer.kind, "Variable")],
            detail=offer.detail or None,
            documentation=offer.comment or None,
            sort_text=f"{rank:06}",
        )
        for rank, offer in enumerate(completions(server.specs.index(uri), *server.specs.cursor(uri, params.position)))
    ]
    return lsp.CompletionList(False, items)


@contextmanager
def _refusing() -> Iterator[None]:
    """The editor shows the reason."""
    try:
        yield
    except SpecError as error:
        raise JsonRpcException(error.diagnostics[0].message, lsp.LSPErrorCodes.RequestFailed.value) from None


@server.feature(lsp.TEXT_DOCUMENT_PREPARE_RENAME)
def _prepare_rename(params: lsp.PrepareRenameParams) -> lsp.Range | None:
    if (mention := server.mention(params.text_document.uri, params.position)) is None:
        return None
    with _refusing():
        renaming.renamable(mention)
    return server.specs.range(mention.word.span)


@server.feature(lsp.TEXT_DOCUMENT_RENAME)
def _rename(params: lsp.RenameParams) -> lsp.WorkspaceEdit:
    uri = params.text_document.uri
    with _refusing():
        name = renaming.renamable(server.mention(uri, params.position))
        places = renaming.renamed(name, params.new_name, server.specs.project(uri), server.specs.read)
    edits = defaultdict(list)
    for location in map(server.specs.location, places):
        edits[location.uri].append(lsp.TextEdit(location.range, params.new_name))
    return lsp.WorkspaceEdit(changes=dict(edits))


@server.feature(lsp.TEXT_DOCUMENT_DOCUMENT_SYMBOL)
def _outline(params: lsp.DocumentSymbolParams) -> list[lsp.DocumentSymbol]:
    def symbol(heading: Heading) -> lsp.DocumentSymbol:
        kind = lsp.SymbolKind[_KINDS.get(heading.kind, "Variable")]
        whole, place = server.specs.range(heading.span), server.specs.range(heading.place)
        children = [symbol(child) for child in heading.children]
        return lsp.DocumentSymbol(heading.text, kind, whole, place, heading.detail, children=children)

    return [symbol(heading) for heading in outline(server.specs.index(params.text_document.uri).statements)]


@server.feature(lsp.TEXT_DOCUMENT_FORMATTING)
def _formatting(params: lsp.DocumentFormattingParams) -> list[lsp.TextEdit] | None:
    source = server.specs.open[params.text_document.uri]
    try:
        text = formatted(as_source(Path(source.name), source.text))
    except SpecError:
        # The error is shown already, and saving a half-written spec should not raise an alarm.
        return None
    whole = Span(source, 1, 1, len(source.lines), len(source.lines[-1]) + 1)
    return [] if text == source.text else [lsp.TextEdit(server.specs.range(whole), text)]
