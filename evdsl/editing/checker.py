"""A process that checks specs for the language server, which can so end a check that has gone stale.

Each line of standard input is a request in JSON, and gets one line in answer. A `quick` checker stops after names,
units and requirements, and leaves out whatever needs large data. The other does all that `evdsl check` does.
"""

import gc
import json
import os
import queue
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from evdsl.api import Spec
from evdsl.data.files_read import recording
from evdsl.data.text import as_source, read_source
from evdsl.diagnostics import Diagnostic, Source, Span, SpecError
from evdsl.ground.evaluation import new_evaluator
from evdsl.ground.frame import SCALAR
from evdsl.ground.loops import expand
from evdsl.ground.requirements import enforce
from evdsl.ir.expressions import Symbol
from evdsl.ir.model import Model, Requirement, Table
from evdsl.ir.traversal import reached
from evdsl.limits import deep_stack, limit
from evdsl.semantics.analysis import Analysis
from evdsl.semantics.requirements import needs_a_run
from evdsl.syntax import tree
from evdsl.syntax.parser import parse

# Data within these is read in about a tenth of a second.
_QUICK_LIMITS = {"FILE_BYTES": 1_000_000, "SIZE": 1_000_000}
# Once requirements have taken this long, the rest wait for the full check.
_REQUIREMENT_SECONDS = 0.1


@deep_stack()
def answer(request: dict[str, Any], quick: bool) -> dict[str, Any]:
    """`unsaved` has the text of imported files as the editor holds them. `final` says that no check would add more."""
    source = as_source(Path(request["path"]), request["text"])
    errors: Sequence[Diagnostic] = ()
    doubts: Sequence[Diagnostic] = ()
    units, statements = None, None
    try:
        with recording() as record:
            record.files.update({path: text.encode() for path, text in request["unsaved"].items()})
            statements = parse(source)
            if statements and quick:
                model, errors = _analysed(source, statements)
                doubts, units = model.warnings, dict(_units(model))
            elif statements:
                spec = Spec(source, statements=statements)
                units = dict(_units(spec.model))
                doubts = spec.check()
    except SpecError as error:
        errors = error.diagnostics
    except Exception as error:
        # Without its requirements, a component may meet data that it was not written for.
        errors = [] if quick else [Diagnostic(f"evdsl itself failed: {type(error).__name__}: {error}")]
    found = [*(_document(one, "error") for one in errors), *(_document(one, "warning") for one in doubts)]
    return {"diagnostics": found, "units": units, "final": not quick or not statements}


def _analysed(source: Source, statements: list[tree.Node]) -> tuple[Model, list[Diagnostic]]:
    """The library's requirements on tables are skipped, as they read most of the data.

    A fault inside a component may follow from that, so it waits for the full check.
    """
    data = new_evaluator()
    failed: list[Diagnostic] = []

    seconds = 0.0

    def test(requirement: Requirement) -> None:
        nonlocal seconds
        if seconds > _REQUIREMENT_SECONDS:
            return
        if requirement.span.source.library and any(isinstance(part, Table) for part in reached(requirement.parts)):
            return
        began = time.process_time()
        # Without the skipped ones it may have no value, which is no failure of its own.
        with suppress(SpecError):
            if not data.truth(requirement.condition, expand(data, requirement.loop, SCALAR)[0]).all():
                try:
                    enforce(data, requirement)
                except SpecError as error:
                    failed.extend(error.diagnostics)
        seconds += time.process_time() - began

    analysis = Analysis(data.constant, test, read_source, {}, data.use_zone)
    data.model = model = analysis.run(source, statements)
    for one in model.statements:
        if isinstance(one, Requirement) and one.span.via is None and not needs_a_run(one):
            test(one)
    certain = [
        fault
        for fault in SpecError.of(analysis.faults).diagnostics
        if "EVDSL_MAX_" not in fault.help and not any(span.source.library for span, _ in fault.labels)
    ]
    # Later requirements may fail only because an earlier one did.
    return model, [*sorted(failed, key=lambda fault: fault.span.line if fault.span else 0)[:1], *certain]


def _units(model: Model) -> Iterator[tuple[str, str]]:
    symbols = [(one.name, one) for one in (*model.reports, *model.statements) if isinstance(one, Symbol)]
    for instance in model.instances:
        for name, one in instance.members.items():
            if isinstance(one, Symbol):
                symbols += [(f"{instance.name}.{name}", one), (f"{instance.component}:{name}", one)]
    return ((name, str(one.unit)) for name, one in symbols if one.type.kind == "number")


def _document(fault: Diagnostic, severity: str) -> dict[str, Any]:
    return {
        "message": fault.message + (f"\nhelp: {fault.help}" if fault.help else ""),
        "severity": severity,
        "place": _place(fault.span) if fault.span else None,
        "labels": [(_place(span), text) for span, text in fault.labels],
    }


def _place(span: Span) -> tuple[str, int, int, int, int]:
    source = span.source
    path = source.folder / Path(source.name).name if source.library else source.name
    return os.path.normpath(path), span.line, span.column, span.end_line, span.end_column


def _listen(requests: "queue.Queue[bytes]") -> None:
    """On a thread of its own, so that the process ends with the server even in the middle of a check."""
    for line in sys.stdin.buffer:
        requests.put(line)
    os._exit(0)


def main(quick: bool) -> None:
    # Whatever a library prints must not be taken for an answer.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    warnings.simplefilter("ignore")
    if quick:
        os.environ.update({f"EVDSL_MAX_{name}": str(min(most, limit(name))) for name, most in _QUICK_LIMITS.items()})
    requests: queue.Queue[bytes] = queue.Queue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    gc.set_threshold(200_000)
    gc.freeze()
    while True:
        print(json.dumps(answer(json.loads(requests.get()), quick)), file=answers, flush=True)
        # Now, while nobody waits.
        if requests.empty():
            gc.collect()


if __name__ == "__main__":
    main(quick=sys.argv[1:] == ["quick"])
