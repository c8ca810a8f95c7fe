"""Doing a sweep's runs: one after another here, or on the workers of a Dask cluster."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePath, PurePosixPath
from typing import TYPE_CHECKING, Any

from evdsl.data.files_read import Files
from evdsl.data.text import read_bytes
from evdsl.diagnostics import SpecError
from evdsl.ir.backend import Monitor
from evdsl.sweeps.runs import Request, Row, failed, files_needed, solve_one

if TYPE_CHECKING:
    from distributed import Client

_POLL_SECONDS = 0.05
_ROLL_CALL_SECONDS = 1.0


def in_turn(requests: Mapping[int, Request], monitor: Monitor) -> Iterator[tuple[int, Row]]:
    """A run that is cut short gives no row."""
    for position, request in requests.items():
        if monitor.stop.is_set():
            return
        row = solve_one(request, monitor=Monitor(log=monitor.log, stop=monitor.stop))
        if not monitor.stop.is_set():
            yield position, row


def on_workers(requests: Mapping[int, Request], monitor: Monitor, client: Client) -> Iterator[tuple[int, Row]]:
    """Each run takes its files along. Dask gives a lost worker's runs to the others."""
    remote = _Remote(requests, client, monitor)
    try:
        for position, request in requests.items():
            if monitor.stop.is_set():
                return
            try:
                remote.send(position, files_needed(request))
            except SpecError:
                # It fails before any solve, and says best why where the files are.
                yield position, solve_one(request)
            remote.count_workers()
            yield from remote.finished()
        while remote.waiting and not monitor.stop.wait(_POLL_SECONDS):
            remote.count_workers()
            yield from remote.finished()
    finally:
        if remote.waiting:
            with suppress(Exception):
                client.cancel(list(remote.waiting))


def _for_any_system(request: Request) -> Request:
    """A `WindowsPath` can't be unpickled on Linux, nor a `PosixPath` on Windows."""
    paths = {
        name: PurePosixPath(path.as_posix()) for name, path in request.values.items() if isinstance(path, PurePath)
    }
    return replace(request, values={**request.values, **paths})


class _Remote:
    def __init__(self, requests: Mapping[int, Request], client: Client, monitor: Monitor) -> None:
        self.requests, self.client, self.monitor = requests, client, monitor
        self._next_roll_call, self._deserted = 0.0, False
        self.waiting: dict[Any, tuple[int, Files]] = {}
        # Files that only a run itself finds that it needs, such as the specs that a simulation calls.
        self.asked_for: Files = {}

    def send(self, position: int, files: Files) -> None:
        files = {**self.asked_for, **files}
        with warnings.catch_warnings():
            # Dask advises against large arguments, but data that is scattered in its place is lost with its worker.
            warnings.simplefilter("ignore", UserWarning)
            future = self.client.submit(solve_one, _for_any_system(self.requests[position]), files, pure=False)
        self.waiting[future] = position, files

    def count_workers(self) -> None:
        """Say so if there are none. The sweep waits, as a cluster may start its workers on demand."""
        if time.monotonic() < self._next_roll_call:
            return
        self._next_roll_call = time.monotonic() + _ROLL_CALL_SECONDS
        with suppress(Exception):  # A scheduler that has gone fails each run, which says so.
            deserted, address = not self.client.nthreads(), self.client.scheduler_info()["address"]
            if deserted:
                self.monitor.progress(f"sweep: waiting, as the cluster has no workers; run `dask worker {address}`")
            elif self._deserted:
                self.monitor.progress("sweep: a worker has joined the cluster")
            self._deserted = deserted

    def finished(self) -> Iterator[tuple[int, Row]]:
        for future in [future for future in self.waiting if future.done()]:
            position, files = self.waiting.pop(future)
            try:
                row = future.result()
            except Exception as error:  # A run that ends its workers, or a cluster that has gone.
                row = failed(f"the cluster could not finish this run: {type(error).__name__}: {error}")
            for path in row.lacking:
                with suppress(SpecError):
                    self.asked_for[path] = read_bytes(Path(path))
            if any(path in self.asked_for for path in row.lacking):
                self.send(position, files)
            else:
                yield position, row
