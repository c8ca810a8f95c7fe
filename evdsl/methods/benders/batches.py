"""Where Benders' batches of scenarios are solved: in this process, or on a Dask cluster."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, TypeVar

from evdsl.diagnostics import SolverError
from evdsl.ir.backend import Limits
from evdsl.methods.benders.recourse import Batch

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
_POLL_SECONDS = 0.25
# About a third of the work is in Python, so more threads would only wait.
_MOST_THREADS = 4


class Batches:
    """HiGHS lets go of Python's lock while it solves, so a few threads share the batches. That changes no answer."""

    def __init__(self, batches: Sequence[Batch]) -> None:
        self.batches = batches
        self._threads = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS), "benders")

    def ask(
        self, question: Callable[..., T], among: Sequence[int], limits: Limits, *arguments: object
    ) -> list[T] | None:
        """`question(*arguments, limits)` of each batch in `among`. None if the run ends first."""

        def answer(one: int) -> list[T]:
            return [] if limits.over else [question(self.batches[one], *arguments, limits)]

        answers = [found for some in self._threads.map(answer, among) for found in some]
        return answers if len(answers) == len(among) else None


class BatchesOnCluster(Batches):
    """Each batch lives on a worker as the result of a task, and Dask sends the questions there.

    The scheduler keeps that task's arrays, so it rebuilds a lost worker's batches on another, with cold bases.
    """

    def __init__(self, batches: Sequence[Batch], client: Client, tell: Callable[[str], None]) -> None:
        super().__init__(batches)
        self.client, self.tell = client, tell
        homes: list[str | None] = [*sorted(client.nthreads())] or [None]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self.held = [
                client.submit(_hold, batch, pure=False, workers=home, allow_other_workers=home is not None)
                for batch, home in zip(batches, cycle(homes))
            ]

    def ask(
        self, question: Callable[..., T], among: Sequence[int], limits: Limits, *arguments: object
    ) -> list[T] | None:
        from distributed import wait

        # A deadline is on this machine's clock, so workers get the time that is left.
        answer = partial(_answer, question, arguments, limits.seconds, limits.seed)
        try:
            futures = self.client.map(answer, [self.held[one] for one in among], pure=False)
            while not limits.over:
                try:
                    with self.client.as_current():
                        wait(futures, _POLL_SECONDS)
                except TimeoutError:
                    if not self.client.nthreads():
                        self.tell("waiting for a worker to join the cluster")
                else:
                    return list(self.client.gather(futures))
        except SolverError:
            raise
        except Exception as error:
            hint = "its workers need the same version of evdsl"
            raise SolverError(f"the cluster failed to solve a scenario ({hint}): {error!r}") from error
        return None


def _hold(batch: Batch) -> Batch:
    return batch


def _answer(question: Callable[..., T], arguments: Sequence[object], seconds: float, seed: int, batch: Batch) -> T:
    return question(batch, *arguments, Limits(seed=seed).within(seconds))
