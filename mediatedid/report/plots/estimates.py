"""Estimates with their intervals: one to a row, or over time."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Bools, Floats
from ..arrange import position
from .canvas import Axes, Look, inches, text, zero

#: An interval may run off the axes if it is so many times as long as the usual pointwise one.
_OUTSIZE = 4


@dataclass(frozen=True)
class Trace:
    """One series of estimates.

    Attributes
    ----------
    source, part, quantity : str
        Its result's name; its subgroup, arm or period; and what it estimates. Any may be empty.
    keys, ticks : list
        Each estimate's place on the axis, and the words for it.
    exact : array of bool
        For a curve, which estimates are at levels or mass points.
    """

    source: str
    part: str
    quantity: str
    keys: Sequence[Any]
    ticks: Sequence[str]
    values: Floats
    pointwise: Floats
    uniform: Floats | None
    level: str
    color: Any = None
    reference: Any = None
    exact: Bools | None = None
    histogram: Any = None


def looks(traces: Sequence[Trace]) -> list[tuple[str | None, Look]]:
    """Name each series by what sets it apart. Markers follow quantities, and greys the rest."""
    quantities = list(dict.fromkeys(trace.quantity for trace in traces))
    others = list(dict.fromkeys((trace.source, trace.part) for trace in traces))
    found = []
    for place, trace in enumerate(traces):
        crossed = 1 < len(quantities) < len(traces)
        shape = quantities.index(trace.quantity) if crossed else place
        shade = others.index((trace.source, trace.part)) if crossed else place
        alone = len(quantities) > 1 or not (trace.source or trace.part)
        name = ", ".join(filter(None, [trace.source, trace.part, trace.quantity * alone]))
        found.append((text(name) or None, Look.of(shape, shade, trace.color)))
    return found


def shifts(count: int, room: float = 0.7, most: float = 0.22) -> Floats:
    """Return offsets that set several series side by side."""
    return min(most, room / count) * (np.arange(count) - (count - 1) / 2)


def places(traces: Sequence[Trace], numeric: bool = True) -> tuple[dict[Any, float], list[str]]:
    """Return each key's coordinate, which is itself if all are numbers, and the words for each."""
    ticks = {key: tick for trace in traces for key, tick in zip(trace.keys, trace.ticks)}
    if numeric and all(isinstance(key, Real) and not isinstance(key, bool) for key in ticks):
        keys = sorted(ticks)
        return {key: float(key) for key in keys}, [ticks[key] for key in keys]
    keys = list(ticks)
    if all(isinstance(key, pd.Period | pd.Timestamp) for key in keys):
        keys.sort(key=lambda key: position(key) or 0)
        for ending in ("-01", "-01"):  # the first of the month, and then of the year
            if all(tick.endswith(ending) for tick in ticks.values()):
                ticks = {key: tick.removesuffix(ending) for key, tick in ticks.items()}
    return {key: float(place) for place, key in enumerate(keys)}, [ticks[key] for key in keys]


def view(traces: Sequence[Trace]) -> tuple[float, float] | None:
    """Return limits that hold every estimate and all but the outsize intervals, if there are any.

    With one or two degrees of freedom an interval can be a hundred times as long as the others.
    """
    typical = 0.0
    for trace in traces:
        if (lengths := np.diff(trace.pointwise[~np.isnan(trace.pointwise[:, 0])])).size:
            typical = max(typical, float(np.median(lengths)))
    limits = np.vstack([own for t in traces for own in (t.pointwise, t.uniform) if own is not None])
    usual = limits[np.diff(limits)[:, 0] <= _OUTSIZE * typical]
    held = np.concatenate([[0.0], usual.ravel(), *(trace.values for trace in traces)])
    low, high = held.min(), held.max()
    if not typical or np.nanmax(limits) - np.nanmin(limits) < 2 * (high - low):
        return None
    return low - 0.08 * (high - low), high + 0.08 * (high - low)


def _unmeasured(ax: Axes, trace: Trace, x: Floats, y: Floats, size: float = 5) -> None:
    """Ring the estimates that lack an interval, or they would look the most precise."""
    if (bare := np.isnan(trace.pointwise[:, 0])).any():
        ring = {"markersize": size + 3.5, "markerfacecolor": "none", "markeredgewidth": 0.7}
        ax.plot(x[bare], y[bare], "o", color="0.4", label="No standard error", **ring)


def _cut_off(ax: Axes, trace: Trace, at: Floats, limits: tuple[float, float], color: Any) -> None:
    """Put an arrowhead where an interval leaves the axes."""
    widest = trace.pointwise if trace.uniform is None else trace.uniform
    beyond = widest[:, 0] < limits[0], widest[:, 1] > limits[1]
    for edge, (marker, own) in enumerate(zip("v^", beyond)):
        if own.any():
            place = {"transform": ax.get_xaxis_transform(), "clip_on": False, "markersize": 3.5}
            ax.plot(at[own], [edge] * own.sum(), marker, color=color, **place)
            ax.plot([], [], "^", color="black", markersize=3.5, label="Interval continues")


def coefficients(ax: Axes, traces: Sequence[Trace]) -> None:
    """Draw estimates and intervals, one row for each key."""
    rows, ticks = places(traces, numeric=False)
    zero(ax.axvline)
    for trace, shift, (name, look) in zip(traces, shifts(len(traces)), looks(traces)):
        at = np.array([rows[key] for key in trace.keys]) + shift
        errors = abs(trace.pointwise.T - trace.values)
        ax.errorbar(trace.values, at, xerr=errors, capsize=3, label=name, **look.points)
        _unmeasured(ax, trace, trace.values, at)
    ax.set_yticks(list(rows.values()), [text(tick, 28) for tick in ticks])
    ax.set_ylim(len(rows) - 0.5, -0.5)


def over_time(
    ax: Axes, traces: Sequence[Trace], onset: bool, limits: tuple[float, float] | None
) -> None:
    """Draw each series' estimates, intervals and band over time, side by side, within a `view`."""
    x, ticks = places(traces)
    references = {trace.reference for trace in traces} - {None}
    labels = dict(zip(x.values(), ticks)) | {float(own): str(own) for own in references}
    marked = np.array(sorted(labels))
    step = np.diff(marked).min() if len(marked) > 1 else 1.0
    zero(ax.axhline)
    if onset and marked[0] < 0 <= marked[-1]:
        zero(ax.axvline, marked[marked < 0][-1] / 2)
    size = float(np.clip(50 * inches(ax) / (len(marked) * len(traces)), 2.5, 5))
    for trace, shift, (name, look) in zip(traces, shifts(len(traces)), looks(traces)):
        at = np.array([x[key] for key in trace.keys]) + step * shift
        if trace.uniform is not None:
            ax.vlines(at, *trace.uniform.T, color=look.color, linewidth=0.14 * size)
        ax.vlines(at, *trace.pointwise.T, color=look.color, linewidth=0.4 * size)
        style = {**look.points, "markersize": size}
        ax.plot(at, trace.values, label=name, **style)
        _unmeasured(ax, trace, at, trace.values, size)
        if limits is not None:
            _cut_off(ax, trace, at, limits, look.color)
            ax.set_ylim(limits)
    for own in references:
        ax.plot(own, 0, "x", color="black", markersize=6, label="Reference period")
    ax.plot([], [], color="black", linewidth=2, label=f"{traces[0].level} pointwise")
    if any(trace.uniform is not None for trace in traces):
        ax.plot([], [], color="black", linewidth=0.7, label=f"{traces[0].level} uniform")
    room = max(int(inches(ax) / (0.1 + 0.085 * max(map(len, labels.values())))), 2)
    every = -(-len(marked) // room)
    shown = marked[int(np.argmin(abs(marked))) % every :: every]
    ax.set_xticks(shown, [text(labels[at]) for at in shown])
    ax.set_xlim(marked[0] - 0.6 * step, marked[-1] + 0.6 * step)
