"""Follows a recipe of the manual as a reader would: saves the files that it shows, and types its commands."""

import json
import re
import shlex
import subprocess
import sys

from support import ROOT

# A block, with the paragraph that leads to it.
STEP = re.compile(r"^([^\n]*)\n\n```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


class Recipe:
    """A paragraph that ends in a file's name gives that file; after "this to `name`:", the block is appended."""

    def __init__(self, name, folder):
        self.folder, self.runs = folder, {}
        self.page = (ROOT / "docs/recipes" / f"{name}.md").read_text(encoding="utf-8")
        steps = STEP.findall(self.page.replace("```\n\n```", "```\n\nThen:\n\n```"))
        assert 2 * len(steps) == self.page.count("```")
        for lead, tag, block in steps:
            if tag == "sh":
                for command in block.splitlines():
                    self.type(command)
            else:
                appended, file = re.search(r"(this to )?`([^`]+)`:$", lead).groups()
                (folder / file).parent.mkdir(exist_ok=True)
                with (folder / file).open("a" if appended else "x", encoding="utf-8") as stream:
                    stream.write(block)

    def type(self, command):
        program, *words = shlex.split(command)
        assert program == "evdsl"
        line = [sys.executable, ROOT / "cli.py", *words]
        self.runs[command] = subprocess.run(line, cwd=self.folder, capture_output=True, encoding="utf-8", timeout=300)

    def result(self, folder):
        return json.loads((self.folder / folder / "result.json").read_text(encoding="utf-8"))

    def reports(self, folder):
        """Each report's value, or a mapping from its indices to its values."""
        found = {}
        for name, report in self.result(folder)["reports"].items():
            rows = {row[0] if len(row) == 2 else tuple(row[:-1]): row[-1] for row in report["rows"]}
            found[name] = rows.get((), rows)
        return found

    def sweep(self, folder):
        return json.loads((self.folder / folder / "sweep.json").read_text(encoding="utf-8"))["runs"]

    def says(self, *phrases):
        assert [phrase for phrase in phrases if phrase not in self.page] == []

    def assert_sound(self, failing=(), warned=()):
        """Only the commands that write to `failing` fail, only `warned` is warned of, and the named outputs exist."""
        for command, run in self.runs.items():
            assert run.returncode == (command.split()[-1] in failing), (command, run.stdout, run.stderr)
        warnings = [warning["message"] for warning in self.result("out")["warnings"]]
        assert len(warnings) == len(warned), warnings
        assert all(word in warning for word, warning in zip(warned, warnings, strict=True))
        for file in re.findall(r"`(\w+/[\w.]+\.(?:csv|html))`", self.page):
            assert (self.folder / file).exists(), file
