"""The ways in which a column can write dates: as dates, as text, as codes or as counts of days."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timezone, tzinfo
from numbers import Number
from typing import Protocol

import numpy as np
import pandas as pd

from .._typing import Bools, Floats
from ..columns.values import plain, shown
from ..errors import InputError

_ISO_DATE = re.compile(r"\d{4}[-/]\d\d([-/]\d\d([ T]\d\d:\d\d(:\d\d)?)?)?")
_QUARTER = re.compile(r"\d{4}-?[Qq][1-4]")
_STATA_MONTH = re.compile(r"(\d{4})[Mm](\d\d?)")
_SCHOOL_YEAR = re.compile(r"(\d{4})[-/–](?:\d\d)?(\d\d)")
_YEAR_NOT_FIRST = re.compile(r"(\d\d?)[-/.](\d\d?)(?:[-/.](\d\d|\d{4}))?( \d.*)?")
_ORDERS = {
    "day first": ("%d/%m/%Y", "%d/%m/%y"),
    "month first": ("%m/%d/%Y", "%m/%d/%y", "%m/%y"),
    "year first": ("%y/%m/%d", "%y/%m"),
}


def year_first(name: str, labels: pd.Index) -> pd.Index:
    """Rewrite text such as 15/02/2019 as 2019-02-15, if the labels allow only one order.

    Left to pandas, each label would be read by itself, and month first where it can be.
    """
    found = [_YEAR_NOT_FIRST.fullmatch(t.strip()) if isinstance(t, str) else None for t in labels]
    if not (matches := [match for match in found if match]):
        return labels
    text = ["/".join(filter(None, match.groups()[:3])) for match in matches]
    readings = {order: tuple(_day(t, forms) for t in text) for order, forms in _ORDERS.items()}
    possible = {days: order for order, days in readings.items() if all(days)}
    if len(possible) != 1:
        could = f"could have the {' or the '.join(possible.values())}"
        raise InputError(
            f"The dates in {name} ({shown(pd.Index([match[0] for match in matches]))}) "
            f"{could if possible else 'follow no one order of day, month and year'}. Convert them "
            "with pd.to_datetime and a format=, or write them as 2019-12-31."
        )
    days = iter(next(iter(possible)))
    return pd.Index([f"{next(days)}{m[4] or ''}" if m else t for t, m in zip(labels, found)])


def _day(text: str, forms: Iterable[str]) -> date | None:
    for form in forms:
        with suppress(ValueError):
            return datetime.strptime(text, form).date()
    return None


def parsed(labels: pd.Index, school_years: bool = True) -> pd.Index | None:
    """Return labels as numbers or dates, or None for text that has no plain reading."""
    if labels.dtype.kind in "biuf" or labels.inferred_type in ("boolean", "decimal"):
        return labels.astype(float)
    if labels.inferred_type not in ("string", "mixed", "mixed-integer"):
        return labels
    text = [str(label) for label in labels]
    months, years = ([form.fullmatch(t) for t in text] for form in (_STATA_MONTH, _SCHOOL_YEAR))
    try:
        if school_years and all(y and (int(y[1]) + 1) % 100 == int(y[2]) for y in years):
            found = pd.Index([float(y[1] + y[2]) for y in years if y])
        elif all(map(_ISO_DATE.fullmatch, text)):
            # In seconds, since pandas 2 cannot hold 9999-12-31 in its nanoseconds.
            found = pd.DatetimeIndex(
                np.array([pd.Timestamp(t).asm8 for t in text], "datetime64[s]")
            )
        elif all(map(_QUARTER.fullmatch, text)):
            found = pd.PeriodIndex([label.upper() for label in text], freq="Q")
        elif all(months):
            found = pd.PeriodIndex([f"{m[1]}-{m[2]:0>2}" for m in months if m], freq="M")
        else:
            found = pd.Index([int(label.removesuffix(".0")) for label in text], dtype=float)
    except ValueError:
        return None
    return found if found.is_unique else None


def written(label: object) -> str:
    """Write a period or a date briefly."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    return f"{label:.7g}" if isinstance(plain(label), float) else str(plain(label))


def as_list(given: object) -> list[object]:
    """Return an argument that takes one label or several as a list."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def typed(label: object) -> str:
    """Write a label as Python code, for a line that the user can paste."""
    return written(label) if isinstance(plain(label), Number) else repr(written(label))


def are_years(numbers: Floats) -> Bools:
    """Mark the numbers that could be calendar years."""
    return np.asarray((numbers >= 1800) & (numbers < 2200))


class Spelling(Protocol):
    """Turns a column's values into dates, and back."""

    def read(self, values: pd.Index) -> pd.DatetimeIndex:
        """Return a local date within the period that each value stands for, or NaT."""

    def write(self, dates: pd.DatetimeIndex) -> pd.Index:
        """Return the values that stand for these dates."""


@dataclass(frozen=True)
class Dates(Spelling):
    """Timestamps in a time `zone`, or pandas periods of frequency `freq`.

    They are read on the local clock, or else on a `steady` one, which summer time does not move.
    """

    zone: tzinfo | None = None
    freq: str | None = None
    steady: tzinfo | None = None

    def for_periods(self, values: pd.Index, *, under_a_day: bool) -> "Dates":
        """Choose the clock: a day is a local one, but the hour that repeats in autumn is two."""
        is_steady = under_a_day and self.zone is not None
        return replace(self, steady=timezone(values[0].utcoffset()) if is_steady else None)

    def read(self, values: pd.Index) -> pd.DatetimeIndex:
        """Return local dates; for periods, their first days."""
        if isinstance(values, pd.PeriodIndex):
            return pd.DatetimeIndex(values.asfreq("s", "start").asi8.astype("datetime64[s]"))
        if self.steady and values.tz is None:
            values = values.tz_localize(self.zone, ambiguous="NaT", nonexistent="NaT")
        if self.zone and values.tz:
            values = values.tz_convert(self.steady or self.zone)
        return values.tz_localize(None)

    def write(self, dates: pd.DatetimeIndex) -> pd.Index:
        """Return timestamps or periods."""
        if self.freq:
            return dates.to_period(self.freq)
        # The hour that summer time skips is no period.
        zone = self.steady or self.zone
        return dates.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").dropna()


@dataclass(frozen=True)
class Days(Spelling):
    """Days counted from an `epoch`; without one, days written as 20191231."""

    epoch: str | None = None

    def read(self, values: pd.Index) -> pd.DatetimeIndex:
        """Return the days."""
        if self.epoch:
            days = values.where((values > 0) & (values < 80_000))
            return pd.Timestamp(self.epoch) + pd.to_timedelta(days, unit="D")
        text = [f"{value:.0f}" if 1.8e7 <= value < 2.2e7 else "" for value in values]
        return pd.DatetimeIndex(pd.to_datetime(text, format="%Y%m%d", errors="coerce"))

    def write(self, dates: pd.DatetimeIndex) -> pd.Index:
        """Return the days as numbers."""
        if self.epoch:
            return (dates - pd.Timestamp(self.epoch)).days
        return dates.strftime("%Y%m%d").astype(int)


@dataclass(frozen=True)
class Years(Spelling):
    """Years, whole or with a fraction, such as 2019.25."""

    def read(self, values: pd.Index) -> pd.DatetimeIndex:
        """Return the first day of each month."""
        years = np.where(are_years(values), values, np.nan)
        # With two decimals, February is written 0.08: a little before it begins.
        slack = np.where(abs(years - years.round(2)) < 2e-4, 0.1, 0.01)
        return _first_days(np.floor(years * 12 + slack))

    def write(self, dates: pd.DatetimeIndex) -> pd.Index:
        """Return years with their fractions."""
        return dates.year + (dates.month - 1) / 12


@dataclass(frozen=True)
class SchoolYears(Spelling):
    """Years that span two calendar years, such as 2004-05, which is parsed as 200405."""

    def read(self, values: pd.Index) -> pd.DatetimeIndex:
        """Return the New Year's Day within each."""
        first, second = np.divmod(values.to_numpy(), 100)
        valid = are_years(first) & ((first + 1) % 100 == second)
        return _first_days(np.where(valid, (first + 1) * 12, np.nan))

    def write(self, dates: pd.DatetimeIndex) -> pd.Index:
        """Return codes such as 200405."""
        return (dates.year - 1) * 100 + dates.year % 100


@dataclass(frozen=True)
class Codes(Spelling):
    """A year and a part of it, as in 201912, 20194 or, if `decimal`, 2019.4.

    The year is multiplied by `factor`, has `per_year` parts (53 for ISO weeks), and ends in
    `last_month`.
    """

    per_year: int
    factor: int
    decimal: bool
    last_month: int = 12

    def split(self, values: pd.Index) -> tuple[Floats, Floats]:
        """Return years and their parts, both NaN where a value is no such code."""
        codes = values.to_numpy(dtype=float) * (self.factor if self.decimal else 1)
        years, parts = np.divmod(codes.round(), self.factor)
        valid = are_years(years) & (parts >= 1) & (parts <= self.per_year)
        valid &= abs(codes - codes.round()) <= 2e-4 * self.factor  # single precision
        return np.where(valid, years, np.nan), np.where(valid, parts, np.nan)

    def read(self, values: pd.Index) -> pd.DatetimeIndex:
        """Return the first day of each part, or the Monday of each week."""
        years, parts = self.split(values)
        if self.per_year < 53:
            return _first_days(
                (years - 1) * 12 + self.last_month + (parts - 1) * 12 / self.per_year
            )
        fourth = _first_days(years * 12) + pd.Timedelta(days=3)  # always in ISO week 1
        return fourth + pd.to_timedelta(7 * (parts - 1) - fourth.day_of_week, unit="D")

    def write(self, dates: pd.DatetimeIndex) -> pd.Index:
        """Return the codes."""
        years, months = divmod((dates.year + 1) * 12 + dates.month - 1 - self.last_month, 12)
        parts = months * self.per_year // 12 + 1
        if self.per_year == 53:
            years, parts, _ = dates.isocalendar().to_numpy(dtype=int).T
        return pd.Index(years * self.factor + parts) / (self.factor if self.decimal else 1)


def _first_days(months: Floats) -> pd.DatetimeIndex:
    """Return the first day of each month, counted from year 0; NaN gives NaT."""
    days = (np.nan_to_num(months) - 1970 * 12).astype(int).astype("datetime64[M]")
    return pd.DatetimeIndex(days.astype("datetime64[s]")).where(~np.isnan(months))
