"""Several results side by side, as in a journal."""

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Literal, TypeGuard

import pandas as pd

from .._arguments import check_keywords, choice, strict
from ..errors import InputError, KeywordError
from .arrange import MOST_COLUMNS, count_labels, index_of, usual_across
from .cells import FONT_SIZES, Digits, label_text
from .foreign import as_result, is_result
from .frames import of_frames
from .layout import Layout
from .options import DigitsOption, ExtraRow, Groups, Options, Stars, Style, Uncertainty
from .protocol import Adjustment, Result
from .table import Exportable, Table
from .words import TIMES, Labels, Words, level_key

#: With more estimates than this, a result by itself has its standard errors beside them.
_LONG_TABLE = 12
_TAKES = (
    "summary_col takes a list of fitted results, such as [model.fit()], a dict of such lists for "
    "panels, or a data frame."
)
_STATSMODELS = ("info_dict", "float_format", "regressor_order", "drop_omitted")
#: Other packages' keywords, and what does their work here.
_ELSEWHERE = {
    "include_r2": "extra_rows={'R-squared': lambda res: getattr(res, 'rsquared', None)}",
    "fixed_effects": "keep= for the rows to show, and extra_rows={'Fixed effects': [...]}",
    "title": "caption=",
    "drop": "keep=, with the rows to show",
    "pvalues": "uncertainty='p'",
    "fontsize": "font_size=",
}


@strict
def summary_col(
    results: object,
    *,
    model_names: Sequence[str] | None = None,
    labels: Labels = None,
    stars: Stars = True,
    digits: DigitsOption | None = None,
    uncertainty: Uncertainty | Sequence[Uncertainty] | None = "se",
    alpha: float = 0.05,
    stars_on: Literal["estimate", "uncertainty"] = "estimate",
    adjust: Adjustment | None = None,
    beside: bool = False,
    keep: Sequence[Hashable] | None = None,
    groups: Groups = None,
    numbers: bool | None = None,
    outcomes: bool | None = None,
    across: str | Sequence[str] | bool | None = None,
    cells: bool = False,
    first_stage: bool = False,
    proportion_mediated: bool = False,
    control_mean: bool = False,
    placebo_test: bool = False,
    extra_rows: Mapping[str, ExtraRow] | None = None,
    differences: bool = True,
    counts: bool = True,
    transpose: bool = False,
    font_size: float | str | None = None,
    notes: str | Sequence[str] = (),
    default_notes: bool = True,
    caption: str | None = None,
    label: str | None = None,
    **statsmodels: Any,
) -> Table:
    r"""Put several results, or any data frame, in one table.

    Parameters
    ----------
    results : list, dict or DataFrame
        Results of this package, statsmodels, linearmodels or pyfixest, one column each; None
        leaves a column empty. A dict of results names the columns. A dict of lists, of such dicts
        or of data frames stacks them as panels. A result by outcome, subgroup or arm takes a
        column for each.
    model_names : sequence of str, optional
        A title for each result, or for each column. A line break in a title is kept.
    labels : mapping, optional
        Display names for estimates, outcomes, mediators, groups, clusters and rows such as
        "Units". Wrap raw LaTeX in `Latex`, here and in any other text.
    stars : bool, sequence or mapping, default True
        True marks p < 0.1, 0.05 and 0.01. Otherwise the thresholds, or {threshold: symbol}.
    digits : int, sequence or mapping, optional
        Decimal places: for all columns, for each, or by a column's name or outcome. By default
        three, but more where a standard error would print as zero, and fewer for large numbers.
    uncertainty : {"se", "ci", "p", "t", None} or a list of them, default "se"
        What goes under each estimate.
    alpha : float, default 0.05
        One minus the level of intervals.
    stars_on : {"estimate", "uncertainty"}, default "estimate"
        Where the stars go.
    adjust : {"romano_wolf", "holm", "fdr_bh"}, optional
        Adjust stars and p-values, over all estimates of the same effect. With one fit for each
        outcome or sample, that is across the columns, which Romano and Wolf's method cannot do.
    beside : bool, default False
        Put the uncertainty beside the estimate, which halves a long table.
    keep : sequence, optional
        The estimates to show, in order: whole labels, or parts such as "direct" or an event time.
    groups : mapping or sequence of pairs, optional
        Titles over runs of results: {title: number of results}. An empty title has no rule.
    numbers : bool, optional
        Number the columns (1), (2), ... By default they are numbered unless you name them.
    outcomes : bool, optional
        Head the columns with their outcomes; by default if those differ and you give no names.
    across : str, list or False, optional
        The index levels whose labels become columns, such as "effect"; by default outcomes,
        subgroups and arms, if there are at most eight.
    cells : bool, default False
        Show a staggered fit's cohorts and periods instead of its overall effects.
    first_stage, proportion_mediated, control_mean, placebo_test : bool, default False
        Add rows for the treatment's effect on each mediator, the indirect effect's share of the
        total, the controls' mean outcome, and the p-values of the joint placebo tests.
    extra_rows : mapping, optional
        {title: a value for each result}, or {title: a function of a result}.
    differences : bool, default True
        Add a row for each choice in which the columns differ, such as the method, the clusters,
        the weights, the control group or the covariates.
    counts : bool, default True
        Show the numbers of units and clusters.
    transpose : bool, default False
        Give each model name a row, and each group a column for every parameter.
    font_size : float or str, optional
        Points, or a LaTeX size such as "small". By default the document's, or smaller to fit.
    notes : str or sequence of str, optional
        Notes under the table.
    default_notes : bool, default True
        Start the notes by explaining the parentheses and stars, and by naming each result's
        serious diagnostic findings and the cells that it left out.
    caption, label : str, optional
        The table's title, and its key for ``\ref``.
    **statsmodels
        ``info_dict``, ``float_format``, ``regressor_order`` and ``drop_omitted``, as in
        statsmodels' function of this name.

    Returns
    -------
    Table

    Examples
    --------
    >>> import mediatedid as md
    >>> data = md.datasets.simulate(1000, seed=1)
    >>> model = md.MediatedDiD.from_formula("dY ~ G*M*(x1 + x2)", data)
    >>> fits = {"Robust": model.fit(), "Linear": model.fit(method="regression")}
    >>> md.summary_col(fits, uncertainty="ci").to_frame().loc["Method"].tolist()
    ['Multiply robust', 'Regression']
    """
    check_options(statsmodels, "summary_col()")
    size = _font_size(font_size)
    frames = _frames(results)
    panels, names = ({}, None) if frames else _panels(results)
    if names is not None and model_names is not None:
        raise InputError("The dict's keys name the columns already. Leave out model_names=.")
    if _listed(keep) == []:
        raise InputError("keep= is empty, which leaves no estimate to show.")
    order = _listed(statsmodels.get("regressor_order")) or []
    if statsmodels.get("drop_omitted") and order and keep is None:
        keep = order
    if form := statsmodels.get("float_format"):
        if digits is not None:
            raise InputError("digits= and float_format= do the same job. Give one of them.")
        digits = _formatter(form)
    info = {title: _forgiving(row) for title, row in (statsmodels.get("info_dict") or {}).items()}
    options = Options(
        style=Style(stars, uncertainty, alpha, stars_on, adjust),
        words=Words(labels),
        digits=digits,
        model_names=model_names if names is None else names,
        groups=groups,
        numbers=numbers,
        outcomes=outcomes,
        keep=_listed(keep),
        regressor_order=order,
        across=across,
        cells=cells,
        first_stage=first_stage,
        proportion_mediated=proportion_mediated,
        control_mean=control_mean,
        placebo_test=placebo_test,
        extra_rows={**(extra_rows or {}), **info},
        differences=differences,
        counts=counts,
        beside=beside,
        transpose=transpose,
    )
    grid = of_frames(frames, options) if frames else Layout(panels, options).grid(default_notes)
    all_notes = [*grid.notes, *map(label_text, _listed(notes) or ())]
    title = None if caption is None else label_text(caption)
    return Table(replace(grid, notes=all_notes, caption=title, font_size=size), label)


OPTIONS = [*list(inspect.signature(summary_col).parameters)[1:-1], *_STATSMODELS]


def check_options(given: Mapping[str, object], owner: str, also: Sequence[str] = ()) -> None:
    """Refuse a keyword that is not one of a table's, naming ours if it is another package's."""
    for name in (name for name in given if name in _ELSEWHERE):
        raise KeywordError(f"{owner} has no keyword {name!r}. Use {_ELSEWHERE[name]}.")
    check_keywords(given, [*also, *OPTIONS], owner)


def table_of(result: Result, **options: Any) -> Table:
    """Return one result's table, with those options of `summary_col` that suit it by itself."""
    check_options(options, "table()")
    overall = result.presentation.overall
    shown = result if overall is None or options.get("cells") else overall()
    return summary_col([result], **{**_alone(shown, options.get("across")), **options})


def _alone(result: Result, across: object) -> dict[str, Any]:
    """Return the options that lay a result out in one column, by sample or by effect."""
    index, curve = index_of(result), result.presentation.curve
    one_column = {
        "model_names": ["Controlled direct effect" if curve else "Estimate"],
        "beside": len(index) > _LONG_TABLE,
        "across": False,
    }
    if across is not None:
        return one_column if across is False else {"numbers": False}
    inner = index.names[-len(curve.mediators) if curve else -1 :]
    outer = index.names[: -len(inner)]
    effects = count_labels(index, inner)
    over_time = any(level in TIMES for level in outer)
    if usual_across(index) and not (over_time and 1 < effects <= MOST_COLUMNS):
        return {}
    if outer and effects <= MOST_COLUMNS:
        return {"across": list(map(level_key, inner)), "numbers": False}
    return one_column


def _frames(results: object) -> dict[Hashable, pd.DataFrame | pd.Series]:
    """Return the data frame of each panel, or nothing if anything else was given."""
    panels = dict(results) if isinstance(results, Mapping) else {None: results}
    return panels if all(isinstance(p, pd.DataFrame | pd.Series) for p in panels.values()) else {}


def _panels(results: object) -> tuple[dict[Hashable, list[Result | None]], list[Hashable] | None]:
    """Return each panel's results, and the names of the columns if dicts give them."""
    if isinstance(results, Exportable):
        raise InputError("A report has tables of its own: use report.table(), with these options.")
    given: dict[Hashable, object] = {None: results}
    if isinstance(results, Mapping) and all(map(_is_panel, results.values())):
        given = dict(results)
    named = {title: panel for title, panel in given.items() if isinstance(panel, Mapping)}
    names = None
    if len(named) == len(given):
        names = list(dict.fromkeys(name for panel in named.values() for name in panel))
        given = {title: [panel.get(name) for name in names] for title, panel in named.items()}
    panels = {title: _panel(panel, title, names) for title, panel in given.items()}
    if not panels or not all(map(any, panels.values())):
        raise InputError(_TAKES)
    if len(sizes := {len(panel) for panel in panels.values()}) > 1:
        raise InputError(
            f"The panels have {' and '.join(map(str, sorted(sizes)))} results. Give each the "
            "same number, with None where a column is empty."
        )
    return panels, names


def _is_panel(thing: object) -> TypeGuard[Iterable[object]]:
    return isinstance(thing, Iterable) and not isinstance(thing, str) and not is_result(thing)


def _panel(items: object, title: Hashable, names: Sequence[Hashable] | None) -> list[Result | None]:
    """Return a panel's results, or say which item is none."""
    if not _is_panel(items) or isinstance(items, pd.DataFrame | pd.Series):
        items = [items]
    results = []
    for place, item in enumerate(items):
        where = f"Item {names[place]!r}" if names else f"Item {place + 1}"
        if title is not None:
            where += f" of panel {title!r}"
        try:
            results.append(None if item is None else as_result(item, where))
        except InputError as error:
            raise InputError(f"{error} {_TAKES}") from None
    return results


def _listed(values: Hashable | Iterable[Hashable]) -> list[Hashable] | None:
    """Return a list, given one or a single item."""
    if values is None:
        return None
    if isinstance(values, Iterable) and not isinstance(values, str):
        return list(values)
    return [values]


def _formatter(form: str | Callable[[float], str]) -> Digits:
    """Return statsmodels' `float_format` as a function."""

    def write(value: float) -> str:
        if callable(form):
            return form(value)
        return form.format(value) if "{" in form else form % value

    try:
        write(1.5).strip()
    except (TypeError, ValueError, AttributeError, LookupError) as error:
        raise InputError(f"float_format={form!r} is not a format such as '%.3f'.") from error
    return write


def _forgiving(row: Callable[[object], object]) -> ExtraRow:
    """Leave a cell empty where a result lacks the attribute, as statsmodels does."""
    if not callable(row):
        raise InputError("info_dict takes {title: a function of a result}; see also extra_rows=.")

    def value(result: object) -> object:
        try:
            return row(result)
        except AttributeError:
            return None

    return value


def _font_size(size: float | str | None) -> float | str | None:
    if isinstance(size, Real) and not isinstance(size, bool):
        if not 4 <= float(size) <= 36:
            raise InputError(f"font_size is in points, from 4 to 36, not {size!r}.")
        return float(size)
    name = size.lstrip("\\") if isinstance(size, str) else size
    choice("font_size", name, [*FONT_SIZES, None])
    return name
