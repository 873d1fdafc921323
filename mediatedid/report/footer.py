"""The rows under the estimates: statistics on request, how columns differ, and counts."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InferenceWarning, InputError, MediatedDiDError
from .arrange import Column, part
from .cells import Cell, Digits, interval, label_text, number, plain_text, to_cell
from .style import Style, p_value
from .words import Words, joined

#: For each title, each column's cell and what goes under it.
Footer = dict[str, list[list[Cell]]]

_METHODS = {"dr": "Multiply robust", "ipw": "Weighting", "crossfit": "Cross-fitted"}
_COVARIANCES = {
    "jackknife": "Jackknife",
    "sandwich": "Sandwich",
    "eif": "Influence-function",
    "bootstrap": "Bootstrap",
    "conley-taber": "Conley–Taber",
}
_OTHERS = {"nonrobust": "Classical", "cluster": "Clustered"}


def is_ours(result: Any) -> bool:
    """Return whether a result is this package's."""
    return hasattr(result, "n_treated")


def method(result: Any) -> str:
    """Name a result's estimator."""
    if not is_ours(result):
        return type(getattr(result, "model", result)).__name__
    if result._outcome_alone:
        return "Outcome model"
    return _METHODS.get(result.method, str(result.method).capitalize())


def covariance(result: Any, known_only: bool = False) -> str:
    """Name a result's standard errors."""
    kind = str(getattr(result, "cov_type", ""))
    other = _OTHERS.get(kind, kind[:1].upper() + kind[1:].replace("_", "-"))
    return _COVARIANCES.get(kind, "" if known_only and not is_ours(result) else other)


def cluster(result: Any, words: Words) -> str:
    """Name a result's clusters."""
    names = getattr(result, "cluster", None)
    return (
        " and ".join(plain_text(words(name)) for name in str(names).split(" and ")) if names else ""
    )


def differences(columns: Sequence[Column], words: Words) -> Footer:
    """Return the rows that say in which choices the columns differ."""
    choices: dict[str, Callable[[Any], str]] = {
        "Method": method,
        "Standard errors": covariance,
        "Clustered by": lambda result: cluster(result, words) or "Unit" * is_ours(result),
    }
    rows = {
        title: ["" if column.shown is None else choice(column.shown) for column in columns]
        for title, choice in choices.items()
    }
    filled = [place for place, column in enumerate(columns) if column.shown is not None]
    return {
        title: [[text] for text in row]
        for title, row in rows.items()
        if len({row[place] for place in filled}) > 1 and set(row) - {"", "Unit"}
    }


def extra(columns: Sequence[Column], rows: Mapping[str, Any], digits: Sequence[Digits]) -> Footer:
    """Fill in the user's rows, each a function of a result or a value for each column."""

    def value(row: Any, place: int, column: Column) -> Any:
        if not callable(row):
            return row[place]
        if column.shown is None:
            return None
        return row(column.own if column.chosen else column.given)

    return {
        title: [[to_cell(value(row, j, column), digits[j])] for j, column in enumerate(columns)]
        for title, row in rows.items()
    }


def counts(columns: Sequence[Column]) -> Footer:
    """Return the numbers of units or observations, and of clusters."""
    sizes: Footer = {}
    clusters: list[list[Cell]] = []
    for place, column in enumerate(columns):
        result = None if column.is_difference else column.sample
        if size := getattr(result, "nobs", None):
            title = getattr(result, "nobs_label", "Units" if is_ours(result) else "Observations")
            sizes.setdefault(title, [[""] for _ in columns])[place] = [to_cell(int(size), 0)]
        found = getattr(result, "n_clusters", getattr(result, "n_groups", None))
        clusters.append([to_cell(int(found), 0) if found and np.ndim(found) == 0 else ""])
    return sizes | ({"Clusters": clusters} if any(cell for (cell,) in clusters) else {})


def _ask(name: str, columns: Sequence[Column], find: Callable[[Column], Any]) -> list[Any]:
    """Return what each column has, or None. Refuse if none has it."""
    found, reason = [], f"None of these results has {name}."
    for column in columns:
        try:
            found.append(find(column) if is_ours(column.shown) else None)
        except MediatedDiDError as error:
            found.append(None)
            reason = str(error)
    if all(own is None for own in found):
        raise InputError(f"{name}=True has nothing to show. {reason}")
    return found


def _call(result: Any, name: str, *arguments: Any) -> Any:
    return getattr(result, name)(*arguments) if hasattr(result, name) else None


def first_stages(columns: Sequence[Column]) -> list[Any]:
    """Return the first stage of each column's result."""
    return _ask("first_stage", columns, lambda column: _call(column.given, "first_stage"))


def proportions(columns: Sequence[Column], style: Style, words: Words) -> Footer:
    """Return the proportion mediated, with Fieller's interval under it."""

    def cells(found: Any) -> list[Cell]:
        limits: Cell = "" if np.isnan(found.ci_upper) else "[unbounded]"
        limits = interval(found.ci_lower, found.ci_upper, 2) if found.bounded else limits
        return [number(found.estimate, 2), limits]

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Proportion mediated", InferenceWarning)  # the cell says
        found = _ask(
            "proportion_mediated",
            columns,
            lambda column: _call(column.sample, "proportion_mediated", style.alpha),
        )
    rows: Footer = {}
    for place, own in enumerate(found):
        each = {"": own} if own is not None else {}
        if isinstance(own, pd.Series):  # the column holds several groups
            keys = [key if own.index.nlevels > 1 else (key,) for key in own.index]
            each = {joined(map(words.label, own.index.names, k)): v for k, v in zip(keys, own)}
        for group, value in each.items():
            title = joined(["Proportion mediated", group])
            rows.setdefault(title, [[""] for _ in columns])[place] = cells(value)
    return rows


def control_means(columns: Sequence[Column], digits: Sequence[Digits]) -> Footer:
    """Return the controls' mean of the outcome as it enters the fit."""

    def mean(column: Column) -> Any:
        value = getattr(column.sample, "control_mean", np.nan)
        return None if np.isnan(value) or column.is_difference else value

    rows: Footer = {}
    for place, value in enumerate(_ask("control_mean", columns, mean)):
        if value is not None:
            levels = getattr(columns[place].shown, "nobs_label", "Units") == "Observations"
            title = "Controls' mean outcome" if levels else "Controls' mean change"
            rows.setdefault(title, [[""] for _ in columns])[place] = [number(value, digits[place])]
    return rows


def placebos(columns: Sequence[Column]) -> Footer:
    """Return the p-values of the joint placebo tests: a row for each, unless it has a column."""
    tests: dict[tuple[Any, ...], Any] = {}

    def test(column: Column) -> Any:
        key = (id(column.given), *(pair for pair in column.chosen if pair[0] in ("group", "arm")))
        if key not in tests:
            tests[key] = _call(part(column.given, column.chosen), "placebo_test")
        return tests[key]

    rows: Footer = {}
    for place, found in enumerate(_ask("placebo_test", columns, test)):
        pvalues = pd.Series() if found is None else found["pvalue"]
        chosen = {label for _, label in columns[place].chosen}
        spread = chosen & set(pvalues.index)
        for label, value in pvalues.items():
            if not spread or label in spread:
                title = "Placebo p-value" + f", {label_text(label)}" * (not spread)
                rows.setdefault(title, [[""] for _ in columns])[place] = [p_value(value)]
    return rows
