"""What all plots share: axes, text, legends, and the looks that tell series apart."""

import re
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arguments import optional
from ..cells import label_text, plain_text

Axes = Any
#: A figure of this width, in inches, fills a journal's line without being scaled.
WIDTH = 6.5
MARKERS = "os^DvPX<>h"
_SHADES = ("0.0", "0.35", "0.55")
_KEY = re.compile(r"[\d.]+% |Distribution, |Reference period|No standard error|Interval continues")
_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def new_axes(count: int, size: tuple[float, float], **shared: Any) -> Axes:
    """Open a figure with axes side by side."""
    pyplot = optional("matplotlib.pyplot", "plot")
    return pyplot.subplots(1, count, figsize=size, layout="constrained", **shared)[1]


def prepared(
    ax: Axes, xlabel: str, ylabel: str = "", size: tuple[float, float] = (WIDTH, 4)
) -> Axes:
    """Label the axes, opening a figure if none is given."""
    ax = new_axes(1, size) if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel(text(xlabel, 80))
    ax.set_ylabel(text(ylabel, 42))
    return ax


def text(label: Any, width: int = 40) -> str:
    """Write a label so that matplotlib shows it as it is, in lines of at most `width`."""
    words = plain_text(label_text(label))
    words = "−" + words[1:] if words[:1] == "-" and words[1:2].isdigit() else words
    lines = textwrap.fill(words, width, break_long_words=False)
    # Two dollar signs would start mathematics, and a leading underscore would hide a legend entry.
    return "\u200b" * lines.startswith("_") + lines.replace("$", r"\$")


def zero(draw: Any, at: float = 0.0) -> None:
    """Draw a faint guide line."""
    draw(at, color="0.4", linewidth=0.8, linestyle=":", zorder=1)


def inches(ax: Axes) -> float:
    """Return about how wide the axes will be, once the layout has used the figure's margins."""
    return 1.13 * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi


def tint(color: Any, strength: float) -> Any:
    """Return a paler colour, which is opaque so that its patch in a legend matches the plot."""
    return 1 - strength * (1 - np.array(optional("matplotlib.colors", "plot").to_rgb(color)))


def legend(ax: Axes, most: int = 3, owner: Any = None) -> None:
    """Put the legend under the axis label, in as many columns as fit the axes' width."""
    handles, labels = ax.get_legend_handles_labels()
    # The series come first, and then what explains their intervals.
    entries = dict(sorted(zip(labels, handles), key=lambda entry: bool(_KEY.match(entry[0]))))
    if not entries:
        return
    room = ax.figure.bbox.width / ax.figure.dpi if owner else inches(ax)
    sizes = [0.5 + 0.06 * max(map(len, label.split("\n"))) for label in entries]

    def fits(count: int) -> bool:
        return sum(column.max() for column in np.array_split(sizes, count)) <= room

    rows = -(-len(entries) // max(filter(fits, range(1, min(most, len(sizes)) + 1)), default=1))
    style = {"frameon": False, "fontsize": "small", "ncols": -(-len(entries) // rows)}
    if owner is not None:
        owner.legend(entries.values(), entries, loc="outside lower center", **style)
        return
    transforms = optional("matplotlib.transforms", "plot")
    below = ax.transAxes + transforms.ScaledTranslation(0, -0.48, ax.figure.dpi_scale_trans)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    ax.legend(entries.values(), entries, columnspacing=1.4, **place, **style)


@dataclass(frozen=True)
class Look:
    """How one series is drawn."""

    color: Any
    marker: str
    fill: Any
    line: Any

    @classmethod
    def of(cls, shape: int, shade: int, color: Any = None) -> "Look":
        """Return a look with the given one of the markers and lines, and of the greys and fills."""
        color = _SHADES[shade % len(_SHADES)] if color is None else color
        fill = "white" if shade % 2 else color
        return cls(color, MARKERS[shape % len(MARKERS)], fill, _LINES[shape % len(_LINES)])

    @property
    def points(self) -> dict[str, Any]:
        """The keywords that draw its markers."""
        shown = {"marker": self.marker, "markerfacecolor": self.fill, "markersize": 5}
        return {"color": self.color, "linestyle": "none", **shown}
