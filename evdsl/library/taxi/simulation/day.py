"""A simulated day, from a spec to its Result."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from evdsl.api import Spec, load
from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ground.problem import ground
from evdsl.ground.view import View
from evdsl.ir.arrays import Floats
from evdsl.ir.backend import Limits
from evdsl.ir.program import Size
from evdsl.ir.result import Result
from evdsl.library.taxi.simulation.audit import audit
from evdsl.library.taxi.simulation.case import DayCase, read_case
from evdsl.library.taxi.simulation.figures import charts
from evdsl.library.taxi.simulation.forecast import Forecast, measured
from evdsl.library.taxi.simulation.lazy import Lazy
from evdsl.library.taxi.simulation.log import Log
from evdsl.library.taxi.simulation.reports import Day
from evdsl.library.taxi.simulation.requests import Draw, actual_day, forecast_day
from evdsl.library.taxi.simulation.smart import LazyRelocating, Relocating, Smart, Tiers
from evdsl.library.taxi.simulation.tiers import Stopped, Tier, clock
from evdsl.library.taxi.simulation.world import Policy, World
from evdsl.run import run
from evdsl.solving.job import Job


@dataclass(frozen=True, eq=False)
class Simulated:
    """`log` is None for a run that was stopped before the day began."""

    case: DayCase
    log: Log | None
    tiers: tuple[Tier, ...] = ()
    planned: Floats | None = None


def simulate(view: View, job: Job) -> Result:
    started = time.monotonic()
    simulated = run_day(view, job)
    ran = time.monotonic()
    case, log = simulated.case, simulated.log
    solving = {tier.field: tier.seconds for tier in simulated.tiers}
    last = next((tier.last for tier in reversed(simulated.tiers) if tier.last), None)
    cause = job.limits.why_over
    result = Result(
        "no_solution",
        Size(0, 0, 0, 0, 0),
        last.backend if last else "",
        last.solver if last else "",
        "simulation",
        seconds={"compile": job.compiler.seconds, **solving, "simulate": ran - started - sum(solving.values())},
        warnings=(*job.evaluator.model.warnings, *job.evaluator.warnings, *case.warnings),
    )
    if log is None:
        return replace(result, notes=(Diagnostic(f"{cause} before the day began"),))
    job.limits.monitor.progress("checking the day")
    day, check = Day(case, log), audit(case, log)
    series = day.by_step(simulated.planned)
    reports = {**day.totals(), **series}
    own = run(job) if job.evaluator.model.reports else result
    hidden = [
        Diagnostic(f"the simulation has its own report `{report.name}`, so this one is left out", report.span)
        for report in job.evaluator.model.reports
        if report.name in reports
    ]
    partial = f"{cause}, so the reports cover only the first {clock(log.ending)} of {clock(case.closing)}"
    return replace(
        result,
        status="feasible" if check.passed else "error",
        reports=own.reports | reports,
        figures=charts(series, case.settings.step, view.scalar("from") if view.has("from") else None),
        warnings=(*dict.fromkeys((*result.warnings, *own.warnings)), *hidden),
        check=check,
        seconds={**result.seconds, "check": time.monotonic() - ran},
        notes=(Diagnostic(partial),) if log.ending < case.closing else (),
    )


def run_day(view: View, job: Job, load: Callable[[Path], Spec] = load) -> Simulated:
    """`load` reads the specs of the smart policy."""
    limits, options, model = job.limits, job.options, job.evaluator.model
    # The library's own constraints, such as a station's rating, hold by construction.
    ignored = [one.span for one in model.constraints if not one.span.source.library]
    ignored += [one.span for one in model.variables] + [one.span for one in model.objectives]
    if ignored:
        hint = "put it in the spec that `day_plan`, `zone_flows` or `assignment` names"
        raise SpecError("a simulation would ignore this variable, constraint or objective", ignored[0], hint)
    for name in ("method", "workers", "scheduler"):
        if getattr(options, name) is not None:
            hint = "each spec that the simulation names has its own `solve` block"
            raise SpecError(f"a simulation takes no `{name}`", options.spans.get(name), hint)
    # Grounding is what enforces the spec's own `require` statements.
    ground(job.evaluator)
    case = read_case(view)
    draw = actual_day(case, limits.seed)
    if case.settings.policy == "lazy" and not case.settings.relocate:
        log = _run(case, draw, Lazy(case), case.fleet.start, limits, "simulating")
        return Simulated(case, log if log.ending else None)
    flags = {
        name: getattr(options, name) for name in ("backend", "solver", "gap") if getattr(options, name) is not None
    }
    tiers = Tiers(*(Tier.named_by(view, field, load, limits, flags) for field in Tiers._fields))
    policy = (Smart if case.settings.policy == "smart" else LazyRelocating)(
        case, tiers, _calibrated(case, tiers, limits)
    )
    log = _run(case, draw, policy, case.fleet.start, limits, "simulating")
    return Simulated(case, log if log.ending else None, tiers, policy.planned if isinstance(policy, Smart) else None)


def _calibrated(case: DayCase, tiers: Tiers, limits: Limits) -> Forecast:
    """Two days with unlimited batteries: the first shows where to relocate, and the second what that leads to."""
    first = _run(case, forecast_day(case, limits.seed, 0), Lazy(case), math.inf, limits, "calibrating, day 1 of 2")
    relocating = Relocating(case, tiers, measured(case, first, count_rejected=True), case.settings.step)
    second = _run(case, forecast_day(case, limits.seed, 1), relocating, math.inf, limits, "calibrating, day 2 of 2")
    return measured(case, second, count_rejected=False)


def _run(case: DayCase, draw: Draw, policy: Policy, charge: float, limits: Limits, stage: str) -> Log:
    world = World(case, draw, policy, charge)

    def goes_on(now: float) -> bool:
        limits.monitor.progress(f"{stage}: {clock(now)} of {clock(case.closing)}")
        return not limits.over

    with suppress(Stopped):
        world.run(goes_on)
    return world.close()
