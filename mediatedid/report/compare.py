"""Several results side by side, as in a journal."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import pandas as pd

from .._arguments import check_keywords, choice
from ..errors import InputError, KeywordError
from .cells import FONT_SIZES, Digits, label_text
from .frames import of_frames
from .layout import Layout
from .options import Groups, Options
from .style import Stars, Style
from .table import Table
from .words import EFFECT_LABELS, Words

__all__ = ["EFFECT_LABELS", "OPTIONS", "check_options", "summary_col"]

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


def summary_col(
    results: Any,
    *,
    model_names: Sequence[str] | None = None,
    labels: Mapping[Any, str] | None = None,
    stars: Stars = True,
    digits: int | Sequence[int] | Mapping[Any, int] | None = None,
    uncertainty: str | Sequence[str] | None = "se",
    alpha: float = 0.05,
    stars_on: str = "estimate",
    beside: bool = False,
    keep: Sequence[Any] | None = None,
    groups: Groups = None,
    numbers: bool | None = None,
    outcomes: bool | None = None,
    across: str | Sequence[str] | bool | None = None,
    cells: bool = False,
    first_stage: bool = False,
    proportion_mediated: bool = False,
    control_mean: bool = False,
    placebo_test: bool = False,
    extra_rows: Mapping[str, Any] | None = None,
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
        Results of this package or of statsmodels, one column each; None leaves a column empty.
        A dict of results names the columns. A dict of lists, of such dicts or of data frames
        stacks them as panels. A result by subgroup or arm takes a column for each.
    model_names : sequence of str, optional
        A title for each result, or for each column. A line break in a title is kept.
    labels : mapping, optional
        Display names for estimates, outcomes, mediators, groups, clusters and rows such as
        "Units". Wrap raw LaTeX in `Latex`, here and in any other text.
    stars : bool, sequence or mapping, default True
        True marks p < 0.1, 0.05 and 0.01. Otherwise the thresholds, or {threshold: symbol}.
    digits : int, sequence or mapping, default 3
        Decimal places: for all columns, for each, or by a column's name or outcome.
    uncertainty : {"se", "ci", "p", "t", None} or a list of them, default "se"
        What goes under each estimate.
    alpha : float, default 0.05
        One minus the level of intervals.
    stars_on : {"estimate", "uncertainty"}, default "estimate"
        Where the stars go.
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
        The index levels whose labels become columns, such as "effect"; by default subgroups
        and arms, if there are at most eight.
    cells : bool, default False
        Show a staggered fit's cohorts and periods instead of its overall effects.
    first_stage, proportion_mediated, control_mean, placebo_test : bool, default False
        Add rows for the treatment's effect on each mediator, the indirect effect's share of the
        total, the controls' mean outcome, and the p-values of the joint placebo tests.
    extra_rows : mapping, optional
        {title: a value for each result}, or {title: a function of a result}.
    differences : bool, default True
        Add a row for the method, the covariance or the clusters if the columns differ in it,
        and a note for the weights or the control group.
    counts : bool, default True
        Show the numbers of units and clusters.
    transpose : bool, default False
        Give each model name a row, and each group a column for every parameter.
    font_size : float or str, optional
        Points, or a LaTeX size such as "small". By default the document's, or smaller to fit.
    notes : str or sequence of str, optional
        Notes under the table.
    default_notes : bool, default True
        Start the notes by explaining the parentheses and stars, and by saying if a result has
        serious diagnostic findings or left cells out.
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
    panels, names = _panels(results)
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
        digits = _formatter(form)  # type: ignore[assignment]
    info = {title: _forgiving(row) for title, row in (statsmodels.get("info_dict") or {}).items()}
    requests = {
        "first_stage": first_stage,
        "proportion_mediated": proportion_mediated,
        "control_mean": control_mean,
        "placebo_test": placebo_test,
    }
    options = Options(
        style=Style(stars, uncertainty, alpha, stars_on),
        words=Words(labels),
        digits=3 if digits is None else digits,
        names=model_names if names is None else names,
        groups=groups,
        numbers=numbers,
        outcomes=outcomes,
        keep=_listed(keep),
        first=order,
        across=across,
        cells=cells,
        requests=requests,
        extra_rows={**(extra_rows or {}), **info},
        differences=differences,
        counts=counts,
        beside=beside,
        transpose=transpose,
    )
    if all(map(_is_frame, panels.values())):
        for name in (name for name, wanted in requests.items() if wanted):
            raise InputError(f"{name}=True needs fitted results, not a data frame.")
        grid = of_frames(panels, options)
    else:
        grid = Layout(panels, options).grid(default_notes)
    own = [label_text(note) for note in _listed(notes) or ()]
    title = None if caption is None else label_text(caption)
    grid = replace(grid, notes=[*grid.notes, *own], caption=title, font_size=_size(font_size))
    return Table(grid, label)


OPTIONS = [*list(inspect.signature(summary_col).parameters)[1:-1], *_STATSMODELS]


def check_options(given: Mapping[str, Any], owner: str, also: Sequence[str] = ()) -> None:
    """Refuse a keyword that is not one of a table's, naming ours if it is another package's."""
    for name in (name for name in given if name in _ELSEWHERE):
        raise KeywordError(f"{owner} has no keyword {name!r}. Use {_ELSEWHERE[name]}.")
    check_keywords(given, [*also, *OPTIONS], owner)


def _is_frame(thing: Any) -> bool:
    return isinstance(thing, pd.DataFrame | pd.Series)


def _is_result(thing: Any) -> bool:
    return thing is None or (not _is_frame(thing) and hasattr(thing, "params"))


def _panels(results: Any) -> tuple[dict[Any, Any], list[Any] | None]:
    """Return each panel's results or frame, and the names of the columns if dicts give them."""
    if _is_frame(results):
        return {None: results}, None
    if hasattr(results, "_exhibits"):
        raise InputError("A report has tables of its own: use report.table(), with these options.")
    stacked = isinstance(results, Mapping) and not any(map(_is_result, results.values()))
    panels = dict(results) if stacked else {None: results}
    if panels and all(map(_is_frame, panels.values())):
        return panels, None
    names = None
    if panels and all(isinstance(panel, Mapping) for panel in panels.values()):
        names = list(dict.fromkeys(name for panel in panels.values() for name in panel))
        panels = {title: [panel.get(name) for name in names] for title, panel in panels.items()}
    for title, panel in panels.items():
        single = _is_result(panel) or _is_frame(panel) or not hasattr(panel, "__iter__")
        panels[title] = own = [panel] if single else list(panel)
        if not all(map(_is_result, own)) or all(result is None for result in own):
            panels = {}
            break
    if not panels:
        raise InputError(
            "summary_col takes a list of fitted results, such as [model.fit()], a dict of such "
            "lists for panels, or a data frame."
        )
    if len(sizes := {len(panel) for panel in panels.values()}) > 1:
        raise InputError(
            f"The panels have {' and '.join(map(str, sorted(sizes)))} results. Give each the "
            "same number, with None where a column is empty."
        )
    return panels, names


def _listed(values: Any) -> list[Any] | None:
    if values is None:
        return None
    return [values] if isinstance(values, str) or not hasattr(values, "__iter__") else list(values)


def _formatter(form: Any) -> Digits:
    def write(value: float) -> str:
        return (
            form(value) if callable(form) else form.format(value) if "{" in form else form % value
        )

    try:
        write(1.5).strip()
    except (TypeError, ValueError, AttributeError, LookupError) as error:
        raise InputError(f"float_format={form!r} is not a format such as '%.3f'.") from error
    return write


def _forgiving(row: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Leave a cell empty where a result lacks the attribute, as statsmodels does."""
    if not callable(row):
        raise InputError("info_dict takes {title: a function of a result}; see also extra_rows=.")

    def value(result: Any) -> Any:
        try:
            return row(result)
        except AttributeError:
            return None

    return value


def _size(size: Any) -> float | str | None:
    if isinstance(size, Real) and not isinstance(size, bool):
        if not 4 <= float(size) <= 36:
            raise InputError(f"font_size is in points, from 4 to 36, not {size!r}.")
        return float(size)
    return choice(
        "font_size", size.lstrip("\\") if isinstance(size, str) else size, [*FONT_SIZES, None]
    )
