"""Choosing a result's plot from the levels of its index, and putting several results on one."""

import textwrap
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._arguments import choice, strict
from ..._typing import Floats
from ...errors import InferenceWarning, InputError, calling_frame
from ..arrange import count_labels, headline, index_of, keys_of
from ..cells import level_text, plain_text
from ..foreign import as_result, is_result
from ..notes import has_own_tests
from ..options import column_numbers, one_each
from ..protocol import Result
from ..words import QUANTITIES, SAMPLES, TIMES, Labels, Values, Words, kept
from .canvas import WIDTH, Axes, Color, legend, new_axes, prepared, text
from .estimates import Trace, coefficients, curves, looks, over_time, slots, view

#: With more results or subgroups than this, a coefficient plot gives them the rows.
_MOST_SERIES = 5
#: With more times than this, effects cannot share axes, nor have panels side by side.
_MOST_TIMES = 8
#: Where axes keep what we drew on them, and the panels that we opened with them.
_DRAWN, _PANELS = "_mediatedid", "_mediatedid_panels"


class Request(NamedTuple):
    """What the user asked of every result in a plot."""

    words: Words
    effect: str | Sequence[str] | None
    alpha: float
    uniform: bool
    histogram: bool


@dataclass(frozen=True)
class Picture:
    """What a pair of axes shows: the kind of plot, the words on its axes, and the series.

    `kind` is "name" for a coefficient plot, "mediator value" for curves, or a level of time.
    """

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

    @property
    def places(self) -> int:
        """The number of rows, times or values."""
        return len({key for trace in self.traces for key in trace.keys})

    @property
    def is_long(self) -> bool:
        """Whether it runs over many times."""
        return self.kind in TIMES and self.places > _MOST_TIMES


@strict
def plot_results(
    results: object,
    ax: Axes | Iterable[Axes] | None = None,
    *,
    model_names: Sequence[str] | None = None,
    colors: Sequence[Color | None] | None = None,
    labels: Labels = None,
    effect: str | Sequence[str] | None = None,
    alpha: float = 0.05,
    uniform: bool = True,
    panels: bool | None = None,
    histogram: bool = True,
    sharey: bool = True,
) -> Any:
    """Draw several results on one plot, offset and labelled.

    Parameters
    ----------
    results : list or dict
        Results of one kind: effects, event studies or curves. A dict's keys name them. Staggered
        fits show their event studies, or their overall effects beside two-period fits. The
        effects of more than five results make a forest, with a labelled row for each result.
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
        Give each effect a panel. On new axes, that is the default for several event studies,
        for one with over eight times, and for a forest.
    histogram : bool, default True
        Show the mediator's distribution under the curves of a single result.
    sharey : bool, default True
        Give new panels one vertical scale. False frees them, so that a small effect shows.

    Returns
    -------
    Axes, or an array of them
        An array for several event studies, or if you ask for panels. A long event study or a
        forest gives its first panel, whose ``figure.axes`` has them all.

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
    items = list(results) if isinstance(results, Iterable) and not is_result(results) else [results]
    if not any(map(is_result, items)):
        raise InputError("plot_results takes a list or a dict of fitted results.")
    given = [as_result(item, f"Item {place}") for place, item in enumerate(items, 1)]
    if model_names is None:
        model_names = column_numbers(len(given)) if len(given) > 1 else [""]
    names = one_each("model_names", model_names, [1] * len(given))
    shades = one_each("colors", [None] * len(given) if colors is None else colors, [1] * len(given))

    shown = list(map(_plotted, given))
    if len({_kind(result)[0] for result in shown}) > 1:
        shown = list(map(headline, given))
    request = Request(Words(labels).about(shown), effect, alpha, uniform, histogram)
    by_name = all(_kind(result)[0] == "name" for result in shown)
    forest = by_name and len(shown) > (1 if panels else _MOST_SERIES)
    first, *others = (
        _picture(result, plain_text(request.words(name)), color, request, place if forest else None)
        for place, (result, name, color) in enumerate(zip(shown, names, shades))
    )
    picture = sum(others, first)

    if panels is None and ax is None and others and picture.kind in TIMES:
        return _in_panels(None, picture, sharey)
    if panels or (panels is None and isinstance(ax, Iterable)):
        return _in_panels(ax, picture, sharey)
    if isinstance(ax, Iterable):
        raise InputError("Pass one matplotlib Axes as ax, or several with panels=True.")
    # Callers expect one Axes unless they ask for panels, so the first stands for them all.
    if panels is None and len(quantities := {t.quantity for t in picture.traces}) > 1:
        if ax is None and (forest or picture.is_long):
            axes = _in_panels(None, picture, sharey)
            vars(axes[0])[_PANELS] = axes
            return axes[0]
        if ax is not None and len(axes := vars(ax).get(_PANELS, ())) == len(quantities):
            return _in_panels(axes, picture, sharey)[0]
    return _on_one(ax, picture)


def _plotted(result: Result) -> Result:
    """Return what a plot shows by default: a staggered fit's event study, or its overall curve."""
    facts = result.presentation
    if facts.event_study is None or facts.curve:
        return headline(result)
    facts.findings()
    return facts.event_study()


def _kind(result: Result) -> tuple[str, list[Hashable]]:
    """Return the kind of plot, and the index levels that run along its axis."""
    index = index_of(result)
    names = list(index.names)
    if values := [level for level in names if isinstance(level, Values)]:
        return "mediator value", list(values)
    if times := [level for level in names if level in TIMES]:
        return times[-1], times[-1:]
    samples = [level for level in names if level in SAMPLES]
    crowded = len(samples) == len(names) or count_labels(index, samples) > _MOST_SERIES
    return "name", samples if crowded else [level for level in names if level not in SAMPLES]


def _band(result: Result, alpha: float) -> Floats | None:
    """Return the uniform band, unless a wild bootstrap has too few draws left to give one."""
    try:
        return np.asarray(result.conf_int(alpha, uniform=True), float)
    except InputError as error:
        if not has_own_tests(result.presentation):
            raise
        message = f"The plot has pointwise intervals and no uniform band. {error}"
        warnings.warn(InferenceWarning(message), stacklevel=calling_frame()[1])
        return None


def _picture(
    result: Result, name: str, color: Color | None, request: Request, forest_row: int | None
) -> Picture:
    """Return one result's series. In a forest, `forest_row` is its number among the results."""
    facts, words, index = result.presentation, request.words, index_of(result)
    levels, keys, (kind, along) = list(index.names), keys_of(index), _kind(result)
    if forest_row is not None:
        along = [level for level in levels if level in SAMPLES]
    values = np.asarray(result.params, float)
    pointwise, band = np.asarray(result.conf_int(request.alpha), float), None
    if request.uniform and kind != "name" and (kind in TIMES or len(levels) == len(along)):
        band = _band(result, request.alpha)

    def said(row: int, among: Sequence[Hashable], titled: bool = False) -> str:
        pairs = (pair for pair in zip(levels, keys[row]) if pair[0] in among)
        return ", ".join(plain_text(words.label(*pair, titled=titled)) for pair in pairs)

    quantities = [level for level in levels if level not in along and level in QUANTITIES]
    parts = [level for level in levels if level not in (*along, *quantities)]
    series: dict[tuple[str, str], list[int]] = {}
    for row in _wanted([key[-1] for key in keys], request.effect):
        series.setdefault((said(row, parts, titled=True), said(row, quantities)), []).append(row)
    traces = []
    for (part, quantity), rows in series.items():
        ticks = [said(row, along) for row in rows]
        spots = [tuple(k for level, k in zip(levels, keys[row]) if level in along) for row in rows]
        trace = Trace(
            source=name,
            part=part,
            quantity=quantity,
            keys=ticks if kind == "name" else [at if len(at) > 1 else at[0] for at in spots],
            ticks=ticks,
            values=values[rows],
            pointwise=pointwise[rows],
            uniform=None if band is None else band[rows],
            level=level_text(request.alpha),
            color=color,
            reference=facts.reference if kind == "event_time" else None,
            exact=facts.curve.exact[rows] if facts.curve else None,
            histogram=facts.curve.histogram if facts.curve and request.histogram else None,
        )
        if forest_row is not None:
            ticks = [", ".join(filter(None, [name, tick])) for tick in ticks]
            places = [(forest_row, tick) for tick in ticks]
            trace = replace(trace, source="", keys=places, ticks=ticks, in_forest=True)
        traces.append(trace)
    axis = "" if kind == "name" else ", ".join(plain_text(words.level(level)) for level in along)
    outcome = "the mediator" if "first_stage" in levels else plain_text(words(facts.outcome or ""))
    lead = "Difference in the effect" if "comparison" in levels else "Effect"
    label = f"{lead} on {outcome}" if outcome else lead
    return Picture(kind, axis, (f"{label} (%)" if facts.percent else label,), traces)


def _wanted(effects: Sequence[Hashable], asked: str | Sequence[str] | None) -> Sequence[int]:
    """Return the places of the estimates that ``effect=`` names."""
    if asked is None:
        return range(len(effects))
    names = asked if isinstance(asked, list | tuple) else [asked]
    return kept(effects, [choice("effect", name, list(dict.fromkeys(effects))) for name in names])


def _draw(ax: Axes, picture: Picture, beside: Sequence[Trace] = ()) -> list[str | None]:
    """Draw a picture, and return its series' names. The series `beside` it share its scale.

    One that we drew on these axes before is drawn again with it, so that the two are offset.
    """
    picture = _with_earlier(ax, picture)
    before, traces = set(map(id, _artists(ax))), picture.traces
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
    vars(ax)[_DRAWN] = picture, [artist for artist in _artists(ax) if id(artist) not in before]
    return [name for name, _ in looks(traces)]


def _artists(ax: Axes) -> list[object]:
    return [*ax.lines, *ax.collections, *ax.patches, *ax.containers]


def _with_earlier(ax: Axes, picture: Picture) -> Picture:
    """Take our earlier picture of this kind off the axes, and return the two together."""
    earlier: Picture | None
    artists: list[Any]
    earlier, artists = vars(ax).get(_DRAWN, (None, []))
    present = set(map(id, _artists(ax)))
    if earlier is None or earlier.kind != picture.kind or not present >= set(map(id, artists)):
        return picture
    for artist in artists:
        if isinstance(artist, tuple):  # a container, whose parts are among the others
            ax.containers[:] = [other for other in ax.containers if other is not artist]
        else:
            artist.remove()
    if earlier.kind in TIMES and view(earlier.traces):
        ax.set_autoscaley_on(True)
    together: Picture = earlier + picture
    return together


def _height(picture: Picture, panels: int = 1) -> float:
    """Return a coefficient plot's height, in inches."""
    series = max(slots(picture.traces)) + 1
    margins = 1.6 if series > 1 else 1.2
    tall = min(margins + picture.places * (0.22 + 0.12 * series / panels), 9)
    return max(tall, margins + 0.14 * picture.places)  # labels never overlap


def _on_one(ax: Axes | None, picture: Picture) -> Axes:
    if ax is None:
        ax = prepared(None, "", size=(WIDTH, _height(picture) if picture.kind == "name" else 4.2))
    legend(ax, 5, _draw(ax, picture))
    return ax


def _new_panels(picture: Picture, count: int, sharey: bool) -> tuple[list[Axes], int]:
    """Open a figure with so many panels. Return them, and how many stand in each row."""
    across = 1 if picture.is_long and count <= 3 else min(count, 3)
    down = -(-count // across)
    height = down * _height(picture, count) if picture.kind == "name" else 0.9 + 2 * down
    axes = np.ravel(new_axes(across, (WIDTH, height), down, sharey=sharey)).tolist()
    for spare in axes[count:]:
        spare.remove()
    return axes[:count], across


def _in_panels(given: Axes | Iterable[Axes] | None, picture: Picture, sharey: bool) -> Any:
    """Give each quantity a panel, or each part if there is one quantity. Return the axes."""
    by_quantity = len({trace.quantity for trace in picture.traces}) > 1
    panels: dict[str, list[Trace]] = {}
    for trace in picture.traces:
        if by_quantity:
            panels.setdefault(trace.quantity, []).append(replace(trace, quantity=""))
        else:
            panels.setdefault(trace.part, []).append(replace(trace, part=""))
    if given is None:
        axes, across = _new_panels(picture, len(panels), sharey or picture.kind == "name")
    else:
        axes, across = np.ravel(np.array(given, dtype=object)).tolist(), 1
    if len(axes) != len(panels):
        raise InputError(f"This plot has {len(panels)} panels. Pass that many axes, or none.")
    figure = axes[0].figure
    is_ours = given is None or _PANELS in vars(axes[0])
    series, letters = [], 28 if len(axes) <= across else 20  # what a panel's height has room for
    for place, (ax, (title, traces)) in enumerate(zip(axes, panels.items())):
        shared = len(ax.get_shared_y_axes().get_siblings(ax)) > 1
        series += _draw(ax, replace(picture, traces=traces), picture.traces if shared else ())
        ax.set_title(text(title, 26), fontsize="medium")
        if is_ours:
            ax.set_ylabel("" if place % across else textwrap.fill(ax.get_ylabel(), letters))
            ax.set_xlabel(ax.get_xlabel().replace(", with ", ",\nwith "))
        if is_ours and place < len(axes) - across and not len(axes) % across:
            ax.set_xlabel("")
    if is_ours:
        figure.legends.clear()
        legend(axes[0], 5, series, whole=True)
    elif not figure.legends:
        legend(axes[len(axes) // 2], 5, series)
    return np.array(axes, dtype=object)
