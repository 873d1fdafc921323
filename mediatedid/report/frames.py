"""Any data frame as a table."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral

import numpy as np
import pandas as pd

from ..errors import InputError
from .cells import Content, Digits, Grid, Row, heading, label_text, runs, to_cell, whole
from .options import (
    USUAL_DIGITS,
    DigitsOption,
    Options,
    column_digits,
    column_numbers,
    each_digits,
    group_spans,
    one_each,
    panel_title,
    titled,
)
from .words import SAMPLES, Values, Words, joined, kept

_YEARS = range(1800, 2200)


def of_frames(panels: Mapping[Hashable, pd.DataFrame | pd.Series], options: Options) -> Grid:
    """Lay out data frames with the same columns, one panel each."""
    for option, wanted in (
        ("first_stage", options.first_stage),
        ("proportion_mediated", options.proportion_mediated),
        ("control_mean", options.control_mean),
        ("placebo_test", options.placebo_test),
        ("adjust", options.style.adjust),
    ):
        if wanted:
            raise InputError(f"{option}={wanted!r} needs fitted results, not a data frame.")
    frames = [_labelled(data) for data in panels.values()]
    frames = [_transposed(frame) if options.transpose else frame for frame in frames]
    columns = frames[0].columns
    if not all(frame.columns.equals(columns) for frame in frames):
        raise InputError("Data frames stacked as panels need the same columns, in the same order.")
    known = [key for frame in frames for key in frame.index]
    if options.keep is not None:
        rank = {known[place]: n for n, place in enumerate(kept(known, options.keep))}
        orders = [sorted((rank[k], j) for j, k in enumerate(f.index) if k in rank) for f in frames]
        frames = [frame.iloc[[j for _, j in order]] for frame, order in zip(frames, orders)]
    sizes = [1] * len(columns)
    asked = each_digits(options.digits, list(columns), sizes, "columns")
    digits = [USUAL_DIGITS if places is None else places for places in asked]
    grids = [frame_grid(frame, digits, words=options.words) for frame in frames]
    options.words.check(known)

    sections: list[Sequence[Row]] = []
    for place, (name, grid) in enumerate(zip(panels, grids)):
        title = [] if name is None else [heading(panel_title(place, name), len(grid.header))]
        sections.append([*title, *grid.rows] if grid.rows else [])
    extra = {
        title: [row(frames[0].iloc[:, j]) for j in range(len(sizes))]
        if callable(row)
        else one_each(f"The extra row {title!r}", row, sizes, "columns")
        for title, row in options.extra_rows.items()
    }
    sections.append([[title, *map(to_cell, row, digits)] for title, row in extra.items()])
    corner, *names = grids[0].header
    if options.model_names is not None:
        names = list(
            map(label_text, one_each("model_names", options.model_names, sizes, "columns"))
        )
    tiers = [group_spans(options.groups, sizes, "columns"), *grids[0].tiers]
    numbers = column_numbers(len(names)) if options.numbers else ()
    return Grid([corner, *names], sections, titled(tiers), numbers=numbers)


def frame_grid(
    frame: pd.DataFrame,
    digits: DigitsOption,
    caption: str = "",
    words: Words | None = None,
) -> Grid:
    """Lay out a data frame. Outer levels become spanning titles, and headings over rows."""
    words = words or Words()
    if isinstance(digits, Mapping):
        digits = [column_digits(digits, name, USUAL_DIGITS) for name in frame.columns]
    places = digits if isinstance(digits, Sequence) else [digits] * frame.shape[1]
    columns = [_cells(frame.iloc[:, j], decimals) for j, decimals in enumerate(places)]
    nested = frame.index.nlevels > 1
    rows: list[Row] = []
    block: str | None = None
    for key, *cells in zip(frame.index, *columns):
        if nested and (title := _block(words, frame.index.names[0], key[0])) != block:
            block = title
            if title:
                rows.append(heading(title, 1 + len(columns)))
        rows.append([words(key, joined(map(words, key[1:])) if nested else None), *cells])
    levels = frame.index.names[nested:]
    corner = joined(map(words.level, levels))
    *outer, names = (
        list(map(words, frame.columns.get_level_values(level)))
        for level in range(frame.columns.nlevels)
    )
    return Grid([corner, *names], [rows], list(map(runs, outer)), caption=caption or None)


def _block(words: Words, level: Hashable, label: Hashable) -> str:
    """Write a heading. A bare number says what it is a value of."""
    if level in SAMPLES:
        return words.label(level, label)
    if level is None or isinstance(label, str):
        return words(label)
    return words.label(Values(str(level)), label, titled=True)


def _cells(column: pd.Series, digits: Digits) -> list[Content]:
    values = [
        value.item() if isinstance(value, np.number | np.bool_) else value for value in column
    ]
    present = [value for value in values if not (pd.api.types.is_scalar(value) and pd.isna(value))]
    if not all(isinstance(value, Integral) and not isinstance(value, bool) for value in present):
        return [to_cell(value, digits) for value in values]
    grouped = not all(value in _YEARS for value in present)
    return ["" if pd.isna(value) else whole(value, grouped) for value in values]


def _transposed(frame: pd.DataFrame) -> pd.DataFrame:
    """Swap rows and columns, writing whole numbers while each column still shows what they are."""
    columns = [frame.iloc[:, place] for place in range(frame.shape[1])]
    rows = [_cells(c, 0) if pd.api.types.is_integer_dtype(c) else list(c) for c in columns]
    return pd.DataFrame(rows, frame.columns, frame.index, dtype=object)


def _labelled(data: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """Let a first column of text label the rows, if the index only counts them."""
    frame = data.to_frame(data.name or "") if isinstance(data, pd.Series) else data
    if frame.empty:
        raise InputError("The data frame has no rows or no columns, so there is no table to make.")
    counting = frame.index.names == [None] and pd.api.types.is_integer_dtype(frame.index)
    if counting and frame.shape[1] > 1 and not pd.api.types.is_numeric_dtype(frame.iloc[:, 0]):
        frame = frame.iloc[:, 1:].set_axis(pd.Index(frame.iloc[:, 0]))
    return frame
