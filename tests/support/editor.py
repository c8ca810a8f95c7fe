"""An editor for tests and benchmarks: pygls's own client, talking to `evdsl lsp` in a process of its own."""

import asyncio
import sys
from collections import defaultdict
from pathlib import Path

from lsprotocol import types as lsp
from pygls.lsp.client import LanguageClient

CLI = Path(__file__).parents[2] / "cli.py"
PATIENCE = 60


class Editor:
    def __init__(self, folder):
        self.folder = folder
        self.loop = asyncio.new_event_loop()
        self.client = LanguageClient("editor", "1")
        self.texts, self.versions = {}, defaultdict(int)
        self.published = defaultdict(asyncio.Queue)

        @self.client.feature(lsp.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)
        def heard(params):
            self.published[params.uri].put_nowait(params)

        self.run(lambda: self.client.start_io(sys.executable, str(CLI), "lsp"))
        start = lsp.InitializeParams(lsp.ClientCapabilities(), root_uri=folder.as_uri())
        self.capabilities = self.run(lambda: self.client.initialize_async(start)).capabilities
        self.tell("initialized", lsp.InitializedParams())

    def run(self, start):
        async def waited():
            return await asyncio.wait_for(start(), PATIENCE)

        return self.loop.run_until_complete(waited())

    def tell(self, method, params):
        async def told():
            getattr(self.client, method)(params)
            await asyncio.sleep(0)

        self.run(told)

    def write(self, name, text, place=None):
        """Open a document, or replace its text or the range `place` of it."""
        uri = (self.folder / name).as_uri()
        self.versions[uri] += 1
        if uri in self.texts:
            change = lsp.TextDocumentContentChangeWholeDocument(text)
            change = lsp.TextDocumentContentChangePartial(place, text) if place else change
            document = lsp.VersionedTextDocumentIdentifier(self.versions[uri], uri)
            self.tell("text_document_did_change", lsp.DidChangeTextDocumentParams(document, [change]))
        else:
            item = lsp.TextDocumentItem(uri, "evdsl", self.versions[uri], text)
            self.tell("text_document_did_open", lsp.DidOpenTextDocumentParams(item))
        self.texts[uri] = text
        return uri

    def close(self, uri):
        del self.texts[uri]
        self.tell("text_document_did_close", lsp.DidCloseTextDocumentParams(lsp.TextDocumentIdentifier(uri)))

    def diagnostics(self, uri, wanted=bool):
        """The first ones for the newest text that are as wanted."""
        while True:
            params = self.run(self.published[uri].get)
            if params.version == self.versions[uri] and wanted(params.diagnostics):
                return params.diagnostics

    def ask(self, request, params):
        return self.run(lambda: getattr(self.client, f"text_document_{request}_async")(params))

    def quit(self):
        """The server's exit code."""
        self.run(lambda: self.client.shutdown_async(None))
        self.tell("exit", None)
        code = self.run(self.client._server.wait)
        self.run(self.client.stop)
        self.loop.close()
        return code
