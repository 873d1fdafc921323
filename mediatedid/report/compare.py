"""Several results side by side, as in a journal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import choice, fraction, strict, whole_number
from ..errors import InputError
from .cells import Cell, Centred, Grid, Latex, Number, Row, fixed, label_text, level_text, to_cell
from .latex import superscript
from .table import Table

EFFECT_LABELS = {"indirect": "Indirect effect", "direct": "Direct effect", "total": "Total effect"}
_AXES = {"event_time": "Event time", "cohort": "Cohort", "time": "Time", "mediator": "Mediator"}
_COVARIANCES = {
    "jackknife": "Jackknife",
    "sandwich": "Sandwich",
    "eif": "Influence-function",
    "bootstrap": "Bootstrap",
}

Stars = bool | Sequence[float] | Mapping[float, str] | None
Groups = Mapping[str, int] | Sequence[tuple[str, int]] | None
#: For each parameter, its estimate and what goes with it.
Entries = dict[Any, list[Cell]]


@strict
def summary_col(
    results: Sequence[Any],
    *,
    model_names: Sequence[str] | None = None,
    labels: Mapping[Any, str] | None = None,
    stars: Stars = True,
    digits: int = 3,
    uncertainty: str | None = "se",
    alpha: float = 0.05,
    stars_on: str = "estimate",
    beside: bool = False,
    keep: Sequence[Any] | None = None,
    groups: Groups = None,
    extra_rows: Mapping[str, Any] | None = None,
    counts: bool = True,
    transpose: bool = False,
    notes: str | Sequence[str] = (),
    default_notes: bool = True,
    caption: str | None = None,
    label: str | None = None,
) -> Table:
    r"""Put several results in one table.

    Parameters
    ----------
    results : sequence
        Results of this package or of statsmodels, one column each.
    model_names : sequence of str, optional
        Column titles; by default (1), (2), ...
    labels : mapping, optional
        Display names for parameters. Wrap raw LaTeX in `Latex`, here and in any other text.
    stars : bool, sequence or mapping, default True
        True marks p < 0.1, 0.05 and 0.01. Otherwise the thresholds, or {threshold: symbol}.
    digits : int, default 3
        Decimal places.
    uncertainty : {"se", "ci", None}, default "se"
        What goes under each estimate.
    alpha : float, default 0.05
        One minus the level of intervals.
    stars_on : {"estimate", "uncertainty"}, default "estimate"
        Where the stars go.
    beside : bool, default False
        Put the uncertainty beside the estimate, which halves a long table.
    keep : sequence, optional
        The parameters to show, in order.
    groups : mapping or sequence of pairs, optional
        Titles over runs of results: {title: number of results}. An empty title has no rule.
    extra_rows : mapping, optional
        {title: a value for each result}, or {title: a function of a result}.
    counts : bool, default True
        Show the numbers of units and clusters.
    transpose : bool, default False
        Give each model name a row, and each group a column for every parameter.
    notes : str or sequence of str, optional
        Notes under the table.
    default_notes : bool, default True
        Start the notes by explaining the parentheses and stars.
    caption, label : str, optional
        The table's title, and its key for ``\ref``.

    Returns
    -------
    Table

    Examples
    --------
    >>> import mediatedid as md
    >>> data = md.datasets.simulate(1000, seed=1)
    >>> model = md.MediatedDiD.from_formula("dY ~ G*M*(x1 + x2)", data)
    >>> fits = [model.fit(), model.fit(method="regression")]
    >>> table = md.summary_col(fits, model_names=["Robust", "Linear"], uncertainty="ci")
    >>> table.as_latex(tabular=True).splitlines()[1]
    '\\toprule'
    """
    results = [results] if hasattr(results, "params") else list(results)
    if not results or not all(hasattr(result, "params") for result in results):
        raise InputError("summary_col takes a list of fitted results, such as [model.fit()].")
    style = _Style(
        whole_number("digits", digits, 0),
        _thresholds(stars),
        choice("uncertainty", uncertainty, ("se", "ci", None)),
        fraction("alpha", alpha),
        choice("stars_on", stars_on, ("estimate", "uncertainty")),
    )
    default_names = [f"({number})" for number in range(1, len(results) + 1)]
    names = _one_each("model_names", default_names if model_names is None else model_names, results)
    names = [label_text(name) for name in names]
    entries = [style.entries(result) for result in results]
    titles = _titles(entries, keep, labels or {})
    spans = _spans(groups, len(results))
    footer = _footer(results, extra_rows or {}, counts, style.digits)
    explained = style.notes(results) if default_notes else []
    explained += [notes] if isinstance(notes, str) else notes

    if transpose:
        header, rows, spans = _models_as_rows(entries, names, titles, footer, spans)
        footer = []
    else:
        axes = {tuple(pd.Series(result.params).index.names) for result in results}
        shared = axes.pop() if len(axes) == 1 else ()
        corner = ", ".join(_AXES.get(axis, str(axis)) for axis in shared if axis)
        header = [corner, *names]
        rows = [(title, [own.get(key, []) for own in entries]) for key, title in titles.items()]
    depth = 1 if uncertainty is None else 2
    padded = [(title, [[*cells, "", ""][:depth] for cells in own]) for title, own in rows]
    if beside and depth == 2:
        body: list[Row] = [[title, *(c for cells in own for c in cells)] for title, own in padded]
        second = "Std. error" if uncertainty == "se" else "Interval"
        header = [header[0], *(text for name in header[1:] for text in (name, second))]
        footer = [[row[0], *(c for cell in row[1:] for c in (cell, ""))] for row in footer]
        spans = [(title, 2 * span) for title, span in spans]
    else:
        body = [
            ["" if line else title, *(cells[line] for cells in own)]
            for title, own in padded
            for line in range(depth)
        ]
    shown = spans if any(title for title, _ in spans) else ()
    return Table(Grid(header, [body, footer], shown, explained, caption), label)


@dataclass(frozen=True)
class _Style:
    digits: int
    thresholds: Sequence[tuple[float, str]]
    uncertainty: str | None
    alpha: float
    stars_on: str

    def entries(self, result: Any) -> Entries:
        found: Entries = {}
        limits = np.asarray(result.conf_int(self.alpha))
        columns = zip(pd.Series(result.params).items(), result.bse, result.pvalues, limits)
        for (key, estimate), error, pvalue, interval in columns:
            stars = next((symbol for level, symbol in self.thresholds if pvalue < level), "")
            below = stars if self.uncertainty and self.stars_on == "uncertainty" else ""
            found[key] = [Number(fixed(estimate, self.digits), "" if below else stars)]
            if self.uncertainty == "se":
                found[key].append(Number(fixed(error, self.digits), below, parenthesised=True))
            elif self.uncertainty == "ci":
                lower, upper = (fixed(limit, self.digits) for limit in interval)
                found[key].append(Centred(f"[{lower}, {upper}]", below))
        return found

    def notes(self, results: Sequence[Any]) -> list[str]:
        notes: list[str] = []
        kinds = {getattr(result, "cov_type", "") for result in results}
        kind = _COVARIANCES.get(kinds.pop(), "") if len(kinds) == 1 else ""
        clusters = {getattr(result, "cluster", None) for result in results}
        cluster = clusters.pop() if len(clusters) == 1 else None
        by = f", clustered by {cluster}," if cluster else ""
        if self.uncertainty == "se":
            errors = f"{kind} standard errors" if kind else "Standard errors"
            notes.append(f"{errors}{by} in parentheses.")
        elif self.uncertainty == "ci":
            notes.append(f"{level_text(self.alpha)} confidence intervals{by} in brackets.")
        if self.thresholds:
            legend = self.thresholds[::-1]
            code = ", ".join(f"{superscript(symbol)}\\,$p<{level:g}$" for level, symbol in legend)
            text = ", ".join(f"{symbol} p<{level:g}" for level, symbol in legend)
            notes.append(Latex(code + ".", text + "."))
        return notes


def _thresholds(stars: Stars) -> list[tuple[float, str]]:
    """Return (threshold, symbol) pairs, strictest first."""
    levels: Any = (0.1, 0.05, 0.01) if stars is True else stars or ()
    levels = [levels] if isinstance(levels, Real | str) else levels
    ordered = sorted((fraction("Each threshold in stars", level) for level in levels), reverse=True)
    symbols = levels if isinstance(levels, Mapping) else {}
    return [(level, symbols.get(level, "*" * n)) for n, level in enumerate(ordered, 1)][::-1]


def _one_each(name: str, values: Any, results: Sequence[Any]) -> list[Any]:
    if isinstance(values, str) or not hasattr(values, "__len__") or len(values) != len(results):
        raise InputError(f"{name} needs a list with one entry for each of {len(results)} results.")
    return list(values)


def _titles(entries: Sequence[Entries], keep: Any, labels: Mapping[Any, str]) -> dict[Any, str]:
    keys = list(dict.fromkeys(key for own in entries for key in own))
    keep = keys if keep is None else [keep] if isinstance(keep, str) else list(keep)
    for key in (*keep, *labels):
        if key not in keys:
            raise InputError(f"{key!r} in keep= or labels= is not one of the parameters {keys}.")
    return {key: labels.get(key, EFFECT_LABELS.get(key, label_text(key))) for key in keep}


def _spans(groups: Groups, count: int) -> list[tuple[str, int]]:
    pairs = groups.items() if isinstance(groups, Mapping) else groups or [("", count)]
    spans = [(label_text(t), whole_number(f"The size of group {t!r}", n, 1)) for t, n in pairs]
    if sum(span for _, span in spans) != count:
        raise InputError(f"The sizes in groups= must add up to the {count} results.")
    return spans


def _footer(
    results: Sequence[Any], extra: Mapping[str, Any], counts: bool, digits: int
) -> list[Row]:
    rows = {
        title: list(map(values, results))
        if callable(values)
        else _one_each(f"The extra row {title!r}", values, results)
        for title, values in extra.items()
    }
    for title, attribute in (("Units", "nobs"), ("Clusters", "n_clusters")) if counts else ():
        numbers = [getattr(result, attribute, None) for result in results]
        if any(numbers):
            rows.setdefault(title, [number and int(number) for number in numbers])
    return [[title, *(to_cell(v, digits) for v in values)] for title, values in rows.items()]


def _models_as_rows(
    entries: Sequence[Entries],
    names: Sequence[str],
    titles: Mapping[Any, str],
    footer: Sequence[Row],
    spans: Sequence[tuple[str, int]],
) -> tuple[list[str], list[tuple[str, list[list[Cell]]]], list[tuple[str, int]]]:
    columns = [*titles.values(), *(str(row[0]) for row in footer)]
    group_of = [group for group, (_, span) in enumerate(spans) for _ in range(span)]
    rows: dict[str, dict[int, list[list[Cell]]]] = {}
    for place, (name, group, own) in enumerate(zip(names, group_of, entries), 1):
        if group in rows.setdefault(name, {}):
            raise InputError(f"Two results in one group are both named {name!r}. Rename one.")
        rows[name][group] = [own.get(key, []) for key in titles] + [[row[place]] for row in footer]
    blank: list[list[Cell]] = [[] for _ in columns]
    body = [
        (name, [cells for group in range(len(spans)) for cells in found.get(group, blank)])
        for name, found in rows.items()
    ]
    return ["", *columns * len(spans)], body, [(title, len(columns)) for title, _ in spans]
