// Starts `evdsl lsp` for .ev files.
const fs = require("fs");
const path = require("path");
const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

function program() {
  const folders = (vscode.workspace.workspaceFolders ?? []).map((folder) => folder.uri.fsPath);
  const chosen = vscode.workspace.getConfiguration("evdsl").get("path");
  if (chosen) {
    return path.basename(chosen) === chosen ? chosen : path.resolve(folders[0] ?? "", chosen);
  }
  const inside = process.platform === "win32" ? ".venv/Scripts/evdsl.exe" : ".venv/bin/evdsl";
  return folders.map((folder) => path.join(folder, inside)).find(fs.existsSync) ?? "evdsl";
}

async function start() {
  await deactivate();
  const command = program();
  const documentSelector = ["file", "untitled"].map((scheme) => ({ scheme, language: "evdsl" }));
  client = new LanguageClient("evdsl", "evdsl", { command, args: ["lsp"] }, { documentSelector });
  try {
    await client.start();
  } catch {
    vscode.window.showErrorMessage(`Can't start "${command} lsp". Install evdsl, or give its path in evdsl.path.`);
  }
}

function activate(context) {
  context.subscriptions.push(
    vscode.commands.registerCommand("evdsl.restart", start),
    vscode.workspace.onDidChangeConfiguration((change) => change.affectsConfiguration("evdsl.path") && start()),
  );
  return start();
}

async function deactivate() {
  if (client?.isRunning()) {
    await client.stop();
  }
}

module.exports = { activate, deactivate };
