"""Guessing ``periods=`` and ``freq=`` from a time column's values, and what may rival the guess."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from .._typing import Floats
from ..errors import InputError
from .reading import Reading, filled, offset_of, ordinals
from .spellings import Codes, Dates, Days, SchoolYears, Spelling, Years, are_years, written

_UNEVEN = 0.12  # months differ in length by up to 11%
_ROUNDED = 0.15  # and by 0.08 or 0.09 as rounded fractions of a year
_MOST_PERIODS = 100_000
_DAY = 86_400  # seconds
_NO_DATA_YET = 2040
_UNITS = {1: "months", 3: "quarters", 6: "half-years", 12: "years"}
_FREQS = {1: "M", 3: "Q", 6: "6M", 12: "Y"}
_EPOCHS = ("1960-01-01", "1970-01-01", "1899-12-30")  # Stata and SAS, R, Excel
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_DAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")


def readings(values: pd.Index) -> list[Reading]:
    """Return the readings that increasing numbers or dates allow, the likeliest first."""
    if isinstance(values, pd.PeriodIndex):
        if not Dates().read(values).is_unique:  # dates are read to the second
            return [Reading(values, "periods", uneven=_are_uneven(np.diff(values.asi8)))]
        return [_on_grid(values, "periods", Dates(freq=values.freqstr), values.freqstr)]
    if isinstance(values, pd.DatetimeIndex):
        gaps = (values[1:] - values[:-1]).total_seconds()
        spelling = Dates(values.tz).for_periods(values, under_a_day=gaps.min() < 0.9 * _DAY)
        if gaps.min() < 1:
            return [Reading(values, "moments", spelling, "us", uneven=_are_uneven(gaps))]
        return _of_dates(values, spelling)
    if values.dtype.kind != "f":
        uneven = values.dtype.kind == "m" and _are_uneven(np.diff(values.total_seconds()))
        return [Reading(values, "periods", uneven=uneven)]
    if not Days().read(values).hasnans:
        return _of_dates(values, Days())
    if codes := list(_of_codes(values)):
        return codes
    if values[0] > 3000 and np.diff(values).min() >= 28:
        dates = {days: days.read(values) for days in map(Days, _EPOCHS)}
        fit = [days for days, d in dates.items() if d.is_month_start.all() or d.is_month_end.all()]
        # Excel's last days of months are Stata's first days, sixty years on.
        if fit := [days for days in fit if dates[days][0].year < _NO_DATA_YET] or fit:
            return [reading for days in fit for reading in _of_dates(values, days)]
    return [_of_numbers(values)]


def spelling_for(name: str, values: pd.Index | None, freq: str) -> Spelling:
    """Return the spelling in which a column's values stand for periods of a declared frequency."""
    try:
        offset, length = offset_of(freq), _length(freq)
    except (TypeError, ValueError, AttributeError):
        raise InputError(
            f"freq={freq!r} is no pandas period alias. Examples are 'D', 'W-SAT' for weeks that "
            "end on Saturday, 'M', 'Q', '6M', 'Y', and 'Y-JUN' for years that end in June."
        ) from None
    found = [] if values is None else readings(values)
    for reading in sorted(found, key=lambda r: not r.freq or _length(r.freq) != length):
        spelling = reading.spelling
        are_moments = isinstance(spelling, Dates | Days) and not isinstance(values, pd.PeriodIndex)
        if spelling and (are_moments or _length(reading.freq) <= length):
            if isinstance(spelling, Dates):
                return spelling.for_periods(values, under_a_day=length < _DAY)
            if isinstance(spelling, Codes) and spelling.per_year == 4:
                return replace(spelling, last_month=getattr(offset, "startingMonth", 12))
            return spelling
    if isinstance(values, pd.PeriodIndex):
        raise InputError(
            f"{name!r} holds periods such as {values[0]}, which are not those of freq={freq!r} "
            "and cannot be pooled into them. Leave freq= out."
        )
    raise InputError(
        f"freq={freq!r} needs dates, or codes for such periods with a four-digit year, which "
        f"{name!r} does not hold. If it counts periods, as Stata's do, leave freq= out. If not, "
        "convert it to dates, or list its periods in order with periods=."
    )


def refuse_contradiction(name: str, values: pd.Index, spelling: Spelling, freq: str) -> None:
    """Refuse increasing values that cannot be what a declared frequency would make of them."""
    dates, unit, problem = spelling.read(values), offset_of(freq).base, ""
    if isinstance(spelling, Codes) and spelling.per_year == 53:
        if (wrong := abs(spelling.write(dates) - values) > 1e-3).any():
            problem = f"{written(values[wrong][0])} is no ISO week, as week codes are taken to be"
    elif isinstance(unit, pd.offsets.BusinessDay) and (weekend := dates.day_of_week > 4).any():
        problem = f"{written(values[weekend][0])} lies on a weekend"
    elif isinstance(unit, pd.offsets.Week) and ((dates.day_of_year - 1) % 7 == 0).all():
        days, weeks = np.diff(ordinals(dates, "D")), np.diff(ordinals(dates, freq))
        if ((days <= 9) & (weeks != 1)).any():
            problem = "its weeks begin anew on each 1 January, as Stata's do"
    if problem:
        raise InputError(
            f"{name!r} contradicts freq={freq!r}: {problem}. Leave freq= out, or give each row "
            "a date within its period."
        )


def at_frequency(name: str, values: pd.Index, spelling: Spelling, freq: str) -> pd.Index:
    """Return every period of a declared frequency from the first value to the last."""
    gaps, stride = np.diff(ordinals(spelling.read(values), freq)), offset_of(freq).n
    if (gaps % stride).any() or gaps.sum() > stride * _MOST_PERIODS:
        raise InputError(
            f"The values of {name!r} are not whole periods of freq={freq!r} apart, or span more "
            f"than {_MOST_PERIODS:,} of them. Check freq=, or list the periods with periods=."
        )
    if not (periods := filled(values, spelling, freq, stride)).is_unique:
        raise InputError(
            f"The values of {name!r} stand for longer periods than freq={freq!r}. Leave freq= out."
        )
    return periods


def jump(reading: Reading, values: pd.Index) -> str:
    """Describe a step between the values that puts a guess in doubt, if there is one."""
    spelling = reading.spelling
    if (spelling is None and values.dtype.kind != "f") or reading.freq == "us":
        return ""
    gaps = np.diff(ordinals(spelling.read(values), "s") if spelling else values)
    # Dates may well skip some periods. Other numbers that do are often codes, or start again.
    found = gaps.max() > (10 if spelling else 2.5) * gaps[gaps > 0].min()
    found |= values.dtype.kind == "f" and values[0] >= 0 and values[-1] < 100 and gaps.max() > 50
    if isinstance(spelling, Codes):  # a year of three terms looks like quarters with one absent
        ranges = (np.ptp(spelling.split(v)[1]) for v in (values, reading.periods))
        found |= len(set(ranges)) > 1
    if reading.in_units and len(values) > 2:  # as 596, 696, 796 do for May to July 1996
        found |= np.diff(values).min() >= 100
    at = int(gaps.argmax())
    return f"jumps from {written(values[at])} to {written(values[at + 1])}" if found else ""


def starting_at(date: pd.Timestamp, days: float) -> str:
    """Return the alias for periods of about so many days, one of which begins on a date."""
    if days < 27:
        return f"W-{_DAYS[date.day_of_week - 1]}" if days == 7 else f"{max(round(days), 1)}D"
    months, last = round(days / 30.4), _MONTHS[date.month - 2]
    if months not in (3, 12):
        return "M" if months == 1 else f"{months}M"
    return _FREQS[months] if (date.month - 1) % months == 0 else f"{_FREQS[months]}-{last}"


def other_frequency(reading: Reading, between: bool) -> str:
    """Say how to declare the other likely meaning of guessed dates, if they have one.

    That matters for an adoption date `between` two moments, or inside a fiscal period.
    """
    dates = reading.dates(reading.periods)
    if between and reading.freq in ("D", "s"):
        days = (dates[1:] - dates[:-1]).min() / pd.Timedelta(days=1)
        return f"If each date begins a period, pass freq={starting_at(dates[0], days)!r}."
    if not between and reading.freq[:2] in ("Y-", "Q-") and dates.is_month_start.all():
        return f"If dates begin periods, pass freq={reading.freq!r}; if not, freq='D' and periods=."
    return ""


def _length(freq: str) -> int:
    """Return how many seconds a period lasts, the same for every anchor, such as "Y-JUN"."""
    period = pd.Period("2001-01-01", freq.split("-")[0])
    return int((period.end_time - period.start_time).total_seconds() + 0.5)


def _are_uneven(gaps: Floats) -> bool:
    return bool(gaps.max() > 1.5 * gaps.min())


def _on_grid(values: pd.Index, name: str, spelling: Spelling, freq: str) -> Reading:
    """Fill in what an otherwise regular calendar skips. In any other, each value is a period."""
    gaps = np.diff(ordinals(spelling.read(values), freq))
    stride = max(int(gaps.min()), 1)
    regular = 2 * (gaps == stride).sum() > len(gaps) and not (gaps % stride).any()
    if regular and gaps.sum() <= stride * _MOST_PERIODS:
        return Reading(filled(values, spelling, freq, stride), name, spelling, freq)
    return Reading(values, name, spelling, freq, uneven=_are_uneven(gaps))


def _of_dates(values: pd.Index, spelling: Spelling) -> list[Reading]:
    """Read dates as the calendar spans on whose edges they lie, or else as moments."""
    dates = spelling.read(values)
    moment = "D" if (dates == dates.normalize()).all() else "s"
    gaps, days = np.diff(ordinals(dates, "M")), np.diff(ordinals(dates, "D"))
    ends, starts = dates.is_month_end.all(), dates.is_month_start.all()
    if gaps.min() < 1 or not (np.ptp(days) or len(set(dates.day)) == 1 or ends):
        weekday = set(dates.day_of_week)
        if days.min() == 7 and weekday in ({0}, {6}):
            # A Monday begins its week. A Sunday may also end it, as it does in pandas.
            freqs = dict.fromkeys([starting_at(dates[0], 7), "W-SUN"])
            return [_on_grid(values, "weeks", spelling, freq) for freq in freqs]
        if days.min() == 1 and max(weekday) < 5:  # working days, between which holidays may lie
            skips = np.diff(np.busday_count("1970-01-01", dates.to_numpy("datetime64[D]"))) > 1
            return [Reading(values, "working days", spelling, moment, uneven=bool(skips.any()))]
        grid = "D" if days.min() else "s"
        return [replace(_on_grid(values, "dates", spelling, grid), freq=moment)]
    months = next(n for n in (12, 6, 3, 1) if not (gaps % n).any())
    first = dates[0] + pd.Timedelta(days=1) if ends else dates[0]
    spans = gaps.min() == months or (months > 1 and (first.month - 1) % months == 0)
    if spans and (starts or ends or (months == 1 and set(dates.day) <= {1, 15, 16})):
        return [_on_grid(values, _UNITS[months], spelling, starting_at(first, 30.4 * months))]
    return [replace(_on_grid(values, "dates", spelling, "M"), freq=moment)]


def _of_codes(values: pd.Index) -> Iterator[Reading]:
    """Yield the readings of numbers as a year and a part of it."""
    decimal = bool(values[0] < 1e4)
    if decimal == (values % 1 == 0).all():  # 2019.4 is a code, and so is 20194, but 2019 is not
        return
    if not SchoolYears().read(values).hasnans:
        yield replace(_on_grid(values, "school years", SchoolYears(), "Y-JUN"), unanchored=True)
    order = [2, 4, 12, 53]
    if len({f"{value:.2f}"[:4] for value in values}) == 1:  # no new year shows where parts end
        order = [12, 4, 2, 53] if values[0] > 1e5 else [4, 12, 2]
    for per_year in order:
        two_digits = per_year > 4 if decimal else values[0] > 1e5
        codes = Codes(per_year, 100 if two_digits else 10, decimal)
        if codes.read(values).hasnans or (per_year == 53 and values[0] < 1e5):
            continue
        if per_year == 53:
            weeks = _on_grid(values, "weeks coded with their year", codes, "W")
            kept = weeks.periods.isin(values) | (weeks.periods % 100 < 53)  # some count to 52
            yield replace(weeks, periods=weeks.periods[kept], unanchored=True)
            continue
        months, raw = 12 // per_year, np.diff(values)
        if (
            np.ptp(np.diff(ordinals(codes.read(values), "M")))
            and np.ptp(raw) <= _UNEVEN * raw.min()
        ):
            return  # even as numbers but not as codes, such as counts of days near 20000
        yield _on_grid(values, f"{_UNITS[months]} coded with their year", codes, _FREQS[months])


def _of_numbers(values: pd.Index) -> Reading:
    """Read numbers as years, as an even grid, or else in their own units."""
    numbers = values.to_numpy()
    gaps, whole, years = np.diff(numbers), not (numbers % 1).any(), are_years(numbers).all()
    slack = _UNEVEN if whole else _ROUNDED
    unit = gaps[gaps <= (1 + slack) * gaps.min()].mean()
    steps = np.round(gaps / unit)
    error = abs(gaps - steps * unit).max()
    uneven = bool(error > slack * unit or steps.sum() > _MOST_PERIODS)
    if not uneven:
        grid = np.interp(np.arange(steps.sum() + 1), np.append(0, np.cumsum(steps)), numbers)
        values = pd.Index(grid.round() if whole else grid)
    counts = whole and not error and numbers[0] < 1e4  # larger numbers count days or seconds
    if counts or uneven or np.mean(steps == 1) < 0.5:
        if whole and years:
            return Reading(values, "years", Years(), "Y", in_units=True, uneven=uneven)
        return Reading(values, "numbers", in_units=True, uneven=uneven)
    months = round(12 * unit)
    if whole or not years or months not in _UNITS or abs(12 * unit - months) > 0.1:
        return Reading(values, "evenly spaced numbers")
    return Reading(values, f"{_UNITS[months]} as fractional years", Years(), _FREQS[months])
