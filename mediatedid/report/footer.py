"""The rows under the estimates: statistics on request, how columns differ, and counts."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TypeVar

import pandas as pd

from ..errors import InputError, MediatedDiDError
from ..estimators import named
from . import notes
from .arrange import PARTS, Column, index_of, keys_of, narrowed
from .cells import Content, Digits, interval, label_text, number, to_cell
from .foreign import original
from .options import Estimate, ExtraRow, p_value
from .protocol import Presentation, Proportion, Result
from .words import Words, in_a_row, joined

T = TypeVar("T")
Columns = Sequence[Column[Estimate]]
#: For each title, each column's cell and what goes under it.
Footer = dict[str, list[list[Content]]]

_CONTROLS = {"not_yet": "Not yet treated", "never": "Never treated", None: None}
_YES_NO = {True: "Yes", False: "No", None: None}
_WEIGHTED = {True: "Yes", False: "None", None: None}
_BASE = "Base period"
_MOST_NAMED = 3  # covariates in a row's title


def _choices(facts: Presentation, words: Words) -> dict[str, str | None]:
    """Return the words for each choice behind a result; None if it had none, or that is unknown."""
    own_tests = notes.covariance(facts) if notes.has_own_tests(facts) else "Conventional"
    fixed_effects = facts.fixed_effects
    common: dict[str, str | None] = {
        "Method": notes.method(facts),
        "Standard errors": notes.errors(facts),
        "Tests and intervals": own_tests,
        "Clustered by": notes.cluster(facts, words) or _without_clusters(facts, words),
        "Fixed effects": None if fixed_effects is None else _listed(fixed_effects, words),
        "Weights": words(facts.weights) if facts.weights else _WEIGHTED[facts.is_weighted],
    }
    if facts.foreign:
        return common
    estimator = named(facts.method)
    base = None if estimator.base_period else facts.base_period
    return common | {
        "Weights": words(facts.weights) if facts.weights else "None",
        "Balancing weights": _balancing(facts),
        "Propensity score": facts.link and facts.link.capitalize(),
        "Trimmed at": "None" if facts.trim is None else f"{facts.trim:g}",
        "Normalised weights": _YES_NO[facts.normalize],
        "Control group": None if estimator.controls else _CONTROLS[facts.control_group],
        _BASE: base and base.capitalize(),
        "Periods compared": facts.compared and " and ".join(facts.compared),
        "Event times": facts.window and _window(*facts.window),
        "Periods of anticipation": None if facts.anticipation is None else str(facts.anticipation),
        "Mediator path": _YES_NO[facts.mediator_path],
        "Levels absorbed": words(facts.absorb) if facts.absorb else "None",
        "Triple differences": _YES_NO[facts.eligible is not None],
        "Parallel in": "Growth" if facts.scale == "ratio" else "Changes",
    }


def _listed(names: Sequence[str], words: Words) -> str:
    return in_a_row(list(map(words, names))) or "None"


def _without_clusters(facts: Presentation, words: Words) -> str:
    """Name a panel's units, whose periods are one cluster anyway. Other rows are in none."""
    if not notes.has_independent_units(facts):
        return ""
    return words(facts.unit) if facts.unit else "None"


def _balancing(facts: Presentation) -> str:
    if facts.weighting == "balancing" or facts.cells_rebalanced == facts.cells:
        return "Yes"
    return "Partly" if facts.cells_rebalanced else "No"


def _window(first: float | None, last: float | None) -> str:
    if first is None or last is None:
        return "All" if first == last else f"To {last:g}" if first is None else f"From {first:g}"
    return f"{first:g} to {last:g}"


def differences(columns: Columns, words: Words, *, placebos: bool) -> Footer:
    """Return a row for each choice in which the columns differ, if it changes what they show."""
    shown = [column.shown for column in columns]
    facts = [result.presentation if result else None for result in shown]
    choices = [_choices(about, words) if about else {} for about in facts]
    titles = dict.fromkeys(title for chosen in choices for title in chosen)
    rows = {title: [chosen.get(title) for chosen in choices] for title in titles}
    if not any(about.clusters for about in facts if about):
        del rows["Clustered by"]
    over_time = any({"event_time", "time"} & {*r.params.index.names} for r in shown if r)
    if not (placebos or over_time):
        rows.pop(_BASE, None)
    # Without this row, another package's column would pass for a pooled regression.
    always = ["Fixed effects"] * any(f.foreign and bool(f.fixed_effects) for f in facts if f)
    rows |= _covariates([about.covariates if about else None for about in facts], words)
    return {
        title: [[text or ""] for text in row]
        for title, row in rows.items()
        if len(set(row) - {None}) > 1 or title in always
    }


def _covariates(
    lists: Sequence[tuple[str, ...] | None], words: Words
) -> dict[str, list[str | None]]:
    """Return a row of Yes and No for each set of covariates that come and go together."""
    sets: dict[tuple[bool | None, ...], list[str]] = {}
    for term in dict.fromkeys(term for terms in lists for term in terms or ()):
        present = tuple(None if terms is None else term in terms for terms in lists)
        sets.setdefault(present, []).append(term)
    rows = {}
    for present, terms in sets.items():
        names = list(map(words, terms))
        if len(names) > _MOST_NAMED:
            names[_MOST_NAMED - 1 :] = [f"and {len(names) - _MOST_NAMED + 1} more"]
        title = "Covariates" if len(sets) == 1 else joined(["Covariates", joined(names)], ": ")
        rows[title] = [_YES_NO[is_there] for is_there in present]
    return rows


def extra(columns: Columns, rows: Mapping[str, ExtraRow], digits: Sequence[Digits]) -> Footer:
    """Fill in the user's rows, each a function of a result or a value for each column."""

    def value(row: ExtraRow, place: int) -> object:
        if not callable(row):
            return row[place]
        result = columns[place].by_itself()
        return None if result is None else row(original(result))

    return {
        title: [[to_cell(value(row, place), digits[place])] for place in range(len(columns))]
        for title, row in rows.items()
    }


def _put(rows: Footer, title: str, columns: Columns, place: int, *cells: Content) -> None:
    """Fill one column of a row, which is added if it is new."""
    if title not in rows:
        rows[title] = [[""] for _ in columns]
    rows[title][place] = list(cells)


def counts(columns: Columns) -> Footer:
    """Return the numbers of units or observations, and of clusters."""
    sizes: Footer = {}
    clusters: Footer = {}
    for place, column in enumerate(columns):
        facts = column.sample.presentation if column.sample else None
        if facts and facts.nobs:
            _put(sizes, facts.nobs_label, columns, place, to_cell(facts.nobs, 0))
        if facts and facts.n_clusters:
            _put(clusters, "Clusters", columns, place, to_cell(facts.n_clusters, 0))
    return sizes | clusters


def _ask(
    name: str, columns: Columns, find: Callable[[Column[Estimate]], T | None]
) -> list[T | None]:
    """Return what each column has for the option `name`, or None. Refuse if none has it."""
    answers, reason = [], f"None of these results has {name}."
    for column in columns:
        try:
            answers.append(find(column))
        except MediatedDiDError as error:
            answers.append(None)
            reason = str(error)
    if all(answer is None for answer in answers):
        raise InputError(f"{name}=True has nothing to show. {reason}")
    return answers


def first_stages(columns: Columns) -> list[Result | None]:
    """Return the first stage of each column's result."""
    stages: dict[int, Result] = {}

    def stage(column: Column[Estimate]) -> Result | None:
        estimate = column.given and column.given.presentation.first_stage
        if estimate and id(column.given) not in stages:
            stages[id(column.given)] = estimate()
        return stages.get(id(column.given))

    return _ask("first_stage", columns, stage)


def proportions(columns: Columns, alpha: float, words: Words) -> Footer:
    """Return the proportion mediated, with Fieller's interval under it."""

    def by_part(column: Column[Estimate]) -> dict[str, Proportion] | None:
        result = column.sample or column.shown
        if result is None or result.presentation.proportion_mediated is None:
            return None
        found = result.presentation.proportion_mediated(alpha)
        if not isinstance(found, pd.Series):
            return {"": found}
        levels = index_of(result).names
        names = [joined(map(words.label, levels, key)) for key in keys_of(found.index)]
        return dict(zip(names, found))

    rows: Footer = {}
    for place, parts in enumerate(_ask("proportion_mediated", columns, by_part)):
        for part, share in (parts or {}).items():
            limits = interval(share.ci_lower, share.ci_upper, 2)
            if math.isinf(share.ci_upper):
                limits = "[unbounded]"
            title = joined(["Proportion mediated", part])
            _put(rows, title, columns, place, number(share.estimate, 2), limits)
    return rows


def control_means(columns: Columns, digits: Sequence[Digits]) -> Footer:
    """Return the controls' mean of the outcome as it enters the fit."""

    def with_mean(column: Column[Estimate]) -> Presentation | None:
        facts = column.sample.presentation if column.sample else None
        return None if facts is None or math.isnan(facts.control_mean) else facts

    rows: Footer = {}
    for place, facts in enumerate(_ask("control_mean", columns, with_mean)):
        if facts is not None:
            what = "outcome" if facts.nobs_label == "Observations" else "change"
            mean = number(facts.control_mean, digits[place])
            _put(rows, f"Controls' mean {what}", columns, place, mean)
    return rows


def placebos(columns: Columns, words: Words) -> Footer:
    """Return the p-values of the joint placebo tests: a row for each, unless it has a column."""
    tests: dict[Hashable, pd.Series | None] = {}

    def pvalues(column: Column[Estimate]) -> pd.Series | None:
        key = (id(column.given), *(pair for pair in column.chosen if pair[0] in PARTS))
        if column.given and key not in tests:
            test = narrowed(column.given, column.chosen, PARTS).presentation.placebo_test
            tests[key] = test()["pvalue"] if test else None
        return tests.get(key)

    rows: Footer = {}
    for place, found in enumerate(_ask("placebo_test", columns, pvalues)):
        if found is None:
            continue
        chosen = {label for _, label in columns[place].chosen}
        if in_columns := [label for label in found.index if label in chosen]:
            _put(rows, "Placebo p-value", columns, place, p_value(found[in_columns[0]]))
            continue
        for (*outer, effect), value in zip(keys_of(found.index), found):
            title = joined(["Placebo p-value", *map(words, outer), label_text(effect)])
            _put(rows, title, columns, place, p_value(value))
    return rows
