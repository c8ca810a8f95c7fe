"""Time commands as whole processes, and print Markdown tables."""

from __future__ import annotations

import compileall
import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# The public data, which is not part of the project. docs/performance.md names its sources.
SHARED = Path(os.environ.get("EVDSL_BENCHMARK_DATA") or Path(__file__).resolve().parents[2] / "shared")
SPECS = Path(__file__).with_name("specs")
EVDSL = Path(sys.executable).with_name("evdsl")


@dataclass(frozen=True)
class Measure:
    seconds: float
    megabytes: float
    output: str


def like_for_like() -> None:
    """Installed libraries are compiled to bytecode, so evdsl is too. It keeps BLAS to one thread, so the others do."""
    for folder in ("evdsl", "backends"):
        compileall.compile_dir(Path(__file__).resolve().parents[1] / folder, quiet=1)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def measure(command: Sequence[str | Path], repeats: int = 3) -> Measure:
    """The quickest wall time of several runs, and the highest peak of resident memory."""
    runs = [_run(command) for _ in range(repeats)]
    return Measure(min(run.seconds for run in runs), max(run.megabytes for run in runs), runs[-1].output)


def _run(command: Sequence[str | Path]) -> Measure:
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    seconds = time.perf_counter() - began
    if process.returncode:
        raise SystemExit(f"`{' '.join(map(str, command))}` ended with code {process.returncode}\n{output}")
    return Measure(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6, output)


def result(run: Measure) -> Any:
    """The JSON that a run printed, after any solver's banner."""
    return json.loads(run.output[run.output.index("{") :])


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def shared(name: str) -> Path:
    """A file of the public data. Without it the benchmark is skipped."""
    path = SHARED / name
    if not path.exists():
        print(
            f"skipped: {name} is not in {SHARED}; set EVDSL_BENCHMARK_DATA to the folder that has it", file=sys.stderr
        )
        raise SystemExit(0)
    return path
