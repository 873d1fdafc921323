"""How an estimate is written: its stars, what goes under it, and the note that explains both."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._arguments import choice, fraction
from .cells import Cell, Digits, Latex, Number, fixed, interval, level_text, number
from .letters import superscript

Stars = bool | float | Sequence[float] | Mapping[float, str] | None
#: What can go under an estimate: its column heading, and its name where rows need one.
_UNCERTAINTIES = {
    "se": ("Std. error", "std. err."),
    "ci": ("Interval", "interval"),
    "t": ("t statistic", "t statistic"),
    "p": ("p-value", "p-value"),
}
_SYNONYMS = {"pvalue": "p", "pvalues": "p", "tvalue": "t", "tvalues": "t"}
_MARKS = {"()": "parentheses", "[]": "brackets", "{}": "braces", "": "the last row"}


class Style:
    """The choices that apply to every estimate in a table."""

    def __init__(
        self, stars: Stars, uncertainty: str | Sequence[str] | None, alpha: float, stars_on: str
    ) -> None:
        self.thresholds, self.alpha = _thresholds(stars), fraction("alpha", alpha)
        asked: Any = uncertainty if isinstance(uncertainty, list | tuple) else [uncertainty]
        asked = [_SYNONYMS.get(kind, kind) if isinstance(kind, str) else kind for kind in asked]
        kinds = [choice("uncertainty", kind, (*_UNCERTAINTIES, None)) for kind in asked]
        free = [marks for marks in _MARKS if marks != "[]" or "ci" not in kinds]
        self.marks = {k: "[]" if k == "ci" else free.pop(0) for k in dict.fromkeys(kinds) if k}
        below = choice("stars_on", stars_on, ("estimate", "uncertainty")) == "uncertainty"
        self._starred = int(below and bool(self.marks))

    @property
    def headings(self) -> list[str]:
        """The names of what goes with each estimate."""
        return [_UNCERTAINTIES[kind][0] for kind in self.marks]

    def numbers(self, result: Any) -> list[list[float]]:
        """Return each estimate with its standard error, p-value and, if shown, its limits."""
        columns = [result.params, result.bse, result.pvalues]
        columns += [result.conf_int(self.alpha)] if "ci" in self.marks else []
        return np.column_stack([np.asarray(own, dtype=float) for own in columns]).tolist()

    def cells(self, numbers: Sequence[float], digits: Digits) -> list[Cell]:
        """Write an estimate and what goes with it."""
        estimate, error, pvalue, *limits = numbers
        stars = [""] * (1 + len(self.marks))
        stars[self._starred] = next((s for level, s in self.thresholds if pvalue < level), "")
        cells = [number(estimate, digits, stars[0])]
        for (kind, marks), own in zip(self.marks.items(), stars[1:]):
            role = _UNCERTAINTIES[kind][1]
            if kind == "ci":
                cells.append(interval(limits[0], limits[1], digits, own))
            elif kind == "se":
                cells.append(number(error, digits, own, marks, role))
            elif kind == "t":
                tested = error > 0 and not np.isnan(pvalue)
                cells.append(number(estimate / error if tested else np.nan, 2, own, marks, role))
            else:
                cells.append(p_value(pvalue, own, marks, role))
        return cells

    def explanation(self, covariance: str, cluster: str) -> list[str]:
        """Explain the brackets, given what all columns have in common."""
        by = f", clustered by {cluster}," if cluster else ""
        names = {
            "se": f"{covariance} standard errors" if covariance else "Standard errors",
            "ci": f"{level_text(self.alpha)} confidence intervals",
            "t": "t statistics",
            "p": "p-values",
        }
        parts = [
            f"{names[kind]}{by * (not place)} in {_MARKS[marks]}"
            for place, (kind, marks) in enumerate(self.marks.items())
        ]
        rest = [part[0].lower() + part[1:] for part in parts[1:]]
        return ["; ".join([parts[0], *rest]) + "."] if parts else []

    def legend(self) -> list[str]:
        """Explain the stars."""
        legend = self.thresholds[::-1]
        code = ", ".join(f"{superscript(symbol)}\\,$p<{level:g}$" for level, symbol in legend)
        text = ", ".join(f"{symbol} p<{level:g}" for level, symbol in legend)
        return [Latex(code + ".", text + ".")] if legend else []


def p_value(value: float, stars: str = "", marks: str = "", role: str = "") -> Cell:
    """Write a p-value, never as zero."""
    if np.isnan(value):
        return ""
    return Number("<0.001" if value < 0.0005 else fixed(value, 3), float(value), stars, marks, role)


def _thresholds(stars: Stars) -> list[tuple[float, str]]:
    """Return (threshold, symbol) pairs, strictest first."""
    levels: Any = (0.1, 0.05, 0.01) if stars is True else stars or ()
    levels = [levels] if isinstance(levels, Real | str) else levels
    ordered = sorted((fraction("Each threshold in stars", level) for level in levels), reverse=True)
    symbols = levels if isinstance(levels, Mapping) else {}
    return [(level, symbols.get(level, "*" * n)) for n, level in enumerate(ordered, 1)][::-1]
