"""The tables of a summary: estimates with their tests and intervals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._typing import Floats
from .arrange import Rows, spread
from .cells import Content, Grid, Row, heading, number
from .frames import frame_grid
from .layout import REFERENCE
from .notes import span, treated_behind
from .protocol import Result
from .words import Words


def digits_for(errors: Floats) -> int:
    """Return four decimals, or enough to show two digits of the smallest standard error."""
    smallest = errors[errors > 0].min(initial=1.0)
    return int(np.clip(1 - np.floor(np.log10(smallest)), 4, 14))


def degrees_text(degrees: pd.Series) -> str:
    """Write the range of the estimates' degrees of freedom."""
    known = degrees.dropna()
    return f"{span(known)}, by estimate" if span(known) != span([known.min()]) else span(known)


def estimates_grid(
    result: Result, frame: pd.DataFrame, alpha: float, caption: str | None, notes: Sequence[str]
) -> Grid:
    """Lay out a result's ``summary_frame``."""
    notes = [*notes, *treated_behind(result.presentation)]
    letter = "t" if np.isfinite(result.presentation.fewest_df) else "z"
    names = ["coef", "std err", letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    places = digits_for(frame["std_err"].to_numpy())
    digits = (places, places, 3, 3, places, places)
    if frame.index.nlevels == 1:
        return replace(
            frame_grid(frame.set_axis(names, axis=1), digits), caption=caption, notes=notes
        )
    (column,) = spread(result, result, frame.to_numpy().tolist(), [])
    layout, values = Rows([column], Words().about([result])), column.lines()
    rows: list[Row] = []
    for block, titles in layout.blocks.items():
        if block:
            rows.append(heading(block, 1 + len(names)))
        for line, title in titles.items():
            cells: list[Content] = [REFERENCE, "", "", "", "", ""]
            if (numbers := values[line]) is not None:
                cells = list(map(number, numbers, digits))
            rows.append([title, *cells])
    return Grid([layout.corner, *names], [rows], caption=caption, notes=notes)
