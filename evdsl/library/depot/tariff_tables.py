"""The tables of `tariff.ev`: the terms of all its sources and fields together."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from evdsl.data.readers import Argument, Arguments
from evdsl.data.sheet import Cells, TableData, TableSpec
from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ground.tables import as_argument
from evdsl.ground.view import View
from evdsl.ir import members
from evdsl.ir.arrays import NO_INTS, Array, Floats
from evdsl.ir.keys import Keys
from evdsl.ir.unit_names import describe, parse_unit
from evdsl.ir.units import Unit
from evdsl.library import sources
from evdsl.library.depot.grids import json_in, path_in
from evdsl.library.depot.openei import read_record
from evdsl.library.depot.periods import Calendar
from evdsl.library.depot.prices import currency_of, read_prices
from evdsl.library.depot.rates import read_rates
from evdsl.library.depot.terms import Charge, Months, Ratchet, Terms
from evdsl.library.signatures import TEXT, Signature, instance_of, view_of
from evdsl.library.sources import at_users_line

# What each field is money per, in any of the ways that it may be written.
_PER: dict[str, tuple[str, ...]] = dict.fromkeys(("price", "surcharge", "export_price", "price_unit"), ("/kWh",))
_PER |= {"demand_charge": ("/kW", "/kW/month"), "fixed_charge": ("", "/day"), "minimum_charge": ("", "/day")}
_HOURS_IN_A_MONTH = 730.5


def _way_of(unit: Unit, ways: tuple[str, ...]) -> str | None:
    currency = currency_of(unit)
    written = {way: parse_unit(currency + way.replace("month", "h")).dimension for way in ways if currency}
    return next((way for way, dimension in written.items() if dimension == unit.dimension), None)


@Signature(takes=None, keys=("number",), numbers=("above", "increase"), texts=("kind", "currency"))
@at_users_line
def tariff_steps(spec: TableSpec, arguments: Arguments) -> TableData:
    """The field `tiers`: pairs of a month's energy or peak, and what is charged on top above it."""
    given = [] if [one.value for one in arguments.given] == [""] else arguments.given
    rows = []
    for above, rate in zip(given[::2], [*given[1::2], given[0]] if given else ()):
        per = _way_of(rate.unit, ("/kWh", "/kW"))
        amounts = [one.value for one in (above, rate) if isinstance(one.value, int | float) and abs(one.value) < np.inf]
        if not per or len(amounts) < 2 or (above.value and above.unit.dimension != parse_unit(per[1:]).dimension):
            hint = "write `tiers = [(5000 kWh, 0.02 EUR/kWh), (100 kW, 3 EUR/kW)]`"
            raise SpecError(
                "`tiers` is a list of pairs: a month's energy or peak, and the extra rate above it", None, hint
            )
        rows.append(("energy" if per == "/kWh" else "peak", currency_of(rate.unit), *amounts))
    kinds, currencies, ends, rises = zip(*rows) if rows else ((),) * 4
    columns = {"kind": members.encode(kinds), "currency": members.encode(currencies)}
    return _table(
        Keys.of(np.arange(1, len(rows) + 1)), above=np.array(ends, float), increase=np.array(rises, float), **columns
    )


def tariff_table(spec: TableSpec, arguments: Arguments) -> TableData:
    """One of the tables, by its name."""
    takes = {"source": instance_of("tariff_source"), "table": TEXT}

    def named(spec: TableSpec, arguments: Arguments) -> TableData:
        view = view_of(arguments[0])
        tables = view.cached("tables", "ratchet_months", lambda: _Tariff(view, spec, arguments).tables())
        if (table := tables.get(arguments.text(1))) is None:
            raise SpecError(f"a tariff's tables are {', '.join(tables)}", arguments[1].span)
        numbers, texts = (
            [name for name, cells in table.columns.items() if cells.values.dtype == kind] for kind in (float, np.int64)
        )
        keys = ("first", "second")[: len(table.keys.columns)]
        return Signature(takes, keys, numbers, texts)(lambda spec, arguments: table)(spec, arguments)

    return Signature(takes, None, reads_others=True)(named)(spec, arguments)


def _table(keys: Keys, **columns: Array) -> TableData:
    cells = {name: Cells(values, np.ones(keys.size, bool)) for name, values in columns.items()}
    return TableData(keys, cells, sources.nowhere)


class _Tariff:
    def __init__(self, view: View, spec: TableSpec, arguments: Arguments) -> None:
        self.view, self.spec, self.call = view, spec, arguments.span
        self.calendar = Calendar.of(view.part("calendar"))
        self.months = Months(self.calendar)
        # The first field or source to state each currency.
        self.currencies: dict[str, str] = {}

    def tables(self) -> dict[str, TableData]:
        parts = [self._fields(), *self._sources()]
        if len(self.currencies) != 1:
            found = " and ".join(f"`{name}` is in {currency}" for currency, name in self.currencies.items())
            message = f"a tariff has one currency, but {found}" if found else "the tariff has no charges"
            hint = "convert one with a rate" if found else "give it `file`, `prices`, `rates` or `price`"
            raise SpecError(message, self.call, hint)
        charges = self._merged([charge for part in parts for charge in part.charges])
        recalls, least = self._recalls(charges, [ratchet for part in parts for ratchet in part.ratchets])
        tiers = np.array([(c, k, *tier) for c, one in enumerate(charges, 1) for k, tier in enumerate(one.tiers, 1)])
        tiers = tiers.reshape(-1, 4)
        numbers = np.arange(1, len(charges) + 1)
        counts = np.array([len(charge.periods) for charge in charges], np.int64)
        fixed, minimum = np.sum([part.fixed for part in parts], 0), np.max([part.minimum for part in parts], 0)
        ones, days = np.ones(len(self.months)), self.months.days
        warnings = {str(warning): warning for part in parts for warning in part.warnings}
        return {
            "currency": replace(
                _table(Keys.of(members.encode(list(self.currencies)))), warnings=tuple(warnings.values())
            ),
            "rate": _table(
                self.calendar.keys,
                price=self._sum([part.price for part in parts]),
                export_price=self._sum([part.export_price for part in parts]),
            ),
            "monthly": _table(
                Keys.of(self.months.names),
                fixed=fixed[0] * ones,
                daily=fixed[1] * days,
                minimum=minimum[0] * ones,
                daily_minimum=minimum[1] * days,
                share=self.months.shares,
            ),
            "charge": _table(
                Keys.of(numbers),
                month=self.months.names[[charge.month for charge in charges]],
                kind=members.encode([charge.kind for charge in charges]),
                least_peak=least,
            ),
            "covers": _table(
                Keys.of(np.repeat(numbers, counts), np.concatenate([NO_INTS, *(one.periods + 1 for one in charges)]))
            ),
            "tier": _table(Keys.of(*tiers[:, :2].T.astype(np.int64)), above=tiers[:, 2], increase=tiers[:, 3]),
            "recalls": _table(
                Keys.of(*np.array(list(recalls), np.int64).reshape(-1, 2).T),
                share=np.array(list(recalls.values()), float),
            ),
        }

    def _sum(self, prices: list[Floats | None]) -> Floats:
        return sum((price for price in prices if price is not None), np.zeros(self.calendar.size))

    def _amount(self, name: str) -> tuple[float, float]:
        """A field's value, as an amount per month and an amount per day."""
        if not self.view.has(name):
            return 0.0, 0.0
        symbol = self.view.symbol(name)
        if symbol.type.kind != "number" or symbol.varies or not np.isfinite(values := self.view.values(name)).all():
            raise self._wrong(name, f"`{name}` must be finite data, such as `1 EUR{_PER[name][0]}`")
        way = _way_of(symbol.unit, _PER[name])
        if way is None and symbol.type.unit is not None:
            raise self._wrong(
                name, f"`{name}` is an amount such as `1 EUR{_PER[name][0]}`, but this is {describe(symbol.unit)}"
            )
        if way is not None:
            self.currencies.setdefault(currency_of(symbol.unit), name)
        value = float(values[0])
        # A rate per time is held per hour, and only the unit as written tells a month's charge from a day's.
        if way == "/kW/month" or (way == "/day" and {"month", "year"} & set(dict(symbol.unit.symbols))):
            return value * _HOURS_IN_A_MONTH, 0.0
        return (0.0, value * 24) if way == "/day" else (value, 0.0)

    def _wrong(self, name: str, message: str) -> SpecError:
        span = self.view.symbol(name).span if self.view.symbol(name).axes else self.view.written(name).span
        return SpecError(message, span)

    def _fields(self) -> Terms:
        view = self.view
        amounts = {name: self._amount(name) for name in _PER}
        terms = Terms(fixed=amounts["fixed_charge"], minimum=amounts["minimum_charge"])
        steps = [("peak", 0.0, amounts["demand_charge"][0])]
        steps += zip(
            members.decode(view.values("steps.kind")), view.values("steps.above"), view.values("steps.increase")
        )
        for currency in members.decode(view.values("steps.currency")).tolist():
            self.currencies.setdefault(currency, "tiers")
        for month in range(len(self.months)):
            terms.charges += [
                Charge(kind, month, self.months.periods(month), [(above, rise)]) for kind, above, rise in steps
            ]
        if view.has("ratchet"):
            terms.ratchets.append(Ratchet([view.scalar("ratchet")] * 12, int(view.scalar("ratchet_months"))))
        return terms

    def _sources(self) -> Iterator[Terms]:
        view = self.view
        stated = sources.unit_from(view.written("price_unit"), parse_unit("1")) if view.has("price_unit") else None
        if stated and not stated.size > 0:
            raise self._wrong("price_unit", "`price_unit` must be above 0")
        area, zone = (str(view.scalar(name)) if view.has(name) else "" for name in ("area", "file_zone"))

        def prices(given: Argument) -> Terms:
            return Terms(*read_prices(given, self.calendar, area, zone, stated, next(iter(self.currencies), "")))

        def record(given: Argument) -> Terms:
            document = json_in(path) if (path := path_in(given)) else None
            return prices(given) if path is None or document is None else read_record(document, path, self.calendar)

        def rates(given: Argument) -> Terms:
            return read_rates(given, self.calendar, stated, next(iter(self.currencies), ""))

        for name, read in (("file", record), ("prices", prices), ("rates", rates)):
            if view.has(name):
                terms = self._located(name, read)
                self.currencies.setdefault(terms.currency, name)
                yield terms

    def _located(self, name: str, read: Callable[[Argument], Terms]) -> Terms:
        """Read a source, with its errors and warnings at the user's field."""
        symbol = self.view.symbol(name)
        given = as_argument(self.view.evaluator, symbol) if symbol.type.kind == "set" else self.view.written(name)
        found: list[Terms] = []

        @at_users_line
        def reader(spec: TableSpec, arguments: Arguments) -> TableData:
            found.append(read(given))
            return replace(_table(Keys.of()), warnings=tuple(found[0].warnings))

        warnings: tuple[Diagnostic, ...] = reader(self.spec, Arguments(self.call, [given])).warnings
        return replace(found[0], warnings=list(warnings))

    def _merged(self, charges: list[Charge]) -> list[Charge]:
        """One charge on each month's peak, and no other charge that costs nothing."""
        peaks = [
            Charge(
                "peak",
                month,
                self.months.periods(month),
                [tier for one in charges if (one.kind, one.month) == ("peak", month) for tier in one.tiers],
            )
            for month in range(len(self.months))
        ]
        kept = [
            replace(one, tiers=[tier for tier in one.tiers if tier[1]])
            for one in (*peaks, *(one for one in charges if one.kind != "peak"))
        ]
        # A month without a charge of its own may still set a ratchet.
        has_peaks = any(one.tiers for one in kept[: len(peaks)])
        return [one for one in kept if one.tiers or (one.kind == "peak" and has_peaks)]

    def _recalls(self, charges: list[Charge], ratchets: list[Ratchet]) -> tuple[dict[tuple[int, int], float], Floats]:
        """The share of each peak that a charge is billed for at least, and what the time before the calendar adds."""
        shares = {(c, c): 1.0 for c, charge in enumerate(charges, 1) if charge.kind != "energy"}
        peaks = {int(self.months.numbers[one.month]): c for c, one in enumerate(charges, 1) if one.kind == "peak"}
        least = np.zeros(len(charges))
        for ratchet in ratchets:
            for month, c in peaks.items():
                share = ratchet.shares[month % 12]
                for earlier in range(max(month - ratchet.reach, min(peaks) - 12), month):
                    if share and ratchet.count[earlier % 12] and earlier in peaks:
                        shares[c, peaks[earlier]] = max(share, shares.get((c, peaks[earlier]), 0))
                    elif ratchet.count[earlier % 12] and earlier < min(peaks):
                        least[c - 1] = max(least[c - 1], share * self.view.scalar("earlier_peak"))
        return dict(sorted(shares.items())), least
