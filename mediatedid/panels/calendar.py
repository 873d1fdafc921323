"""One calendar for any time column: ordered periods, event times, and the place of a date."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..columns.values import encode, plain, shown
from ..errors import EstimationError, InputError, counted
from ..findings import Finding
from ..formulas.expressions import Moment
from . import guesses, words
from .notes import ABSENT_PERIOD, TIME_READING
from .reading import Reading, divides_the_year, offset_of, ordinals, pooled
from .spellings import (
    Dates,
    Days,
    SchoolYears,
    Spelling,
    as_list,
    parsed,
    typed,
    written,
    year_first,
)


@dataclass(frozen=True)
class Declaration:
    """The ``periods=`` and ``freq=`` that the user gave. What is None is guessed."""

    periods: Iterable[object] | None = None
    freq: str | None = None


@dataclass(frozen=True)
class Span:
    """The periods that a comparison takes as pre and as post, as places in the calendar.

    `pre` may be the later one, as in a placebo test against a fixed base period. If `named`, the
    user's word that `pre` comes first counts, whatever the order of the places. Lags pass over
    the places in `skipped`.
    """

    pre: tuple[int, ...]
    post: tuple[int, ...]
    named: bool = False
    skipped: tuple[int, ...] = ()

    @property
    def base(self) -> tuple[int, ...]:
        """The earlier periods, which give covariates and weights."""
        return self.pre if self.named or self.pre[0] <= self.post[0] else self.post

    def places(self, moment: Moment) -> tuple[int, ...]:
        """Return the periods that a variable is read in."""
        anchors: tuple[int, ...] = getattr(self, moment.anchor)
        if not moment.lag:
            return anchors
        if self.named:
            raise InputError("lag() needs periods that are in order. List them with periods=.")
        earlier = [[p for p in range(anchor) if p not in self.skipped] for anchor in anchors]
        if min(map(len, earlier)) < moment.lag:
            raise EstimationError(
                f"The formula needs a value {counted(moment.lag, 'period')} before the "
                f"{moment.anchor} period, but the data start later. Use a shorter lag."
            )
        return tuple(places[-moment.lag] for places in earlier)


class Calendar:
    """Every period from a time column's first to its last, whether or not it has rows.

    `periods` has their labels, `observed` the places of those with rows, and `period_of` the place
    of each row's period (-1 if missing). `reading` is None unless the labels are increasing numbers
    or dates, and `rivals` would give the same periods other dates. If the order cannot be trusted,
    `disorder` says why.
    """

    def __init__(self, name: str, column: pd.Series, declared: Declaration | None = None) -> None:
        self.name, self.declared = name, declared or Declaration()
        self.disorder = self._doubt = self._jump = self._guessed_start = ""
        self._pooled_from: Spelling | None = None
        self.reading: Reading | None = None
        self.rivals: list[Reading] = []
        codes, labels = encode(column)
        if self.declared.freq is not None:
            codes, labels = self._pooled(codes, labels, self.declared.freq)
        if len(labels) < 2:
            raise InputError(
                f"{name!r} has fewer than two periods ({shown(labels)}). For data with one row "
                "per unit, use from_formula."
            )
        if self.declared.periods is None:
            self._listed = self._guess(labels, column.dtype)
        else:
            self._listed = self._accept(labels, self.declared.periods)
        places = self._listed.get_indexer(labels)
        self._first = int(places.min())
        self.periods = self._listed[self._first : places.max() + 1]
        self.observed: list[int] = sorted((places - self._first).tolist())
        self.period_of = np.append(places - self._first, -1).astype(np.int32)[codes]

    def _pooled(self, codes: Ints, labels: pd.Index, freq: str) -> tuple[Ints, pd.Index]:
        """Put dates that share a period, such as the days of interviews, under its name."""
        values = parsed(labels)
        if len(labels) < 2:
            return codes, labels
        ordered = None if values is None else values.sort_values()
        spelling = guesses.spelling_for(self.name, ordered, freq)
        guesses.refuse_contradiction(self.name, ordered, spelling, freq)
        dates = spelling.read(values)
        periods = pooled(dates, freq, self._start_of_multiples(dates, freq))
        recode, periods = pd.factorize(periods, sort=True)
        if (
            len(periods) == len(labels)
            and not (np.diff(ordinals(dates, freq)) % offset_of(freq).n).any()
        ):
            return codes, labels
        self._pooled_from = None if isinstance(spelling, Dates) else spelling
        return np.append(recode, -1)[codes], periods

    def _start_of_multiples(self, dates: pd.DatetimeIndex, freq: str) -> pd.Timestamp | None:
        """Return a day on which a period such as a fortnight begins, unless each date does."""
        if not (np.diff(ordinals(dates, freq)) % offset_of(freq).n).any():
            return None
        if self.declared.periods is not None:
            listed = parsed(year_first("periods=", pd.Index(as_list(self.declared.periods))))
            if isinstance(listed, pd.DatetimeIndex | pd.PeriodIndex):
                return Dates().read(listed)[0]
        if divides_the_year(freq):
            return pd.Timestamp(dates.min().year, 1, 1)
        self._guessed_start = (
            f"The periods of freq={freq!r} are counted from the first date in {self.name!r}, "
            f"{written(dates.min())}."
        )
        return dates.min()

    def _guess(self, labels: pd.Index, dtype: object) -> pd.Index:
        """Return the list of periods that the labels imply, and record any doubt of it."""
        values, categories = parsed(labels), None
        if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
            categories = dtype.categories
            if not (
                labels.is_monotonic_increasing or values is None or values.is_monotonic_increasing
            ):
                values = None  # the user's order, as in 99, 0
        if values is None:
            self._check_words(labels, ordered=categories is not None)
            return (
                categories if categories is not None and labels.isin(categories).all() else labels
            )
        order = np.argsort(values)
        labels, values = labels[order], values[order]
        reading = self._read(values, complete=False)
        if self.declared.freq is None:
            self._jump = guesses.jump(reading, values)
            by_date = words.year_last_order([written(value) for value in values])
            if reading.spelling is None and by_date != sorted(by_date):
                self.disorder = (
                    f"{self.name!r} seems to hold codes with the year last ({shown(labels)})."
                )
        if len(reading.periods) == len(labels):
            return labels
        names = dict(zip(values, labels))
        absent = written if labels.inferred_type == "string" else plain
        listed = pd.Index([names.get(value, absent(value)) for value in reading.periods])
        return listed.astype(labels.dtype)

    def _accept(self, labels: pd.Index, periods: Iterable[object]) -> pd.Index:
        """Return the user's list of periods, with those in the data written as they are there."""
        given = pd.Series(as_list(periods))
        codes, distinct = encode(given)
        if isinstance(periods, set | frozenset) or not 2 <= len(distinct) == len(given):
            raise InputError("periods= takes a list of every period, in order and each once.")
        listed = _like("periods=", distinct[codes], labels)
        if isinstance(labels, pd.PeriodIndex) and isinstance(listed, pd.DatetimeIndex):
            listed = listed.tz_localize(None).to_period(labels.freq)
        if (unlisted := listed.get_indexer(labels) < 0).any():
            raise InputError(
                f"periods= lacks {shown(labels[unlisted])}, which {self.name!r} holds. Add them, "
                "or leave out their rows with subset=."
            )
        values = parsed(listed)
        if values is not None and values.is_monotonic_increasing:
            self._read(values, complete=True)
        elif self.declared.freq is not None:
            raise InputError("With freq=, periods= must list the dates in increasing order.")
        return listed

    def _read(self, values: pd.Index, complete: bool) -> Reading:
        """Settle what dates the values stand for and, unless `complete`, which are absent."""
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            raise InputError(f"{self.name!r} has an infinite value. Drop those rows.")
        if (freq := self.declared.freq) is not None:
            spelling = guesses.spelling_for(self.name, values, freq)
            periods = (
                values if complete else guesses.at_frequency(self.name, values, spelling, freq)
            )
            name = f"periods of freq={freq!r}"
            reading = Reading(periods, name, spelling, freq, pooled_from=self._pooled_from)
            epochs = {r.spelling for r in guesses.readings(values) if isinstance(r.spelling, Days)}
            self.rivals = [replace(reading, spelling=other) for other in epochs - {spelling}]
        else:
            reading, *others = guesses.readings(values)
            self.rivals = [other for other in others if other.periods.equals(reading.periods)]
            if complete and values.dtype.kind == "f" and guesses.jump(reading, values):
                reading, self.rivals = Reading(values, "declared"), []
            elif complete:
                reading = replace(reading, periods=values, in_units=False, uneven=False)
        self.reading = reading
        return reading

    def _check_words(self, labels: pd.Index, ordered: bool) -> None:
        """Distrust the order of text, and that of categories if it may be merely alphabetical."""
        text = [str(label) for label in labels]
        if not ordered:
            self.disorder = (
                f"{self.name!r} holds text ({shown(labels)}), which has no order in time."
            )
        elif words.is_alphabetical(text):
            opening = f"The categories of {self.name!r} are in alphabetical order, which puts"
            by_date = words.year_last_order(text)
            for place, (first, second) in enumerate(pairwise(text)):
                verdict = words.agrees(first, second)
                if by_date and by_date.index(place) > by_date.index(place + 1):
                    verdict = False
                puts = f"{opening} {first!r} before {second!r}"
                if verdict is False and not self.disorder:
                    self.disorder = f"{puts} and so is no order in time."
                elif verdict is None and not self._doubt:
                    self._doubt = f"{puts}."

    def __len__(self) -> int:
        return len(self.periods)

    def label(self, place: int) -> str:
        """Write a period for a message."""
        return written(self.periods[place])

    def listed(self, places: Iterable[int]) -> str:
        """List some periods for a message."""
        labels = [self.label(place) for place in places]
        return ", ".join(labels if len(labels) < 7 else [*labels[:3], "...", labels[-1]])

    @property
    def declaration(self) -> str:
        """The ``periods=`` that lists those with rows: to paste, if their order is beyond doubt."""
        labels = self.periods[self.observed]
        if self.disorder or self._doubt or self._jump:
            return "periods= with those in order of time"
        if len(labels) > 24 and self.reading is not None and labels.is_monotonic_increasing:
            return f"periods=sorted(data[{self.name!r}].dropna().unique())"
        return f"periods=[{', '.join(map(typed, labels))}]"

    @property
    def fact(self) -> tuple[str, str]:
        """How the time column was read, for a summary."""
        labels, reading = [self.label(place) for place in self.observed], self.reading
        if self.disorder:
            return "Periods", f"{self.name}: {', '.join(labels[:8])}; ordered by pre= and post="
        if len(labels) > (12 if reading is None else 4):
            labels = [*labels[:2], "...", labels[-1]]
        how = f"read as {reading.name if reading else 'categories'}"
        if self.declared.periods is not None:
            how = "as declared"
        elif (
            reading and reading.in_units and 2 < len(self) != self.event_time(0, len(self) - 1) + 1
        ):
            how += ", with event time in those units"
        return "Periods", f"{self.name}: {' < '.join(labels)} ({len(self.observed)}, {how})"

    def findings(self, event_times: bool, lags: bool) -> list[Finding]:
        """Return the doubts about the calendar that matter to a model with event times or lags."""
        reading, found = self.reading, []
        # The order is in doubt, so a list to paste could be wrong.
        remedy = "List every period in order of time with periods=, absent ones too."
        if self._guessed_start:
            start = "If they begin elsewhere, list their first days with periods=."
            found.append(TIME_READING(self._guessed_start, start))
        if self._doubt:
            found.append(TIME_READING(self._doubt, remedy))
        if self._jump and (event_times or lags):
            detail = f"{self.name!r} {self._jump}, so its order or its steps may be misread."
            found.append(TIME_READING(detail, remedy))
        elif reading and reading.uneven and (lags or (event_times and not reading.in_units)):
            detail = f"The steps of {self.name!r} are uneven, and each counts as one period."
            found.append(TIME_READING(detail, remedy))
        if event_times and (absent := sorted(set(range(len(self))) - set(self.observed))):
            detail = f"{self.name!r} has no rows in {self.listed(absent)}."
            found.append(ABSENT_PERIOD(f"{detail} Event times, lags and anticipation count them."))
        return found

    def require_order(self, otherwise: str = "") -> None:
        """Refuse periods whose order is unknown."""
        if self.disorder:
            raise InputError(
                f"{self.disorder} List them in order of time with periods={otherwise}."
            )

    @property
    def has_uneven_steps(self) -> bool:
        """Whether event time counts periods whose dates show that they differ much in length."""
        reading = self.reading
        if reading is None or reading.in_units or not len(days := reading.lengths):
            return False
        return bool(days.max() > max(1.2 * days.min(), days.min() + 3))  # not weekends or months

    def event_time(self, cohort: int, time: int) -> float:
        """Return the time since adoption: in a numeric column's own units, or in periods."""
        if self.reading is None or not self.reading.in_units:
            return time - cohort
        elapsed: float = plain(round(self.reading.periods[time] - self.reading.periods[cohort], 9))
        return elapsed

    def places(self, span: Span, moment: Moment) -> tuple[int, ...]:
        """Return the periods that a variable is read in; a lag must not land on an absent one."""
        places = span.places(moment)
        if moment.lag and (absent := set(places).difference(self.observed)):
            raise EstimationError(
                f"A lag needs {self.name} {self.listed(sorted(absent))}, which has no rows. To "
                f"count only the periods in the data, pass {self.declaration}."
            )
        return places

    def choose(self, pre: object, post: object) -> Span:
        """Return the span of these periods; each is a label, a list of labels, or None."""
        first = None if pre is None else self._locate("pre", pre)
        second = None if post is None else self._locate("post", post)
        if len(self.observed) == 2:
            last = self.observed[1]
            if first is None and second is None:
                self.require_order(", or name them with pre= and post=")
                self._doubt = self._doubt or (self._jump and f"{self.name!r} {self._jump}.")
                return Span((0,), (last,))
            first = first or (last - (second or (last,))[0],)
            second = second or (last - first[0],)
        if first is None or second is None:
            raise InputError(
                f"{self.name!r} has {len(self.observed):,} periods ({self.listed(self.observed)}). "
                "Choose two with pre= and post=, or use StaggeredMediatedDiD."
            )
        self._doubt, in_order = "", first[-1] < second[0]
        trusted = not self.disorder and (self.reading or self.declared.periods is not None)
        if set(first) & set(second) or (trusted and not in_order):
            raise InputError(
                f"The pre period ({self.listed(first)}) must come before the post period "
                f"({self.listed(second)}). Check pre= and post=, or give the order with periods=."
            )
        if not in_order and not self.disorder:
            self.disorder = (
                f"The order of the categories of {self.name!r} contradicts pre= and post=."
            )
        return Span(first, second, bool(self.disorder))

    def _locate(self, keyword: str, given: object) -> tuple[int, ...]:
        if not (labels := as_list(given)):
            raise InputError(f"{keyword}= is empty. Give a period, or a list of periods.")
        return tuple(sorted({self._find(keyword, label) for label in labels}))

    def _find(self, keyword: str, label: object) -> int:
        periods, key = self.periods[self.observed], plain(label)
        if _are_dates(periods):
            key = plain(year_first(f"{keyword}=", pd.Index([key], dtype=object))[0])
        if periods.inferred_type == "boolean":
            key = {0: False, 1: True}.get(key, key)
        elif periods.dtype.kind == "f" and isinstance(key, int | float):
            key = _snapped(np.array([key], float), periods)[0]
        elif _are_dates(periods):
            key = str(key) if type(key) in (int, date) else key  # 1981 for its one date
        try:
            (place,) = np.atleast_1d(np.array(self.observed)[periods.get_loc(key)])
        except Exception:  # pandas raises several types for a label that does not fit
            raise InputError(
                f"{keyword}={plain(label)!r} is not one of the periods in {self.name!r} "
                f"({shown(periods)})."
            ) from None
        return int(place)

    def values_of(self, labels: pd.Index) -> pd.Index | None:
        """Return adoption dates as numbers or dates, or None if they cannot meet the periods'."""
        if self.reading is None:
            return None
        values = parsed(labels, school_years=self.reading.spelling == SchoolYears())
        if values is not None and values.dtype.kind == self.reading.periods.dtype.kind == "f":
            return pd.Index(_snapped(values.to_numpy(), self.reading.periods))
        return values

    def place(
        self, labels: pd.Index, reading: Reading | None = None
    ) -> tuple[Floats, Bools, Bools]:
        """Place adoption dates as `Reading.place` does, in this calendar's reading or a rival.

        Also marks those that lie inside a period without being its label, and those between two.
        """
        places, between = np.full(len(labels), np.nan), np.zeros(len(labels), dtype=bool)
        reading, values = reading or self.reading, self.values_of(labels)
        alike = _like("the adoption column", labels, self._listed)
        exact = self._listed.astype(object).get_indexer(alike.astype(object))
        if reading is not None and values is not None:
            places, between = reading.place(values)
            same = reading.periods.astype(object).get_indexer(values.astype(object))
            exact = np.maximum(exact, same)
        places = np.maximum(np.where(exact >= 0, exact, places) - self._first, -1)
        moved = (exact < 0) & (places >= 0) & (places < len(self))
        return places, moved & ~between, moved & between


def _are_dates(labels: pd.Index) -> bool:
    return isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex)


def _like(name: str, given: pd.Index, labels: pd.Index) -> pd.Index:
    """Return what the user typed in the type of a column's labels, where it has that reading."""
    given = year_first(name, given) if _are_dates(labels) else given
    try:
        if isinstance(labels, pd.PeriodIndex) and given.inferred_type in ("string", "integer"):
            return pd.PeriodIndex(given.astype(str), freq=labels.freq)
        if labels.dtype.kind in "Mm" and given.inferred_type == "string":
            if isinstance(periods := parsed(given), pd.PeriodIndex):
                given = periods.to_timestamp().astype(str)
            return given.astype(labels.dtype)
        if labels.dtype.kind == "f" and given.dtype.kind in "iuf":
            return pd.Index(_snapped(given.to_numpy(dtype=float), labels))
    except (TypeError, ValueError):
        return given
    if labels.inferred_type == "string" and given.dtype.kind in "iuf":
        return pd.Index([written(label) for label in given])
    return given


def _snapped(numbers: Floats, onto: pd.Index) -> Floats:
    """Move each number onto a period that it equals but for single precision or a few decimals."""
    periods = np.sort(np.asarray(onto, dtype=float))
    gap, single = np.diff(periods).min(), 1.2e-7 * abs(periods).max()
    decimals = [
        0.5 * 10.0**-digits
        for values in (periods, numbers[np.isfinite(numbers)])
        for digits in (2, 3, 4)
        if (periods % 1).any() and np.allclose(values, values.round(digits), rtol=6e-8, atol=0)
    ]
    rounding = min(single + max(decimals, default=0), (0.07 if decimals else 0.25) * gap)
    nearest = periods[abs(numbers[:, None] - periods).argmin(axis=1)]
    return np.where(abs(numbers - nearest) <= rounding, nearest, numbers)
