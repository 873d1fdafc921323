"""Choosing a result's plot from the levels of its index, and putting several results on one."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arguments import choice, strict
from ...errors import InputError
from ..arrange import count_labels, headline, index_of
from ..cells import level_text, plain_text
from ..frames import kept
from ..words import QUANTITIES, SAMPLES, TIMES, Values, Words
from .canvas import WIDTH, Axes, legend, new_axes, prepared, text
from .curves import curves
from .estimates import Trace, coefficients, over_time, view

#: With more subgroups than this, a coefficient plot gives them the rows.
_MOST_SERIES = 5


@dataclass(frozen=True)
class Picture:
    """What a pair of axes shows: the kind of plot, the words on its axes, and the series."""

    kind: str
    axis: str
    outcomes: tuple[str, ...]
    traces: Sequence[Trace]

    def __add__(self, other: "Picture") -> "Picture":
        if self.kind != other.kind:
            raise InputError(
                f"Estimates by {self.kind} and by {other.kind} cannot share a plot. Draw them on "
                "separate axes, or aggregate them alike."
            )
        outcomes = tuple(dict.fromkeys(self.outcomes + other.outcomes))
        axis = self.axis if self.axis == other.axis else "Mediator"
        return Picture(self.kind, axis, outcomes, [*self.traces, *other.traces])


@strict
def plot_results(
    results: Sequence[Any] | Mapping[str, Any],
    ax: Any = None,
    *,
    model_names: Sequence[str] | None = None,
    colors: Sequence[Any] | None = None,
    labels: Mapping[Any, str] | None = None,
    effect: str | Sequence[str] | None = None,
    alpha: float = 0.05,
    uniform: bool = True,
    panels: bool | None = None,
    histogram: bool = True,
) -> Any:
    """Draw several results on one plot, offset and labelled.

    Parameters
    ----------
    results : list or dict
        Results of one kind: effects, event studies or curves. A dict's keys name them. Staggered
        fits show their event studies, or their overall effects beside two-period fits.
    ax : Axes or sequence of Axes, optional
        Where to draw: one, or one for each panel.
    model_names : sequence of str, optional
        The results' names in the legend; by default (1), (2), ...
    colors : sequence, optional
        A matplotlib colour for each result; by default greys.
    labels : mapping, optional
        Display names for effects, outcomes, mediators and groups, as in `summary_col`.
    effect : str or list of str, optional
        The effects to show, such as "indirect".
    alpha : float, default 0.05
        One minus the level of the intervals.
    uniform : bool, default True
        Add the uniform band to estimates over time and to a single curve.
    panels : bool, optional
        Give each effect a panel. By default, several event studies on new axes get panels.
    histogram : bool, default True
        Show the mediator's distribution under the curves of a single result.

    Returns
    -------
    Axes, or an array of them for panels

    Examples
    --------
    >>> import mediatedid as md
    >>> model = md.MediatedDiD.from_formula("dY ~ G + M + x1", md.datasets.simulate(500, seed=1))
    >>> ax = md.plot_results({"Robust": model.fit(), "Weighting": model.fit(method="ipw")})
    >>> [entry.get_text() for entry in ax.get_legend().get_texts()]
    ['Robust', 'Weighting']
    """
    if isinstance(results, Mapping):
        results, model_names = list(results.values()), model_names or list(results)
    results = [results] if hasattr(results, "params") else list(results)
    if not results or not all(hasattr(result, "params") for result in results):
        raise InputError("plot_results takes a list or a dict of fitted results.")
    numbers = [f"({place})" * (len(results) > 1) for place in range(1, len(results) + 1)]
    names, shades = (
        _one_each(name, default if values is None else values, len(results))
        for name, values, default in (
            ("model_names", model_names, numbers),
            ("colors", colors, [None] * len(results)),
        )
    )
    words = Words(labels)
    shown = [getattr(headline(own, cells=True), "_plotted", lambda r=own: r)() for own in results]
    if len({_kind(own)[0] for own in shown}) > 1:
        shown = [headline(own, cells=False) for own in results]
    words.about(shown)
    pictures = [
        _picture(result, plain_text(words(name)), color, words, effect, alpha, uniform, histogram)
        for result, name, color in zip(shown, names, shades)
    ]
    picture = sum(pictures[1:], pictures[0])
    if panels is None:
        crowded = len(results) > 1 and picture.kind in TIMES
        panels = (crowded and ax is None) or not (ax is None or hasattr(ax, "plot"))
    return _in_panels(ax, picture) if panels else _on_one(ax, picture)


def _one_each(name: str, values: Any, count: int) -> list[Any]:
    if isinstance(values, str) or len(values) != count:
        raise InputError(f"{name} needs a list with one entry for each of {count} results.")
    return list(values)


def _kind(result: Any) -> tuple[str, list[Any]]:
    """Return the kind of plot, and the index levels that run along its axis."""
    index = index_of(result)
    names = list(index.names)
    if values := [level for level in names if isinstance(level, Values)]:
        return "mediator value", values
    if times := [level for level in names if level in TIMES]:
        return times[-1], times[-1:]
    samples = [level for level in names if level in SAMPLES]
    crowded = len(samples) == len(names) or count_labels(index, samples) > _MOST_SERIES
    return "name", samples if crowded else [level for level in names if level not in SAMPLES]


def _picture(
    result: Any,
    name: str,
    color: Any,
    words: Words,
    effect: Any,
    alpha: float,
    uniform: bool,
    histogram: bool,
) -> Picture:
    index, (kind, along) = index_of(result), _kind(result)
    levels = list(index.names)
    keys = [key if index.nlevels > 1 else (key,) for key in index]
    values, pointwise = np.asarray(result.params, float), np.asarray(result.conf_int(alpha), float)
    banded = uniform and kind != "name" and (kind in TIMES or len(levels) == len(along))
    band = np.asarray(result.conf_int(alpha, uniform=True), float) if banded else None
    exact = getattr(result, "_exact", None) if kind == "mediator value" else None
    shares = getattr(result, "_histogram", None) if histogram and exact is not None else None
    rows: Sequence[int] = range(len(keys))
    if effect is not None:
        known = list(dict.fromkeys(key[-1] for key in keys))
        wanted = effect if isinstance(effect, list | tuple) else [effect]
        rows = kept([key[-1] for key in keys], [choice("effect", own, known) for own in wanted])

    def said(key: Sequence[Any], among: Sequence[Any], titled: bool = False) -> str:
        pairs = (pair for pair in zip(levels, key) if pair[0] in among)
        return ", ".join(plain_text(words.label(*pair, titled=titled)) for pair in pairs)

    others = [level for level in levels if level not in along]
    quantities = [level for level in others if level in QUANTITIES]
    series: dict[tuple[str, str], list[int]] = {}
    for row in rows:
        part = said(keys[row], [level for level in others if level not in quantities], titled=True)
        series.setdefault((part, said(keys[row], quantities)), []).append(row)
    traces = []
    for (part, quantity), own in series.items():
        spots = [tuple(k for level, k in zip(levels, keys[row]) if level in along) for row in own]
        ticks = [said(keys[row], along) for row in own]
        traces.append(
            Trace(
                name,
                part,
                quantity,
                ticks if kind == "name" else [at if len(at) > 1 else at[0] for at in spots],
                ticks,
                values[own],
                pointwise[own],
                None if band is None else band[own],
                level_text(alpha),
                color,
                getattr(result, "reference", None) if kind == "event_time" else None,
                None if exact is None else exact[own],
                shares,
            )
        )
    axis = ", ".join(plain_text(words.level(level)) for level in along)
    outcome = getattr(getattr(result, "model", None), "endog_names", "")
    outcome = "the mediator" if "first_stage" in levels else plain_text(words(outcome))
    lead = "Difference in the effect" if "comparison" in levels else "Effect"
    return Picture(kind, axis if kind != "name" else "", (f"{lead} on {outcome}",), traces)


def _draw(ax: Axes, picture: Picture, beside: Sequence[Trace]) -> None:
    traces = picture.traces
    effect = picture.outcomes[0] if len(picture.outcomes) == 1 else "Effect"
    if picture.kind == "name":
        prepared(ax, f"{effect}, with {traces[0].level} interval")
        coefficients(ax, traces)
    elif picture.kind in TIMES:
        prepared(ax, picture.axis, effect)
        over_time(ax, traces, picture.kind == "event_time", view([*traces, *beside]))
    else:
        prepared(ax, picture.axis, effect.replace("Effect", "Controlled direct effect", 1))
        curves(ax, traces)


def _height(picture: Picture, panels: int = 1) -> float:
    if picture.kind != "name":
        return 4.2
    rows = len({key for trace in picture.traces for key in trace.keys})
    series = len(picture.traces) / panels
    return min(1.2 + 0.4 * (len(picture.traces) > 1) + rows * (0.22 + 0.12 * series), 9)


def _on_one(ax: Axes, picture: Picture) -> Axes:
    """Draw a picture. One that we drew on these axes before is drawn again with it, offset."""
    if ax is None:
        ax = new_axes(1, (WIDTH, _height(picture)))
    elif not hasattr(ax, "plot"):
        raise InputError("Pass one matplotlib Axes as ax, or several with panels=True.")
    picture = _with_earlier(ax, picture)
    _remembering(ax, picture)
    legend(ax, 5)
    return ax


def _artists(ax: Axes) -> list[Any]:
    return [*ax.lines, *ax.collections, *ax.patches, *ax.containers]


def _with_earlier(ax: Axes, picture: Picture) -> Picture:
    earlier, artists = getattr(ax, "_mediatedid", (None, []))
    present = set(map(id, _artists(ax)))
    if earlier is None or earlier.kind != picture.kind or not present >= set(map(id, artists)):
        return picture
    for artist in artists:
        if isinstance(artist, tuple):  # a container, whose parts are among the others
            ax.containers[:] = [own for own in ax.containers if own is not artist]
        else:
            artist.remove()
    if earlier.kind in TIMES and view(earlier.traces):
        ax.set_autoscaley_on(True)
    return earlier + picture


def _remembering(ax: Axes, picture: Picture, beside: Sequence[Trace] = ()) -> None:
    """Draw, and keep what was drawn. The series `beside` it share its vertical scale."""
    before = set(map(id, _artists(ax)))
    _draw(ax, picture, beside)
    ax._mediatedid = (picture, [own for own in _artists(ax) if id(own) not in before])


def _in_panels(axes: Any, picture: Picture) -> Any:
    """Give each quantity a panel, or each part if there is one quantity."""
    by = "quantity" if len({trace.quantity for trace in picture.traces}) > 1 else "part"
    titles = list(dict.fromkeys(getattr(trace, by) for trace in picture.traces))
    own_figure = axes is None
    if own_figure:
        across = min(len(titles), 3)
        down = -(-len(titles) // across)
        height = (
            down * _height(picture, len(titles)) if picture.kind == "name" else 2.9 + 2 * (down - 1)
        )
        figure = new_axes(1, (WIDTH, height)).figure
        figure.clear()
        grid = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
        for spare in grid[len(titles) :]:
            spare.remove()
        axes = grid[: len(titles)]
    axes = np.ravel(np.array(axes, dtype=object))
    if len(axes) != len(titles):
        raise InputError(f"This plot has {len(titles)} panels. Pass that many axes, or none.")
    for place, (ax, title) in enumerate(zip(axes, titles)):
        untitled: dict[str, Any] = {by: ""}
        traces = [replace(t, **untitled) for t in picture.traces if getattr(t, by) == title]
        shared = len(ax.get_shared_y_axes().get_siblings(ax)) > 1
        own = _with_earlier(ax, replace(picture, traces=traces))
        _remembering(ax, own, picture.traces if shared else ())
        ax.set_title(text(title, 26), fontsize="medium")
        if own_figure and picture.kind == "name":
            ax.set_xlabel(ax.get_xlabel().replace(", with ", ",\nwith "))
        if own_figure:
            ax.set_ylabel("" if place % 3 else textwrap.fill(ax.get_ylabel(), 28))
    if own_figure:
        legend(axes[0], 5, owner=axes[0].figure)
    elif not axes[0].figure.legends:
        legend(axes[len(axes) // 2], 5)
    return axes
