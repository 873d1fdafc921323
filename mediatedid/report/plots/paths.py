"""The path diagram: treatment, mediator and outcome, with the estimates on the arrows."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..._arguments import whole_number
from ...errors import InputError, UnavailableError
from .. import footer
from ..arrange import headline, index_of
from ..cells import plain_text, written
from ..style import Stars, Style
from ..words import EFFECT_LABELS, SAMPLES, Words
from .canvas import WIDTH, Axes, new_axes, text

_MOST_SAMPLES = 4


def paths(
    given: Any,
    ax: Axes,
    labels: Mapping[Any, str] | None,
    digits: int,
    stars: Stars,
    title: str | None,
    color: Any,
) -> Axes:
    """Draw a result's diagram, with a line of numbers for each subgroup or arm."""
    result, digits = headline(given, cells=False), whole_number("digits", digits, 0)
    *outer, last = index_of(result).names
    if last not in ("effect", None):
        raise InputError("A path diagram shows the natural effects. Draw it from fit()'s result.")
    if not set(outer) <= set(SAMPLES) or len(result.params) > 3 * _MOST_SAMPLES:
        raise InputError(
            f"A path diagram has room for the overall effects of up to {_MOST_SAMPLES} groups. "
            "Use aggregate('overall') or average(), or draw the estimates with plot()."
        )
    words, style = Words(labels).about([result]), Style(stars, "se", 0.05, "estimate")
    lines: dict[str, list[str]] = {}
    try:
        results = [result, result.first_stage()]
    except UnavailableError:  # a loaded result has no data to estimate it from
        results = [result]
    for own in results:
        index = index_of(own)
        terms = index.get_level_values(-1).nunique()
        for key, numbers in zip(index, style.numbers(own)):
            *groups, name = key if outer else (key,)
            names = [words.label(*pair) for pair in zip(outer, groups)]
            names += [words(name)] * (own is not result and terms > 1)
            shown = " ".join(written(cell, "−") for cell in style.cells(numbers, digits)).strip()
            line = ": ".join(filter(None, [", ".join(map(plain_text, names)), shown]))
            lines.setdefault(name if own is result else "first_stage", []).append(line)
    titles = {name: words(name, label) for name, label in EFFECT_LABELS.items()}
    titles["first_stage"] = words("First stage")
    blocks = {name: [titles[name], *own] for name, own in lines.items()}
    model = result.model
    boxes = [
        [words(model.treatment)],
        list(map(words, model.mediators)),
        [words(model.endog_names)],
    ]
    notes = style.explanation(footer.covariance(result), footer.cluster(result, words))
    notes = [" ".join(map(plain_text, [*notes, *style.legend()])), *given._table_notes()]
    ax = _draw(ax, boxes, blocks, notes, "black" if color is None else color)
    ax.set_title(text(title or "", 70), fontsize="medium")
    return ax


def _draw(
    ax: Axes,
    names: Sequence[Sequence[str]],
    blocks: Mapping[str, Sequence[str]],
    notes: Sequence[str],
    color: Any,
) -> Axes:
    tallest = max(map(len, [*names, *blocks.values()]))
    ax = new_axes(1, (WIDTH, 2.3 + 0.5 * tallest)) if ax is None else ax
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.set_axis_off()
    frame = {"boxstyle": "round,pad=0.6", "facecolor": "white", "edgecolor": color}
    spots = ((0.11, 0.36), (0.5, 0.9), (0.89, 0.36))
    boxes = [
        ax.text(*at, "\n".join(text(n, 16) for n in own), ha="center", va="center", bbox=frame)
        for at, own in zip(spots, names)
    ]
    for start, end in ((0, 1), (1, 2), (0, 2)):
        ends = {"patchA": boxes[start].get_bbox_patch(), "patchB": boxes[end].get_bbox_patch()}
        arrow = {"arrowstyle": "-|>", "color": color, "mutation_scale": 15, **ends}
        ax.annotate("", spots[end], spots[start], arrowprops=arrow, zorder=4)
    places = {
        "first_stage": (0.31, 0.67, "right", "bottom"),
        "indirect": (0.5, 0.58, "center", "center"),
        "direct": (0.5, 0.33, "center", "top"),
        "total": (0.5, 0.17, "center", "top"),
    }
    for name, block in blocks.items():
        x, y, across, down = places[name]
        words = "\n".join(text(line, 44) for line in block)
        ax.text(x, y, words, ha=across, va=down, ma="center", fontsize=9)
    explained = ["The indirect effect runs along the two upper arrows together.", *notes]
    ax.text(
        0, 0, "\n".join(text(note, 100) for note in explained), fontsize=8, color="0.25", va="top"
    )
    return ax
