"""A record of the OpenEI Utility Rate Database, as its API gives it."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from evdsl.data.headers import folded
from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ir import times
from evdsl.ir.arrays import Ints
from evdsl.library.depot.periods import Calendar
from evdsl.library.depot.terms import Charge, Months, Ratchet, Slots, Terms

Tiers = list[dict[str, Any]]

_STRUCTURES = ("energyratestructure", "flatdemandstructure", "demandratestructure")
# The database's bulk download names these differently.
_OTHER_NAMES = {"energyratestrux": _STRUCTURES[0], "flatdemandstrux": _STRUCTURES[1], "demandratestrux": _STRUCTURES[2]}
_OTHER_NAMES |= {
    f"{kind}{day}sched": f"{kind}{day}schedule" for kind in ("energy", "demand") for day in ("weekday", "weekend")
}
_OTHER_NAMES |= {"flatdemandunits": "flatdemandunit", "demandrateunits": "demandrateunit"}
_NOT_PRICED = {
    "demandreactivepowercharge": "charge on reactive power",
    "coincidentratestructure": "charge on demand at the system's peak",
    "coincidentratestrux": "charge on demand at the system's peak",
    "annualmincharge": "yearly minimum",
    "energyattrs": "other terms on energy",
    "demandattrs": "other terms on demand",
    "fixedattrs": "other fixed terms",
    "energykeyvals": "other terms on energy",
    "demandkeyvals": "other terms on demand",
    "fixedkeyvals": "other fixed terms",
}
# What one of each is per month and per day.
_FIXED_UNITS = {"$/month": (1.0, 0.0), "$/day": (0.0, 1.0), "$/year": (1 / 12, 0.0)}
_WORDS = (*_FIXED_UNITS, "kWh", "kWh daily", "kW", "kVA", "Net Metering")


def read_record(document: Any, path: Path, calendar: Calendar) -> Terms:
    records = document.get("items", [document]) if isinstance(document, dict) else document
    if not isinstance(records, list) or len(records) != 1 or not isinstance(records[0], dict):
        count = len(records) if isinstance(records, list) and all(isinstance(one, dict) for one in records) else 0
        raise SpecError(
            f"`{path}` must hold one tariff record, but has {count}", None, "keep only the one that you are on"
        )
    return _Record(records[0], path, calendar).read()


def _spelled(value: Any, usual: str) -> str:
    """A unit or a rule as the database spells it, whatever its case and spaces."""
    text = unicodedata.normalize("NFKC", str(value or usual))
    return next((word for word in _WORDS if folded(word) == folded(text).rstrip(".")), text)


class _Record:
    def __init__(self, record: dict[str, Any], path: Path, calendar: Calendar) -> None:
        self.fields = {_OTHER_NAMES.get(name.lower(), name.lower()): value for name, value in record.items()}
        self.path = path
        self.slots = Slots(calendar)
        self.months = Months(calendar)
        self.terms = Terms("USD")

    def read(self) -> Terms:
        if not any(self.fields.get(name) for name in _STRUCTURES):
            hint = "ask the database for it with `detail=full`; a series of prices goes in the field `prices`"
            raise SpecError(f"`{self.path}` has no rates of an OpenEI tariff record", None, hint)
        self._energy()
        self._demand()
        self.terms.ratchets += self._ratchets()
        self.terms.fixed = self._amount("fixedchargefirstmeter", "fixedchargeunits", "fixedmonthlycharge")
        self.terms.minimum = self._amount("mincharge", "minchargeunits", "minmonthlycharge")
        for name, meaning in _NOT_PRICED.items():
            if self.fields.get(name):
                self._warn(f"the {meaning}, `{name}`, is left out of the bill")
        return self.terms

    def _warn(self, message: str) -> None:
        self.terms.warnings.append(Diagnostic(f"in `{self.path.name}`, {message}"))

    def _fault(self, name: str, wanted: str) -> SpecError:
        return SpecError(f"in `{self.path}`, `{name}` must be {wanted}", None, "export the record again")

    def _number(self, value: Any, name: str) -> float:
        try:
            number = float(value or 0)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            raise self._fault(name, "made of finite numbers")
        return number

    def _by_month(self, name: str) -> list[float]:
        values = self.fields.get(name) or [0] * 12
        if not isinstance(values, list) or len(values) != 12:
            raise self._fault(name, "a list with an entry for each month")
        return [self._number(value, name) for value in values]

    def _structure(self, name: str) -> list[Tiers]:
        periods = self.fields.get(name) or []
        if isinstance(periods, list):
            periods = [next(iter(one.values()), None) if isinstance(one, dict) else one for one in periods]
            if all(
                tiers and isinstance(tiers, list) and all(isinstance(one, dict) for one in tiers) for tiers in periods
            ):
                return list(periods)
        raise self._fault(name, "a list of periods, each with a list of tiers")

    def _rate(self, tier: dict[str, Any], name: str) -> float:
        if tier.get("rate", 0) is None:
            raise self._fault(name, "made of tiers that each have a `rate`")
        return self._number(tier.get("rate"), name) + self._number(tier.get("adj"), name)

    def _steps(self, tiers: Tiers, name: str) -> list[tuple[float, float]]:
        """Each tier's lower end, and how much its rate exceeds that of the tier before."""
        ends = [0.0, *(self._number(tier.get("max"), name) for tier in tiers[:-1])]
        if any(low >= high for low, high in pairwise(ends)):
            raise self._fault(name, "made of tiers whose `max` rises")
        rates = [0.0, *(self._rate(tier, name) for tier in tiers)]
        return [(end, round(high - low, 12)) for end, (low, high) in zip(ends, pairwise(rates))]

    def _positions(self, values: Any, name: str, shape: tuple[int, ...], count: int) -> Ints:
        try:
            found = np.array(values, float)
        except (TypeError, ValueError, OverflowError):
            found = np.zeros(0)
        if found.shape != shape or not np.isin(found, np.arange(count)).all():
            raise self._fault(name, f"{' lists of '.join(map(str, shape))} periods from 0 to {count - 1}")
        return found.astype(np.int64)

    def _schedule(self, kind: str, count: int) -> Ints:
        """The record's period for each slot."""
        names = (f"{kind}weekdayschedule", f"{kind}weekendschedule")
        days = np.array([self._positions(self.fields.get(name), name, (12, 24), count) for name in names])
        local = self.slots.local
        return np.asarray(days[(local.weekday > 5) * 1, local.month - 1, local.time_of_day // times.HOUR])

    def _energy(self) -> None:
        name = _STRUCTURES[0]
        structure = self._structure(name) or [[{}]]
        period = self._schedule("energy", len(structure)) if self.fields.get(name) else np.zeros_like(self.slots.period)
        fuel = np.array(self._by_month("fueladjustmentsmonthly"))[self.slots.local.month - 1]
        self.terms.price = self.slots.mean(np.array([self._rate(tiers[0], name) for tiers in structure])[period] + fuel)
        if any("sell" in tiers[0] for tiers in structure):
            sell = np.array([self._number(tiers[0].get("sell"), name) for tiers in structure])
            self.terms.export_price = self.slots.mean(sell[period])
        elif _spelled(self.fields.get("dgrules"), "") == "Net Metering" or self.fields.get("usenetmetering") is True:
            self.terms.export_price = self.terms.price
        for month in range(len(self.months)):
            inside = self.months.of_period[self.slots.period] == month
            steps = {k: self._energy_steps(structure[k], month) for k in np.unique(period[inside]).tolist()}
            if len(set(map(tuple, steps.values()))) == 1:
                self.terms.charges += self.slots.charges("energy", inside, next(iter(steps.values())), self.months)
                continue
            self._warn(
                "the tiers of `energyratestructure` differ by time of use, so each counts only its own hours' energy"
            )
            for k, tiers in steps.items():
                self.terms.charges += self.slots.charges("energy", inside & (period == k), tiers, self.months)

    def _energy_steps(self, tiers: Tiers, month: int) -> list[tuple[float, float]]:
        unit = _spelled(tiers[0].get("unit"), "kWh")
        if len(tiers) > 1 and unit not in ("kWh", "kWh daily"):
            self._warn(
                f"the tiers of `energyratestructure` in {unit[:20]} are left out, so all energy has the first rate"
            )
            return []
        days = self.months.days[month] if unit == "kWh daily" else 1
        return [(end * days, rise) for end, rise in self._steps(tiers, _STRUCTURES[0])[1:]]

    def _demand(self) -> None:
        _, flat, timed = _STRUCTURES
        if structure := self._in_kilowatts(flat, "flatdemandunit"):
            period = self._positions(self.fields.get("flatdemandmonths"), "flatdemandmonths", (12,), len(structure))
            for month, number in enumerate(self.months.numbers.tolist()):
                steps = self._steps(structure[period[number % 12]], flat)
                self.terms.charges.append(Charge("peak", month, self.months.periods(month), steps))
        if structure := self._in_kilowatts(timed, "demandrateunit"):
            period = self._schedule("demand", len(structure))
            for k, tiers in enumerate(structure):
                self.terms.charges += self.slots.charges("demand", period == k, self._steps(tiers, timed), self.months)
        window = self._number(self.fields.get("demandwindow"), "demandwindow")
        if window and not math.isclose(window / 60, np.median(self.slots.calendar.hours)):
            self._warn(f"`demandwindow` measures demand over {window:g} min, but the bill takes each period's mean")

    def _in_kilowatts(self, name: str, unit_name: str) -> list[Tiers]:
        structure = self._structure(name)
        unit = _spelled(self.fields.get(unit_name) or self.fields.get("demandunits"), "kW")
        if structure and unit == "kVA":
            self._warn(f"`{name}` is in kVA, and is billed as if the power factor were 1")
        elif structure and unit != "kW":
            self._warn(f"`{name}` is in {unit[:20]}, and is left out of the bill")
            return []
        return structure

    def _ratchets(self) -> Iterator[Ratchet]:
        if share := self._number(self.fields.get("lookbackpercent"), "lookbackpercent"):
            count = [bool(flag) for flag in self._by_month("lookbackmonths")]
            reach = int(self._number(self.fields.get("lookbackrange"), "lookbackrange")) or 11
            yield Ratchet(self._shares([share] * 12, "lookbackpercent"), reach, count if any(count) else [True] * 12)
        if any(shares := self._by_month("demandratchetpercentage")):
            yield Ratchet(self._shares(shares, "demandratchetpercentage"))

    def _shares(self, values: list[float], name: str) -> list[float]:
        if not 0 <= min(values) <= max(values) <= 100:
            raise self._fault(name, "a share")
        if not self.fields.get(_STRUCTURES[1]):
            self._warn(f"the ratchet `{name}` is left out, as there is no charge on the month's peak")
        return [value / 100 if max(values) > 1 else value for value in values]

    def _amount(self, name: str, unit_name: str, older_name: str) -> tuple[float, float]:
        if not self.fields.get(name):
            return self._number(self.fields.get(older_name), older_name), 0.0
        amount, unit = self._number(self.fields[name], name), _spelled(self.fields.get(unit_name), "$/month")
        if unit not in _FIXED_UNITS or (unit == "$/year" and name == "mincharge"):
            self._warn(f"`{name}` is in {unit[:20]}, and is left out of the bill")
            return 0.0, 0.0
        return amount * _FIXED_UNITS[unit][0], amount * _FIXED_UNITS[unit][1]
