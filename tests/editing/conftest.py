import json
import shutil
import subprocess

import pytest
from support import ROOT

# VS Code's tokenizer, and the two libraries that set formulas in notebooks.
TOOLS = ["vscode-textmate@9.4.0", "vscode-oniguruma@2.0.1", "katex@0.19.1", "mathjax-full@3.2.2"]


def install(folder, *packages):
    if not shutil.which("npm"):
        pytest.skip("npm is not installed")
    words = [
        "npm",
        "install",
        "--ignore-scripts",
        "--no-audit",
        "--no-fund",
        "--prefer-offline",
        "--prefix",
        ".",
        *packages,
    ]
    try:
        subprocess.run(words, cwd=folder, capture_output=True, timeout=180, check=True)
    except subprocess.SubprocessError as error:
        pytest.skip(f"npm could not install the packages: {error}")
    return folder


@pytest.fixture(scope="session")
def node(tmp_path_factory):
    """Runs a script, which gets `input` and gives its answer to `output`, both as JSON."""
    folder = install(tmp_path_factory.mktemp("node"), *TOOLS)
    start = 'const input = JSON.parse(require("fs").readFileSync(0)), output = (x) => console.log(JSON.stringify(x));'

    def run(script, given):
        done = subprocess.run(
            ["node", "-e", start + script],
            cwd=folder,
            input=json.dumps(given).encode(),
            capture_output=True,
            timeout=120,
        )
        assert done.returncode == 0, done.stderr.decode()
        return json.loads(done.stdout)

    return run


@pytest.fixture
def extension(tmp_path):
    """A copy of the extension, with its packages."""
    ignored = shutil.ignore_patterns("node_modules", "package-lock.json", "*.vsix")
    return install(shutil.copytree(ROOT / "evdsl/editing/vscode", tmp_path / "vscode", ignore=ignored))
