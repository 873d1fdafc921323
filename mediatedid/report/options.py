"""The options of `summary_col`: how an estimate is written, and what each column is given."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass
from string import ascii_uppercase
from typing import Any, Literal, NamedTuple, TypeVar, get_args

import numpy as np
import pandas as pd

from .. import limits
from .._arguments import choice, fraction, whole_number
from ..errors import InputError
from .cells import Content, Digits, Latex, Number, Spans, interval, label_text, level_text, number
from .letters import superscript
from .protocol import Adjustment, Result
from .words import Words, joined

T = TypeVar("T")
Stars = bool | float | Sequence[float] | Mapping[float, str] | None
Groups = Mapping[str, int] | Sequence[tuple[str, int]] | None
Uncertainty = Literal["se", "ci", "t", "p", "pvalue", "pvalues", "tvalue", "tvalues"]
#: For all columns, for each, or by a column's name, which may be any label.
DigitsOption = Digits | Sequence[Digits] | Mapping[Any, Digits]
#: A value for each column, or a function of the user's result, of whichever package.
ExtraRow = Sequence[object] | Callable[[Any], object]

USUAL_DIGITS = 3
#: What can go under an estimate: its column heading, and its name where rows need one.
_UNCERTAINTIES = {
    "se": ("Std. error", "std. err."),
    "ci": ("Interval", "interval"),
    "t": ("t statistic", "t statistic"),
    "p": ("p-value", "p-value"),
}
_SYNONYMS = {"pvalue": "p", "pvalues": "p", "tvalue": "t", "tvalues": "t"}
_MARKS = {"()": "parentheses", "[]": "brackets", "{}": "braces", "": "the last row"}


class Estimate(NamedTuple):
    """One estimate, with all that a table can show of it."""

    value: float
    error: float
    pvalue: float
    lower: float = math.nan
    upper: float = math.nan


class Style:
    """The choices that apply to every estimate in a table."""

    def __init__(
        self,
        stars: Stars,
        uncertainty: Uncertainty | Sequence[Uncertainty] | None = "se",
        alpha: float = 0.05,
        stars_on: Literal["estimate", "uncertainty"] = "estimate",
        adjust: Adjustment | None = None,
    ) -> None:
        self.thresholds, self.alpha = _thresholds(stars), fraction("alpha", alpha)
        self.adjust: Adjustment | None = choice("adjust", adjust, (*get_args(Adjustment), None))
        listed = uncertainty if isinstance(uncertainty, list | tuple) else [uncertainty]
        asked = [_SYNONYMS.get(kind, kind) if isinstance(kind, str) else kind for kind in listed]
        kinds = [choice("uncertainty", kind, (*_UNCERTAINTIES, None)) for kind in asked]
        free = [marks for marks in _MARKS if marks != "[]" or "ci" not in kinds]
        #: The brackets around each thing that goes with an estimate.
        self.marks: dict[str, str] = {
            str(k): "[]" if k == "ci" else free.pop(0) for k in dict.fromkeys(kinds) if k
        }
        below = choice("stars_on", stars_on, ("estimate", "uncertainty")) == "uncertainty"
        self._starred = 1 if below and self.marks else 0

    @property
    def headings(self) -> list[str]:
        """The names of what goes with each estimate."""
        return [_UNCERTAINTIES[kind][0] for kind in self.marks]

    def estimates(self, result: Result, adjusted: pd.Series | None = None) -> list[Estimate]:
        """Return a result's estimates, with any `adjusted` p-values, and intervals if shown."""
        columns = [result.params, result.bse, result.pvalues if adjusted is None else adjusted]
        if "ci" in self.marks:
            columns.append(result.conf_int(self.alpha))
        rows = np.column_stack([np.asarray(column, dtype=float) for column in columns])
        return [Estimate(*row) for row in rows.tolist()]

    def cells(self, estimate: Estimate, digits: Digits) -> list[Content]:
        """Write an estimate and what goes with it."""
        value, error, pvalue, lower, upper = estimate
        stars = [""] * (1 + len(self.marks))
        stars[self._starred] = next((s for level, s in self.thresholds if pvalue < level), "")
        cells = [number(value, digits, stars[0])]
        for (kind, marks), symbol in zip(self.marks.items(), stars[1:]):
            role = _UNCERTAINTIES[kind][1]
            if kind == "ci":
                cells.append(interval(lower, upper, digits, symbol))
            elif kind == "se":
                cells.append(number(error, digits, symbol, marks, role))
            elif kind == "t":
                tested = error > 0 and not math.isnan(pvalue)
                cells.append(number(value / error if tested else math.nan, 2, symbol, marks, role))
            else:
                cells.append(p_value(pvalue, symbol, marks, role))
        return cells

    def explanation(self, covariance: str, cluster: str) -> list[str]:
        """Return the note that explains the brackets, given what all columns have in common."""
        if not self.marks:
            return []
        names = {
            "se": f"{covariance} standard errors" if covariance else "Standard errors",
            "ci": f"{level_text(self.alpha)} confidence intervals",
            "t": "t statistics",
            "p": "p-values",
        }
        (first, brackets), *rest = ((names[k], _MARKS[marks]) for k, marks in self.marks.items())
        by = f", clustered by {cluster}," if cluster else ""
        others = [f"{name[0].lower()}{name[1:]} in {marks}" for name, marks in rest]
        return ["; ".join([f"{first}{by} in {brackets}", *others]) + "."]

    def legend(self) -> list[str]:
        """Return the note that explains the stars."""
        legend = self.thresholds[::-1]
        code = ", ".join(f"{superscript(symbol)}\\,$p<{level:g}$" for level, symbol in legend)
        text = ", ".join(f"{symbol} p<{level:g}" for level, symbol in legend)
        return [Latex(code + ".", text + ".")] if legend else []


@dataclass(frozen=True)
class Options:
    """The options of `summary_col` that shape the grid, under its names for them."""

    style: Style
    words: Words
    digits: DigitsOption | None
    model_names: Sequence[object] | None
    groups: Groups
    numbers: bool | None
    outcomes: bool | None
    keep: Sequence[Hashable] | None
    regressor_order: Sequence[Hashable]
    across: str | Sequence[str] | bool | None
    cells: bool
    first_stage: bool
    proportion_mediated: bool
    control_mean: bool
    placebo_test: bool
    extra_rows: Mapping[str, ExtraRow]
    differences: bool
    counts: bool
    beside: bool
    transpose: bool


def p_value(value: float, stars: str = "", marks: str = "", role: str = "") -> Content:
    """Write a p-value, never as zero."""
    if value < 0.0005:
        return Number("<0.001", float(value), None, stars, marks, role)
    return number(value, 3, stars, marks, role)


def _thresholds(stars: Stars) -> list[tuple[float, str]]:
    """Return (threshold, symbol) pairs, strictest first."""
    given = (0.1, 0.05, 0.01) if stars is True else stars or ()
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    levels: Any = given if is_list else [given]
    ordered = sorted((fraction("Each threshold in stars", level) for level in levels), reverse=True)
    symbols = given if isinstance(given, Mapping) else {}
    return [(level, symbols.get(level, "*" * n)) for n, level in enumerate(ordered, 1)][::-1]


def fitting_digits(estimates: Iterable[Estimate]) -> Digits:
    """Return the usual three decimals, unless they would mislead about these estimates.

    A standard error that would print as zero gets two digits. Where the numbers are large,
    decimals beyond the standard errors' third digit are noise, and go.
    """
    measured = [estimate for estimate in estimates if 0 < estimate.error < math.inf]
    if not measured:
        return USUAL_DIGITS
    # An effect that is zero by construction has a standard error of rounding noise.
    noise = 1e-9 * max(estimate.error for estimate in measured)
    smallest = min(estimate.error for estimate in measured if estimate.error > noise)
    largest = max(abs(estimate.value) for estimate in measured)
    first_digit = -math.floor(math.log10(smallest))
    if 1e-9 * largest < smallest < 0.0005:
        return first_digit + 1 if first_digit < 8 else "{:.2e}".format
    if smallest >= 1_000 or largest >= 10_000:
        return min(max(first_digit + 2, 0), USUAL_DIGITS)
    return USUAL_DIGITS


def each_digits(
    digits: DigitsOption | None, names: Sequence[Hashable], sizes: Sequence[int], noun: str
) -> list[Digits | None]:
    """Return each column's digits, or None where the user has left them open.

    `names` are the names by which a mapping may call each column.
    """
    each: Sequence[Digits | None]
    if isinstance(digits, Mapping):
        known = {part for name in names for part in (name if isinstance(name, tuple) else ())}
        for key in set(digits) - known - set(names):
            raise InputError(f"{key!r} in digits= is not the name of a column.")
        each = [column_digits(digits, name, None) for name in names]
    elif isinstance(digits, Sized) and not isinstance(digits, str):
        each = one_each("digits", digits, sizes, noun)
    else:
        each = [digits] * sum(sizes)
    return [d if d is None or callable(d) else decimal_places(d) for d in each]


def decimal_places(digits: object) -> int:
    """Check a number of decimal places."""
    return limits.DIGITS.check(whole_number("digits", digits, 0), "digits=")


def column_digits(digits: Mapping[Any, Digits], name: Hashable, default: T) -> Digits | T:
    """Look a column's digits up by its whole name, or else by any of its parts."""
    parts = (name, *name[::-1]) if isinstance(name, tuple) else (name,)
    return next((digits[part] for part in parts if part in digits), default)


def one_each(
    name: str, values: Sequence[T], sizes: Sequence[int], noun: str = "results"
) -> list[T]:
    """Return a value for each column, given one for each column or for each result.

    `sizes` are the results' numbers of columns.
    """
    listed = isinstance(values, Sized) and not isinstance(values, str | Mapping)
    if not listed or len(values) not in (sum(sizes), len(sizes)):
        columns = f" or of their {sum(sizes)} columns" if sum(sizes) != len(sizes) else ""
        raise InputError(
            f"{name} needs a list with one entry for each of {len(sizes)} {noun}{columns}."
        )
    if len(values) == sum(sizes):
        return list(values)
    return [value for value, size in zip(values, sizes) for _ in range(size)]


def group_spans(groups: Groups, sizes: Sequence[int], noun: str = "results") -> Spans:
    """Return the titles of `groups`, whose sizes may count results or their columns."""
    pairs = groups.items() if isinstance(groups, Mapping) else groups or [("", len(sizes))]
    spans = [(label_text(t), whole_number(f"The size of group {t!r}", n, 1)) for t, n in pairs]
    total = sum(span for _, span in spans)
    if total not in (len(sizes), sum(sizes)):
        raise InputError(f"The sizes in groups= must add up to the {len(sizes)} {noun}.")
    remaining = iter(sizes if total == len(sizes) else [1] * total)
    return [(title, sum(next(remaining) for _ in range(span))) for title, span in spans]


def panel_title(place: int, name: Hashable) -> str:
    """Put "Panel A" before a panel's name, unless the name says as much."""
    letter = ascii_uppercase[place] if place < len(ascii_uppercase) else str(place + 1)
    text = label_text(name)
    if text.casefold().startswith("panel ") or text.startswith((f"{letter}.", f"{letter}:")):
        return text
    return joined([f"Panel {letter}", text if text != letter else ""], ": ")


def column_numbers(count: int) -> list[str]:
    """Return (1), (2) and so on."""
    return [f"({number})" for number in range(1, count + 1)]


def titled(tiers: Sequence[Spans]) -> list[Spans]:
    """Leave out the tiers that have no title."""
    return [tier for tier in tiers if any(title for title, _ in tier)]
