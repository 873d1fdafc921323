"""Controlled effects over the mediator's values, with its distribution under them."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..._typing import Floats
from .canvas import Axes, text, tint, zero
from .estimates import Trace, looks, places, shifts

#: The share of the axes' height that the histogram takes.
_STRIP = 0.16
#: More curves than this are drawn without bands, which would hide each other.
_MOST_BANDS = 4


def curves(ax: Axes, traces: Sequence[Trace]) -> None:
    """Draw curves with their bands, and error bars at levels and mass points."""
    x, ticks = places(traces)
    numeric = all(isinstance(key, Real) and not isinstance(key, bool) for key in x)
    exact = [
        np.ones(len(trace.keys), dtype=bool)
        if trace.exact is None or not numeric or (~trace.exact).sum() < 2
        else trace.exact
        for trace in traces
    ]
    spots = np.array(sorted(x.values()))
    step = np.diff(spots).min() if len(spots) > 1 else 1.0
    if all(own.all() for own in exact):
        ax.set_xticks(list(x.values()), [text(tick, 16) for tick in ticks])
        ax.set_xlim(spots[0] - 0.5 * step, spots[-1] + 0.5 * step)
    else:
        step = np.ptp(spots) / 15
    zero(ax.axhline)
    offsets = step * shifts(len(traces), 0.6, 0.15)
    for trace, own, shift, (name, look) in zip(traces, exact, offsets, looks(traces)):
        at = np.array([x[key] for key in trace.keys]) + shift * own
        if len(traces) == 1:
            _alone(ax, trace, at, own, name, look.color)
        else:
            _among_others(ax, trace, at, own, name, look, len(traces) <= _MOST_BANDS)
    histograms = {id(trace.histogram): trace.histogram for trace in traces}
    if len(histograms) == 1 and traces[0].histogram is not None:
        _distribution(ax, traces, x, step)


def _smooth(at: Floats, exact: Any) -> Any:
    smooth = np.flatnonzero(~exact)
    return smooth[np.argsort(at[smooth])]


def _alone(ax: Axes, trace: Trace, at: Floats, exact: Any, name: str | None, color: Any) -> None:
    values, pointwise, uniform = trace.values, trace.pointwise, trace.uniform
    significant = (pointwise[:, 0] > 0) | (pointwise[:, 1] < 0)
    wide, narrow = f"{trace.level} uniform", f"{trace.level} pointwise"
    yes, no = (
        f"{name}: {own}" if name else own.capitalize() for own in ("significant", "not significant")
    )
    if len(smooth := _smooth(at, exact)):
        for limits, strength, label in ((uniform, 0.1, wide), (pointwise, 0.25, narrow)):
            if limits is not None:
                band = {"color": tint(color, strength), "linewidth": 0, "zorder": 0.9}
                ax.fill_between(at[smooth], *limits[smooth].T, label=label, **band)
        shown = significant[smooth]
        ax.plot(
            at[smooth], values[smooth], "--", color=color, lw=1, label=None if shown.all() else no
        )
        marked = np.where(shown, values[smooth], np.nan)
        style = {"color": color, "linewidth": 2.5, "marker": "o", "markersize": 1.6}
        ax.plot(at[smooth], marked, label=yes if shown.any() else None, **style)
    if exact.any():
        if len(smooth):
            wide, narrow, yes, no = "", "", "Mass point, significant", "Mass point, not significant"
        if uniform is not None:
            ax.vlines(at[exact], *uniform[exact].T, color=color, linewidth=0.7, label=wide)
        ax.vlines(at[exact], *pointwise[exact].T, color=color, linewidth=2, label=narrow)
        fills = [color if own else "white" for own in significant[exact]]
        ax.scatter(at[exact], values[exact], facecolors=fills, edgecolors=color, zorder=3)
        for own in sorted(set(significant[exact]), reverse=True):
            fill = color if own else "white"
            ax.plot([], [], "o", color=color, markerfacecolor=fill, label=yes if own else no)


def _among_others(
    ax: Axes, trace: Trace, at: Floats, exact: Any, name: str | None, look: Any, banded: bool
) -> None:
    interval = f"{trace.level} pointwise"
    if len(smooth := _smooth(at, exact)):
        ax.plot(at[smooth], trace.values[smooth], color=look.color, linestyle=look.line, label=name)
        if banded:
            limits = trace.pointwise[smooth].T
            ax.fill_between(at[smooth], *limits, color=look.color, alpha=0.13, lw=0, label=interval)
    if exact.any():
        named = not len(smooth)
        limits = trace.pointwise[exact].T
        ax.vlines(at[exact], *limits, color=look.color, lw=1.5, label=interval * named)
        ax.plot(at[exact], trace.values[exact], label=name if named else None, **look.points)


def _distribution(ax: Axes, traces: Sequence[Trace], x: Mapping[Any, float], step: float) -> None:
    """Draw each arm's shares along the bottom, in bins or at levels, and make room for them."""
    histogram = traces[0].histogram
    shares = np.array([histogram["control"], histogram["treated"]], dtype=float)
    if "edges" not in histogram:
        drawn = [level in x for level in histogram["levels"]]
        spots, shares = [x[level] for level in histogram["levels"] if level in x], shares[:, drawn]
    if not shares.max(initial=0) > 0:
        return
    common = {"transform": ax.get_xaxis_transform(), "zorder": 0.5, "linewidth": 0.8}
    styles = {
        "Distribution, controls": {"facecolor": "0.62", "edgecolor": "none", "fill": True},
        "Distribution, treated": {"edgecolor": "black", "fill": False},
    }
    limits = ax.dataLim.frozen()
    for (label, style), heights in zip(styles.items(), shares * _STRIP / shares.max()):
        if "edges" in histogram:
            patches = [ax.stairs(heights, histogram["edges"], label=label, **style, **common)]
        else:
            patches = ax.bar(spots, heights, 0.3 * step, label=label, **style, **common)
        for patch in patches:
            patch.sticky_edges.y.clear()
    ends = [0.0, *limits.intervaly, *np.concatenate([t.pointwise.ravel() for t in traces])]
    bottom, top = np.nanmin(ends), np.nanmax(ends)
    ax.dataLim.intervaly = (bottom - 1.15 * _STRIP * (top - bottom), top)
    ax.autoscale_view()
