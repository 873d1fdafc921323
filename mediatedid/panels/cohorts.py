"""Reading a column of first-treatment dates, and the codes in it that mean never treated."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..columns.values import plain, shown
from ..errors import EstimationError, InputError, counted, listing
from .calendar import Calendar, written

_NUMBER_CODES = {-1, *(sign * (10**n - 1) for n in range(1, 9) for sign in (1, -1)), -np.inf}
#: Day zero in Stata and SAS, in R and Unix, and in Excel and SQL Server.
_DATE_CODES = {"1960-01-01", "1970-01-01", "1899-12-30", "1899-12-31", "1900-01-01"}
_WORDS = {"never", "never treated", "never-treated", "untreated", "none", "control", "0", "inf"}
_FAR = 50  # periods before the first, beyond which a value is no plausible date


@dataclass
class Cohorts:
    """The place of each owner's first treated period, how never treated is marked, and warnings."""

    first: Floats
    marks: list[str]
    notes: list[str]
    reading: str = "the period of first treatment"


def read_cohorts(
    name: str, codes: Ints, labels: pd.Index, calendar: Calendar, noun: str
) -> Cohorts:
    """Place each owner's date, given as a code of `labels` or -1 for a blank."""
    sizes = np.bincount(codes + 1, minlength=len(labels) + 1)
    blanks, sizes = int(sizes[0]), sizes[1:]
    values = [plain(label) for label in labels]
    _refuse_group_dummy(name, values, calendar)
    periods = [plain(period) for period in calendar.periods]
    never = np.array([_is_plainly_never(value, periods, calendar) for value in values], dtype=bool)
    places, notes = np.full(len(values), np.inf), []
    if not never.all():
        dates = pd.Index([label for label, skip in zip(labels, never) if not skip])
        if (found := calendar.place(dates)) is None:
            raise InputError(
                f"{name!r} is read as the period of first treatment, but its values "
                f"({shown(labels)}) do not match those of {calendar.name!r} "
                f"({shown(calendar.periods)}). Use the same type for both, with a missing value "
                "for never treated."
            )
        places[~never], inside, between = found
        notes += _moved(
            name, dates, found[0], inside, calendar, "inside a period, and count from that period"
        )
        if dates.dtype.kind == "M":
            notes += _moved(
                name, dates, found[0], between, calendar, "between periods, and count from the next"
            )

    late = places >= len(calendar)
    coded = np.array([_is_code(value) for value in values], dtype=bool)
    marked = bool(blanks or never.any() or (late & coded).any())
    for place in np.flatnonzero(~never):
        value, early = values[place], places[place] < 0
        if value == 0 and not isinstance(value, bool) and not early and not late[place]:
            never[place] = _zero_is_never(
                name, calendar, places[place], sizes[place], blanks, (late & coded).any()
            )
        elif early:
            alone = (places < 0).sum() == 1
            never[place] = _early_is_never(name, value, calendar, marked, alone, bool(late.any()))
        if never[place]:
            but = " and not for period 0" if value == 0 and not early else ""
            notes.append(
                f"{name!r} is read as the period of first treatment, with "
                f"{written(value)} for never treated{but}."
            )
    places[never] = np.inf
    marks = [written(value) for value, chosen in zip(values, never) if chosen]
    if (
        sum(
            not np.isposinf(v) if isinstance(v, float) else True
            for v, chosen in zip(values, never)
            if chosen
        )
        > 1
    ):
        raise InputError(
            f"{name!r} has several values that look like codes and not dates ({listing(marks)}). "
            "Mark the never treated with one of them, and drop those whose date is unknown."
        )
    unknown = bool(blanks and marks)
    if unknown:
        notes.append(
            f"{name!r} is {marks[0]} for {counted(sizes[never].sum(), noun)}, read as never "
            f"treated, and blank for {counted(blanks, noun)}, which are dropped because their "
            f"date is unknown. If those are never treated too, fill in {marks[0]}."
        )
    marks += ["blank"] * bool(blanks and not unknown) + ["a later date"] * bool(
        (late & ~never).any()
    )
    found_cohorts = Cohorts(np.append(places, np.nan if unknown else np.inf)[codes], marks, notes)
    if not never.all() and between.any():
        found_cohorts.reading += "; a date between periods counts from the next"
    return found_cohorts


def _moved(
    name: str, dates: pd.Index, places: Floats, moved: Bools, calendar: Calendar, how: str
) -> list[str]:
    if not moved.any():
        return []
    first = np.argmax(moved)
    example = f"{written(dates[first])} as {calendar.label(int(places[first]))}"
    return [f"Dates in {name!r} fall {how}: {example}."]


def _refuse_group_dummy(name: str, values: list[Any], calendar: Calendar) -> None:
    if 1 not in values or not all(value in (0, 1) for value in values):
        return
    if len(calendar) == 2 and plain(calendar.periods[1]) == 1:  # both readings agree
        return
    raise EstimationError(
        f"No unit is seen both before and after adopting, if {name!r} marks the treated group: it "
        "holds only 1, and 0 or blanks, and never changes. Give the period of first treatment or "
        "a treated-now indicator (in cross-sections, with group=). If 1 means period 1, write "
        "that indicator as time >= 1 for those units."
    )


def _is_plainly_never(value: Any, periods: list[Any], calendar: Calendar) -> bool:
    if value in periods:
        return False
    if isinstance(value, str):
        return value.casefold() in _WORDS
    if not isinstance(value, int | float):
        return False
    numeric = calendar.values is not None and calendar.values.dtype.kind == "f"
    return value == np.inf or (value == 0 and (not numeric or calendar.values[0] > 0))  # type: ignore[index]


def _is_code(value: Any) -> bool:
    if isinstance(value, pd.Timestamp | pd.Period):
        day = value.start_time if isinstance(value, pd.Period) else value
        return str(day.date()) in _DATE_CODES or day.year > 2200
    return value in _NUMBER_CODES or value == 10_000


def _zero_is_never(
    name: str, calendar: Calendar, place: float, zeros: int, blanks: int, coded: bool
) -> bool:
    """Decide about 0 where there is a period 0."""
    if coded or (blanks and (place > 0 or blanks >= zeros)):
        return False
    if place == 0 and not blanks:  # as a cohort, it would only be dropped
        return True
    raise InputError(
        f"In {name!r}, 0 could mean period 0 or never treated. Mark the never treated with a "
        "missing value and drop any other blanks, or use a treated-now indicator."
    )


def _early_is_never(
    name: str, value: Any, calendar: Calendar, marked: bool, alone: bool, late: bool
) -> bool:
    """Decide whether a value before the first period is a code or an early adoption."""
    own = calendar.values
    if isinstance(value, int | float) and own is not None and own.dtype.kind == "f":
        far = value < own[0] - _FAR * (own[1] - own[0]) or (value < 0 and own[0] > 1)
        far = far or (own[0] > 1000 and value < own[0] / 2)
    elif isinstance(value, pd.Timestamp | pd.Period):
        far = value.year + 10 < calendar.first_year
    else:
        return False
    if far and _is_code(value):
        return True
    if alone and not marked and (_is_code(value) or (far and not late)):
        raise InputError(
            f"In {name!r}, {written(value)} could mean never treated, or treated before the data "
            "start. For the one, replace it with a missing value; for the other, drop those units."
        )
    return False
