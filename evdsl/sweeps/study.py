"""A sweep from start to end."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

from evdsl.api import load
from evdsl.diagnostics import Diagnostic, SpecError, counted
from evdsl.ir.backend import Monitor
from evdsl.ir.model import Options
from evdsl.semantics.goals import with_option
from evdsl.solving.cluster import connected
from evdsl.sweeps.progress import SavedRuns
from evdsl.sweeps.runs import Request, Row
from evdsl.sweeps.spread import in_turn, on_workers
from evdsl.sweeps.table import Sweep

__all__ = ["Sweep", "sweep"]
MOST_RUNS = 1_000_000


def sweep(
    path: str | os.PathLike[str],
    vary: Mapping[str, Iterable[Any]],
    values: Mapping[str, Any] | None = None,
    folder: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    monitor: Monitor | None = None,
    *,
    backend: str | None = None,
    solver: str | None = None,
    method: str | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    seed: int | None = None,
) -> Sweep:
    """Solve a spec for every combination of some values.

    Args:
        path: The spec's file.
        vary: For each param or field that varies, its values.
        values: Replace further params or fields in every run, as in `evdsl.load`.
        folder: Each run is saved here as it ends, and saved runs that still hold are not done again.
        workers: Do the runs in this many local processes.
        scheduler: Do the runs on the Dask cluster at this address.
        monitor: Hears of progress, and can stop the sweep.
        backend: For each run, as in `Spec.solve`.
        solver: Likewise.
        method: Likewise.
        time_limit: Likewise, in seconds for each run.
        gap: Likewise.
        seed: Likewise.
    """
    options: dict[str, Any] = {"backend": backend, "solver": solver, "method": method}
    options |= {"time_limit": time_limit, "gap": gap, "seed": seed}
    varied, monitor = {name: list(choices) for name, choices in vary.items()}, monitor or Monitor()
    _require_sound(varied, values or {}, {**options, "workers": workers})
    points = list(product(*varied.values()))
    requests = [Request(os.fspath(path), {**(values or {}), **dict(zip(varied, point))}, options) for point in points]
    progress = None if folder is None else SavedRuns(Path(folder))
    rows = {k: row for k, request in enumerate(requests) if progress and (row := progress.find(request))}
    resumed, notes = len(rows), []
    if progress and progress.outdated:
        notes.append(
            Diagnostic(f"evdsl, the spec or its data changed, so {counted(progress.outdated, 'saved run')} went unused")
        )
    left = {k: request for k, request in enumerate(requests) if k not in rows}
    if left:
        monitor.progress(f"sweep: {len(rows):,} of {counted(len(requests), 'run')} done")
        with connected(workers, scheduler) as client:
            for k, row in on_workers(left, monitor, client) if client else in_turn(left, monitor):
                rows[k] = row
                if progress and row.status != "error":
                    notes += _saved(progress, requests[k], row)
                monitor.progress(f"sweep: {len(rows):,} of {counted(len(requests), 'run')} done")
    if len(rows) == len(requests) and all(row.refused for row in rows.values()):
        # The fault is not one value's, so it is told like any other bad input.
        spec = load(requests[0].path, requests[0].values)
        spec.job(**options)
        spec.check()
    in_order = [rows.get(k, Row("not_run")) for k in range(len(requests))]
    return Sweep(varied, points, in_order, resumed, tuple({str(note): note for note in notes}.values()))


def _require_sound(vary: Mapping[str, list[Any]], values: Mapping[str, Any], options: Mapping[str, Any]) -> None:
    if not vary:
        raise SpecError("a sweep needs something to vary", help="write --vary NAME=a,b,c")
    for name, choices in vary.items():
        if not choices:
            raise SpecError(f"`{name}` is varied over no values")
        if name in values:
            raise SpecError(f"`{name}` is both set and varied")
    if (count := math.prod(map(len, vary.values()))) > MOST_RUNS:
        raise SpecError(f"this sweep has {count:,} runs, and the most is {MOST_RUNS:,}")
    for name, value in options.items():
        if value is not None:
            with_option(Options(), name, value)


def _saved(progress: SavedRuns, request: Request, row: Row) -> list[Diagnostic]:
    try:
        progress.save(request, row)
    except OSError as error:
        return [Diagnostic(f"can't save runs in `{progress.folder}`: {error.strerror or error}")]
    return []
