"""Dask distributed, for work that splits into many solves."""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from evdsl.diagnostics import SpecError

if TYPE_CHECKING:
    from distributed import Client

_LOOPBACK = "127.0.0.1"
_PATIENCE_SECONDS = 10


@contextmanager
def connected(workers: int | None, scheduler: str | None) -> Iterator[Client | None]:
    """A client of the cluster at `scheduler`, or of a new local one. None if neither is asked for."""
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and scheduler is not None:
        raise SpecError("--workers starts a cluster and --scheduler joins one, so they can't be given together")
    with ExitStack() as stack:
        yield _joined(scheduler, stack) if scheduler is not None else _local(workers or 1, stack)


def _joined(address: str, stack: ExitStack) -> Client:
    from distributed import Client

    try:
        client: Client = stack.enter_context(Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False))
    except (OSError, ValueError) as error:
        hint = "give the address that `dask scheduler` prints, such as tcp://10.0.0.5:8786"
        raise SpecError(f"can't reach a Dask scheduler at `{address}`: {error}", help=hint) from error
    return client


def _local(workers: int, stack: ExitStack) -> Client:
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        # Even with no dashboard, the scheduler serves HTTP, by default on every interface.
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
        worker_dashboard_address=None,
        memory_limit=0,
        silence_logs=logging.CRITICAL,
        local_directory=stack.enter_context(tempfile.TemporaryDirectory(prefix="evdsl-", ignore_cleanup_errors=True)),
    )
    client: Client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
    return client
