"""How long the language server takes to show an error after an edit to the shuttle spec, as a client sees it.

python benchmarks/editing.py
"""

import statistics
import sys
import time
from pathlib import Path

from harness import table
from lsprotocol import types as lsp

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
REPEATS = 7
# What is replaced, by what, and a word of the error that must come.
EDITS = {
    "Syntax": ("tours.vehicles_used", "tours.vehicles_used +* 2", "unexpected"),
    "An unknown name, near the end": ("tours.consumed", "tours.consumd", "consumd"),
    "An unknown field": ("seats = ", "seets = ", "seets"),
    "A wrong unit": ("0.22 USD/kWh", "0.22 USD/kW", "USD"),
    "A failed requirement": ("param stops = 15", "param stops = 4", "whole number"),
}


def main() -> None:
    from support.editor import Editor

    text = (ROOT / "specs/shuttle_routing.ev").read_text("utf-8")
    began = time.perf_counter()
    editor = Editor(ROOT / "specs")
    uri = editor.write("shuttle_routing.ev", text.replace("tours.consumed", "tours.consumd"))
    editor.diagnostics(uri)
    rows = [["The first error, from the server's start", f"{time.perf_counter() - began:.2f}", ""]]
    # The second answer is that of the full check, whose process has then started too.
    editor.diagnostics(uri)
    for title, (old, new, word) in EDITS.items():
        assert old in text
        seconds = []
        for repeat in range(REPEATS):
            began = time.perf_counter()
            editor.write("shuttle_routing.ev", f"{text.replace(old, new)}# {repeat}\n")
            editor.diagnostics(uri, lambda found, word=word: any(word in one.message for one in found))
            seconds.append(time.perf_counter() - began)
        rows.append([title, f"{statistics.median(seconds):.3f}", f"{max(seconds):.3f}"])
    lines = [f"var x{k}: kW in [0, {k}]\nconstraint c{k}: x{k} <= 2 * x{k // 2}" for k in range(1500)]
    seconds = []
    for repeat in range(REPEATS):
        began, broken = time.perf_counter(), f"constraint open{repeat}: sum(x1 + "
        uri = editor.write("long.ev", "\n".join([*lines[:750], broken, *lines[750:]]))
        place = lsp.CompletionParams(lsp.TextDocumentIdentifier(uri), lsp.Position(1500, len(broken)))
        assert "x749" in [item.label for item in editor.ask("completion", place).items]
        seconds.append(time.perf_counter() - began)
    title = "Completion in a broken spec of 3,000 statements"
    rows.append([title, f"{statistics.median(seconds):.3f}", f"{max(seconds):.3f}"])
    editor.quit()
    print(table(["Error or request", "Median seconds", "Slowest"], rows))


if __name__ == "__main__":
    main()
