"""The path diagram: treatment, mediator and outcome, with the estimates on the arrows."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from ...errors import InputError, UnavailableError
from .. import notes
from ..arrange import headline, index_of, keys_of
from ..cells import plain_text, written
from ..options import Stars, Style, decimal_places, fitting_digits
from ..protocol import Result
from ..words import EACH_MEDIATOR, SAMPLES, Labels, Words
from .canvas import WIDTH, Axes, Color, prepared, text

_MOST_SAMPLES = 4


def paths(
    given: Result,
    ax: Axes | None,
    labels: Labels,
    digits: int | None,
    stars: Stars,
    title: str | None,
    color: Color | None,
) -> Axes:
    """Draw a result's diagram, with a line of numbers for each subgroup or arm."""
    result = headline(given)
    facts, (*outer, last) = result.presentation, index_of(result).names
    digits = None if digits is None else decimal_places(digits)
    if last not in ("effect", None):
        raise InputError("A path diagram shows the natural effects. Draw it from fit()'s result.")
    if not facts.mediators or not set(outer).isdisjoint(["outcome", EACH_MEDIATOR]):
        raise InputError(
            "A path diagram shows one outcome and the mediators of one fit. Fit that by itself, "
            "or draw these estimates with plot()."
        )
    if not set(outer) <= set(SAMPLES) or len(result.params) > 3 * _MOST_SAMPLES:
        raise InputError(
            f"A path diagram has room for the overall effects of up to {_MOST_SAMPLES} groups. "
            "Use aggregate('overall') or average(), or draw the estimates with plot()."
        )
    words, style = Words(labels).about([result]), Style(stars)
    blocks = _blocks(result, words, style, digits)
    with suppress(UnavailableError):  # a loaded result has no data to estimate it from
        blocks |= _blocks(facts.first_stage(), words, style, digits) if facts.first_stage else {}
    boxes = [[words(facts.treatment)], list(map(words, facts.mediators)), [words(facts.outcome)]]
    key = " ".join(map(plain_text, [*notes.brackets([facts], style, words), *style.legend()]))
    said = [key, *notes.caveats(facts, words, first_stage=True)]
    ax = _draw(ax, boxes, blocks, said, "black" if color is None else color)
    ax.set_title(text(title or "", 70), fontsize="medium")
    return ax


def _blocks(result: Result, words: Words, style: Style, digits: int | None) -> dict[str, list[str]]:
    """Return the lines of text for each effect, or for the first stage, under their title."""
    index, estimates = index_of(result), style.estimates(result)
    is_first_stage = index.names[-1] == "first_stage"
    several_terms = is_first_stage and index.get_level_values(-1).nunique() > 1
    places = fitting_digits(estimates) if digits is None else digits
    blocks: dict[str, list[str]] = {}
    for (*groups, name), estimate in zip(keys_of(index), estimates):
        names = [words.label(*pair) for pair in zip(index.names, groups)]
        if several_terms:
            names.append(words(name))
        shown = " ".join(written(cell, "−") for cell in style.cells(estimate, places)).strip()
        line = ": ".join(filter(None, [", ".join(map(plain_text, names)), shown]))
        if is_first_stage:
            blocks.setdefault("first_stage", [words("First stage")]).append(line)
        else:
            blocks.setdefault(str(name), [words.label("effect", name)]).append(line)
    return blocks


def _draw(
    ax: Axes | None,
    names: Sequence[Sequence[str]],
    blocks: Mapping[str, Sequence[str]],
    said: Sequence[str],
    color: Color,
) -> Axes:
    tallest = max(map(len, [*names, *blocks.values()]))
    ax = prepared(ax, "", size=(WIDTH, 2.3 + 0.5 * tallest))
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.set_axis_off()
    frame = {"boxstyle": "round,pad=0.6", "facecolor": "white", "edgecolor": color}
    spots = ((0.11, 0.36), (0.5, 0.9), (0.89, 0.36))
    boxes = [
        ax.text(*at, "\n".join(text(n, 16) for n in box), ha="center", va="center", bbox=frame)
        for at, box in zip(spots, names)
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
    explained = ["The indirect effect runs along the two upper arrows together.", *said]
    ax.text(
        0, 0, "\n".join(text(note, 100) for note in explained), fontsize=8, color="0.25", va="top"
    )
    return ax
