"""Feed `check` mutated specs and data files. Anything but a result or a `SpecError` is a finding.

    python benchmarks/fuzz.py --seconds 600       every target at once, each in its own process
    python benchmarks/fuzz.py spec xlsx --cases 500 --seed 3

A case depends only on the seed, the target, its number and the samples. The target `spec` starts from the shipped
specs, the conformance specs and the manual's examples. Each other target is a folder in `samples/`, whose `spec.ev`
reads the synthetic files beside it.
"""

from __future__ import annotations

import argparse
import faulthandler
import multiprocessing
import os
import re
import resource
import signal
import tempfile
import time
import traceback
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from random import Random
from typing import Any

from harness import table
from mutations import mutated, reworded

import evdsl
from evdsl.data.text import read_source
from evdsl.diagnostics import Source
from evdsl.editing.completion import completions
from evdsl.editing.formatter import formatted
from evdsl.editing.names import Index
from evdsl.limits import deep_stack
from evdsl.output.documents import diagnostics, dumps
from evdsl.output.messages import messages

ROOT, SAMPLES = Path(__file__).parents[1], Path(__file__).with_name("samples")
TARGETS = ["spec", *sorted(path.parent.name for path in SAMPLES.glob("*/spec.ev"))]
# So that a case within the limits also fits the time and the memory that it is given.
LIMITS = {"EVDSL_MAX_SIZE": "1000000", "EVDSL_MAX_FILE_BYTES": "50000000"}


@dataclass(frozen=True)
class Case:
    sample: Path
    data: bytes


@dataclass(frozen=True)
class Target:
    name: str

    @cached_property
    def samples(self) -> list[Case]:
        if self.name == "spec":
            return [Case(path, text.encode()) for path, text in _specs()]
        paths = sorted((SAMPLES / self.name).iterdir())
        return [Case(path, path.read_bytes()) for path in paths if path.name != "spec.ev"]

    @cached_property
    def spec(self) -> evdsl.Spec:
        return evdsl.load(SAMPLES / self.name / "spec.ev")

    def case(self, seed: int, number: int) -> Case:
        rng = Random(f"{seed} {self.name} {number}")
        # Shipped specs take long to check, so they are drawn less often.
        weights = [0.1 if case.sample.parent == ROOT / "specs" else 1 for case in self.samples]
        chosen = rng.choices(self.samples, weights)[0]
        if self.name == "spec" and rng.random() < 0.6:
            return Case(chosen.sample, reworded(rng, chosen.data))
        return Case(chosen.sample, mutated(rng, chosen.data, [case.data for case in self.samples]))

    def accepts(self, case: Case, folder: Path) -> bool:
        """Whether the case passes `check`. Its messages must print too."""
        path = folder / f"case{case.sample.suffix}"
        path.write_bytes(case.data)
        try:
            if self.name == "spec":
                source = Source(path.name, read_source(path).text, case.sample.parent)
                _edit(source)
                spec = evdsl.Spec(source)
            else:
                spec = self.spec.with_values(file=str(path))
            accepted, said = True, spec.check()
        except evdsl.SpecError as error:
            accepted, said = False, error.diagnostics
            assert said, "an error without a message"
        "".join(map(str, messages(said, "error"))).encode()
        dumps({"diagnostics": diagnostics(said)})
        return accepted


@deep_stack()
def _edit(source: Source) -> None:
    """An editor gets help with any text, and whatever parses can be formatted."""
    index = Index(source, read_source)
    completions(index, len(source.lines), len(source.lines[-1]) + 1)
    if index.is_whole:
        try:
            text = formatted(source)
        except evdsl.SpecError as error:
            raise AssertionError("formatting was refused") from error
        assert formatted(Source(source.name, text)) == text, "formatting again changed the text"


def _specs() -> Iterator[tuple[Path, str]]:
    """Without their comments, where changes would be wasted."""
    paths = [*(ROOT / "specs").glob("*.ev"), *(ROOT / "tests/conformance").rglob("*.ev"), *SAMPLES.glob("*/spec.ev")]
    found = [(path, path.read_text(encoding="utf-8")) for path in sorted(paths)]
    for page in sorted((ROOT / "docs").rglob("*.md")):
        found += [(page, code) for code in re.findall(r"(?ms)^```ev\n(.*?)^```", page.read_text(encoding="utf-8"))]
    return ((path.with_suffix(".ev"), re.sub(r"(?m)(^| +)#.*", "", text)) for path, text in found)


def _work(target: Target, options: argparse.Namespace, counts: Any, deadline: float, folder: Path) -> None:
    """Run cases until the deadline. `counts` has those begun and those accepted, and outlives a crash."""
    os.environ.update(LIMITS)
    resource.setrlimit(resource.RLIMIT_DATA, (options.memory << 20,) * 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    warnings.simplefilter("ignore")
    # Rust's panics, and the stack at a crash or a hang, go to the log.
    os.dup2(os.open(folder / "log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 2)
    faulthandler.enable(2)
    faulthandler.register(signal.SIGPROF, 2, chain=True)
    while counts[0] < options.cases and time.time() < deadline:
        case = target.case(options.seed, counts[0])
        counts[0] += 1
        # This timer counts CPU time, and its signal ends the process even inside native code.
        signal.setitimer(signal.ITIMER_PROF, options.hang)
        try:
            counts[1] += target.accepts(case, folder)
        except BaseException:  # A Rust panic is no Exception.
            _keep(target, options, counts[0] - 1, traceback.format_exc(-12))
        signal.setitimer(signal.ITIMER_PROF, 0)
        counts[2] = round(1000 * time.process_time())


def _keep(target: Target, options: argparse.Namespace, number: int, cause: str) -> None:
    case, stem = target.case(options.seed, number), f"{target.name}-{options.seed}-{number}"
    (options.output / f"{stem}{case.sample.suffix}").write_bytes(case.data)
    (options.output / f"{stem}.log").write_text(f"from {case.sample}\n{cause}", errors="replace")


def fuzz(name: str, options: argparse.Namespace) -> list[str]:
    """A row of the table. A worker that dies is a finding, and another goes on from the next case."""
    target, context = Target(name), multiprocessing.get_context("spawn")
    counts, deadline, milliseconds = context.RawArray("q", 3), time.time() + options.seconds, 0
    with tempfile.TemporaryDirectory() as folder:
        while counts[0] < options.cases and time.time() < deadline:
            begun, counts[2] = counts[0], 0
            worker = context.Process(target=_work, args=(target, options, counts, deadline, Path(folder)), daemon=True)
            worker.start()
            worker.join()
            milliseconds += counts[2]
            if worker.exitcode:
                cause = "a hang" if worker.exitcode == -signal.SIGPROF else f"exit code {worker.exitcode}"
                with suppress(OSError):
                    cause = f"{Path(folder, 'log').read_text(errors='replace')[-8000:]}\n{cause}"
                if counts[0] == begun:
                    raise SystemExit(f"the worker of `{name}` did not start: {cause}")
                _keep(target, options, counts[0] - 1, cause)
    findings = len(list(options.output.glob(f"{name}-{options.seed}-*.log")))
    return [name, f"{counts[0]:,}", f"{counts[1]:,}", f"{milliseconds / 1000:.0f}", str(findings)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("targets", nargs="*", default=TARGETS, help=", ".join(TARGETS))
    parser.add_argument("--seconds", type=float, default=600, help="of wall time for each target")
    parser.add_argument("--cases", type=int, default=10**9, help="the most for each target")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--hang", type=float, default=20, help="CPU seconds that one case may take")
    parser.add_argument("--memory", type=int, default=2048, help="megabytes that one target may take")
    parser.add_argument("--jobs", type=int, default=len(TARGETS), help="targets that run at once")
    parser.add_argument("--output", type=Path, help="an empty folder for the findings; by default a temporary one")
    options = parser.parse_args()
    if unknown := set(options.targets) - set(TARGETS):
        parser.error(f"unknown target `{min(unknown)}`")
    options.output = options.output or Path(tempfile.mkdtemp(prefix="evdsl-fuzz-"))
    options.output.mkdir(parents=True, exist_ok=True)
    print(table(["Target", "Cases", "Accepted", "CPU seconds", "Findings"], []), flush=True)
    with ThreadPoolExecutor(options.jobs) as pool:
        for row in pool.map(lambda name: fuzz(name, options), options.targets):
            print(f"| {' | '.join(row)} |", flush=True)
    if found := any(options.output.glob("*.log")):
        print(f"\nEach finding's file and traceback are in {options.output}")
    return int(found)


if __name__ == "__main__":
    raise SystemExit(main())
