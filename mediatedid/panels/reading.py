"""A reading of a time column: every period in order, and what dates each one covers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._typing import Bools, Floats
from .spellings import Codes, Dates, Days, Spelling, Years

_MONTHS_IN = {"M": 1, "Q": 3, "Y": 12}
_DAY = pd.Timedelta(days=1).as_unit("s")  # pandas 2 would bring dates to nanoseconds


@dataclass(frozen=True)
class Reading:
    """What ``periods=`` and ``freq=`` declare, whether the user gave them or they were guessed.

    `periods` holds increasing numbers or dates, absent periods too. With a `spelling` they stand
    for spans of frequency `freq`. `name` describes them in a summary. Event time counts periods,
    unless it is `in_units` of the numbers. An `uneven` reading counts unequal steps as one period
    each. An `unanchored` one does not know on which day its periods begin.
    """

    periods: pd.Index
    name: str
    spelling: Spelling | None = None
    freq: str = ""
    in_units: bool = False
    uneven: bool = False
    unanchored: bool = False
    #: How the time column wrote its numbers, if those were pooled into these periods.
    pooled_from: Spelling | None = None

    @property
    def lengths(self) -> Floats:
        """The days from each period to the next. Empty unless its values are years or dates."""
        if self.spelling is None or isinstance(self.spelling, Codes):
            return np.empty(0)
        return np.diff(ordinals(self.spelling.read(self.periods), "D"))

    def dates(self, values: pd.Index) -> pd.DatetimeIndex:
        """Return the dates that some values stand for beside these periods, or NaT."""
        spelling, found = self.spelling, pd.DatetimeIndex([pd.NaT] * len(values))
        if spelling and isinstance(values, pd.DatetimeIndex | pd.PeriodIndex):
            return (spelling if isinstance(spelling, Dates) else Dates()).read(values)
        if spelling is None or values.dtype.kind != "f":
            return found
        if not isinstance(spelling, Dates) and spelling != Days():
            return spelling.read(values)
        found = Days().read(values)
        if self.pooled_from is not None:
            found = found.where(found.notna(), self.pooled_from.read(values))
        if self.freq in ("Y", "Y-DEC"):
            return found.where(found.notna(), Years().read(values))
        return found

    def place(self, values: pd.Index) -> tuple[Floats, Bools]:
        """Return the place of each date or number, and mark those that lie between two periods.

        Those count from the next period. Before the first the place is -1; after the last, periods
        go on at their last spacing. A value of another kind than the periods gets NaN.
        """
        places, between = np.full(len(values), np.nan), np.zeros(len(values), dtype=bool)
        if values.dtype.kind == self.periods.dtype.kind in ("f", "m"):
            ours, theirs = _numbers(self.periods), _numbers(values)
            places, between = _place(ours, ours, theirs)
        if self.spelling and (known := (dates := self.dates(values)).notna()).any():
            firsts = first_ordinals(self.spelling.read(self.periods), self.freq)
            lasts = firsts + offset_of(self.freq).n - 1
            places[known], between[known] = _place(firsts, lasts, ordinals(dates[known], self.freq))
        return places, between


def offset_of(freq: str) -> pd.DateOffset:
    """Return a period alias as pandas holds it, with its multiple in `n`."""
    return pd.PeriodDtype(freq).freq


def ordinals(dates: pd.DatetimeIndex, freq: str) -> Floats:
    """Count the periods since 1970 that contain these dates; months, if `freq` is "6M"."""
    return np.asarray(dates.to_period(freq).asi8, dtype=float)


def first_ordinals(dates: pd.DatetimeIndex, freq: str) -> Floats:
    """Return where periods begin. One of "6M" that is stamped 30 June began in January."""
    before, counts, after = (ordinals(dates + days * _DAY, freq) for days in (-1, 0, 1))
    at_ends = (after > counts).all() and (before == counts).all()
    return counts - (offset_of(freq).n - 1) if at_ends else counts


def pooled(dates: pd.DatetimeIndex, freq: str, start: pd.Timestamp | None) -> pd.PeriodIndex:
    """Return the period of each date. A multiple, such as "6M", counts from a `start` if given."""
    periods = dates.to_period(freq)
    if start is None:
        return periods
    excess = (periods.asi8 - start.to_period(freq).ordinal) % offset_of(freq).n
    return pd.PeriodIndex.from_ordinals(periods.asi8 - excess, freq=freq)


def divides_the_year(freq: str) -> bool:
    """Whether a multiple of months or quarters has its place in the calendar, as half-years do."""
    offset = offset_of(freq)
    months = _MONTHS_IN.get(offset.base.rule_code.removesuffix("-DEC").removesuffix("E"))
    return months is not None and 12 % (months * offset.n) == 0


def filled(values: pd.Index, spelling: Spelling, freq: str, stride: int) -> pd.Index:
    """Return the values, with those that are absent from a grid of `stride` times `freq`."""
    dates, unit = spelling.read(values), offset_of(freq).base
    counts = (ordinals(dates, freq) - ordinals(dates[:1], freq)).astype(int)
    absent = np.setdiff1d(np.arange(0, counts[-1], stride), counts).tolist()
    if not absent:
        return values
    if months := _MONTHS_IN.get(unit.rule_code.split("-")[0].removesuffix("E")):
        added = pd.DatetimeIndex([dates[0] + pd.DateOffset(months=months * k) for k in absent])
        added += pd.offsets.MonthEnd(0) if dates.is_month_end.all() else 0 * _DAY
    else:
        step = 7 * _DAY if isinstance(unit, pd.offsets.Week) else unit
        added = pd.DatetimeIndex([dates[0] + k * step for k in absent])
    return values.append(spelling.write(added).astype(values.dtype)).sort_values()


def _numbers(values: pd.Index) -> Floats:
    return np.asarray(values.total_seconds() if values.dtype.kind == "m" else values, dtype=float)


def _place(firsts: Floats, lasts: Floats, given: Floats) -> tuple[Floats, Bools]:
    """Place numbers among intervals, and mark those that lie between two."""
    places = np.searchsorted(lasts, given).astype(float)
    between = (given < np.append(firsts, -np.inf)[places.astype(int)]) & (places > 0)
    beyond = given > lasts[-1]
    places[beyond] += np.ceil((given[beyond] - lasts[-1]) / max(lasts[-1] - lasts[-2], 1e-9)) - 1
    places[given < firsts[0]] = -1
    return places, between
