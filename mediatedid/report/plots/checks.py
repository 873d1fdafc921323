"""Plots for diagnostics and sensitivity analyses."""

from collections.abc import Mapping
from functools import partial
from itertools import cycle

import numpy as np
import pandas as pd

from ..._arguments import optional
from ..._typing import Floats
from .canvas import MARKERS, WIDTH, Axes, Look, legend, prepared, text, zero
from .estimates import shifts

#: The marks that are not benchmarks, with their markers and sizes.
_SCENARIOS = {"Stated confounder": ("*", 11), "Robustness value": ("X", 8)}


def overlap(ax: Axes | None, control: Floats, treated: Floats, title: str) -> Axes:
    """Draw both arms' fitted probabilities."""
    ax = prepared(ax, title, "Density")
    bins = np.histogram_bin_edges(np.concatenate([control, treated]), 30).tolist()
    ax.hist(control, bins, density=True, color="0.75", label="Controls")
    ax.hist(treated, bins, density=True, histtype="step", color="black", label="Treated")
    legend(ax)
    return ax


def balance(ax: Axes | None, differences: pd.DataFrame, most: int = 20) -> Axes:
    """Draw the standardised differences of the least balanced variables."""
    ax = prepared(ax, "Standardised difference")
    differences = differences.loc[
        differences.abs().max(axis=1).rank(ascending=False, method="first") <= most
    ]
    rows = np.arange(len(differences))
    zero(ax.axvline)
    for marker, fill, name in zip(MARKERS, cycle(("white", "0.6", "black")), differences):
        label = name.replace("_", "-").capitalize()
        ax.plot(differences[name], rows, marker, color="black", markerfacecolor=fill, label=label)
    ax.set_yticks(rows, [text(name, 28) for name in differences.index])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    legend(ax)
    return ax


def contours(
    ax: Axes | None,
    shares: Floats,
    bound: Floats,
    marks: Mapping[str, tuple[float, float]],
    title: str,
    confounded: str,
) -> Axes:
    """Draw a bound over a confounder's shares: cf_y by row, and that of what is `confounded`."""
    ax = prepared(
        ax,
        f"Share of {confounded} due to the confounder",
        "Share of the outcome's residual variance that the confounder explains",
        (WIDTH, 4.6),
    )
    # The far corner is steep, and would take all the lines if they spanned the whole range.
    locator = optional("matplotlib.ticker", "plot").MaxNLocator(8)
    levels = locator.tick_values(*np.percentile(bound, [3, 97]))
    lines = ax.contour(
        shares, shares, bound, levels=levels, colors="0.55", linewidths=0.8, linestyles="solid"
    )
    ax.clabel(lines, [level for level in lines.levels if level], fontsize="small", colors="0.25")
    if bound.min() < 0 < bound.max():
        ax.contour(shares, shares, bound, levels=[0], colors="black", linewidths=2)
        ax.plot([], [], color="black", linewidth=2, label="Bound reaches zero")
    shapes, limit = cycle("os^Dv<>"), shares.max()
    taken: list[tuple[float, float]] = []
    for name, (cf_y, cf_d) in sorted(marks.items(), key=lambda m: (m[0] not in _SCENARIOS, m[1])):
        marker, size = _SCENARIOS.get(name) or (next(shapes), 6)
        plot = partial(ax.plot, cf_d, cf_y, marker, color="black", ms=size, clip_on=False, zorder=4)
        if name in _SCENARIOS:
            plot(label=name)
            continue
        plot(markerfacecolor="white", label=text(f"Benchmark: {name}"))
        x, y = cf_d / limit + 0.035, cf_y / limit + 0.04
        while any(abs(x - a) < 0.25 and abs(y - b) < 0.055 for a, b in taken):
            y += 0.06  # clear of the labels so far
        taken.append((x, y))
        ax.annotate(
            text(name),
            (cf_d, cf_y),
            (x * limit, y * limit),
            fontsize="small",
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
            arrowprops={"arrowstyle": "-", "linewidth": 0.5, "shrinkB": 3, "relpos": (0, 0.3)},
        )
    ax.set_title(text(title, 70), fontsize="medium")
    legend(ax)
    return ax


def bounds(
    ax: Axes | None,
    sizes: Floats,
    allowing: Mapping[str, tuple[Floats, Floats, Floats]],
    original: Mapping[str, tuple[float, float, float]],
    level: str,
    xlabel: str,
    ylabel: str,
) -> Axes:
    """Draw each effect as usual, and then `allowing` for violations of growing size.

    Both give an estimate, a lower limit and an upper limit: one of each, and one for each size.
    """
    ax = prepared(ax, xlabel, ylabel)
    at = np.arange(len(sizes) + 1)
    zero(ax.axhline)
    for place, (name, shift) in enumerate(zip(allowing, shifts(len(allowing), most=0.15))):
        look = Look.of(place, place)
        estimates, lower, upper = map(np.append, original[name], allowing[name])
        ax.vlines(at + shift, lower, upper, color=look.color, linewidth=2)
        ax.plot(at + shift, estimates, label=text(name), **look.points)
    ax.plot([], [], color="black", linewidth=2, label=text(f"{level} interval"))
    ax.set_xticks(at, ["Original", *(f"{size:g}" for size in sizes)])
    legend(ax, 4)
    return ax
