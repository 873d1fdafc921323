"""Plots that stay readable in greyscale: series differ in marker, fill and line, not colour."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import optional
from .._typing import Bools, Floats
from .cells import label_text

Axes = Any
_MARKERS = "os^Dv"
_SHADES = ("0.0", "0.35", "0.55")


def new_axes(count: int, size: tuple[float, float]) -> Axes:
    """Open a figure with axes side by side."""
    pyplot = optional("matplotlib.pyplot", "plot")
    return pyplot.subplots(1, count, figsize=size, layout="constrained")[1]


def _axes(ax: Axes, xlabel: str, ylabel: str = "", size: tuple[float, float] = (6.4, 4)) -> Axes:
    ax = new_axes(1, size) if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel(_text(xlabel))
    ax.set_ylabel(_text(ylabel))
    return ax


def _text(label: Any) -> str:
    return label_text(label).replace("$", r"\$")  # two dollar signs would start math mode


def _zero(draw: Any, at: float = 0.0) -> None:
    draw(at, color="0.4", linewidth=0.8, linestyle=":", zorder=1)


def _legend(ax: Axes, columns: int) -> None:
    ax.legend(
        frameon=False,
        fontsize="small",
        ncols=columns,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.16),
    )


def coefficients(
    ax: Axes, labels: Sequence[Any], values: Floats, limits: Floats, title: str
) -> Axes:
    """Draw estimates and intervals, one line each."""
    ax = _axes(ax, title, size=(6.4, 1.2 + 0.45 * len(values)))
    rows = np.arange(len(values))
    _zero(ax.axvline)
    ax.errorbar(values, rows, xerr=abs(limits.T - values), fmt="o", color="black", capsize=3)
    ax.set_yticks(rows, [_text(label) for label in labels])
    ax.set_ylim(len(values) - 0.5, -0.5)
    return ax


def curve(
    ax: Axes,
    points: pd.Index,
    values: Floats,
    pointwise: Floats,
    uniform: Floats | None,
    exact: Bools,
    level: str,
) -> Axes:
    """Draw a curve with its bands, and error bars at the `exact` points."""
    ax = _axes(ax, ", ".join(map(str, points.names)), "Controlled direct effect")
    numeric = pd.api.types.is_numeric_dtype(points.dtype)
    x = points.to_numpy(dtype=float) if numeric else np.arange(len(points), dtype=float)
    if not numeric or (~exact).sum() < 2:
        exact = np.ones(len(x), dtype=bool)
        ax.set_xticks(x, [_text(point) for point in points])
        ax.margins(x=0.12)
    significant = (pointwise[:, 0] > 0) | (pointwise[:, 1] < 0)
    _zero(ax.axhline)
    if len(smooth := np.flatnonzero(~exact)):
        smooth = smooth[np.argsort(x[smooth])]
        if uniform is not None:
            ax.fill_between(x[smooth], *uniform[smooth].T, color="0.9", label=f"{level} uniform")
        ax.fill_between(x[smooth], *pointwise[smooth].T, color="0.72", label=f"{level} pointwise")
        ax.plot(x[smooth], values[smooth], color="black", linewidth=1, linestyle="--")
        marked = np.where(significant[smooth], values[smooth], np.nan)
        ax.plot(x[smooth], marked, color="black", linewidth=2.5, marker="o", markersize=2)
    if exact.any():
        names = (None, None) if len(smooth) else (f"{level} uniform", f"{level} pointwise")
        if uniform is not None:
            ax.vlines(x[exact], *uniform[exact].T, color="0.6", linewidth=1, label=names[0])
        ax.vlines(x[exact], *pointwise[exact].T, color="black", linewidth=2, label=names[1])
        fills = np.where(significant[exact], "black", "white")
        ax.scatter(x[exact], values[exact], c=list(fills), edgecolors="black", zorder=3)
    style = "-" if len(smooth) else "o"
    ax.plot([], [], style, color="black", linewidth=2.5, label="Significant (pointwise)")
    _legend(ax, 3)
    return ax


def series(
    ax: Axes,
    times: pd.Index,
    effects: Mapping[str, tuple[Floats, Floats, Floats | None]],
    level: str,
    onset: bool,
) -> Axes:
    """Draw each effect's estimates, intervals and band over time, side by side."""
    ax = _axes(ax, str(times.name).replace("_", " ").capitalize(), "Effect", (7.2, 4.2))
    x = np.arange(len(times))
    _zero(ax.axhline)
    if onset and (times < 0).any():
        _zero(ax.axvline, (times < 0).sum() - 0.5)
    for i, (name, (values, pointwise, uniform)) in enumerate(effects.items()):
        at, shade = x + 0.22 * (i - (len(effects) - 1) / 2), _SHADES[i % len(_SHADES)]
        if uniform is not None:
            ax.vlines(at, *uniform.T, color=shade, linewidth=0.7)
        ax.vlines(at, *pointwise.T, color=shade, linewidth=2)
        fill = "white" if i == 1 else shade
        ax.plot(
            at, values, _MARKERS[i], color=shade, markerfacecolor=fill, markersize=5, label=name
        )
    ax.plot([], [], color="black", linewidth=2, label=f"{level} pointwise")
    if uniform is not None:
        ax.plot([], [], color="black", linewidth=0.7, label=f"{level} uniform")
    step = 1 + len(x) // 16
    ax.set_xticks(x[::step], [_text(time) for time in times[::step]])
    _legend(ax, 5)
    return ax


def overlap(ax: Axes, control: Floats, treated: Floats, title: str) -> Axes:
    """Draw both arms' fitted probabilities."""
    ax = _axes(ax, title, "Density")
    bins = np.histogram_bin_edges(np.concatenate([control, treated]), 30)
    ax.hist(control, bins, density=True, color="0.75", label="Controls")
    ax.hist(treated, bins, density=True, histtype="step", color="black", label="Treated")
    _legend(ax, 2)
    return ax


def balance(ax: Axes, differences: pd.DataFrame, most: int = 20) -> Axes:
    """Draw the standardised differences of the least balanced variables."""
    ax = _axes(ax, "Standardised difference")
    differences = differences.loc[
        differences.abs().max(axis=1).rank(ascending=False, method="first") <= most
    ]
    rows = np.arange(len(differences))
    _zero(ax.axvline)
    for marker, fill, name in zip(_MARKERS, ("white", "0.6", "black"), differences):
        label = name.replace("_", "-").capitalize()
        ax.plot(differences[name], rows, marker, color="black", markerfacecolor=fill, label=label)
    ax.set_yticks(rows, [_text(name) for name in differences.index])
    ax.invert_yaxis()
    _legend(ax, 2)
    return ax


def contours(
    ax: Axes, shares: Floats, bound: Floats, marks: Mapping[str, tuple[float, float]], title: str
) -> Axes:
    """Draw a bound over a confounder's two shares; its rows run over cf_y."""
    ax = _axes(
        ax,
        "cf_d: share of the weights' variance",
        "cf_y: share of the residual variance",
        (5.6, 4.6),
    )
    lines = ax.contour(
        shares, shares, bound, levels=8, colors="0.55", linewidths=0.8, linestyles="solid"
    )
    ax.clabel(lines, [level for level in lines.levels if level], fontsize="small")
    if bound.min() < 0 < bound.max():
        zero = ax.contour(shares, shares, bound, levels=[0], colors="black", linewidths=2)
        ax.clabel(zero, fmt="%g")
    for marker, (name, (cf_y, cf_d)) in zip(_MARKERS * len(marks), marks.items()):
        ax.plot(cf_d, cf_y, marker, color="black", clip_on=False, label=_text(name))
    ax.set_title(title, fontsize="medium")
    _legend(ax, 3)
    return ax
