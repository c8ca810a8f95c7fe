"""The tables and figures of Bagherinezhad, Alizadeh and Parvania, for `ride_hailing.py paper`.

The paper's own numbers stand in brackets. It serves every rider and prints no forecasts, so its cases are run with
`foresight`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from statistics import fmean

import evdsl
from evdsl.ir.figures import Schedule

SPEC = Path(__file__).parents[1] / "specs" / "ride_hailing.ev"
RANDOM_SEEDS, FORECAST_SEEDS = range(10), range(2)
CASES = {
    "Uncoordinated, off-peak": {"coordinated": False, "peak": False},
    "Uncoordinated, peak": {"coordinated": False, "peak": True},
    "Coordinated, off-peak": {"coordinated": True, "peak": False},
    "Coordinated, peak": {"coordinated": True, "peak": True},
}
TABLES_3_AND_5 = {
    "Served [%]": (None, None, 100, None),
    "Carrying [USD]": (20.91, 22.30, 20.91, 22.30),
    "Rebalancing [USD]": (0.81, 1.39, 0.81, 1.39),
    "Charging [USD]": (43.05, 60.70, 54.63, 45.30),
    "Maintenance [USD]": (3.48, 3.79, 3.48, 3.79),
    "Time carrying [%]": (37.50, 39.58, 36.25, 39.58),
    "Time rebalancing [%]": (2.92, 5.00, 2.92, 5.00),
    "Time charging [%]": (25.83, 35.42, 40.42, 42.92),
    "Time idle [%]": (33.75, 20.00, 20.42, 12.50),
    "Highest current on 15-16 [% of 12 A]": (None,) * 4,
    "Periods above the limit": (None,) * 4,
    "Least voltage [% of nominal]": (None,) * 4,
}
TABLE_4 = {
    "Served [%]": (23, 64, 100),
    "Energy driven [USD]": (7.34, 15.91, 21.72),
    "Maintenance [USD]": (1.17, 2.55, 3.48),
    "Energy charged [kWh]": (30, 4, 242.67),
}
TOTALS = ("Served [%]", "Objective [USD]", "Unserved [USD]", "Shortfall [USD]", "Energy driven [USD]")
Rows = Iterator[Sequence[str]]


def solved(**values: object) -> evdsl.Result:
    return _solved(tuple(sorted(values.items())))


@cache
def _solved(items: tuple[tuple[str, object], ...]) -> evdsl.Result:
    values = dict(items)
    # A policy's plan is the same by any method.
    result = evdsl.load(SPEC, values).solve(method="direct" if "policy" in values else None, brief=True)
    if not result.has_plan:
        raise SystemExit(f"{values}: {result.status}")
    return result


def measured(result: evdsl.Result) -> dict[str, float]:
    reports = {name: series.values for name, series in result.reports.items()}
    loading = reports["grid.ac_loading"]
    figures = [*(100 * reports["served_share"]), *reports["cost"], *reports["time_share"]]
    figures += [loading.max(), (loading > 100.01).sum(), *(100 * reports["grid.ac_min_voltage"])]
    return dict(zip(TABLES_3_AND_5, figures, strict=True)) | {
        "Energy driven [USD]": reports["cost"][:2].sum(),
        "Energy charged [kWh]": reports["energy_charged"][0],
        "Objective [USD]": sum(result.terms.values()),
        "Unserved [USD]": result.terms["service.unserved"],
        "Shortfall [USD]": result.terms["service.shortfall"],
    }


def mean(results: Sequence[evdsl.Result], name: str) -> str:
    return f"{fmean(measured(result)[name] for result in results):.2f}".removesuffix(".00")


def beside(title: str, columns: dict[str, list[evdsl.Result]], printed: dict[str, Sequence[float | None]]) -> Rows:
    yield title, *columns
    for name, theirs in printed.items():
        ours = (mean(results, name) for results in columns.values())
        yield name, *(own if other is None else f"{own} ({other:g})" for own, other in zip(ours, theirs, strict=True))


def forecasts() -> Rows:
    yield "Coordinated", "A window knows", *TOTALS
    for case in ("off-peak", "peak"):
        values = CASES[f"Coordinated, {case}"]
        runs = {
            "everything": [solved(**values, foresight=True)],
            "its requests, but not its traffic or load": [solved(**values, forecast_error=0)],
        }
        runs |= {
            f"only forecasts, seed {seed}": [solved(**values, **{"service.seed": seed})] for seed in FORECAST_SEEDS
        }
        for name, results in runs.items():
            yield case, name, *(mean(results, total) for total in TOTALS)


def variants() -> Rows:
    yield "Uncoordinated, peak", *TOTALS
    changes: dict[str, dict[str, object]] = {
        "As above": {},
        "Without road capacities": {"service.road_capacity": 10},
        "Without the limit on parking": {"limit_parking": False},
        "Without the energy of jams": {"service.jam_power": "0 kW"},
        "Pooled": {"pooled": True},
    }
    for name, change in changes.items():
        result = solved(**CASES["Uncoordinated, peak"], foresight=True, **change)
        yield name, *(mean([result], total) for total in TOTALS)


def tables() -> Iterator[Rows]:
    cases = {name: [solved(**values, foresight=True)] for name, values in CASES.items()}
    yield beside("The paper's Tables 3 and 5", cases, TABLES_3_AND_5)
    policies = {
        "Random, mean of 10 seeds": [solved(policy="random", **{"service.seed": seed}) for seed in RANDOM_SEEDS],
        "Greedy": [solved(policy="greedy")],
        "Optimised": cases["Coordinated, off-peak"],
    }
    yield beside("The paper's Table 4, off-peak", policies, TABLE_4)
    yield forecasts()
    yield variants()


def draw(folder: Path) -> Iterator[Path]:
    """Write the paper's Figures 3 to 5."""
    from matplotlib.figure import Figure

    folder.mkdir(parents=True, exist_ok=True)
    cases = {name: solved(**values, foresight=True) for name, values in CASES.items()}
    loads, cars, currents = (Figure((10, 6), layout="constrained") for _ in range(3))

    for axes, (name, result) in zip(loads.subplots(2, 2, sharex=True, sharey=True).flat, cases.items()):
        load = result["station_load"]
        for station in load["s"].values:
            axes.step(load["t"], load.sel(s=station), where="post", label=station)
        axes.set(title=name, xlabel="period", ylabel="kW")
    loads.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
    loads.suptitle("Figure 3: the load of each station")

    for axes, name in zip(cars.subplots(2, 1, sharex=True), list(cases)[2:]):
        schedule = next(figure for figure in cases[name].figures if isinstance(figure, Schedule))
        for colour, kind in enumerate(schedule.kinds):
            bars = [(one.row + 1, one.end - one.start, one.start) for one in schedule.activities if one.kind == kind]
            if bars and kind != schedule.quiet:
                rows, widths, starts = zip(*bars)
                axes.barh(rows, widths, left=starts, color=f"C{colour}", label=kind)
        axes.set(title=name, xlabel="period", ylabel="car")
    cars.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
    cars.suptitle("Figure 4: what each car does")

    axes = currents.subplots()
    for name, result in cases.items():
        current = result["grid.ac_current"].sel(tail=15, head=16)
        axes.step(current["t"], current, where="post", label=name)
    axes.axhline(12, color="black", linestyle="--", label="limit")
    axes.set(title="Figure 5: the current on the line that feeds S7", xlabel="period", ylabel="A")
    axes.legend()

    for number, figure in enumerate((loads, cars, currents), 3):
        figure.savefig(path := folder / f"figure_{number}.png")
        yield path
