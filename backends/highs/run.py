"""One run of a loaded HiGHS model: its limits, its stop, its progress and its outcome."""

from __future__ import annotations

import math
import sys
import threading
import time
import weakref
from concurrent.futures import Future, wait
from queue import SimpleQueue
from typing import Any

import highspy
import numpy as np

from evdsl.diagnostics import SolverError
from evdsl.ir.backend import Ending, Limits, Outcome

from ..common.background import hold_exit_for
from ..common.progress import Incumbent
from .stages import Stages

_Status = highspy.HighsModelStatus
_Event = highspy.cb.HighsCallbackType
_ENDINGS: dict[_Status, Ending] = {
    _Status.kOptimal: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kUnbounded: "unbounded",
    _Status.kUnboundedOrInfeasible: "infeasible_or_unbounded",
    _Status.kTimeLimit: "stopped",
    _Status.kInterrupt: "stopped",
    _Status.kIterationLimit: "stopped",
    _Status.kSolutionLimit: "stopped",
}
_LP_EVENTS = (_Event.kCallbackSimplexInterrupt, _Event.kCallbackIpmInterrupt)
_MIP_EVENTS = (_Event.kCallbackMipInterrupt, _Event.kCallbackMipImprovingSolution)
_FEASIBLE = int(highspy.SolutionStatus.kSolutionStatusFeasible)
# An LP with fewer nonzeros ends too soon to be worth a thread and a callback per iteration.
_BRIEF_LP = 30_000
# So does one of up to this many whose last solve took no longer than this.
_RESOLVED_LP, _BRIEF_SECONDS = 500_000, 0.2
# One with more is worth reading the log for, to tell of its progress this often.
_LONG_LP, _STAGE_SECONDS = 50_000, 0.5
_POLL_SECONDS = 0.05
# Nothing interrupts the root LP of a MILP, so a run that ignores its stop for this long is left behind.
_GRACE_SECONDS = 1.0

_Run = tuple[highspy.Highs, Future[object]]


class _Callback(Incumbent):
    def __init__(self, limits: Limits, scale: float) -> None:
        super().__init__(limits, scale)
        self.cancelled = False
        self.stages: Stages | None = None
        self._stage_told = time.monotonic()

    def tell(self) -> None:
        super().tell()
        if self.stages and time.monotonic() - self._stage_told >= _STAGE_SECONDS and (news := str(self.stages)):
            self._stage_told = time.monotonic()
            self.limits.monitor.progress(news)

    def hear(self, event: _Event, message: str, news: Any, reply: Any, _: object) -> None:
        if event == _Event.kCallbackLogging:
            if self.limits.monitor.log:
                sys.stderr.write(message)
            if self.stages:
                self.stages.read(message)
        elif event == _Event.kCallbackMipImprovingSolution:
            self.point = np.array(news.mip_solution, np.float64)
            self.best = news.objective_function_value
        else:
            reply.user_interrupt = self.cancelled
            if event == _Event.kCallbackMipInterrupt:
                self.bound = news.mip_dual_bound
            elif self.stages and event == _Event.kCallbackSimplexInterrupt:
                self.stages.count(news.simplex_iteration_count)


def _serve(jobs: SimpleQueue[_Run | None]) -> None:
    while job := jobs.get():
        try:
            job[1].set_result(job[0].run())
        except Exception as error:
            job[1].set_exception(error)


class Runner:
    """Owns a HiGHS instance. Long runs go to a second thread, so that Python's signal handlers can run.

    Once `abandoned`, the instance is still busy on that thread and must not be used again.
    """

    def __init__(self) -> None:
        self.highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self._options: dict[str, bool | float] = {}
        self._jobs: SimpleQueue[_Run | None] | None = None
        self.abandoned = self._was_brief = False
        self.set(output_flag=False, log_to_console=False)

    def set(self, **options: bool | float) -> None:
        for name, value in options.items():
            if self._options.get(name) != value:
                if self.highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                    raise SolverError(f"HiGHS refused {value} for its option `{name}`")
                self._options[name] = value

    def solve(self, limits: Limits, integer: bool, scale: float) -> Outcome:
        watch = _Callback(limits, scale)
        if not integer and limits.monitor.is_heard and self.highs.getNumNz() > _LONG_LP:
            watch.stages = Stages(scale)
        logs = limits.monitor.log or watch.stages is not None
        self.set(mip_rel_gap=float(limits.gap), random_seed=limits.seed % 2**31, output_flag=logs)
        status = self._run(watch, integer)
        if status not in _ENDINGS and not integer:
            # A basis kept from before an edit can be too ill-conditioned to go on from.
            self.highs.clearSolver()
            status = self._run(watch, integer)
        if self.abandoned:
            return Outcome("stopped", watch.point, watch.bound)
        if status not in _ENDINGS:
            raise SolverError(f"HiGHS failed: {self.highs.modelStatusToString(status).lower()}")
        return self._outcome(_ENDINGS[status], integer)

    def _run(self, watch: _Callback, integer: bool) -> _Status:
        highs, limits = self.highs, watch.limits
        # For an LP, HiGHS compares the limit with the time of all its runs so far.
        self.set(time_limit=limits.seconds + (0.0 if integer else highs.getRunTime()))
        began = time.monotonic()
        if integer or limits.monitor.log or (highs.getNumNz() > _BRIEF_LP and not self._was_brief):
            self._run_watched(watch, _MIP_EVENTS if integer else _LP_EVENTS)
        else:
            highs.run()
        self._was_brief = (
            not self.abandoned and highs.getNumNz() < _RESOLVED_LP and time.monotonic() - began < _BRIEF_SECONDS
        )
        return _Status.kInterrupt if self.abandoned else highs.getModelStatus()

    def _run_watched(self, watch: _Callback, events: tuple[_Event, ...]) -> None:
        self.highs.setCallback(watch.hear, None)
        for event in (*events, _Event.kCallbackLogging):
            self.highs.startCallback(event)
        running = self._start()
        try:
            while not wait([running], _POLL_SECONDS).done and not watch.limits.over:
                watch.tell()
        finally:
            self._end(running, watch)
        watch.tell()

    def _start(self) -> Future[object]:
        # One thread serves every run, as HiGHS sets up its workers per thread. It must not hold up the exit.
        if self._jobs is None:
            self._jobs = SimpleQueue()
            threading.Thread(target=_serve, args=(self._jobs,), name="highs", daemon=True).start()
            weakref.finalize(self, self._jobs.put, None).atexit = False
        running: Future[object] = Future()
        self._jobs.put((self.highs, running))
        return running

    def _end(self, running: Future[object], watch: _Callback) -> None:
        if not running.done():
            self.abandoned = watch.cancelled = True
            # Presolve makes no callbacks, but it does watch the time limit.
            self.set(time_limit=0.0)
            if not wait([running], _GRACE_SECONDS).done:
                hold_exit_for(running)
                return
            self.abandoned = False
        self.highs.setCallback(None, None)
        if error := running.exception():
            raise SolverError(f"HiGHS failed: {error}") from error

    def _outcome(self, ending: Ending, integer: bool) -> Outcome:
        if ending not in ("optimal", "stopped"):
            return Outcome(ending)
        info, solution = self.highs.getInfo(), self.highs.getSolution()
        feasible = ending == "optimal" or info.primal_solution_status == _FEASIBLE
        point = np.array(solution.col_value, np.float64) if feasible and solution.value_valid else None
        if integer:
            return Outcome(ending, point, info.mip_dual_bound if info.mip_node_count >= 0 else -math.inf)
        if ending == "stopped":
            return Outcome(ending, point)
        return Outcome(ending, point, info.objective_function_value, np.array(solution.row_dual, np.float64))
