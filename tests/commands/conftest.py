import json
import subprocess
import sys
from pathlib import Path

import pytest

CLI = Path(__file__).parents[2] / "cli.py"


class Evdsl:
    """The command line, as a process of its own in an empty folder."""

    def __init__(self, folder):
        self.folder = folder
        self.processes = []

    def start(self, *words, python=(CLI,), **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
        self.processes.append(subprocess.Popen([sys.executable, *python, *words], cwd=self.folder, **options))
        return self.processes[-1]

    def finish(self, process):
        out, err = process.communicate(timeout=120)
        return process.returncode, out, err

    def __call__(self, *words, **options):
        return self.finish(self.start(*words, **options))

    def json(self, *words, **options):
        code, out, _ = self(*words, "--json", **options)
        return code, json.loads(out, parse_constant=pytest.fail)


@pytest.fixture
def evdsl(tmp_path):
    runner = Evdsl(tmp_path)
    yield runner
    for process in runner.processes:
        with process:
            process.kill()
