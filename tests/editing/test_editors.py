import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from support import ROOT

pytestmark = pytest.mark.slow

# Loads the packed extension with stand-ins for VS Code and its client, and prints how the server would be started.
ACTIVATE = """
const [folder, chosen] = process.argv.slice(1), Module = require("module"), load = Module._load;
require.resolve("vscode-languageclient/node");
const workspace = {
  workspaceFolders: [{ uri: { fsPath: folder } }],
  getConfiguration: () => ({ get: () => chosen }),
  onDidChangeConfiguration() {},
};
class LanguageClient {
  constructor(id, name, server) { this.start = () => console.log(JSON.stringify([server.command, ...server.args])); }
}
const standIns = {
  vscode: { workspace, commands: { registerCommand() {} } },
  "vscode-languageclient/node": { LanguageClient },
};
Module._load = (name, ...rest) => standIns[name] ?? load(name, ...rest);
require("./extension.js").activate({ subscriptions: [] });
"""


def test_the_extension_packs_and_names_the_server(extension, tmp_path):
    done = subprocess.run(["npm", "run", "package"], cwd=extension, capture_output=True, text=True, timeout=180)
    assert done.returncode == 0, done.stdout + done.stderr
    with zipfile.ZipFile(extension / "evdsl.vsix") as packed:
        packed.extractall(tmp_path / "unpacked")
    folder = tmp_path / "unpacked/extension"
    manifest = json.loads((folder / "package.json").read_text())
    (language,), (grammar,) = manifest["contributes"]["languages"], manifest["contributes"]["grammars"]
    assert json.loads((folder / grammar["path"]).read_text())["scopeName"] == grammar["scopeName"]
    assert json.loads((folder / language["configuration"]).read_text())["comments"] == {"lineComment": "#"}
    assert (folder / "node_modules/vscode-jsonrpc").is_dir() and not (folder / "node_modules/@vscode/vsce").exists()

    def started(chosen):
        return json.loads(subprocess.check_output(["node", "-e", ACTIVATE, tmp_path, chosen], cwd=folder, timeout=60))

    assert started("") == ["evdsl", "lsp"]
    (tmp_path / ".venv/bin").mkdir(parents=True)
    (tmp_path / ".venv/bin/evdsl").touch()
    assert started("") == [str(tmp_path / ".venv/bin/evdsl"), "lsp"]
    assert started("tools/evdsl") == [str(tmp_path / "tools/evdsl"), "lsp"]


@pytest.mark.skipif(not shutil.which("nvim"), reason="Neovim is not installed")
def test_neovim_shows_an_error_with_the_manuals_lines(tmp_path):
    (lines,) = re.findall(r"(?s)```lua\n(.*?)```", (ROOT / "docs/editing.md").read_text("utf-8"))
    (tmp_path / "init.lua").write_text(f"vim.g.do_filetype_lua = 1\n{lines}")
    (tmp_path / "spec.ev").write_text("param limit = 1\nreport r = limt\n")
    wait = "lua vim.wait(60000, function() return #vim.diagnostic.get(0) > 0 end)"
    show = "lua io.stdout:write(vim.diagnostic.get(0)[1].message)"
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    environment |= dict.fromkeys(("XDG_DATA_HOME", "XDG_STATE_HOME"), str(tmp_path))
    words = ["nvim", "--headless", "-n", "-u", "init.lua", "spec.ev", "-c", wait, "-c", show, "-c", "qa!"]
    shown = subprocess.check_output(words, cwd=tmp_path, env=environment, text=True, timeout=120)
    assert "unknown name `limt`" in shown
