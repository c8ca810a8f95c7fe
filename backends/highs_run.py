"""One run of a loaded HiGHS model: its limits, its stop, its progress and its outcome."""

from __future__ import annotations

import math
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import highspy
import numpy as np

from evdsl.diagnostics import SolverError
from evdsl.ir.backend import Ending, Limits, Outcome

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
_BRIEF_LP = 5_000
_POLL_SECONDS = 0.05
_BOUND_SECONDS = 1.0


class _Watch:
    """Hears from HiGHS on the solving thread, and reports on the caller's."""

    def __init__(self, limits: Limits, scale: float) -> None:
        self.limits, self.scale = limits, scale
        self.cancelled = False
        self.best, self.bound = math.inf, -math.inf
        self._told = self.best, self.bound
        self._told_at = time.monotonic()

    def hear(self, event: _Event, message: str, news: Any, reply: Any, _: object) -> None:
        if event == _Event.kCallbackLogging:
            sys.stderr.write(message)
        elif event == _Event.kCallbackMipImprovingSolution:
            self.best = news.objective_function_value
        else:
            reply.user_interrupt = self.cancelled
            if event == _Event.kCallbackMipInterrupt:
                self.bound = news.mip_dual_bound

    def tell(self) -> None:
        best, bound = self.best, self.bound
        due = time.monotonic() - self._told_at >= _BOUND_SECONDS
        if best == self._told[0] and (bound == self._told[1] or not due):
            return
        self._told, self._told_at = (best, bound), time.monotonic()
        parts = [f"best {self.scale * best + 0.0:.8g}" if math.isfinite(best) else "no plan yet"]
        if math.isfinite(bound):
            parts.append(f"bound {self.scale * bound + 0.0:.8g}")
            if math.isfinite(best) and best:
                parts.append(f"gap {max(0.0, best - bound) / abs(best):.2%}")
        self.limits.monitor.progress(", ".join(parts))


class Runner:
    """Owns a HiGHS instance. Long runs go to a second thread, so that Python's signal handlers can run."""

    def __init__(self) -> None:
        self.highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self._options: dict[str, bool | float] = {}
        self._worker: ThreadPoolExecutor | None = None
        self.set(output_flag=False, log_to_console=False)

    def set(self, **options: bool | float) -> None:
        for name, value in options.items():
            if self._options.get(name) != value:
                if self.highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                    raise SolverError(f"HiGHS refused {value} for its option `{name}`")
                self._options[name] = value

    def solve(self, limits: Limits, integer: bool, scale: float) -> Outcome:
        self.set(mip_rel_gap=float(limits.gap), random_seed=limits.seed % 2**31, output_flag=limits.monitor.log)
        status = self._run(limits, integer, scale)
        if status not in _ENDINGS and not integer:
            # A basis kept from before an edit can be too ill-conditioned to go on from.
            self.highs.clearSolver()
            status = self._run(limits, integer, scale)
        if status not in _ENDINGS:
            raise SolverError(f"HiGHS failed: {self.highs.modelStatusToString(status).lower()}")
        return self._outcome(_ENDINGS[status], integer)

    def _run(self, limits: Limits, integer: bool, scale: float) -> _Status:
        highs = self.highs
        # For an LP, HiGHS compares the limit with the time of all its runs so far.
        self.set(time_limit=limits.seconds + (0.0 if integer else highs.getRunTime()))
        if integer or limits.monitor.log or highs.getNumNz() > _BRIEF_LP:
            self._run_watched(_Watch(limits, scale), _MIP_EVENTS if integer else _LP_EVENTS)
        else:
            highs.run()
        return highs.getModelStatus()

    def _run_watched(self, watch: _Watch, events: tuple[_Event, ...]) -> None:
        highs = self.highs
        highs.setCallback(watch.hear, None)
        for event in (*events, _Event.kCallbackLogging):
            highs.startCallback(event)
        self._worker = self._worker or ThreadPoolExecutor(1, "highs")
        running = self._worker.submit(highs.run)
        try:
            while not wait([running], _POLL_SECONDS).done:
                if watch.limits.over:
                    self._cancel(watch)
                watch.tell()
        except BaseException:
            self._cancel(watch)
            raise
        finally:
            running.result()
            highs.setCallback(None, None)
        watch.tell()

    def _cancel(self, watch: _Watch) -> None:
        watch.cancelled = True
        # Presolve makes no callbacks, but it does watch the time limit.
        self.set(time_limit=0.0)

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
