"""Reading a column of first-treatment dates, and the codes in it that mean never treated."""

import re
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..columns.values import plain, shown
from ..errors import EstimationError, InputError, counted
from ..findings import Finding
from .calendar import Calendar
from .guesses import other_frequency
from .histories import LeftOut
from .losses import Reason
from .notes import ADOPTION_READING, DATES_PLACED, NEVER_CODE
from .reading import Reading
from .spellings import Days, as_list, typed, written, year_first

#: Runs of nines, dates from 2200 on, and day zero in Stata, SAS, R, Unix, Excel and SQL Server.
_CODE = re.compile(
    r"-?9+|-1|-inf|10000|99991231|(2[2-9]|[3-9]\d)\d\d-\d\d-\d\d.*|19[670]0-01-01|1899-12-3[01]"
)
_WORDS = {"never", "never treated", "never-treated", "untreated", "none", "control", "inf"}
_DATES = "the period of first treatment"
_FAR = 50  # periods outside the calendar, beyond which a value may be no date


@dataclass
class Cohorts:
    """The place of each owner's first treated period, and how the column was read.

    `marks` are the values that stand for never treated. `left_out` has the owners with no place.
    """

    first: Floats
    reading: str = _DATES
    marks: list[str] = field(default_factory=list)
    notes: list[Finding] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    blank_is_never: bool = False


class AdoptionDates:
    """The distinct `labels` of a column of adoption dates, and their `places` in a calendar.

    A label that is no date of the calendar's kind has the place NaN.
    """

    def __init__(self, name: str, labels: pd.Index, calendar: Calendar) -> None:
        self.name, self.labels, self.calendar = name, labels, calendar
        self._text = [_text(label) for label in labels]
        if calendar.reading is not None and calendar.reading.spelling is not None:
            labels = year_first(repr(name), labels)
        self._read_as = labels
        self.places = np.empty(len(labels))
        self._inside, self._between, self._far, self._are_dates = np.empty((4, len(labels)), bool)
        # Text may mix dates with words and codes, so labels of one pattern are read together.
        patterns = [re.sub(r"\d", "0", label) if isinstance(label, str) else "" for label in labels]
        for pattern in set(patterns):
            at = np.isin(patterns, pattern)
            self.places[at], self._inside[at], self._between[at] = calendar.place(labels[at])
            values = calendar.values_of(labels[at])
            self._far[at] = self._implausible(values, self.places[at])
            self._are_dates[at] = isinstance(values, pd.DatetimeIndex | pd.PeriodIndex)

    def cohorts(self, codes: Ints, never: object, noun: str) -> Cohorts:
        """Place each owner's date, given as a code of `labels` or -1 for a blank."""
        self._refuse_group_dummy()
        blanks, *sizes = np.bincount(codes + 1, minlength=len(self.labels) + 1).tolist()
        found = Cohorts(np.empty(0))
        if never is None:
            is_never = self._guess_never(blanks, sizes, found.notes)
            blank_is_never = not is_never.any()
        else:
            declared = {"inf", *map(_text, as_list(never))}
            is_never, blank_is_never = np.isin(self._text, list(declared)), "" in declared
        if (impossible := self._far & ~(self.places < 0) & ~is_never).any():
            raise self._impossible(impossible, is_never)
        self._report_moved(~is_never, found)

        found.blank_is_never = blank_is_never
        found.marks = [written(label) for label in self.labels[is_never]]
        if blanks and blank_is_never:
            found.marks.append("blank")
        elif blanks:
            remedy = f"If blank means never treated, pass {self._never(is_never, 'None')}."
            if never is None:
                detail = (
                    f"{self.name!r} marks {counted(np.dot(sizes, is_never), noun)} as never "
                    f"treated, and is blank for {counted(blanks, noun)}, read as an unknown date."
                )
                found.notes.append(ADOPTION_READING(detail, remedy))
            cause, remedy = f"with no date in {self.name!r}", "" if never is None else remedy
            found.left_out.append(LeftOut(Reason.UNKNOWN_DATE, codes < 0, cause, remedy))
        if (self.places[~is_never] >= len(self.calendar)).any():
            found.marks.append("after the last period")
        places = np.where(is_never, np.inf, self.places)
        found.first = np.append(places, np.inf if blank_is_never else np.nan)[codes]
        return found

    def _never(self, chosen: Bools, *more: str) -> str:
        """Write the declaration that some labels mean never treated."""
        return f"never=[{', '.join([*map(typed, self.labels[chosen]), *more])}]"

    def _implausible(self, values: pd.Index | None, places: Floats) -> Bools:
        """Mark the labels that are no dates, or too far from the periods to be taken for dates."""
        calendar, reading = self.calendar, self.calendar.reading
        far = np.isnan(places)
        if reading is None or values is None:
            return far
        if values.dtype.kind == reading.periods.dtype.kind == "f":
            (first, second), last = reading.periods[:2], reading.periods[-1]
            far |= (values < first - _FAR * (second - first)) | ((values < 0) & (first > 1))
            far |= (places > len(calendar) + _FAR) & (values > 1.25 * last)
        if reading.spelling:
            span, years = reading.dates(reading.periods).year, reading.dates(values).year
            far = np.where(
                years.isna(),
                far | (places < 0) | (places > len(calendar) + _FAR),
                (years < span[0] - 10) | (years > span[-1] + _FAR),
            )
        return far

    def _guess_never(self, blanks: int, sizes: list[int], notes: list[Finding]) -> Bools:
        """Mark the labels that the user would have given in ``never=``."""
        places, far, zero = self.places, self._far, np.isin(self._text, "0")
        early, late = places < 0, places >= len(self.calendar)
        usual = np.array([bool(_CODE.fullmatch(text)) for text in self._text], dtype=bool)
        words = np.array([text.casefold() in _WORDS for text in self._text], dtype=bool)
        words &= ~np.isfinite(places)
        never = (far & usual) | (zero & (far | early))
        if never.sum() > 1:
            raise self._impossible(never & ~zero, never & zero)
        unmarked, suspect = not (never | words).any(), early & (usual | (far & ~late.any()))
        if unmarked and not blanks and (far & late).sum() == 1:
            never = far & late
        elif unmarked and (zero & ~late).any():
            first_period = places[zero][0] == 0
            if first_period and not blanks:  # as a cohort, it would only be dropped
                never = zero
            elif not blanks or (first_period and blanks < np.dot(sizes, zero)):
                raise InputError(
                    f"In {self.name!r}, 0 could mean period 0 or never treated. Pass never=0, or "
                    "never=[None] if only blanks mean never treated."
                )
        elif unmarked and not blanks and early.sum() == 1 and suspect.any():
            raise InputError(
                f"In {self.name!r}, {written(self.labels[early][0])} could mean never treated, or "
                f"treated before the data start. Pass {self._never(early)} for the one, and "
                "never=[] for the other."
            )
        # 0 before the periods, and 9999 after them, need no telling.
        if (never & np.where(zero, places == 0, early | ~usual)).any():
            code = written(self.labels[never][0])
            detail = f"{self.name!r} is read as {_DATES}, with {code} for never treated."
            notes.append(NEVER_CODE(detail, f"If that is right, pass {self._never(never)}."))
        return np.asarray(never | words)

    def _impossible(self, values: Bools, never: Bools) -> InputError:
        """Return the error that some values are neither dates nor known to mean never treated."""
        calendar = self.calendar
        return InputError(
            f"{self.name!r} is read as {_DATES}, but has values ({shown(self.labels[values])}) "
            f"that do not match those of {calendar.name!r} ({calendar.listed(calendar.observed)}). "
            "Write both alike, and drop those whose date is unknown. If they mean never treated, "
            f"pass {self._never(values | never)}. If the column says who is treated now, name "
            "that label with treated=."
        )

    def _report_moved(self, dated: Bools, found: Cohorts) -> None:
        """Say where the dates that are not the periods' labels were placed."""
        calendar, reading = self.calendar, self.calendar.reading
        if reading is None:
            return
        if (dated & self._are_dates).any():
            self._check_rivals(reading, dated & self._are_dates, found.notes)
        elif isinstance(reading.spelling, Days) and dated.any():
            self._check_rivals(reading, dated, found.notes)
        guessed = calendar.declared.freq is None and reading.spelling is not None
        for moved, rule in (
            (self._inside & dated, "inside a period belongs to it"),
            (self._between & dated, "between periods counts from the next"),
        ):
            if not moved.any():
                continue
            found.reading += f"; a date {rule}"
            at = int(np.argmax(moved))
            example = f"{written(self.labels[at])} as {calendar.label(int(self.places[at]))}"
            detail = f"In {self.name!r}, a date {rule}: {example}."
            if guessed and (remedy := other_frequency(reading, self._between[at])):
                found.notes.append(ADOPTION_READING(detail, remedy))
            else:
                found.notes.append(DATES_PLACED(detail))

    def _check_rivals(self, reading: Reading, chosen: Bools, notes: list[Finding]) -> None:
        """Warn of dates that a rival reading of time puts elsewhere; refuse them in a toss-up."""
        calendar, places = self.calendar, self.places[chosen]
        if reading.unanchored:
            raise InputError(
                f"{calendar.name!r} holds {reading.name}, and {self.name!r} dates. Say when each "
                f"period ends, as in freq={reading.freq!r}, or write both alike."
            )
        detail = f"{calendar.name!r} has two readings, which place {self.name!r} differently."
        for rival in calendar.rivals:
            others = calendar.place(self._read_as[chosen], rival)[0]
            fit, rival_fit = ((p >= 0) & (p < len(calendar)) for p in (places, others))
            if rival_fit.any() and ((places != others) & (fit | rival_fit)).any():
                remedy = f"Pass freq={reading.freq!r}, as guessed, or freq={rival.freq!r}."
                if isinstance(rival.spelling, Days) and rival.spelling != reading.spelling:
                    remedy = "Its days have several possible origins, so convert it to dates."
                elif rival.spelling != reading.spelling and rival_fit.sum() >= fit.sum():
                    raise InputError(f"{detail} {remedy}")
                notes.append(ADOPTION_READING(detail, remedy))

    def _refuse_group_dummy(self) -> None:
        calendar = self.calendar
        if "1" not in self._text or not set(self._text) <= {"0", "1"}:
            return
        if len(calendar.observed) == 2 and plain(calendar.periods[-1]) == 1:  # both readings agree
            return
        raise EstimationError(
            f"No unit is seen both before and after adopting, if {self.name!r} marks the treated "
            "group: it holds only 1, and 0 or blanks, and never changes. Give the period of first "
            "treatment or a treated-now indicator (in cross-sections, with group=). If 1 means "
            "period 1, write that indicator as time >= 1 for those units."
        )


def _text(label: object) -> str:
    """Write a label so that equal ones match whatever their type; a blank is empty."""
    if pd.isna(label):
        return ""
    if isinstance(label, pd.Period):
        label = label.asfreq("D", "start")
    if isinstance(label, bool | np.bool_ | Decimal):
        label = float(label)
    return re.sub(r"[ T]00:00:00.*|(?<=\d)\.0+$", "", str(plain(label)))
