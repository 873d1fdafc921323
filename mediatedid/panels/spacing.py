"""What a time column's labels say: their order, their distances, and the dates they stand for."""

import calendar
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from .._typing import Floats

_YEARS = (1800, 2200)
_UNEVEN = 0.12  # months differ in length by up to 11%
_ROUNDED = 0.15  # and by 0.08 or 0.09 as rounded fractions of a year
_UNITS = {1: "months", 3: "quarters", 6: "half-years", 12: "years"}
_EPOCHS = ("1960-01-01", "1970-01-01", "1899-12-30")  # Stata and SAS, R, Excel
_STAGES = (
    "pre|before|baseline|base|first|initial|start|early|then",
    "during|mid|midline|middle|interim|second",
    "post|after|endline|end|follow|followup|final|last|late|later|now|third",
)
_MONTHS = {
    name.lower(): n
    for names in (calendar.month_name, calendar.month_abbr)
    for n, name in enumerate(names)
    if n
}
_MONTHS |= {"sept": 9, "spring": 4, "summer": 7, "fall": 10, "autumn": 10}
_COUNTS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")


@dataclass(frozen=True)
class Spacing:
    """Where each period lies, in the units of event time, and how that was read.

    If the periods are calendar spans, each lasts `length` months from its entry in `months`,
    which counts months since year 0. `per_year` is set for codes such as 20193.
    """

    positions: Floats
    reading: str
    months: Floats | None = None
    length: int = 0
    per_year: int = 0


def month_number(dates: pd.DatetimeIndex) -> Floats:
    """Count months since year 0."""
    return np.asarray(dates.year * 12 + dates.month - 1, dtype=float)


def are_years(values: Floats) -> bool:
    """Tell whether numbers could be calendar years."""
    return bool(((_YEARS[0] <= values) & (values < _YEARS[1])).all())


def as_dates(values: Floats) -> pd.DatetimeIndex:
    """Read numbers written as yyyymmdd; others become NaT."""
    text = [f"{value:.0f}" if 1e7 <= value < 1e8 else "" for value in values]
    return pd.DatetimeIndex(pd.to_datetime(text, format="%Y%m%d", errors="coerce"))


def of_dates(dates: pd.DatetimeIndex) -> Spacing:
    """Read dates, which stand for calendar spans if all are stamped on a span's edge."""
    months = month_number(dates)
    gaps = np.diff(months)
    if not len(gaps) or gaps.min() < 1:
        return Spacing(np.arange(len(dates), dtype=float), "dates")
    length = next(n for n in (12, 6, 3, 1) if not (gaps % n).any())
    while length > 1 and (months % length).any() and ((months + 1) % length).any():
        length = {12: 1, 6: 3, 3: 1}[length]
    starts = dates.is_month_start.all() and not (months % length).any()
    if not (starts or dates.is_month_end.all()):
        length = 1 if gaps.min() == 1 and (starts or set(dates.day) <= {1, 15, 16}) else 0
    if not length or (length == 1 and gaps.min() > 1):  # survey dates, or a fiscal calendar
        return Spacing(_count(gaps), "dates")
    return Spacing(_count(gaps), _UNITS[length], months - months % length, length)


def of_numbers(values: Floats) -> tuple[Spacing, pd.Timestamp | None]:
    """Read numbers; if they count days from a known date, return that too."""
    gaps, whole = np.diff(values), bool((values == np.round(values)).all())
    if not len(gaps):
        return Spacing(values, "numbers"), None
    if (coded := _of_codes(values, whole)) is not None:
        return coded, None
    if whole and values[0] > 3000 and values[-1] < 80_000 and gaps.min() >= 28:
        for epoch in map(pd.Timestamp, _EPOCHS):
            dates = epoch + pd.to_timedelta(values, unit="D")
            if dates.is_month_start.all() or dates.is_month_end.all():
                return of_dates(dates), epoch
    slack = _UNEVEN if whole else _ROUNDED
    unit = gaps[gaps <= (1 + slack) * gaps.min()].mean()
    steps = np.round(gaps / unit)
    regular = (abs(gaps - steps * unit) <= slack * unit).all() and 2 * (steps == 1).sum() >= len(
        steps
    )
    if not regular or (whole and (gaps == steps * unit).all()):
        years = whole and are_years(values)
        annual = years and gaps.min() == 1
        return Spacing(
            values, "years" if years else "numbers", values * 12 if annual else None, 12 * annual
        ), None
    positions, length = np.append(0, np.cumsum(steps)), round(12 * unit)
    if not whole and are_years(values) and length in _UNITS and abs(12 * unit - length) < 0.1:
        months = np.floor(values * 12 + 0.1)
        return Spacing(
            positions, f"{_UNITS[length]} as fractional years", months - months % length, length
        ), None
    return Spacing(positions, "evenly spaced numbers"), None


def split_code(values: Floats, per_year: int, like: float) -> tuple[Floats, Floats]:
    """Split codes such as 201912, 20194 or 2019.4 into years and parts of a year."""
    if like < 1e4:
        years = np.floor(values)
        return years, np.round((values - years) * (10 if per_year <= 4 else 100))
    return np.divmod(values, 10 if like < 1e5 else 100)


def _of_codes(values: Floats, whole: bool) -> Spacing | None:
    for per_year, name in ((2, "half-years"), (4, "quarters"), (12, "months"), (53, "weeks")):
        years, parts = split_code(values, per_year, values[0])
        if (
            whole == (values[0] < 1e4)
            or not are_years(years)
            or not 1 <= parts.min() <= parts.max() <= per_year
        ):
            continue
        if not whole and not np.allclose(
            years + parts / (10 if per_year <= 4 else 100), values, 0, 2e-4
        ):
            continue
        if per_year == 53:  # a year has 52 weeks or 53, so distances are not reliable
            if whole and values[0] > 1e5:
                return Spacing(np.arange(len(values), dtype=float), "weeks coded with their year")
            continue
        gaps, raw = np.diff(years * per_year + parts), np.diff(values)
        crosses = years[0] < years[-1]
        if per_year < 12 and not crosses and (per_year == 2 or values[0] > 1e5):
            continue
        if np.ptp(gaps) and np.ptp(raw) <= _UNEVEN * raw.min():  # such as day counts near 20000
            return None
        length = 12 // per_year
        months = years * 12 + (parts - 1) * length
        return Spacing(_count(gaps), f"{name} coded with their year", months, length, per_year)
    return None


def _count(gaps: Floats) -> Floats:
    """Count periods, including any that an otherwise regular calendar skips."""
    steps = gaps / gaps.min()
    if (steps % 1).any() or 2 * (steps == 1).sum() <= len(steps):
        steps = np.ones(len(steps))
    return np.append(0, np.cumsum(steps))


def contradiction(labels: Sequence[str]) -> tuple[str, str] | None:
    """Find two labels that are in alphabetical order but whose words or numbers say otherwise."""
    if list(labels) not in (sorted(labels), sorted(labels, key=str.casefold)):
        return None
    for pair in pairwise(labels):
        for first, second in zip(*map(_implied, pair)):
            if first is not None and second is not None and first != second:
                if first > second:
                    return pair
                break
    return None


def _implied(label: str) -> list[float | None]:
    """Return a label's stage, year, month and first other number."""
    words = re.findall(r"[a-z]+", label.casefold())
    stages = [
        n
        for n, stems in enumerate(_STAGES)
        for w in words
        if re.fullmatch(rf"({stems})(treat\w*|test|period|policy|reform|intervention)?", w)
    ]
    numbers = [int(n) for n in re.findall(r"(?:(?<=\bt)-|^-)?\d+", label.casefold())]
    numbers += [_COUNTS.index(word) for word in words if word in _COUNTS]
    years = [n for n in numbers if _YEARS[0] <= n < _YEARS[1]]
    months = [_MONTHS[word] for word in words if word in _MONTHS]
    others = [n for n in numbers if n not in years]
    if months and not years:  # as in Jan-20
        years, others = others, []
    return [found[0] if found else None for found in (stages, years, months, others)]
